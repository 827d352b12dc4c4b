"""Tables with a column for each age, area, source or covariate, and their years down or across."""

import itertools
import re
from dataclasses import replace
from typing import Any, NamedTuple

from harpbayes.base.errors import InputError
from harpbayes.stock.cells import values
from harpbayes.stock.cells.grid import Grid, key
from harpbayes.stock.cells.units import without_unit
from harpbayes.stock.cells.values import Column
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
    label, *measures = table.columns[1:]
    for turned in (grid, grid.transposed()):
        if (headed := _under_one_header(turned, label, joined=len(measures) > 1)) is None:
            continue
        header, numeric = headed.rows[0][1], list[str]()
        for index, heading in enumerate(header):
            cells = values.below(headed.rows[1:], index)
            if heading not in (None, "year") and not values.is_text(cells):
                numeric.append(heading)
        others = [h for h in header if h not in (None, "year", *numeric)]
        # One column of numbers beside one of names is a long table with its own headings.
        if len(numeric) == 1 and not all(_REMARKS.search(key(heading)) for heading in others):
            continue
        headings: dict[str, dict[str, str]] = {}
        for heading in numeric:
            if meaning := _meaning(heading, label, measures):
                which, column = meaning
                if (first := headings.setdefault(which, {}).setdefault(column, heading)) != heading:
                    what = f"'{first}' and '{heading}' head the same column. Keep one of them."
                    raise InputError(f"{grid.place}: {what}")
        whole = name != "removals" or (
            len(headings) > 1
            and all(len(each) > 1 for each in headings.values())
            and all(_meaning(h, label, measures) or "total" in key(h) for h in numeric)
        )
        if headings and whole and not any(map(label.matches, header)):
            return Wide(headed, label.name, headings)
    return None


def _year_column(grid: Grid) -> int | None:
    """The column that is headed year or, failing that, the first to hold numbers."""
    cells = [values.below(grid.rows, i) for i in range(max(len(row) for _, row in grid.rows))]
    dated = [i for i, column in enumerate(cells) if any(map(values.is_year, column))]
    if headed := [i for i in dated if any(map(YEAR.matches, cells[i]))]:
        return headed[0]
    # Above years that run across, there may be a heading for them all.
    first = int(grid.across and values.is_text(cells[0]))
    numbers = [cell for cell in cells[first] if values.is_number(cell)] if first in dated else []
    return first if first in dated and all(map(values.is_year, numbers)) else None


def _under_one_header(grid: Grid, label: Column, *, joined: bool) -> Grid | None:
    """The grid's rows with years, below a header in which the years are headed year."""
    if not grid.rows or (index := _year_column(grid)) is None:
        return None
    above, body, cautions = list[list[Any]](), list[tuple[int, list[Any]]](), grid.cautions
    for number, cells in grid.rows:
        corner, rest = cells[index : index + 1], [*cells[:index], *cells[index + 1 :]]
        filled = [cell for cell in rest if cell is not None]
        if any(map(label.matches, corner)) or not (body or any(map(_is_dated, corner))):
            above += [cells] if filled else []
        elif grid.across and values.is_text([*filter(None, corner), *filled]):
            cautions += (f"column {number} holds text, and is not used.",)
        else:
            body.append((number, cells))
    if not (above and body):
        return None
    if joined and len(above) > 1:
        # A heading above several columns, such as "hunt" above "pups" and "older", holds for each.
        upper = itertools.accumulate(above[-2] + [None] * len(above[-1]), _or_previous)
        pairs = zip(map(_text, upper), map(_text, above[-1]), strict=False)
        header = [lower and f"{top or ''} {lower}".strip() for top, lower in pairs]
    else:
        labelled = [cells for cells in above if any(map(label.matches, cells[index : index + 1]))]
        header = list(map(_text, (labelled or above)[-1]))
    header[index : index + 1] = ["year"]
    top = next(number for number, cells in grid.rows if cells is above[-1])
    rows = [(top, header), *body]
    return replace(grid, rows=rows, comments=tuple(grid.titles()), cautions=cautions)


def _is_dated(cell: Any) -> bool:
    """Whether a cell is meant as a year, be it mistyped or a season such as 1999/00."""
    return values.is_year(cell) or bool(re.match(r"\d{2}", str(cell)))


def _or_previous(previous: Any, cell: Any) -> Any:
    return previous if cell is None else cell


def _text(cell: Any) -> str | None:
    return None if cell is None else str(cell).removesuffix(".0")


def _meaning(heading: str, label: Column, measures: list[Column]) -> tuple[str, str] | None:
    """The age, area, source or name that a heading is for, and which of its columns it is."""
    if label.name == "name":
        return None if measures[0].matches(heading) else (heading, measures[0].name)
    text = without_unit(heading)
    if label.kind == "age":
        # R writes 12+ as X12. in a heading, and n4 is two words.
        text = re.sub(r"(?<=[^\W\d])(?=\d)", " ", re.sub(r"^(X\d+)\.$", r"\1+", text))
    words = [word for word in re.split(r"[\s_:,()/]+|\.(?!\d)", text) if word]
    column = next((c for c in measures if any(map(c.matches, words))), None)
    rest = " ".join(word for word in words if not (column and column.matches(word)))
    if label.kind == "age":
        rest = re.sub(r"(?i)^([aâ]ges?|a|x) ?(?=[\d>≥])| ?(years?|yrs?|ans?)$", "", rest)
        rest = "0" if key(rest) in ("pups", "yoy") else rest
        # Any other heading that starts like an age, such as 5-7, is refused as one.
        rest = rest if re.match(r"[\d<>≥]", rest) else ""
    if not rest or (column is None and label.name == "source"):
        return None
    return rest, (column or measures[-1]).name
