"""The sheets of a workbook as grids, with what openpyxl's values alone would hide."""

import io
import posixpath
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from harpbayes.base import limits
from harpbayes.base.errors import InputError
from harpbayes.base.files import read_bytes
from harpbayes.presentation import display
from harpbayes.stock.cells.grid import MOST_COLUMNS, Grid, Merged, Unreadable, make_grid
from harpbayes.stock.cells.log import Place, letters

WORKBOOKS = (".xlsx", ".xlsm")
_TRUE = ("1", "true")
_MOST_ROWS = 2**20
_UNCALCULATED = Unreadable(
    "a formula with no saved value", "Open the workbook in a spreadsheet, and save it."
)


@dataclass
class _Marks:
    """What a sheet's XML says besides its values. Rows and columns count from 1."""

    hidden: bool
    stale: bool = False
    uncalculated: set[tuple[int, int]] = field(default_factory=set)
    hidden_rows: set[int] = field(default_factory=set)
    hidden_columns: set[int] = field(default_factory=set)
    merged: list[str] = field(default_factory=list)


def is_workbook(path: Path) -> bool:
    return path.suffix.lower() in WORKBOOKS or zipfile.is_zipfile(path)


def read_workbook(path: Path) -> dict[str, Grid]:
    import openpyxl

    raw = read_bytes(path)
    try:
        archive = zipfile.ZipFile(io.BytesIO(raw))
        if sum(item.file_size for item in archive.infolist()) > 5 * limits.FILE_BYTES:
            raise InputError(f"{path}: the workbook unpacks to over 100 MB. Keep only the tables.")
        marks = dict(_marks(archive))
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            return {
                sheet.title: _grid(Place(str(path), None, sheet.title), sheet, marks[sheet.title])
                for sheet in book.worksheets
            }
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error of its own for a damaged file
        raise InputError(
            f"{path}: this is not a readable workbook ({error}). Save it again as .xlsx, without "
            "a password."
        ) from None


def _links(archive: zipfile.ZipFile, part: str) -> Iterator[tuple[dict[str, str], str]]:
    """The parts that a part of the archive refers to."""
    folder, name = posixpath.split(part)
    for link in ElementTree.fromstring(archive.read(posixpath.join(folder, f"_rels/{name}.rels"))):
        target = posixpath.normpath(posixpath.join(folder, link.attrib["Target"]))
        yield link.attrib, target.lstrip("/")


def _marks(archive: zipfile.ZipFile) -> Iterator[tuple[str, _Marks]]:
    main = next(to for link, to in _links(archive, "") if link["Type"].endswith("/officeDocument"))
    parts = {link["Id"]: to for link, to in _links(archive, main)}
    book = ElementTree.fromstring(archive.read(main))
    calculation = next((each.attrib for each in book.iterfind("{*}calcPr")), {})
    for sheet in book.iterfind("{*}sheets/{*}sheet"):
        part = parts.get(next((v for k, v in sheet.items() if k.endswith("}id")), ""))
        marks = _Marks(hidden=sheet.get("state", "visible") != "visible")
        if part in archive.namelist():
            _mark(ElementTree.fromstring(archive.read(part)), calculation, marks)
        yield sheet.attrib["name"], marks


def _mark(sheet: ElementTree.Element, calculation: dict[str, str], marks: _Marks) -> None:
    from openpyxl.utils import coordinate_to_tuple

    # A program that cannot calculate stores 0 or nothing, and asks Excel to do it on opening.
    awaited = calculation.get("fullCalcOnLoad") in _TRUE
    number = 0
    for row in sheet.iterfind("{*}sheetData/{*}row"):
        number, column = int(float(row.get("r", number + 1))), 0
        if number > _MOST_ROWS:
            raise ValueError(f"it has a row {number}")
        if row.get("hidden") in _TRUE:
            marks.hidden_rows.add(number)
        for cell in row:
            column = coordinate_to_tuple(cell.attrib["r"])[1] if "r" in cell.attrib else column + 1
            if cell.find("{*}f") is None:
                continue
            marks.stale = calculation.get("calcMode") == "manual"
            result, kind = cell.findtext("{*}v"), cell.get("t")
            blank = (result is None and kind != "inlineStr") or (result == "" and kind != "str")
            if blank or (awaited and result in ("", "0", "0.0")):
                marks.uncalculated.add((number, column))
    for columns in sheet.iterfind("{*}cols/{*}col"):
        if columns.get("hidden") in _TRUE:
            last = min(int(columns.attrib["max"]), MOST_COLUMNS)
            marks.hidden_columns.update(range(int(columns.attrib["min"]), last + 1))
    marks.merged = [span.attrib["ref"] for span in sheet.iterfind("{*}mergeCells/{*}mergeCell")]


def _grid(place: Place, sheet: Any, marks: _Marks) -> Grid:
    # The stated size may be wrong, and a stray format can stretch it to a million rows.
    sheet.reset_dimensions()
    rows: dict[int, dict[int, Any]] = {}
    for number, values in enumerate(sheet.iter_rows(values_only=True), start=1):
        if cells := {c: v for c, v in enumerate(values[:MOST_COLUMNS], start=1) if v is not None}:
            rows[number] = cells
    for number, column in marks.uncalculated:
        rows.setdefault(number, {})[column] = _UNCALCULATED
    cautions = _cautions(marks, rows)
    extent = max(rows, default=0), max(map(max, rows.values()), default=0)
    for span in marks.merged:
        _spread(span, rows, *extent)
    filled = ((n, [rows[n].get(c + 1) for c in range(max(rows[n]))]) for n in sorted(rows))
    return replace(make_grid(place, filled), cautions=cautions)


def _spread(span: str, rows: dict[int, dict[int, Any]], height: int, width: int) -> None:
    """Give the cells of a merged range their value. A heading goes down, but not across."""
    from openpyxl.utils import range_boundaries

    left, top, right, bottom = range_boundaries(span)
    value = rows.get(top, {}).get(left)
    if value is None:
        return
    numeric = str(value).lstrip(" -.")[:1].isdigit()
    widest = min(right, width) if numeric else left
    for number in (n for n in range(top, min(bottom, height) + 1) if n in rows):
        for column in range(left, widest + 1):
            if (number, column) != (top, left):
                rows[number][column] = Merged(value, span) if numeric else value


def _cautions(marks: _Marks, rows: dict[int, dict[int, Any]]) -> tuple[str, ...]:
    unseen = ["this sheet"] if marks.hidden else []
    if hidden := marks.hidden_rows & rows.keys():
        unseen.append(f"row {display.years(hidden)}")
    if hidden := marks.hidden_columns & {column for cells in rows.values() for column in cells}:
        unseen.append(f"column {', '.join(map(letters, sorted(hidden)))}")
    cautions = [
        f"{what} is hidden, but is read like any other. Delete what should not count."
        for what in unseen
    ]
    if marks.stale:
        cautions.append(
            "calculation is set to manual, so the formulas' results may be old. Calculate the "
            "workbook (F9), and save it."
        )
    return tuple(cautions)
