"""Where downloads and compiled code are kept, even when the home folder is read-only."""

import atexit
import functools
import getpass
import os
import shutil
import tempfile
from pathlib import Path

import platformdirs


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


def shelter_libraries() -> None:
    """Give the libraries that write under the home folder another place, if they need one."""
    home = Path("~").expanduser()
    if home.is_dir() and _writable(home):
        return
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    if "compiledir" not in flags:
        os.environ["PYTENSOR_FLAGS"] = f"{flags},base_compiledir={folder() / 'pytensor'}".strip(",")
    os.environ.setdefault("NUMBA_CACHE_DIR", str(folder() / "numba"))
    os.environ.setdefault("MPLCONFIGDIR", str(folder() / "matplotlib"))
