"""A file, sheet or DataFrame as numbered rows of cells, before any meaning is given to them."""

import csv
import itertools
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePath
from typing import Any

import pandas as pd

from harpbayes.base import limits
from harpbayes.base.errors import InputError
from harpbayes.base.files import FORMULA, read_text
from harpbayes.stock.cells.log import Place

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", ".", "-", "–", "—", "nd", "n.d.", "s.o."}
# A spreadsheet's error value, such as #DIV/0!, is no comment.
_COMMENT = re.compile(r"\s*#(?![A-Z/0]+[!?]|N/A)")
_YEAR_OR_AGE = re.compile(r"(?i)y(ea)?r|ann[ée]e|s[ea][ai]son|[aâ]ge")
_NUMERIC = {"i": "int64", "u": "int64", "f": "float64"}
MOST_COLUMNS = limits.YEARS + 50


@dataclass(frozen=True)
class Unreadable:
    """A cell that holds no value and is not blank either, such as a formula with no result."""

    what: str
    cure: str

    def __str__(self) -> str:
        return self.what


_SHORT = Unreadable("a line that ends early", "Write NA for each missing value.")


@dataclass(frozen=True)
class Merged:
    """A number in a workbook's merged cells, as it stands in all but the first of them."""

    value: Any
    span: str

    def __str__(self) -> str:
        return str(self.value)


@dataclass(frozen=True)
class Grid:
    """Rows that hold something, each with its number in the file. A missing cell is None.

    `cautions` are for whoever uses the grid. In one that is turned `across`, a row's number is
    that of the file's column. Only a DataFrame states the `types` of its columns, and only
    stock.toml the `decimal` mark and the codes for a `missing` value.
    """

    place: Place
    rows: list[tuple[int, list[Any]]]
    delimiter: str = ""
    comments: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()
    across: bool = False
    types: dict[str, str] = field(default_factory=dict)
    decimal: str | None = None
    missing: tuple[Any, ...] = ()

    def at(self, number: int) -> Place:
        return self.place._replace(column=number) if self.across else self.place.at(number)

    def transposed(self) -> "Grid":
        """Turned, so that years that run across run down. Titles become comments."""
        rows = [cells for _, cells in self.rows if _filled(cells[1:])]
        # Where spaces part the cells, a gap in a line shifts the rest of it.
        padded = itertools.zip_longest(*rows, fillvalue=_SHORT if self.delimiter == " " else None)
        columns = enumerate(map(list, padded), start=1)
        turned = [(n, cells) for n, cells in columns if _filled(cells)]
        return replace(self, rows=turned, comments=tuple(self.titles()), across=True)

    def titles(self) -> list[str]:
        """The comments, and the titles and footnotes: rows of one text."""
        filled = ([cell for cell in cells if cell is not None] for _, cells in self.rows)
        lone = [cells[0] for cells in filled if len(cells) == 1 and isinstance(cells[0], str)]
        return [*self.comments, *lone]

    def words(self) -> list[str]:
        """The names of the file and sheet, the comments, and every cell that has a letter."""
        cells = (cell for _, cells in self.rows for cell in cells if isinstance(cell, str))
        worded = filter(re.compile(r"[^\W\d]").search, dict.fromkeys(cells))
        return [PurePath(self.place.file).stem, self.place.sheet, *self.comments, *worded]


def key(name: Any) -> str:
    """A name without its case, accents, spaces and punctuation."""
    return re.sub(r"[^\w+%‰>≥]|_", "", unicodedata.normalize("NFKD", str(name)).casefold())


def _cell(value: Any) -> Any:
    if not isinstance(value, str):
        return None if value is None or pd.isna(value) is True else value
    text = unicodedata.normalize("NFC", re.sub("[\u200b\u200e\u200f]", "", value)).strip()
    if text.startswith("'") and FORMULA.match(text):
        text = text[1:]
    return None if text.casefold() in _MISSING else text


def is_missing(cell: Any) -> bool:
    """Whether a cell that should hold a number is blank. As a name, "none" is not."""
    return _cell(cell) is None or str(cell).casefold() == "none"


def _filled(cells: list[Any]) -> bool:
    return any(cell is not None for cell in cells)


def make_grid(place: Place, rows: Iterable[tuple[int, list[Any]]], delimiter: str = "") -> Grid:
    kept, comments = [], []
    for number, raw in rows:
        cells = [_cell(value) for value in raw[:MOST_COLUMNS]]
        if _filled(cells) and _COMMENT.match(str(cells[0])):
            comments.append(" ".join(str(cell) for cell in cells if cell is not None))
        elif _filled(cells):
            kept.append((number, cells))
        if len(kept) > limits.ROWS:
            raise InputError(f"{place}: over the limit of {limits.ROWS:,} rows. Shorten the table.")
    return Grid(place, kept, delimiter, tuple(comments))


def _delimiter(lines: list[str]) -> str:
    """The mark that parts most lines. Commas come last, as they may be decimal marks."""
    sample = [re.sub(r'"[^"]*"', "", line) for line in lines[:200] if line.strip()]
    sample = [line for line in sample if not line.lstrip().startswith("#")]
    counts = {mark: sum(mark in line for line in sample) for mark in ";\t|,"}
    most = max(counts.values())
    mark = next(mark for mark, count in counts.items() if count >= 0.75 * most)
    mixed = mark == "\t" and any(re.match(r"\s*\d{4} +\d", line) for line in sample)
    if mark != "," and most > len(sample) / 2 and not mixed:
        return mark
    numbered = [line.strip() for line in sample if re.search(r"\d", line)]
    spaced = [s for s in numbered if re.search(r"\s", s) and not re.search(r"\D,|,\D|[;|]", s)]
    headed = any(re.search(r"[^\d\s],\S|,[^\d\s]", line) for line in sample[:3])
    return " " if len(spaced) > len(numbered) / 2 and not headed else mark


def read_delimited(path: Path, delimiter: str | None = None) -> Grid:
    lines = read_text(path).split("\n")
    delimiter = delimiter or _delimiter(lines)
    if delimiter == " ":
        # A unit in brackets belongs to the heading before it.
        lines = [
            re.sub(r" (?=\(|%|\+ )", "", " ".join(re.split(r"[ \t]+", s.strip()))) for s in lines
        ]
    # A quotation mark in a comment must not open a quoted cell.
    bare = ((line.replace('"', "") if _COMMENT.match(line) else line) + "\n" for line in lines)
    reader = csv.reader(bare, delimiter=delimiter, skipinitialspace=True, strict=False)
    try:
        rows = [(reader.line_num, row) for row in reader if row]
    except csv.Error as error:
        raise InputError(
            f"{path}, row {reader.line_num}: {error}. Look for an unclosed quotation mark."
        ) from None
    return make_grid(Place(str(path)), _lined_up(rows) if delimiter == " " else rows, delimiter)


def _lined_up(rows: list[tuple[int, list[str]]]) -> list[tuple[int, list[str]]]:
    """Words parted by spaces as rows of a table, in which a title or a footnote is one cell."""

    def is_data(words: list[str]) -> bool:
        figures = [is_missing(word) or bool(re.match(r"[-+.]?\d", word)) for word in words]
        return not _COMMENT.match(words[0]) and (figures[0] or sum(figures) > len(words) / 2)

    data = [index for index, (_, words) in enumerate(rows) if is_data(words)] or [0]
    width = len(rows[data[-1]][1]) if rows else 0
    lined = []
    for index, (number, words) in enumerate(rows):
        inside = data[0] <= index <= data[-1] or len(words) == width
        header = index == data[0] - 1 and any(map(_YEAR_OR_AGE.search, words))
        lined.append((number, words if inside or header else [" ".join(words)]))
    top = next((words for _, words in lined if len(words) > 1 and not _COMMENT.match(words[0])), [])
    names = [words[0] for _, words in rows[data[0] : data[-1] + 1]]
    numbered = names == [str(row + 1) for row in range(len(names))]
    if len(top) == width - 1 and (numbered or all(re.fullmatch(r"X?\d{4}", word) for word in top)):
        top.insert(0, "")  # R gives no heading to the numbers or names of the rows.
    return lined


def read_spaced(path: Path) -> Grid:
    """A file of cells parted by white space, with # comments."""
    text = read_text(path)
    lines = enumerate(text.split("\n"), start=1)
    cells = ((n, re.findall(r"[^ \t;\f]+", line.split("#")[0])) for n, line in lines)
    return replace(make_grid(Place(str(path)), cells), comments=tuple(re.findall("#.*", text)))


def from_frame(name: str, frame: pd.DataFrame) -> Grid:
    """Row numbers count from 1, below the header."""
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"{name}: this is not a table. Give a pandas DataFrame.")
    named = [level for level in frame.index.names if level and level not in frame.columns]
    flat = frame.reset_index(level=named) if named else frame
    if isinstance(flat.columns, pd.MultiIndex):
        flat = flat.set_axis([" ".join(map(str, pair)).strip() for pair in flat.columns], axis=1)
    dated = flat.index.dtype.kind == "i" and all(1700 < year < 2300 for year in flat.index)
    if dated and len(flat) and "year" not in map(key, flat.columns):
        flat = flat.rename_axis("year").reset_index()
    flat = flat.astype({name: "int64" for name, kind in flat.dtypes.items() if kind == "bool"})
    rows = [list(flat.columns), *flat.astype(object).to_numpy().tolist()]
    types = {
        str(heading).strip(): "str" if kind == "str" else _NUMERIC.get(kind.kind, "")
        for heading, kind in flat.dtypes.items()
    }
    return replace(make_grid(Place(f"the {name} table"), enumerate(rows)), types=types)
