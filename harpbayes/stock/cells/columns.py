"""Finds a table's columns in a grid, by their headings or their order, and reads the table."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from harpbayes.stock.cells import hints
from harpbayes.stock.cells.grid import Grid, key
from harpbayes.stock.cells.log import Log, Place, Row
from harpbayes.stock.cells.rows import read_rows
from harpbayes.stock.cells.units import PERCENT, multiple_named, unit_of
from harpbayes.stock.cells.values import Column, as_number, below, is_number

HEADER_DEPTH = 50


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
    headings = ", ".join(str(cell) for cell in header[:30] if cell is not None)
    parted = ", parted by commas, semicolons, tabs or spaces" if len(header) == 1 else ""
    return (
        f"no column is headed {', '.join(lacking)}. The header has {headings[:200]}, and should "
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
    return read_rows(replace(grid, rows=body), layout, used + absent, log, header)


def _in_its_unit(column: Column, cells: list[Any], place: Place, log: Log) -> Column:
    """The column with the multiplier that its heading names, unless stock.toml states one."""
    unit = unit_of(column.name)
    if unit == PERCENT and column.kind in ("seals", "count") and not column.multiplier:
        what = f"'{column.name}' is in per cent, but must hold numbers of seals. Give those."
        log.unreadable(place, what)
    suits = ("share", "cv", "index") if unit == PERCENT else ("seals", "count")
    if unit is None or column.multiplier or column.kind not in suits:
        return column
    sizes = [abs(size) for cell in cells if (size := as_number(str(cell).replace(",", ".")))]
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
    return read_rows(replace(grid, rows=grid.rows[start:]), columns, columns, log, None)
