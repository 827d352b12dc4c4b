"""Reads the rows of a table whose columns are known."""

import contextlib
import itertools
import re
from collections.abc import Sequence
from typing import Any

from harpbayes.stock.cells import hints, numerals
from harpbayes.stock.cells.grid import Grid, is_missing, key
from harpbayes.stock.cells.log import Log, Place, Row, letters
from harpbayes.stock.cells.values import KEYS, TEXT, Column, below, is_number, is_plus, value


def _is_remark(cells: list[Any], year: Any) -> bool:
    """A footnote, or a row of totals over the years."""
    filled = [cell for cell in cells if cell is not None]
    lone = len(filled) == 1 and isinstance(filled[0], str) and not re.match(r"[\d-]", filled[0])
    return lone or (key(filled[0]) in ("total", "totals", "sum", "somme") and not is_number(year))


def read_rows(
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
    numeric = {c: below(grid.rows, i) for i, c in enumerate(layout) if c and c.kind not in TEXT}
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
    lines = hints.offer(f"if {' and '.join(leads)}", place, log, missing=codes, decimal=mark)
    if leads and lines:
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
        if column.kind not in TEXT and (is_missing(cell) or (coded and column.kind not in KEYS)):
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
            if column.kind not in KEYS:
                faulty.append((cell, error))
        if cell is None and column.required and column.kind in KEYS:
            log.unreadable(place, f"{column.name} is blank or NA. Fill it in, or remove the row.")
        if column.kind == "age" and is_plus(cell):
            row["plus"] = True
    return row if len(log.problems) == before else None
