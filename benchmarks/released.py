"""The first release, unpacked from the project's history, as the baseline of a speed ratio."""

import io
import subprocess
import sys
import tarfile
from pathlib import Path

from harpbayes.base import cache

COMMIT = "5aeea93"


def source():
    """Its folder, which is kept so that its compiled code stays warm."""
    folder = cache.folder() / f"release-{COMMIT}"
    if not (folder / "pyproject.toml").exists():
        archive = subprocess.check_output(["git", "archive", COMMIT], cwd=Path(__file__).parents[1])
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
    return folder


def command():
    """The words that run its command line, with this environment's libraries."""
    code = f"sys.path.insert(0, {str(source())!r}); from harpbayes.cli import main"
    return [sys.executable, "-c", f"import sys; {code}; sys.exit(main())"]
