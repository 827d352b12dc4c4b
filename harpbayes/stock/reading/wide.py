"""Tables with a column for each age, area, source or covariate, and their years down or across."""

import itertools
import re
from dataclasses import replace
from typing import Any, NamedTuple

from harpbayes.base.errors import InputError
from harpbayes.stock.cells import columns
from harpbayes.stock.cells.columns import Column
from harpbayes.stock.cells.grid import Grid, key
from harpbayes.stock.cells.units import without_unit
from harpbayes.stock.schema import TABLES, YEAR

_REMARKS = re.compile(r"note|comment|remar|source|ref")


class Wide(NamedTuple):
    """A grid with its years down under one header, and the headings of each age, area or name."""

    grid: Grid
    label: str
    headings: dict[str, dict[str, str]]


def find(name: str, grid: Grid) -> Wide | None:
    """The grid as a wide form of this table, if it is one."""
    table = TABLES[name]
    if table.keys != 2 or table.columns[0] != YEAR:
        return None
    label, *values = table.columns[1:]
    for turned in (grid, grid.transposed()):
        if (headed := _under_one_header(turned, label, joined=len(values) > 1)) is None:
            continue
        header, numeric = headed.rows[0][1], list[str]()
        for index, heading in enumerate(header):
            if heading not in (None, "year") and not columns.holds_text(headed.rows[1:], index):
                numeric.append(heading)
        others = [h for h in header if h not in (None, "year", *numeric)]
        # One column of numbers beside one of names is a long table with its own headings.
        if len(numeric) == 1 and not all(_REMARKS.search(key(heading)) for heading in others):
            continue
        headings: dict[str, dict[str, str]] = {}
        for heading in numeric:
            if meaning := _meaning(heading, label, values):
                which, column = meaning
                if (first := headings.setdefault(which, {}).setdefault(column, heading)) != heading:
                    what = f"'{first}' and '{heading}' head the same column. Keep one of them."
                    raise InputError(f"{grid.place}: {what}")
        whole = name != "removals" or (
            len(headings) > 1
            and all(len(each) > 1 for each in headings.values())
            and all(_meaning(h, label, values) or "total" in key(h) for h in numeric)
        )
        if headings and whole and not any(map(label.matches, header)):
            return Wide(headed, label.name, headings)
    return None


def _under_one_header(grid: Grid, label: Column, *, joined: bool) -> Grid | None:
    """The grid from its first year on, below a header in which the years are headed year."""
    for index in range(max((len(cells) for _, cells in grid.rows), default=0)):
        column = [cells[index] if index < len(cells) else None for _, cells in grid.rows]
        years = [row for row, cell in enumerate(column) if columns.is_year(cell)]
        named = any(map(YEAR.matches, column[:5]))
        if years and (named or (index == 0 and len(years) > (len(column) - years[0]) / 2)):
            break
    else:
        return None
    start = next((i + 1 for i in range(years[0]) if YEAR.matches(column[i])), years[0])
    # Below the word year, only a row with nothing in that column is a header too.
    start += column[start] is None
    above = [r for r in grid.rows[:start] if any(c is not None for c in r[1][index + 1 :])]
    if not above:
        return None
    lower = [_text(cell) for cell in above[-1][1]]
    if joined and len(above) > 1:
        # A heading above several columns, such as "hunt" above "pups" and "older", holds for each.
        upper = itertools.accumulate(above[-2][1] + [None] * len(lower), _or_previous)
        lower = [b and f"{_text(a) or ''} {b}".strip() for a, b in zip(upper, lower, strict=False)]
    elif own := [cells for _, cells in above if any(map(label.matches, cells[index : index + 1]))]:
        lower = [_text(cell) for cell in own[-1]]
    header = [*lower[:index], "year", *lower[index + 1 :]]
    return replace(
        grid,
        rows=[(above[-1][0], header), *grid.rows[start:]],
        comments=tuple(grid.titles()),
    )


def _or_previous(previous: Any, cell: Any) -> Any:
    return previous if cell is None else cell


def _text(cell: Any) -> str | None:
    return None if cell is None else str(cell).removesuffix(".0")


def _meaning(heading: str, label: Column, values: list[Column]) -> tuple[str, str] | None:
    """The age, area, source or name that a heading is for, and which of its columns it is."""
    if label.name == "name":
        return None if values[0].matches(heading) else (heading, values[0].name)
    words = [word for word in re.split(r"[\s_:,()/]+|\.(?!\d)", without_unit(heading)) if word]
    column = next((c for c in values if any(map(c.matches, words))), None)
    rest = " ".join(word for word in words if not (column and column.matches(word)))
    if label.kind == "age":
        # R puts X before a heading that begins with a digit.
        rest = re.sub(r"(?i)^([aâ]ges?|a|x) ?(?=[\d>≥])", "", rest)
        rest = "0" if key(rest) in ("pups", "yoy") else rest
        # Any other heading that starts like an age, such as 5-7, is refused as one.
        rest = rest if re.match(r"[\d<>≥]", rest) else ""
    if not rest or (column is None and label.name == "source"):
        return None
    return rest, (column or values[-1]).name
