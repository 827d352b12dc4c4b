"""Reading text however it was saved, and writing so that a failure damages nothing."""

import codecs
import contextlib
import contextvars
import errno
import os
import re
import secrets
import shutil
import time
from collections.abc import Iterable, Iterator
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
# On Windows a virus scanner or an indexer holds a new file for a moment.
_PAUSES = (0.05, 0.2, 0.5)
_spared = contextvars.ContextVar("spared", default=frozenset[Path]())


def bundled(*parts: str) -> Path:
    """A path under models/ or data/: inside the wheel, or beside the package in a checkout."""
    package = Path(__file__).parent.parent
    root = package / "bundled"
    return (root if root.is_dir() else package.parent).joinpath(*parts)


def read_bytes(path: Path, limit: float = limits.FILE_BYTES) -> bytes:
    try:
        if not path.is_file():
            raise InputError(f"{path}: there is no such file. Check its name and place.")
        if path.stat().st_size > limit:
            raise InputError(
                f"{path}: the file is over the limit of {limit // 10**6} MB. "
                "Keep only the assessment's tables in it."
            )
        return path.read_bytes()
    except OSError as error:
        raise InputError(
            f"{path}: {error.strerror}. Close it if another program has it, or make it readable."
        ) from None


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


def probe(folder: Path) -> None:
    """Raise OSError if no file can be made in `folder`.

    The tempfile module would try for ever in a folder that Windows denies.
    """
    path = folder / f".probe-{secrets.token_hex(6)}"
    path.open("xb").close()
    path.unlink()


def remove(paths: Iterable[Path], root: Path) -> None:
    """Delete these files, and the folders under `root` that this leaves empty."""
    for path in paths:
        path.unlink(missing_ok=True)
        with contextlib.suppress(OSError):
            for folder in path.relative_to(root).parents[:-1]:
                (root / folder).rmdir()


@contextlib.contextmanager
def sparing(paths: Iterable[Path]) -> Iterator[None]:
    """While this lasts, `staged` raises FileExistsError rather than replace one of `paths`."""
    token = _spared.set(frozenset(path.resolve() for path in paths))
    try:
        yield
    finally:
        _spared.reset(token)


@contextlib.contextmanager
def staged(folder: PathLike) -> Iterator[Path]:
    """Yield a scratch folder whose files all move into `folder` once written, or none does."""
    target = Path(folder)
    target.mkdir(parents=True, exist_ok=True)
    # Not mkdtemp: on Windows, files keep its owner-only access when they are moved out.
    scratch = target / f".writing-{secrets.token_hex(4)}"
    stage = scratch / "new"
    stage.mkdir(parents=True)
    try:
        yield stage
        moves = {p: target / p.relative_to(stage) for p in sorted(stage.rglob("*")) if p.is_file()}
        for written, final in moves.items():
            # A full disk can go unreported until the data are flushed.
            with written.open("rb+") as file:
                os.fsync(file.fileno())
            if final.is_dir():
                raise IsADirectoryError(errno.EISDIR, "A folder is in the way", str(final))
            if final.resolve() in _spared.get():
                raise FileExistsError(errno.EEXIST, "harpbayes did not write this", str(final))
        _move_all(moves, scratch)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _move_all(moves: dict[Path, Path], scratch: Path) -> None:
    # The last move needs no way back, so the largest file goes last and is never copied.
    order = sorted(moves, key=lambda written: written.stat().st_size)
    earlier = {
        written: Path(shutil.copy2(moves[written], scratch / f"old-{index}"))
        for index, written in enumerate(order[:-1])
        if moves[written].exists()
    }
    try:
        for written in order:
            moves[written].parent.mkdir(parents=True, exist_ok=True)
            _replace(written, moves[written])
    except BaseException:
        moved = [written for written in order if not written.exists()]
        for written in moved if moved != order else []:
            if written in earlier:
                _replace(earlier[written], moves[written])
            else:
                moves[written].unlink()
        raise


def _replace(source: Path, final: Path) -> None:
    for pause in _PAUSES:
        with contextlib.suppress(PermissionError):
            source.replace(final)
            return
        time.sleep(pause)
    try:
        source.replace(final)
    except PermissionError as error:
        raise PermissionError(errno.EACCES, error.strerror, str(final)) from None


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
    text = safe.to_csv(index=False, lineterminator="\n")
    # Excel garbles accents without a byte-order mark. Other files do without, as R trips on it.
    path.write_bytes(text.encode("ascii" if text.isascii() else "utf-8-sig"))
