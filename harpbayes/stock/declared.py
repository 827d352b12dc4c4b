"""Tables that stock.toml points to: which file, sheet and columns hold each one."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, ValidationInfo, field_validator

from harpbayes.base.errors import InputError
from harpbayes.base.settings import Number, Settings, suggest
from harpbayes.stock import columns, headed, hints, rules
from harpbayes.stock.columns import Column
from harpbayes.stock.grid import Grid, key, read_delimited
from harpbayes.stock.log import Log, Row
from harpbayes.stock.schema import ESTIMATES, TABLES, StockSettings
from harpbayes.stock.subtotals import without_subtotals
from harpbayes.stock.workbook import is_workbook, read_workbook

# Files of the DFO, ICES and SAS layouts that are no table, but may have rivals too.
OTHER_ROLES = ("greenland_pup_share", "survey_se", "periods", "priors", "info")
_KEYS = ("year", "age", "text")

Multiplier = Annotated[Number, Field(gt=0)]


class Part(Settings):
    """One file or sheet of a table. A table is the rows of all its parts."""

    file: str
    sheet: str | None = None
    columns: dict[str, str | tuple[str, ...]] = Field(default_factory=dict)
    set: dict[str, Number | str] = Field(default_factory=dict)
    where: dict[str, Number | str] = Field(default_factory=dict)
    add_up: str | None = None
    multiplier: Multiplier | dict[str, Multiplier] | None = None

    @property
    def is_bare(self) -> bool:
        """Whether it only says where the table is."""
        return self.model_fields_set <= {"file", "sheet"}

    def path(self, folder: Path) -> Path:
        return folder / Path(self.file.replace("\\", "/")).expanduser()

    def headings(self, column: str) -> tuple[str, ...]:
        given = self.columns[column]
        return (given,) if isinstance(given, str) else given


def _check_part(name: str, part: Part) -> None:
    known = {column.name: column.kind for column in TABLES[name].columns}
    scaled = part.multiplier if isinstance(part.multiplier, dict) else {}
    for column in (*part.columns, *part.set, *scaled):
        if column not in known:
            raise ValueError(f"{name} has no column '{column}'. {suggest(column, known)}")
    for column, cell in part.set.items():
        if column in part.columns:
            raise ValueError(f"{name}: {column} is in both columns and set. Keep one")
        columns.value(cell, known[column])
    for column in part.columns:
        if len(part.headings(column)) != 1 and known[column] not in ("seals", "count"):
            raise ValueError(f"{name}: {column} cannot be added up. Give one heading")
    headings = [key(heading) for column in part.columns for heading in part.headings(column)]
    if not all(headings) or not all(part.columns.values()):
        raise ValueError(f"{name}: a heading is not filled in. Give it as the file has it")
    if len(set(headings)) < len(headings):
        raise ValueError(f"{name}: a heading is given twice. Give each once")
    if part.add_up and name not in ESTIMATES:
        raise ValueError(f"{name}: add_up is for surveys and counts. Remove it")


class StockFile(StockSettings):
    """stock.toml: the settings, and where the tables are."""

    tables: dict[str, tuple[Part, ...]] = Field(default_factory=dict)

    @field_validator("tables", mode="before")
    @classmethod
    def _listed(cls, tables: Any) -> Any:
        if not isinstance(tables, Mapping):
            return tables
        return {name: [p] if isinstance(p, Mapping) else p for name, p in tables.items()}

    @field_validator("tables")
    @classmethod
    def _known(cls, tables: dict[str, tuple[Part, ...]], earlier: ValidationInfo) -> Any:
        for name, parts in tables.items():
            if name in TABLES:
                for part in parts:
                    _check_part(name, part)
            elif name not in (*OTHER_ROLES, *(earlier.data.get("own_tables") or ())):
                raise ValueError(
                    f"a stock has no table '{name}'. {suggest(name, TABLES)} {hints.OWN}"
                )
            elif len(parts) != 1 or not parts[0].is_bare:
                raise ValueError(f"{name} takes one file, and no other key")
        return tables

    def over(self, conventions: StockSettings) -> StockSettings:
        """These settings on top of a layout's, whose assumptions and other priors still hold."""
        stated = {name: getattr(self, name) for name in self.model_fields_set - {"tables"}}
        stated["assumptions"] = tuple(dict.fromkeys(conventions.assumptions + self.assumptions))
        stated["priors"] = conventions.priors | self.priors
        return conventions.replace(**stated)


def grid_of(folder: Path, part: Part) -> Grid:
    path = part.path(folder)
    if not path.is_file():
        there = [each.name for each in sorted(path.parent.glob("*")) if each.is_file()]
        raise InputError(
            f"{path}: stock.toml names this file, and it is not there. "
            + (suggest(path.name, there) if there else "Give its path from stock.toml's folder.")
        )
    if not is_workbook(path):
        return read_delimited(path)
    sheets = {name: grid for name, grid in read_workbook(path).items() if grid.rows}
    if part.sheet in sheets:
        return sheets[part.sheet]
    chosen = [name for name in sheets if part.sheet is None or key(name) == key(part.sheet)]
    if len(chosen) != 1:
        cure = suggest(part.sheet or "", sheets)
        raise InputError(f'{path}: stock.toml must say which sheet, as sheet = "NAME". {cure}')
    return sheets[chosen[0]]


def _multipliers(name: str, part: Part) -> Mapping[str, float]:
    """One number serves the columns in seals or, in a table without any, those not counted."""
    if part.multiplier is None or isinstance(part.multiplier, dict):
        return part.multiplier or {}
    table = TABLES[name].columns
    in_seals = [column for column in table if column.kind == "seals"]
    measured = [column for column in table if column.kind not in (*_KEYS, "count")]
    return {column.name: part.multiplier for column in in_seals or measured or table[-1:]}


def _wanted(name: str, part: Part) -> list[Column]:
    """The file's columns to read, under the file's own headings."""
    multipliers = _multipliers(name, part)
    given = [heading for column in part.columns for heading in part.headings(column)]
    wanted = []
    for column in TABLES[name].columns:
        scaled = replace(column, multiplier=multipliers.get(column.name))
        if column.name in part.columns:
            own = replace(scaled, aliases=(), required=True)
            wanted += [replace(own, name=heading) for heading in part.headings(column.name)]
        elif column.name not in part.set and key(column.name) not in map(key, given):
            aliases = tuple(alias for alias in column.aliases if key(alias) not in map(key, given))
            wanted.append(replace(scaled, aliases=aliases))
        elif column.name not in part.set and column.required:
            raise InputError(
                f"stock.toml: tables.{name} must say which column holds {column.name}."
            )
    return [*wanted, Column(part.add_up, "text")] if part.add_up else wanted


def _only(grid: Grid, part: Part, wanted: list[Column]) -> Grid:
    """The grid without the rows that `where` leaves out."""
    top = columns.find_header(grid, wanted)[0]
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
    return columns.value(str(cell), "text").removesuffix(".0")


def read_part(name: str, part: Part, grid: Grid, log: Log) -> list[Row]:
    """A table's rows from one file or sheet."""
    wanted = _wanted(name, part)
    turned = grid.transposed()
    unheaded = turned.rows and all(columns.is_number(cells[0]) for _, cells in turned.rows)
    if unheaded and len(wanted) == len(turned.rows[0][1]) == 2 and wanted[0].kind == "year":
        rows = columns.read_plain(turned, wanted, log)
    elif part.is_bare or not grid.rows:
        return headed.read(name, grid, log)
    else:
        grid = _only(headed.upright(grid, wanted), part, wanted)
        cure = f"Correct tables.{name} in stock.toml."
        rows = columns.read_table(grid, wanted, log, cure=cure, chosen=True)
    lost = [column.name for column in wanted if re.search(hints.LOSSES, key(column.name))]
    if lost and name in ("ice", "reporting"):
        kept = "pups that survive" if name == "ice" else "the kill that is reported"
        log.warn(
            grid.place,
            f"'{lost[0]}' is read as the share of {kept}. If it is the share that is lost, far "
            "too many seals will die in the model: give 1 less that share.",
        )
    tidy = [_renamed(name, part, row, log) for row in rows]
    if part.add_up:
        return _added_up(ESTIMATES[name], part.add_up, tidy, log)
    return tidy


def _total(column: str, values: list[float]) -> float:
    """Parts are taken to be estimated independently, so their variances add."""
    return math.hypot(*values) if column == "se" else sum(values)


def _renamed(name: str, part: Part, cells: Row, log: Log) -> Row:
    row = Row(cells.place, plus=cells.get("plus"))
    row.unused = cells.unused | ({part.add_up: cells[part.add_up]} if part.add_up else {})
    given = {heading for column in part.columns for heading in part.headings(column)}
    for column in TABLES[name].columns:
        if column.name in part.set:
            row[column.name] = columns.value(part.set[column.name], column.kind)
        elif column.name not in part.columns:
            row[column.name] = None if column.name in given else cells.get(column.name)
        else:
            found = [cells[heading] for heading in part.headings(column.name)]
            blank = [heading for heading in part.headings(column.name) if cells[heading] is None]
            if 0 < len(blank) < len(found):
                what = (
                    f"{', '.join(blank)} is blank, so {column.name} cannot be added up. Fill it in."
                )
                log.unreadable(row.place, what)
            summed = len(found) > 1 and not blank
            row[column.name] = _total(column.name, found) if summed else found[0]
    return row


def _added_up(column: str, heading: str, rows: list[Row], log: Log) -> list[Row]:
    """One estimate a year, from a row for each colony or area."""
    for row in rows:
        row["part"] = row.unused[heading]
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
