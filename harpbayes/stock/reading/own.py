"""A user's own tables, which have a year and any other columns, and are read as they stand."""

import re
from collections.abc import Iterable
from typing import Any

import pandas as pd

from harpbayes.stock.cells import columns, values
from harpbayes.stock.cells.grid import Grid, is_missing, key
from harpbayes.stock.cells.log import Log
from harpbayes.stock.cells.values import Column
from harpbayes.stock.schema import YEAR, typed

_NOT_FINITE = re.compile(r"[+-]?inf(inity)?|#[A-Z/0]+[!?]", re.IGNORECASE)


def pick(names: Iterable[str], grids: Iterable[tuple[str, Grid]], log: Log) -> dict[str, Grid]:
    """The files or sheets whose titles are these names."""
    by_key, picked = {key(name): name for name in names}, dict[str, Grid]()
    for title, grid in grids:
        name = by_key.get(key(title))
        if name and picked.setdefault(name, grid) is not grid:
            log.refuse(grid.place, f"{picked[name].place.brief()} holds {name} too. Keep one.")
    return picked


def read(name: str, grid: Grid, log: Log) -> pd.DataFrame:
    log.tables[grid.place] = name
    top, lacking = columns.find_header(grid, (YEAR,))
    if lacking:
        log.unreadable(grid.place, "no column is headed year. Add one, with the year of each row.")
        return pd.DataFrame()
    header = grid.rows[top][1]
    body = [row for row in grid.rows[top + 1 :] if sum(c is not None for c in row[1]) > 1]
    year = min(filter(YEAR.matches, header), key=lambda heading: key(heading) != "year")
    types = {}
    for index, heading in enumerate(header):
        cells = [row[index] for _, row in body if index < len(row) and row[index] is not None]
        if heading is year:
            types["year"] = "int64"
        elif str(heading) in types:
            log.unreadable(grid.place, f"two columns hold {heading}. Keep one of them.")
            return pd.DataFrame()
        elif heading is not None:
            types[str(heading)] = grid.types.get(str(heading)) or _type(heading, cells, grid, log)
        elif cells:
            log.warn(grid.at(grid.rows[top][0]), f"column {index + 1} has no heading: not used.")
    wanted = [
        Column(name, "year", (str(year),))
        if name == "year"
        else Column(name, "label" if kind == "str" else "value")
        for name, kind in types.items()
    ]
    rows = columns.read_table(grid, wanted, log, chosen=True)
    for row in rows:
        if blank := [name for name in types if row[name] is None]:
            log.unreadable(row.place, f"{blank[0]} is blank. Fill it in, or remove the row.")
    rows = [row for row in rows if None not in row.values()]
    for index, name in enumerate(map(str, header)):
        # As in pandas, 3.0 marks a column of real numbers.
        real = any(re.search(r"[.,]0$", str(cell)) for cell in values.below(body, index))
        if rows and types.get(name) == "float64" and not (real or grid.types.get(name)):
            types[name] = "int64" if all(row[name].is_integer() for row in rows) else "float64"
    return typed(rows, types)


def _type(heading: str, cells: list[Any], grid: Grid, log: Log) -> str:
    """A column holds text unless all its cells are meant as numbers."""
    words = [
        cell
        for cell in cells
        if not (values.is_number(str(cell).rstrip("% ")) or _NOT_FINITE.fullmatch(str(cell)))
    ]
    if len(words) < len(cells) and all(map(is_missing, words)):
        words = []
    if words and len(words) <= len(cells) / 2:
        log.warn(
            grid.place,
            f"{heading} is read as text, because '{words[0]}' is not a number. If the column "
            "holds numbers, correct that cell.",
        )
    return "str" if words else "float64"
