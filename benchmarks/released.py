"""The first release, installed from the project's history, as the baseline of a speed ratio."""

import io
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from harpbayes.base import cache

COMMIT = "5aeea93"
# What it needs and this release does not. It shares every other library.
ITS_OWN = ("joblib==1.6.0", "pooch==1.9.0")


def installed():
    """Its folder, which is kept so that its compiled code stays warm."""
    folder = cache.folder() / f"release-{COMMIT}"
    if not (folder / "pooch").exists():
        archive = subprocess.check_output(["git", "archive", COMMIT], cwd=Path(__file__).parents[1])
        with tempfile.TemporaryDirectory() as source:
            with tarfile.open(fileobj=io.BytesIO(archive)) as files:
                files.extractall(source, filter="data")
            install = [sys.executable, "-m", "uv", "pip", "install", "--quiet", "--no-deps"]
            where = ["--compile-bytecode", "--python", sys.executable, "--target", folder]
            subprocess.run([*install, *where, source, *ITS_OWN], check=True)
    return folder


def preamble():
    """A line of Python after which `import harpbayes` finds it."""
    return f"import sys; sys.path.insert(0, {str(installed())!r})"


def command():
    """The words that run its command line."""
    return [sys.executable, "-c", f"{preamble()}; from harpbayes.cli import main; sys.exit(main())"]
