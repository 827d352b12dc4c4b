"""A file, sheet or DataFrame as numbered rows of cells, before any meaning is given to them."""

import csv
import io
import re
import unicodedata
import warnings
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from harpbayes.base import limits
from harpbayes.base.errors import InputError
from harpbayes.base.files import FORMULA, read_bytes, read_text
from harpbayes.stock.log import Place

WORKBOOKS = (".xlsx", ".xlsm")
_MISSING = {
    "",
    "na",
    "n/a",
    "#n/a",
    "nan",
    "null",
    "none",
    ".",
    "-",
    "–",
    "—",
    "nd",
    "n.d.",
    "s.o.",
}
# A spreadsheet's error value, such as #DIV/0!, is no comment.
_COMMENT = re.compile(r"\s*#(?![A-Z/0]+[!?]|N/A)")
_MOST_COLUMNS = limits.YEARS + 50


@dataclass(frozen=True)
class Grid:
    """Rows that hold something, each with its number in the file. A missing cell is None."""

    place: Place
    rows: list[tuple[int, list[Any]]]
    delimiter: str = ""

    def transposed(self) -> "Grid":
        width = max((len(cells) for _, cells in self.rows), default=0)
        padded = [cells + [None] * (width - len(cells)) for _, cells in self.rows]
        columns = enumerate((list(column) for column in zip(*padded, strict=True)), start=1)
        return Grid(self.place, [(n, cells) for n, cells in columns if _filled(cells)])


def key(name: Any) -> str:
    """A name without its case, accents, spaces and punctuation."""
    return re.sub(r"[^a-z0-9+%]", "", unicodedata.normalize("NFKD", str(name)).casefold())


def _cell(value: Any) -> Any:
    if not isinstance(value, str):
        return None if value is None or pd.isna(value) is True else value
    text = unicodedata.normalize("NFC", re.sub("[\u200b\u200e\u200f]", "", value)).strip()
    if text.startswith("'") and FORMULA.match(text):
        text = text[1:]
    return None if text.casefold() in _MISSING else text


def is_missing(text: str) -> bool:
    return _cell(text) is None


def _filled(cells: list[Any]) -> bool:
    return any(cell is not None for cell in cells)


def _grid(place: Place, rows: Any, delimiter: str = "") -> Grid:
    kept = []
    for number, raw in rows:
        cells = [_cell(value) for value in raw[:_MOST_COLUMNS]]
        if _filled(cells) and not _COMMENT.match(str(cells[0])):
            kept.append((number, cells))
        if len(kept) > limits.ROWS:
            raise InputError(f"{place}: over the limit of {limits.ROWS:,} rows. Shorten the table.")
    return Grid(place, kept, delimiter)


def _delimiter(lines: list[str]) -> str:
    """The mark that parts most lines. Commas come last, as they may be decimal marks."""
    sample = [re.sub(r'"[^"]*"', "", line) for line in lines[:200] if line.strip()]
    sample = [line for line in sample if not line.lstrip().startswith("#")]
    counts = {mark: sum(mark in line for line in sample) for mark in ";\t|,"}
    most = max(counts.values())
    return next(mark for mark, count in counts.items() if count >= 0.75 * most) if most else ";"


def read_delimited(path: Path, delimiter: str | None = None) -> Grid:
    text = read_text(path)
    lines = text.split("\n")
    delimiter = delimiter or _delimiter(lines)
    # A quotation mark in a comment must not open a quoted cell.
    bare = ("\n" if _COMMENT.match(line) else line + "\n" for line in lines)
    reader = csv.reader(bare, delimiter=delimiter, skipinitialspace=True, strict=False)
    try:
        return _grid(Place(str(path)), ((reader.line_num, row) for row in reader), delimiter)
    except csv.Error as error:
        raise InputError(
            f"{path}, row {reader.line_num}: {error}. Look for an unclosed quotation mark."
        ) from None


def read_spaced(path: Path) -> Grid:
    """A file of cells parted by white space, with # comments."""
    lines = enumerate(read_text(path).split("\n"), start=1)
    cells = ((n, re.findall(r"[^ \t;\f]+", line.split("#")[0])) for n, line in lines)
    return _grid(Place(str(path)), cells)


def is_workbook(path: Path) -> bool:
    return path.suffix.lower() in WORKBOOKS or zipfile.is_zipfile(path)


def read_workbook(path: Path) -> dict[str, Grid]:
    import openpyxl

    raw = io.BytesIO(read_bytes(path))
    try:
        if sum(item.file_size for item in zipfile.ZipFile(raw).infolist()) > 5 * limits.FILE_BYTES:
            raise InputError(f"{path}: the workbook unpacks to over 100 MB. Keep only the tables.")
        with warnings.catch_warnings(action="ignore"):
            values = openpyxl.load_workbook(raw, data_only=True)
            formulas = openpyxl.load_workbook(raw)
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error of its own for a damaged file
        raise InputError(
            f"{path}: this is not a readable workbook ({error}). Save it again as .xlsx."
        ) from None
    return {
        sheet.title: _sheet(Place(str(path), None, sheet.title), sheet, formulas[sheet.title])
        for sheet in values.worksheets
    }


def _sheet(place: Place, sheet: Any, formulas: Any) -> Grid:
    rows: dict[int, dict[int, Any]] = {}
    # Only the cells that exist: a stray format can stretch a sheet to a million rows.
    for (row, column), cell in formulas._cells.items():
        value = sheet.cell(row, column).value
        if value is None and cell.data_type == "f" and sheet.cell(row, column).data_type == "n":
            value = "a formula with no saved value"
        if value is not None and column <= _MOST_COLUMNS:
            rows.setdefault(row, {})[column] = value
    for span in sheet.merged_cells.ranges:
        # A year merged down its rows belongs to each of them.
        top = rows.get(span.min_row, {}).get(span.min_col)
        for row in rows:
            if span.min_row < row <= span.max_row:
                rows[row][span.min_col] = top
    filled = ((n, [rows[n].get(c + 1) for c in range(max(rows[n]))]) for n in sorted(rows))
    return _grid(place, filled)


def from_frame(name: str, frame: pd.DataFrame) -> Grid:
    """Row numbers count from 1, below the header."""
    flat = frame.reset_index(drop=not any(frame.index.names))
    rows = [list(flat.columns), *flat.astype(object).to_numpy().tolist()]
    return _grid(Place(f"the {name} table"), enumerate(rows))
