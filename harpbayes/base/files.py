"""Reading text however it was saved, and writing so that a failure damages nothing."""

import codecs
import contextlib
import errno
import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from harpbayes.base import limits
from harpbayes.base.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

type PathLike = str | os.PathLike[str]

# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
FORMULA = re.compile(r"^'*[=+\-@\t\r]")


def bundled(*parts: str) -> Path:
    """A path under models/ or data/: inside the wheel, or beside the package in a checkout."""
    package = Path(__file__).parent.parent
    root = package / "bundled"
    return (root if root.is_dir() else package.parent).joinpath(*parts)


def read_bytes(path: Path) -> bytes:
    try:
        if not path.is_file():
            raise InputError(f"{path}: there is no such file. Check its name and place.")
        if path.stat().st_size > limits.FILE_BYTES:
            raise InputError(
                f"{path}: the file is over the limit of {limits.FILE_BYTES // 10**6} MB. "
                "Keep only the assessment's tables in it."
            )
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Make the file readable.") from None


def read_text(path: Path) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or Windows-1252, and end every line with a line feed."""
    raw = read_bytes(path)
    encodings = [name for mark, name in _MARKS if raw.startswith(mark)][:1]
    if not encodings and raw.count(0) > len(raw) / 4:
        encodings = ["utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"]
    for encoding in encodings or ["utf-8", "cp1252", "latin-1"]:
        with contextlib.suppress(UnicodeDecodeError):
            text = raw.decode(encoding).replace("\ufeff", "").rstrip("\x1a")
            if "\0" not in text:
                return re.sub(r"\r*\n|\r", "\n", text)
    raise InputError(f"{path}: this is not a text file. Save it as UTF-8 text.")


@contextlib.contextmanager
def staged(folder: PathLike) -> Iterator[Path]:
    """Yield a scratch folder whose files move into `folder` only once all are written."""
    target = Path(folder)
    target.mkdir(parents=True, exist_ok=True)
    stage = Path(tempfile.mkdtemp(prefix=".writing-", dir=target))
    try:
        yield stage
        moves = {p: target / p.relative_to(stage) for p in sorted(stage.rglob("*")) if p.is_file()}
        for written, final in moves.items():
            # A full disk can go unreported until the data are flushed.
            with written.open("rb+") as file:
                os.fsync(file.fileno())
            final.parent.mkdir(parents=True, exist_ok=True)
            if final.is_dir():
                raise IsADirectoryError(errno.EISDIR, "A folder is in the way", str(final))
        for written, final in moves.items():
            written.replace(final)
    finally:
        shutil.rmtree(stage, ignore_errors=True)


@contextlib.contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` once it is written."""
    with staged(Path(path).parent) as stage:
        yield stage / Path(path).name


def write_csv(table: "pd.DataFrame", path: Path) -> None:
    """Write a table. Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def inert(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and FORMULA.match(cell) else cell

    path.parent.mkdir(parents=True, exist_ok=True)
    safe = table.astype(object).map(inert).rename(columns=inert)
    safe.to_csv(path, index=False, lineterminator="\n", encoding="utf-8")
