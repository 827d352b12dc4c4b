"""Which of a file's columns hold each column of a table, and in what unit."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

from harpbayes.base.errors import InputError
from harpbayes.stock.cells import columns, values
from harpbayes.stock.cells.grid import Grid, key
from harpbayes.stock.cells.units import PERCENT, unit_of, without_unit
from harpbayes.stock.cells.values import Column
from harpbayes.stock.reading.stock_file import Part
from harpbayes.stock.schema import TABLES

type Sources = dict[str, list[Column]]

# What a column is when it is in per cent: a standard error of 15% is a CV of 0.15.
_AS_SHARE = {"se": "cv", "pregnant": "rate", "pups": "pup_share"}
# A table that has its required columns is still not itself without one of these.
_ONE_OF = {
    "removals": ("pups", "older", "total"),
    "pregnancy": ("examined", "pregnant", "rate"),
    "surveys": ("se", "cv"),
    "counts": ("se", "cv"),
}


def _header_row(grid: Grid, wanted: Sequence[Column]) -> tuple[list[Any], list[str]]:
    """The header, whatever units it names, and the required columns that it lacks."""
    rows = grid.rows[: columns.HEADER_DEPTH]
    plain = [(n, [*row, *(without_unit(c) for c in row if isinstance(c, str))]) for n, row in rows]
    index, lacking = columns.find_header(replace(grid, rows=plain), wanted)
    return (rows[index][1] if rows else []), lacking


def locate(name: str, grid: Grid, part: Part) -> tuple[Grid, Sources]:
    """The grid with its years running down, and the columns to read from it."""
    wanted = flat(sources(name, part))
    header, lacking = _header_row(grid, wanted)
    if lacking:
        turned = grid.transposed()
        across, lacking = _header_row(turned, wanted)
        grid, header = (grid, header) if lacking else (turned, across)
    return grid, sources(name, part, header)


def flat(sources: Sources) -> list[Column]:
    return [column for each in sources.values() for column in each]


def fault(name: str, grid: Grid, sources: Sources, fixed: Collection[str] = ()) -> str:
    """Which columns a grid lacks to be this table, as a sentence; or nothing."""
    top, lacking = columns.find_header(grid, flat(sources))
    header = grid.rows[top][1] if grid.rows else []
    if lacking:
        return columns.lacks(header, flat(sources), lacking)
    headed = {*fixed, *(n for n, each in sources.items() if any(map(each[0].matches, header)))}
    if name in _ONE_OF and headed.isdisjoint(_ONE_OF[name]):
        return f"no column is headed {' or '.join(_ONE_OF[name])}. Add one."
    return ""


def holds(grid: Grid, name: str) -> bool:
    """Whether a grid has the columns of this table."""
    by_age = name == "counts" and holds(grid, "age_samples")
    return not (by_age or fault(name, *locate(name, grid, Part(file=""))))


def sources(name: str, part: Part, header: Sequence[Any] = ()) -> Sources:
    """The file's columns under the file's own headings, by the table's column that they hold."""
    table = {column.name: column for column in TABLES[name].columns}
    chosen = {column: part.headings(column) for column in part.columns}
    claimed = {key(heading) for headings in chosen.values() for heading in headings}
    spare = [str(cell) for cell in header if cell is not None and key(cell) not in claimed]
    headed = {*chosen, *part.set, *(n for n, c in table.items() if any(map(c.matches, spare)))}
    for column in (column for column in table.values() if column.name not in headed):
        with_unit = [cell for cell in spare if column.matches(without_unit(cell))]
        chosen |= {column.name: tuple(with_unit)} if len(with_unit) == 1 else {}
    for number, share in _AS_SHARE.items():
        if share in table and list(map(unit_of, chosen.get(number, ()))) == [PERCENT]:
            if share not in headed | chosen.keys():
                chosen[share] = chosen.pop(number)
            elif number not in part.columns:
                del chosen[number]

    multipliers, to_read = _multipliers(name, part), {}
    for column in (column for column in table.values() if column.name not in part.set):
        scaled = replace(column, multiplier=multipliers.get(column.name))
        if column.name in chosen:
            to_read[column.name] = [
                replace(scaled, name=heading, aliases=(), required=True)
                for heading in chosen[column.name]
            ]
        elif key(column.name) not in claimed:
            aliases = tuple(alias for alias in column.aliases if key(alias) not in claimed)
            to_read[column.name] = [replace(scaled, aliases=aliases)]
        elif column.required:
            raise InputError(
                f"stock.toml: tables.{name} must say which column holds {column.name}."
            )
    return to_read


def _multipliers(name: str, part: Part) -> Mapping[str, float]:
    """One number serves the columns in seals or, in a table without any, those not counted."""
    if part.multiplier is None or isinstance(part.multiplier, dict):
        # An index has no natural unit, so it is kept in the one that its heading names.
        return {"index": 1, **(part.multiplier or {})}
    table = TABLES[name].columns
    in_seals = [column for column in table if column.kind == "seals"]
    measured = [column for column in table if column.kind not in (*values.KEYS, "count")]
    return {column.name: part.multiplier for column in in_seals or measured or table[-1:]}
