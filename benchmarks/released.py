"""Another version of the package, from a checkout or the project's history, to compare with."""

import io
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from harpbayes.base import cache

FIRST = "5aeea93"
# What the first release needs and this one does not. Every other library is shared.
ITS_OWN = ("joblib==1.6.0", "pooch==1.9.0")


def installed(version):
    """The folder of a checkout or a commit. It is kept, so that its compiled code stays warm."""
    if Path(version).is_dir():
        return Path(version).resolve()
    folder = cache.folder() / f"release-{version}"
    if not (folder / "harpbayes").exists():
        archive = subprocess.check_output(
            ["git", "archive", version], cwd=Path(__file__).parents[1]
        )
        with tempfile.TemporaryDirectory() as source:
            with tarfile.open(fileobj=io.BytesIO(archive)) as files:
                files.extractall(source, filter="data")
            install = [sys.executable, "-m", "uv", "pip", "install", "--quiet", "--no-deps"]
            where = ["--compile-bytecode", "--python", sys.executable, "--target", folder]
            subprocess.run(
                [*install, *where, source, *(ITS_OWN if version == FIRST else ())], check=True
            )
    return folder


def preamble(version=FIRST):
    """A line of Python after which `import harpbayes` finds it."""
    return f"import sys; sys.path.insert(0, {str(installed(version))!r})"


def command():
    """The words that run the first release's command line."""
    return [sys.executable, "-c", f"{preamble()}; from harpbayes.cli import main; sys.exit(main())"]
