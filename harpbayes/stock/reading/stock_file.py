"""stock.toml: the settings, and which file, sheet and columns hold each one."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, ValidationInfo, field_validator

from harpbayes.base.errors import InputError
from harpbayes.base.settings import Number, Settings, suggest
from harpbayes.stock.cells import hints, values
from harpbayes.stock.cells.grid import Grid, key, read_delimited
from harpbayes.stock.cells.workbook import is_workbook, read_workbook
from harpbayes.stock.schema import ESTIMATES, TABLES, StockSettings

# Files of the DFO, ICES and SAS layouts that are no table, but may have rivals too.
OTHER_ROLES = ("greenland_pup_share", "survey_se", "periods", "priors", "info")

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
    missing: Number | str | tuple[Number | str, ...] = ()
    decimal: Literal[".", ","] | None = None

    @property
    def is_bare(self) -> bool:
        """Whether it only says where the table is."""
        return self.model_fields_set <= {"file", "sheet"}

    @property
    def is_as_headed(self) -> bool:
        """Whether it says no more than where the table is, and how its numbers are written."""
        return self.model_fields_set <= {"file", "sheet", "missing", "decimal"}

    def headings(self, column: str) -> tuple[str, ...]:
        given = self.columns[column]
        return (given,) if isinstance(given, str) else given


def _check_part(name: str, part: Part) -> None:
    kinds = {column.name: column.kind for column in TABLES[name].columns}
    scaled = part.multiplier if isinstance(part.multiplier, dict) else {}
    for column in (*part.columns, *part.set, *scaled):
        if column not in kinds:
            raise ValueError(f"{name} has no column '{column}'. {suggest(column, kinds)}")
    for column, cell in part.set.items():
        if column in part.columns:
            raise ValueError(f"{name}: {column} is in both columns and set. Keep one")
        values.value(cell, kinds[column])
    for column in part.columns:
        if len(part.headings(column)) != 1 and kinds[column] not in ("seals", "count"):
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
    def _usable_tables(cls, tables: dict[str, tuple[Part, ...]], earlier: ValidationInfo) -> Any:
        for name, parts in tables.items():
            if name in TABLES:
                for part in parts:
                    _check_part(name, part)
            elif name not in (*OTHER_ROLES, *(earlier.data.get("own_tables") or ())):
                raise ValueError(
                    f"a stock has no table '{name}'. {suggest(name, TABLES)} {hints.OWN}"
                )
            elif len(parts) != 1 or not (
                parts[0].is_bare if name in OTHER_ROLES else parts[0].is_as_headed
            ):
                raise ValueError(f"{name} takes one file, and no other key")
        return tables

    def over(self, conventions: StockSettings) -> StockSettings:
        """These settings on top of a layout's, whose assumptions and other priors still hold."""
        changes = {name: getattr(self, name) for name in self.model_fields_set - {"tables"}}
        changes["assumptions"] = tuple(dict.fromkeys(conventions.assumptions + self.assumptions))
        changes["priors"] = conventions.priors | self.priors
        return conventions.replace(**changes)


def grid_of(folder: Path, part: Part) -> Grid:
    codes = part.missing if isinstance(part.missing, tuple) else (part.missing,)
    grid = _file_or_sheet(folder / Path(part.file.replace("\\", "/")).expanduser(), part)
    return replace(grid, missing=codes, decimal=part.decimal)


def _file_or_sheet(path: Path, part: Part) -> Grid:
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
