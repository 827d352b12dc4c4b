"""Reads the rows of one tidy table from a grid, under its own headings or stock.toml's."""

import math
from dataclasses import replace
from typing import Any

from harpbayes.base.errors import InputError
from harpbayes.base.settings import suggest
from harpbayes.stock.cells import columns, values
from harpbayes.stock.cells.grid import Grid, key
from harpbayes.stock.cells.log import Log, Row
from harpbayes.stock.cells.units import multiple_named
from harpbayes.stock.cells.values import Column
from harpbayes.stock.checking import rules
from harpbayes.stock.checking.subtotals import without_subtotals
from harpbayes.stock.reading import guess, headings, wide, wording
from harpbayes.stock.reading.headings import Sources
from harpbayes.stock.reading.stock_file import Part
from harpbayes.stock.schema import ESTIMATES, TABLES


def read(name: str, grid: Grid, log: Log, part: Part | None = None) -> list[Row]:
    """A table's rows from one file or sheet. `part` is what stock.toml says of it."""
    part = part or Part(file="")
    log.tables[grid.place] = name
    if not grid.rows:
        log.unreadable(grid.place, "this is empty, as after a failed export. Fill or remove it.")
        return []
    upright, sources = headings.locate(name, grid, part)
    pieces = [(sources, part.set)]
    if headings.fault(name, upright, sources, part.set) and part.columns.keys() <= {"year"}:
        if table := wide.find(name, grid):
            upright, pieces = table.grid, _pieces(name, table, part, log)
        elif rows := _two_rows(grid, headings.flat(sources), log):
            return [_tidy(name, sources, part.set, row, log) for row in rows]
    grid = upright
    wanted = list(dict.fromkeys(column for each, _ in pieces for column in headings.flat(each)))
    wanted += [Column(part.add_up, "text")] if part.add_up else []
    top, lacking = columns.find_header(grid, wanted)
    number, header = grid.rows[top]
    if fault := headings.fault(name, grid, *pieces[0]) or _mixed_units(header, wanted):
        log.unreadable(grid.at(number), fault + _cure(name, grid, part, lacking, log))
        return []
    grid = _only(grid, part, top)
    as_read = columns.read_table(grid, wanted, log, chosen=not part.is_as_headed)
    rows = [_tidy(name, each, fixed, row, log) for row in as_read for each, fixed in pieces]
    if not rows and grid.place not in log.incomplete:
        log.warn(grid.place, "this table has no rows.")
    wording.check_headings(name, grid, [column.name for column in wanted], log)
    if part.is_as_headed:
        wording.check_titles(name, grid, header, rows, log)
    if part.add_up:
        for row, cells in zip(rows, as_read, strict=True):
            row["part"] = cells[part.add_up]
        return _added_up(ESTIMATES[name], part.add_up, rows, log)
    return rows


def _two_rows(grid: Grid, wanted: list[Column], log: Log) -> list[Row]:
    """A row of years above a row of values, with no headings."""
    turned = grid.transposed()
    unheaded = all(values.is_year(cells[0]) and len(cells) == 2 for _, cells in turned.rows)
    fits = unheaded and len(wanted) == 2 and wanted[0].kind == "year"
    return columns.read_plain(turned, wanted, log) if fits else []


def _pieces(name: str, table: wide.Wide, part: Part, log: Log) -> list[tuple[Sources, dict]]:
    """For each age, area, source or name of a wide table, its columns and what they are for."""
    pieces = []
    for label, own in table.headings.items():
        piece = part.model_copy(update={"columns": own, "set": part.set | {table.label: label}})
        sources = headings.sources(name, piece)
        kept = {n: each for n, each in sources.items() if each[0].required}
        try:
            values.value(label, TABLES[name].columns[1].kind)
            pieces.append((kept, piece.set))
        except ValueError as error:
            raise InputError(
                f"{table.grid.at(table.grid.rows[0][0])}: {table.label}: {error}"
            ) from None
    if name == "removals":
        log.warn(
            table.grid.place,
            f"these columns are read as the sources {', '.join(table.headings)}, whose catches are "
            "added up. Remove any that are not hunts of their own.",
        )
    return pieces


def _mixed_units(header: list[Any], wanted: list[Column]) -> str:
    """A heading with no unit, beside one in thousands, may be in either."""
    in_seals = [c for c in wanted if c.kind == "seals" and any(map(c.matches, header))]
    unscaled = [column.name for column in in_seals if column.multiplier is None]
    plain = [heading for heading in unscaled if not multiple_named([heading])]
    if plain and (unit := multiple_named(unscaled)):
        return (
            f"'{unit[0]}' is in units of {unit[1]:,} seals, but '{plain[0]}' names no unit. Give "
            "both in seals, or both with their unit."
        )
    return ""


def _cure(name: str, grid: Grid, part: Part, lacking: list[str], log: Log) -> str:
    if len(grid.rows) == 1:
        return " There are no rows below the header."
    if lacking and part.columns:
        return f" Correct tables.{name} in stock.toml."
    if "pups" in lacking and wording.whole_herd(name, grid):
        lines = guess.offer("To read these as such", "counts", grid, log)
        return f" {wording.COUNTS_CURE}." + (lines if log.source != "frames" else "")
    return guess.offer("Or, if this guess is right", name, grid, log, part)


def _only(grid: Grid, part: Part, top: int) -> Grid:
    """The grid without the rows that `where` leaves out."""
    header = [key(cell) for cell in grid.rows[top][1]]
    body = grid.rows[top + 1 :]
    for heading, value in part.where.items():
        if key(heading) not in header:
            cure = suggest(heading, map(str, filter(None, grid.rows[top][1])))
            raise InputError(
                f"{grid.place}: stock.toml's where names no column, '{heading}'. {cure}"
            )
        index = header.index(key(heading))
        labels = {n: _label(cells[index] if index < len(cells) else None) for n, cells in body}
        body = [(number, cells) for number, cells in body if labels[number] == _label(value)]
        if not body:
            cure = suggest(_label(value), dict.fromkeys(labels.values()))
            raise InputError(f"{grid.place}: no row has {heading} = {_label(value)}. {cure}")
    return replace(grid, rows=grid.rows[: top + 1] + body)


def _label(cell: Any) -> str:
    return values.value(str(cell), "text").removesuffix(".0")


def _total(column: str, parts: list[float]) -> float:
    """Parts are taken to be estimated independently, so their variances add."""
    if len(parts) == 1:
        return parts[0]
    return math.hypot(*parts) if column == "se" else sum(parts)


def _tidy(name: str, sources: Sources, fixed: dict[str, Any], cells: Row, log: Log) -> Row:
    """A row under the table's names for its columns."""
    row = Row(cells.place, plus=cells.get("plus") or values.is_plus(fixed.get("age")))
    row.unused = cells.unused
    for column in TABLES[name].columns:
        parts = {each.name: cells[each.name] for each in sources.get(column.name, ())}
        blank = [heading for heading, value in parts.items() if value is None]
        if column.name in fixed:
            row[column.name] = values.value(fixed[column.name], column.kind)
        elif len(blank) == len(parts):
            row[column.name] = None
        elif not blank:
            row[column.name] = _total(column.name, list(parts.values()))
        else:
            what = f"{', '.join(blank)} is blank, so {column.name} cannot be added up. Fill it in"
            log.unreadable(row.place, f"{what}, or leave the whole year blank.")
            row[column.name] = None
    if name in ESTIMATES and row[ESTIMATES[name]] is None:
        # An error that is stated for every row does not make a survey of a blank one.
        row.update(dict.fromkeys(fixed.keys() - {"year"}))
    return row


def _added_up(column: str, heading: str, rows: list[Row], log: Log) -> list[Row]:
    """One estimate a year, from a row for each colony or area."""
    # A colony may have no seals, though the herd may not.
    empty = [row for row in rows if row[column] == 0]
    for row in empty:
        row["se"] = row["se"] or 0.0
    rows = rules.complete_surveys([row for row in rows if row[column] != 0], column, log) + empty
    rows = without_subtotals(rows, "part", (column,), log)
    parts, totals = sorted(rules.grouped(rows, "part")), []
    for year, same in rules.grouped(rows, "year").items():
        if sorted(row["part"] for row in same) != parts:
            log.unreadable(
                same[0].place,
                f"{year} needs one row for each {heading} ({', '.join(parts)}), or its total is "
                "not the herd's. Give them, with 0 where there were none, or remove that year.",
            )
        sums = {name: _total(name, [row[name] for row in same]) for name in (column, "se")}
        as_cv = all(row["as_cv"] for row in same if row[column])
        totals.append(Row(same[0].place, year=year, as_cv=as_cv, **sums))
    return totals
