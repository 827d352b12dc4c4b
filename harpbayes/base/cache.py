"""Where downloads and compiled code are kept, even when the home folder is read-only."""

import atexit
import functools
import getpass
import hashlib
import os
import shutil
import tempfile
from importlib import metadata
from pathlib import Path

import platformdirs

_NUMERICAL = (
    "numpy",
    "scipy",
    "pandas",
    "numba",
    "llvmlite",
    "pytensor",
    "pymc",
    "nutpie",
    "arviz",
)


def _writable(folder: Path) -> bool:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _private(folder: Path) -> bool:
    """Compiled code is loaded from the cache, so in a shared place it must be ours alone."""
    if not hasattr(os, "getuid"):
        return True
    status = folder.lstat()
    return status.st_uid == os.getuid() and not status.st_mode & 0o022


@functools.cache
def folder() -> Path:
    """HARPBAYES_CACHE, else the user's cache folder, else one among the temporary files."""
    usual = Path(os.environ.get("HARPBAYES_CACHE") or platformdirs.user_cache_dir("harpbayes"))
    if _writable(usual):
        return usual.absolute()
    user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
    spare = Path(tempfile.gettempdir()) / f"harpbayes-{user}"
    if _writable(spare) and _private(spare):
        return spare
    passing = tempfile.mkdtemp(prefix="harpbayes-")
    atexit.register(shutil.rmtree, passing, ignore_errors=True)
    return Path(passing)


@functools.cache
def source_key() -> str:
    """A hash of the package's source and the numerical libraries' versions.

    Whatever is kept under it is never reused by other code. Line ends do not count, so that a
    checkout on Windows agrees with one elsewhere.
    """
    package = Path(__file__).parent.parent
    sources = {path.relative_to(package).as_posix(): path for path in package.rglob("*.py")}
    digest = hashlib.sha256()
    for name, path in sorted(sources.items()):
        digest.update(name.encode() + b"\0" + path.read_bytes().replace(b"\r\n", b"\n") + b"\0")
    for library in _NUMERICAL:
        digest.update(f"{library} {metadata.version(library)}\0".encode())
    return digest.hexdigest()[:16]


def shelter_libraries() -> None:
    """Give the libraries that write under the home folder another place, if they need one."""
    os.environ.setdefault("NUMBA_CACHE_DIR", str(folder() / "numba"))
    home = Path("~").expanduser()
    if home.is_dir() and _writable(home):
        return
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    if "compiledir" not in flags:
        os.environ["PYTENSOR_FLAGS"] = f"{flags},base_compiledir={folder() / 'pytensor'}".strip(",")
    os.environ.setdefault("MPLCONFIGDIR", str(folder() / "matplotlib"))
