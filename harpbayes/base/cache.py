"""Where downloads and compiled code are kept, even when the home folder is read-only."""

import atexit
import functools
import getpass
import hashlib
import os
import shlex
import shutil
import sys
import tempfile
from importlib import metadata
from pathlib import Path
from typing import Any

import platformdirs

from harpbayes.base.files import probe

DOWNLOADS = "stocks"
# What is kept in each folder, and its files' names. The cache may be a folder of the user's, so
# nothing else is ours. The catalogue names the downloaded files.
CONTENTS = {
    DOWNLOADS: ("downloaded stocks", ()),
    "numba": ("compiled models", ("**/*.nb[ci]", f"*-{'[0-9a-f]' * 16}.lock")),
    "pytensor": ("compiled PyTensor graphs", ("compiledir_*/**/*", "numba/**/*")),
    "matplotlib": ("font lists", ("fontlist-*.json",)),
}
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
    "arviz-stats",
)


def _writable(folder: Path, mode: int = 0o777) -> bool:
    try:
        folder.mkdir(mode=mode, parents=True, exist_ok=True)
        probe(folder)
    except OSError:
        return False
    return True


def _private(folder: Path) -> bool:
    """Compiled code is loaded from the cache, so in a shared place it must be ours alone."""
    if not hasattr(os, "getuid"):
        return True
    status = folder.lstat()
    return status.st_uid == os.getuid() and not status.st_mode & 0o022


def usual_folder() -> Path:
    """HARPBAYES_CACHE, else the user's cache folder. It may be shared and read-only."""
    named = os.environ.get("HARPBAYES_CACHE") or platformdirs.user_cache_dir("harpbayes")
    return Path(named).expanduser().absolute()


@functools.cache
def folder() -> Path:
    """Where to write: the usual folder, or else one among the temporary files."""
    if _writable(usual_folder()):
        return usual_folder()
    user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
    spare = Path(tempfile.gettempdir()) / f"harpbayes-{user}"
    if _writable(spare, 0o700) and _private(spare):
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
    """Tell the libraries where to write, unless the user has."""
    # Left to itself Numba probes the package's folder, which hangs where Windows denies it.
    os.environ.setdefault("NUMBA_CACHE_DIR", str(folder() / "numba"))
    if "numba" in sys.modules:
        sys.modules["numba"].config.reload_config()
    home = Path("~").expanduser()
    homeless = not (home.is_dir() and _writable(home))
    if homeless:
        os.environ.setdefault("MPLCONFIGDIR", str(folder() / "matplotlib"))
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    if (homeless or os.environ.get("HARPBAYES_CACHE")) and "compiledir" not in flags:
        # PyTensor splits its flags as a shell would.
        flags += f",base_compiledir={shlex.quote(str(folder() / 'pytensor'))}"
    if "cxx=" not in flags and not (shutil.which("g++") or shutil.which("clang++")):
        flags += ",cxx="  # Numba does the compiling, so nobody need be told to install g++.
    if flags:
        os.environ["PYTENSOR_FLAGS"] = flags.strip(",")


@functools.cache
def heal_numba() -> None:
    """Make Numba compile again when a file in its cache is damaged. It would fail for ever."""
    from numba.core.caching import Cache

    load = Cache.load_overload

    def load_or_drop(self: Any, *arguments: Any) -> Any:
        try:
            return load(self, *arguments)
        except Exception:  # a damaged pickle fails in many ways
            self.flush()
            return None

    Cache.load_overload = load_or_drop
