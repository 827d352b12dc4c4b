"""Tables that stock.toml points to: which file, sheet and columns hold each one."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import Field, field_validator

from harpbayes.base.settings import Number, Settings, suggest
from harpbayes.stock import columns
from harpbayes.stock.columns import Column
from harpbayes.stock.grid import Grid, is_workbook, key, read_delimited, read_workbook
from harpbayes.stock.log import Log, Place, Row
from harpbayes.stock.schema import TABLES, StockSettings


class Part(Settings):
    """One file or sheet of a table. A table is the rows of all its parts."""

    file: str
    sheet: str | None = None
    columns: dict[str, str | tuple[str, ...]] = Field(default_factory=dict)
    set: dict[str, Number | str] = Field(default_factory=dict)
    multiplier: Number | None = Field(None, gt=0)

    def headings(self, column: str) -> tuple[str, ...]:
        given = self.columns[column]
        return (given,) if isinstance(given, str) else given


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
    def _known(cls, tables: dict[str, tuple[Part, ...]]) -> Any:
        for name, parts in tables.items():
            if name not in TABLES:
                raise ValueError(f"a stock has no table '{name}'. {suggest(name, TABLES)}")
            known = [column.name for column in TABLES[name].columns]
            for column in (c for part in parts for c in (*part.columns, *part.set)):
                if column not in known:
                    raise ValueError(f"{name} has no column '{column}'. {suggest(column, known)}")
        return tables

    def over(self, conventions: StockSettings) -> StockSettings:
        """These settings on top of a layout's, whose assumptions and other priors still hold."""
        stated = {name: getattr(self, name) for name in self.model_fields_set - {"tables"}}
        stated["assumptions"] = (*conventions.assumptions, *self.assumptions)
        stated["priors"] = conventions.priors | self.priors
        return conventions.replace(**stated)


def grid_of(folder: Path, part: Part, log: Log) -> Grid | None:
    path = folder / part.file
    if not is_workbook(path):
        return read_delimited(path)
    sheets = {name: grid for name, grid in read_workbook(path).items() if grid.rows}
    chosen = [name for name in sheets if part.sheet is None or key(name) == key(part.sheet)]
    if len(chosen) != 1:
        log.unreadable(Place(str(path)), f"say which sheet. {suggest(part.sheet or '', sheets)}")
        return None
    return sheets[chosen[0]]


def read_part(name: str, part: Part, grid: Grid, log: Log) -> list[Row]:
    table = TABLES[name].columns
    wanted: list[Column] = []
    for column in table:
        if column.name in part.columns:
            wanted += [Column(heading, column.kind) for heading in part.headings(column.name)]
        elif column.name not in part.set:
            wanted.append(column)
    if len(grid.rows) == 2 and len(wanted) == 2 and all(map(columns.is_number, grid.rows[0][1])):
        rows = columns.read_plain(grid.transposed(), wanted, log)
    else:
        rows = columns.read_table(grid, wanted, replace(log, warnings=[]))
    for row in rows:
        cells = dict(row)
        for column in table:
            if column.name in part.set:
                row[column.name] = columns.value(part.set[column.name], column.kind)
            elif column.name in part.columns:
                found = [cells[heading] for heading in part.headings(column.name)]
                row[column.name] = None if None in found else sum(found[1:], found[0])
    return rows
