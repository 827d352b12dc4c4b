"""Finds a table's header in a grid, and reads each cell as what its column holds."""

import contextlib
import itertools
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

from harpbayes.base import limits
from harpbayes.stock.cells import hints, numerals
from harpbayes.stock.cells.grid import Grid, Merged, Unreadable, is_missing, key
from harpbayes.stock.cells.log import Log, Place, Row, letters
from harpbayes.stock.cells.units import PERCENT, multiple_named, unit_of

# Text is compared without its case, and a label is kept as it was written.
type Kind = Literal[
    "year", "age", "count", "seals", "share", "cv", "index", "value", "text", "label"
]

# The kinds that tell a row from the others, and those that may be negative.
KEYS, SIGNED = ("year", "age", "text"), ("index", "value")
HEADER_DEPTH = 50
_TEXT = ("text", "label")
_PLUS = re.compile(
    r"(?i)(?:>=|≥)\s*(\d+)|(\d+)\s*(?:\+|p|plus|(?:and|or|&|et|ou) (?:over|older|up|more|plus))"
)


@dataclass(frozen=True)
class Column:
    """`multiplier` is None unless stock.toml states the column's unit."""

    name: str
    kind: Kind
    aliases: tuple[str, ...] = ()
    required: bool = True
    multiplier: float | None = None

    @cached_property
    def keys(self) -> set[str]:
        return {key(name) for name in (self.name, *self.aliases)}

    def matches(self, cell: Any) -> bool:
        return cell is not None and key(cell) in self.keys


def value(cell: Any, kind: Kind, mark: str | None = None, multiplier: float | None = None) -> Any:
    """A cell as a value of this kind, or ValueError with the cause and the cure."""
    if isinstance(cell, Unreadable):
        raise ValueError(f"'{cell}' cannot be read. {cell.cure}")
    if isinstance(cell, Merged):
        found = value(cell.value, kind, mark, multiplier)
        if found and kind in ("seals", "count"):
            raise ValueError(
                f"{cell} is merged over {cell.span}, so it would count more than once. Give each "
                "cell its own number."
            )
        return found
    if kind == "label":
        return str(cell)
    if kind == "text":
        return " ".join(numerals.half_width(str(cell)).casefold().split())
    if kind == "age" and (plus := _PLUS.fullmatch(str(cell))):
        cell = plus[1] or plus[2]
    if kind == "year" and isinstance(cell, str):
        # R puts X before a heading that begins with a digit.
        cell = re.sub(r"^X?([12])[,.]?(\d{3})$", r"\1\2", cell)
    if kind == "year" and not is_number(cell):
        raise ValueError(
            f"'{str(cell)[:40]}' is not a year. Write four digits: for a season, the year of its "
            "births. Remove a row that sums or averages others."
        )
    if kind == "age" and not is_number(cell):
        raise ValueError(f"'{str(cell)[:40]}' is not an age. Write one age, or 8+ for the oldest.")
    if kind == "seals" and str(cell).endswith("%"):
        raise ValueError(f"'{cell}' is not in seals. If it is an error, head the column cv.")
    found = numerals.parse(cell, mark, small=kind in ("share", "cv", "index", "age"))
    if multiplier is not None and not str(cell).endswith("%"):
        found = float(f"{found * multiplier:.15g}")
    _check(found, kind)
    return int(found) if kind in ("year", "age") else found


def _check(found: float, kind: Kind) -> None:
    if found < 0 and kind not in SIGNED:
        raise ValueError(
            f"{found:.10g} is negative. Give zero or more or, if it stands for a missing value, "
            "leave the cell blank."
        )
    if kind in ("year", "age", "count") and not found.is_integer():
        raise ValueError(f"{found:.10g} is not a whole number. Check the cell.")
    if kind == "year" and not 1000 <= found <= 9999:
        raise ValueError(f"{found:.10g} is not a year. Write all four digits.")
    if kind == "age" and found > limits.AGE:
        raise ValueError(f"{found:.10g} is over the limit of {limits.AGE} years. Check the cell.")
    if kind in ("share", "cv") and found > (1 if kind == "share" else 2):
        cure = f"If it is in per cent, write {found / 100:g}."
        if found > 100 and kind == "cv":
            cure = "It looks like an SE, in seals. If so, head the column se."
        elif found > 100:
            cure = "Give a share from 0 to 1, and leave a missing value blank."
        elif found <= 3 and kind == "share":
            cure += f" If it is a factor that raises the catch to the kill, write {1 / found:.3g}."
        raise ValueError(f"{found:g} is too large for a proportion. {cure}")
    if abs(found) > limits.SEALS:
        raise ValueError(f"{found:g} is over the limit of {limits.SEALS:g}. Check the cell.")


def find_header(grid: Grid, columns: Sequence[Column]) -> tuple[int, list[str]]:
    """The index of the row that names most columns, and the required ones that it lacks."""
    best, named = 0, list[Column]()
    for index, (_, cells) in enumerate(grid.rows[:HEADER_DEPTH]):
        keys = {key(cell) for cell in cells if cell is not None}
        here = [c for c in columns if not keys.isdisjoint(c.keys)]
        if len(here) > len(named):
            best, named = index, here
    return best, [column.name for column in columns if column.required and column not in named]


def has_columns(grid: Grid, columns: Sequence[Column]) -> bool:
    return not find_header(grid, columns)[1]


def lacks(header: list[Any], columns: Sequence[Column], lacking: list[str]) -> str:
    found = ", ".join(str(cell) for cell in header[:30] if cell is not None)
    parted = ", parted by commas, semicolons, tabs or spaces" if len(header) == 1 else ""
    return (
        f"no column is headed {', '.join(lacking)}. The header has {found[:200]}, and should "
        f"name {', '.join(c.name for c in columns)}{parted}."
    )


def read_table(
    grid: Grid, columns: Sequence[Column], log: Log, *, chosen: bool = False
) -> list[Row]:
    """Read a table by its header, wherever that stands.

    If the user has `chosen` the columns, nothing is said of the others.
    """
    if not grid.rows:
        return []
    index, lacking = find_header(grid, columns)
    number, header = grid.rows[index]
    place = grid.at(number)
    if lacking:
        log.unreadable(place, lacks(header, columns, lacking))
        return []
    body = [row for row in grid.rows[index + 1 :] if row[1] != header]
    by_key = {each: column for column in reversed(columns) for each in column.keys}
    layout = [None if cell is None else by_key.get(key(cell)) for cell in header]
    if twice := {c.name for c in layout if c and layout.count(c) > 1}:
        log.unreadable(place, f"two columns hold {', '.join(sorted(twice))}. Keep one of them.")
        return []
    unused = [str(cell) for cell, c in zip(header, layout, strict=True) if cell and not c]
    if unused and not chosen:
        log.warn(place, f"these columns are not used: {', '.join(unused)}.")
    for above, cells in grid.rows[:index]:
        if sum(map(is_number, cells)) >= max(2, sum(c.required for c in columns)):
            log.refuse(grid.at(above), "this row of numbers is above the header. Move it below.")
    layout = [c and _in_its_unit(c, below(body, i), place, log) for i, c in enumerate(layout)]
    used = [column for column in layout if column]
    _caution(grid, used, log)
    absent = [column for column in columns if column.name not in {c.name for c in used}]
    return _read_rows(replace(grid, rows=body), layout, used + absent, log, header)


def below(rows: Iterable[tuple[int, list[Any]]], index: int) -> list[Any]:
    return [row[index] for _, row in rows if index < len(row) and not is_missing(row[index])]


def is_text(cells: list[Any]) -> bool:
    """Whether a column has cells, and none of them is a number."""
    return bool(cells) and not any(is_number(str(cell).rstrip("+% ")) for cell in cells)


def _in_its_unit(column: Column, cells: list[Any], place: Place, log: Log) -> Column:
    """The column with the multiplier that its heading names, unless stock.toml states one."""
    unit = unit_of(column.name)
    if unit == PERCENT and column.kind in ("seals", "count") and not column.multiplier:
        what = f"'{column.name}' is in per cent, but must hold numbers of seals. Give those."
        log.unreadable(place, what)
    suits = ("share", "cv", "index") if unit == PERCENT else ("seals", "count")
    if unit is None or column.multiplier or column.kind not in suits:
        return column
    sizes = [abs(size) for cell in cells if (size := number(str(cell).replace(",", ".")))]
    if unit == PERCENT and sizes and max(sizes) <= 1:
        # A spreadsheet shows 85% and stores 0.85.
        log.warn(
            place,
            f"'{column.name}' is headed as per cent, but no number in it is over 1, so "
            f"{max(sizes):g} is read as {max(sizes):.0%}. If that is wrong, write {max(sizes):g}%.",
        )
        return column
    return replace(column, multiplier=unit)


def _caution(grid: Grid, columns: Sequence[Column], log: Log) -> None:
    """Warn of what the file says, or hides, besides its table."""
    for caution in grid.cautions:
        log.warn(grid.place, caution)
    in_seals = [column for column in columns if column.kind == "seals"]
    unit = multiple_named(grid.words()) if in_seals else None
    if unit and not any(column.multiplier for column in in_seals):
        lines = hints.offer("If so", grid.place, log, multiplier=unit[1])
        log.warn(
            grid.place,
            f"this says '{unit[0][:60]}', but its numbers are read as single seals, which may be "
            f"{unit[1]:,} times too few.{lines or ' Give them in seals.'}",
        )
    in_percent = [title for title in grid.titles() if unit_of(title) == PERCENT]
    if in_percent and any(column.name == "se" for column in in_seals):
        log.warn(
            grid.place,
            f"this says '{in_percent[0][:60]}', but se is read in seals. If it is in per cent, "
            "head it se (%).",
        )


def read_plain(
    grid: Grid, columns: Sequence[Column], log: Log, *, headed: bool = False
) -> list[Row]:
    """Read a table whose columns are known by their order, under any lines of text."""
    start = next((i for i, (_, cells) in enumerate(grid.rows) if is_number(cells[0])), 0)
    for number, cells in grid.rows[:start]:
        rest = cells[1 : len(columns)]
        if rest and len(cells) >= len(columns) and is_number(rest[0]):
            what = f"{columns[0].name} is blank or not a number. Correct it."
            log.unreadable(grid.at(number), what)
        elif not (headed and number == grid.rows[start - 1][0]):
            log.warn(grid.at(number), "this row is taken for a title, and not used.")
    _caution(grid, columns, log)
    return _read_rows(replace(grid, rows=grid.rows[start:]), columns, columns, log, None)


def number(cell: Any) -> float | None:
    try:
        return numerals.parse(cell.value if isinstance(cell, Merged) else cell, ".")
    except ValueError:
        return None


def is_number(cell: Any) -> bool:
    return number(cell) is not None


def is_year(cell: Any) -> bool:
    """Whether a cell could be the year of a row or of a column."""
    return (number(str(cell).lstrip("Xx")) or 0) in range(1500, 2500)


def is_plus(age: Any) -> bool:
    return bool(_PLUS.fullmatch(str(age)))


def _is_remark(cells: list[Any], year: Any) -> bool:
    """A footnote, or a row of totals over the years."""
    filled = [cell for cell in cells if cell is not None]
    lone = len(filled) == 1 and isinstance(filled[0], str) and not re.match(r"[\d-]", filled[0])
    return lone or (key(filled[0]) in ("total", "totals", "sum", "somme") and not is_number(year))


def _read_rows(
    grid: Grid,
    layout: Sequence[Column | None],
    columns: Sequence[Column],
    log: Log,
    header: list[Any] | None,
) -> list[Row]:
    marks, faulty = _decimal_marks(grid, layout, log), list[tuple[Any, ValueError]]()
    # In a single column a row's position is its meaning, so only its end can hold a remark.
    last = max((n for n, cells in grid.rows if is_number(cells[0])), default=0)
    splits = (grid.delimiter == "," and not grid.across) or header is None
    rows = []
    for number, cells in grid.rows:
        given = {c.name: cell for c, cell in zip(layout, cells, strict=False) if c}
        place = grid.at(number)._replace(year=_year(given, columns))
        remark = _is_remark(cells, place.year) and (len(layout) > 1 or number > last)
        ragged = grid.delimiter == " " and len(cells) != len(layout) and not remark
        if ragged and not grid.across:
            log.unreadable(
                place,
                f"the row has {len(cells)} cells for {len(layout)} columns. Where spaces part the "
                "cells, write NA for a missing value, and put quotes round a name or heading that "
                "has a space.",
            )
        elif splits and any(is_number(cell) for cell in cells[len(layout) :]):
            log.unreadable(
                place,
                f"the row has {len(cells)} cells for {len(layout)} columns. If a comma or space "
                "inside a number has split it, take that out; if not, remove the extra cell.",
            )
        elif all(cell is None for cell in given.values()) or remark:
            log.warn(place, "this row is taken for a remark, and not used.")
        elif (row := _read_row(place, given, columns, grid, marks, faulty, log)) is not None:
            spare = itertools.zip_longest(layout, header or [], cells)
            row.unused = {
                str(heading or f"column {letters(index)}"): str(cell)
                for index, (column, heading, cell) in enumerate(spare, start=1)
                if column is None and cell is not None
            }
            rows.append(row)
    _offer_notation(grid.place, faulty, log)
    return rows


def _decimal_marks(grid: Grid, layout: Sequence[Column | None], log: Log) -> dict[str, str | None]:
    """The decimal mark of each column of numbers, where it is stated or the table shows it."""
    numeric = {c: below(grid.rows, i) for i, c in enumerate(layout) if c and c.kind not in _TEXT}
    shown = grid.decimal or numerals.decimal_mark(itertools.chain(*numeric.values()))
    usual = "," if grid.delimiter == ";" else "."
    in_seals = (cell for c, cells in numeric.items() if c.kind == "seals" for cell in cells)
    # Beside 52000, the mark in 4.250 is not for thousands.
    ungrouped = any(re.fullmatch(r"\d{4,}", str(cell)) for cell in in_seals)
    marks = {}
    for column, cells in numeric.items():
        doubtful = [cell for cell in cells if numerals.ambiguous_mark(cell) == usual]
        measured = column.kind == "value" or (column.multiplier or 0) > 1
        if shown or not doubtful:
            marks[column.name] = shown
        elif grid.delimiter == ",":
            marks[column.name] = (
                usual if measured or (ungrouped and doubtful[0][-2:] != "00") else None
            )
        elif column.kind == "value" and len(doubtful) == len(cells) > 1:
            marks[column.name] = usual
            log.warn(
                grid.place,
                f"'{doubtful[0]}' and the other numbers under {column.name} are read as having "
                f"three decimals. If '{usual}' marks thousands, take it out.",
            )
    return marks


def _offer_notation(place: Place, faulty: list[tuple[Any, ValueError]], log: Log) -> None:
    """Offer the lines that say how the cells that could not be read are written."""
    codes = numerals.missing_codes(cell for cell, _ in faulty)
    leads = [f"{' or '.join(map(str, codes))} stands for a missing value"] if codes else []
    doubtful = [(c, e.likely) for c, e in faulty if isinstance(e, numerals.AmbiguousError)]
    for cell, likely in doubtful[:1]:
        leads.append(f"{cell} is {numerals.parse(cell, likely):.10g}")
    mark = doubtful[0][1] if doubtful else None
    if leads and (
        lines := hints.offer(f"if {' and '.join(leads)}", place, log, missing=codes, decimal=mark)
    ):
        log.refuse(place, lines.strip())


def _year(given: dict[str, Any], columns: Sequence[Column]) -> int | None:
    for column in (column for column in columns if column.kind == "year"):
        with contextlib.suppress(ValueError):
            return value(given.get(column.name), "year")
    return None


def _read_row(
    place: Place,
    given: dict[str, Any],
    columns: Sequence[Column],
    grid: Grid,
    marks: dict[str, str | None],
    faulty: list[tuple[Any, ValueError]],
    log: Log,
) -> Row | None:
    """A row's values, or None if a cell cannot be read. Such cells are added to `faulty`."""
    row, before = Row(place), len(log.problems)
    for column in columns:
        cell, mark = given.get(column.name), marks.get(column.name)
        coded = numerals.spelling(cell) in map(numerals.spelling, grid.missing)
        if column.kind not in _TEXT and (is_missing(cell) or (coded and column.kind not in KEYS)):
            cell = None
        # Where commas part the cells, one within a number marks thousands, unless others differ.
        if mark is None and grid.delimiter == "," and "," in str(cell):
            mark = "."
        if mark is None and column.kind == "count" and not column.multiplier:
            mark = numerals.whole_mark(str(cell))
        try:
            row[column.name] = (
                None if cell is None else value(cell, column.kind, mark, column.multiplier)
            )
        except ValueError as error:
            log.unreadable(place, f"{column.name}: {error}")
            faulty += [(cell, error)] * (column.kind not in KEYS)
        if cell is None and column.required and column.kind in KEYS:
            log.unreadable(place, f"{column.name} is blank or NA. Fill it in, or remove the row.")
        if column.kind == "age" and is_plus(cell):
            row["plus"] = True
    return row if len(log.problems) == before else None
