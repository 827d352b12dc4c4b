"""Finds a table's header in a grid, and reads each cell as what its column holds."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from harpbayes.base import limits
from harpbayes.stock import numerals
from harpbayes.stock.grid import Grid, key
from harpbayes.stock.log import Log, Place, Row

type Kind = Literal["year", "age", "count", "seals", "share", "cv", "index", "value", "text"]

_HEADER_DEPTH = 50
_PLUS = re.compile(r"(\d+)\s*\+")


@dataclass(frozen=True)
class Column:
    name: str
    kind: Kind
    aliases: tuple[str, ...] = ()
    required: bool = True

    def matches(self, cell: Any) -> bool:
        return key(cell) in {key(name) for name in (self.name, *self.aliases)}


def value(cell: Any, kind: Kind, mark: str | None = None) -> Any:
    """A cell as a value of this kind, or ValueError with the cause and the cure."""
    if kind == "text":
        return " ".join(str(cell).casefold().split())
    if kind == "age" and (plus := _PLUS.fullmatch(str(cell))):
        cell = plus[1]
    if kind == "year" and isinstance(cell, str):
        cell = re.sub(r"^([12])[,.](\d{3})$", r"\1\2", cell)
    found = numerals.parse(cell, mark, small=kind in ("share", "cv", "index", "age"))
    if found < 0 and kind not in ("index", "value"):
        raise ValueError(f"{found:.10g} is negative. Give zero or more.")
    if kind in ("year", "age", "count") and not found.is_integer():
        raise ValueError(f"{found:.10g} is not a whole number. Check the cell.")
    if kind == "year" and not 1000 <= found <= 9999:
        raise ValueError(f"{found:.10g} is not a year. Write all four digits.")
    if kind == "age" and found > limits.AGE:
        raise ValueError(f"{found:.10g} is over the limit of {limits.AGE} years. Check the cell.")
    if (kind == "share" and found > 1) or (kind == "cv" and found > 2):
        raise ValueError(
            f"{found:g} is too large for a proportion. If it is in per cent, write {found / 100:g}."
        )
    if abs(found) > limits.SEALS:
        raise ValueError(f"{found:g} is over the limit of {limits.SEALS:g}. Check the cell.")
    return int(found) if kind in ("year", "age") else found


def find_header(grid: Grid, columns: Sequence[Column]) -> tuple[int, list[str]]:
    """The index of the row that names most columns, and the required ones that it lacks."""
    best, named = 0, list[Column]()
    for index, (_, cells) in enumerate(grid.rows[:_HEADER_DEPTH]):
        here = [c for c in columns if any(cell is not None and c.matches(cell) for cell in cells)]
        if len(here) > len(named):
            best, named = index, here
    return best, [column.name for column in columns if column.required and column not in named]


def has_columns(grid: Grid, columns: Sequence[Column]) -> bool:
    return not find_header(grid, columns)[1]


def read_table(grid: Grid, columns: Sequence[Column], log: Log) -> list[Row]:
    """Read a table by its header, wherever that stands."""
    if not grid.rows:
        return []
    index, lacking = find_header(grid, columns)
    number, header = grid.rows[index]
    place = grid.place.at(number)
    if lacking:
        log.unreadable(
            place,
            f"no column is headed {', '.join(lacking)}. The header should name "
            f"{', '.join(c.name for c in columns)}, parted by commas, semicolons or tabs.",
        )
        return []
    layout = [next((c for c in columns if c.matches(cell)), None) for cell in header]
    if twice := {c.name for c in layout if c and layout.count(c) > 1}:
        log.unreadable(place, f"two columns hold {', '.join(sorted(twice))}. Keep one of them.")
        return []
    if unused := [str(cell) for cell, c in zip(header, layout, strict=True) if cell and not c]:
        log.warn(place, f"these columns are not used: {', '.join(unused)}.")
    for above, cells in grid.rows[:index]:
        if sum(map(is_number, cells)) >= max(2, sum(c.required for c in columns)):
            log.refuse(place.at(above), "this row of numbers is above the header. Move it below.")
    body = [row for row in grid.rows[index + 1 :] if row[1] != header]
    return read_rows(Grid(grid.place, body, grid.delimiter), layout, columns, log)


def read_plain(
    grid: Grid, columns: Sequence[Column], log: Log, *, headed: bool = False
) -> list[Row]:
    """Read a table whose columns are known by their order, under any lines of text."""
    start = next((i for i, (_, cells) in enumerate(grid.rows) if is_number(cells[0])), 0)
    for number, cells in grid.rows[:start]:
        rest = cells[1 : len(columns)]
        if rest and len(cells) >= len(columns) and is_number(rest[0]):
            what = f"{columns[0].name} is blank or not a number. Correct it."
            log.unreadable(grid.place.at(number), what)
        elif not (headed and number == grid.rows[start - 1][0]):
            log.warn(grid.place.at(number), "this row is taken for a title, and not used.")
    body = Grid(grid.place, grid.rows[start:], ",")
    return read_rows(body, columns, columns, log)


def is_number(cell: Any) -> bool:
    try:
        numerals.parse(cell, ".")
    except ValueError:
        return False
    return True


def _is_remark(cells: list[Any]) -> bool:
    """A footnote or a row of totals."""
    filled = [cell for cell in cells if cell is not None]
    lone = len(filled) == 1 and isinstance(filled[0], str) and not re.match(r"[\d-]", filled[0])
    return lone or key(filled[0]) in ("total", "totals", "sum", "somme")


def read_rows(
    grid: Grid, layout: Sequence[Column | None], columns: Sequence[Column], log: Log
) -> list[Row]:
    numeric = [i for i, column in enumerate(layout) if column and column.kind != "text"]
    mark = numerals.decimal_mark(c[i] for _, c in grid.rows for i in numeric if i < len(c))
    # In a single column a row's position is its meaning, so only its end can hold a remark.
    last = max((n for n, cells in grid.rows if is_number(cells[0])), default=0)
    rows = []
    for number, cells in grid.rows:
        remark = _is_remark(cells) and (len(layout) > 1 or number > last)
        place = grid.place.at(number)
        if grid.delimiter == "," and any(is_number(cell) for cell in cells[len(layout) :]):
            log.unreadable(
                place,
                f"the row has {len(cells)} cells for {len(layout)} columns. If a comma or space "
                "inside a number has split it, take that out; if not, remove the extra cell.",
            )
            continue
        given = {c.name: cell for c, cell in zip(layout, cells, strict=False) if c}
        if all(cell is None for cell in given.values()) or remark:
            log.warn(place, "this row is taken for a remark, and not used.")
        elif (row := _read_row(place, given, columns, mark, log)) is not None:
            rows.append(row)
    return rows


def _read_row(
    place: Place, given: dict[str, Any], columns: Sequence[Column], mark: str | None, log: Log
) -> Row | None:
    row, before = Row(place), len(log.problems)
    for column in columns:
        cell = given.get(column.name)
        try:
            row[column.name] = None if cell is None else value(cell, column.kind, mark)
        except ValueError as error:
            log.unreadable(place, f"{column.name}: {error}")
        if cell is None and column.required and column.kind in ("year", "age", "text"):
            log.unreadable(place, f"{column.name} is blank. Fill it in, or remove the row.")
        if column.kind == "age" and _PLUS.fullmatch(str(cell)):
            row["plus"] = True
    return row if len(log.problems) == before else None
