"""The tidy tables of a stock, and the settings that go with them."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field, field_validator

from harpbayes.base.settings import FORMAT, Format, Number, Settings, Whole
from harpbayes.stock.cells.grid import key
from harpbayes.stock.cells.values import Column, Kind


def optional(name: str, kind: Kind, *aliases: str) -> Column:
    return Column(name, kind, aliases, required=False)


YEAR = Column("year", "year", ("yr", "année", "an"))
AGE = Column("age", "age", ("age class", "classe d'âge"))
AREA = Column("area", "text", ("zone", "région"))
SOURCE = Column("source", "text", ("fleet", "hunt", "chasse"))
_ERRORS = (optional("se", "seals", "standard error", "erreur type"), optional("cv", "cv"))


@dataclass(frozen=True)
class Table:
    """`columns` may be given; `kept` are stored, and the first `keys` of them identify a row."""

    columns: tuple[Column, ...]
    kept: tuple[str, ...]
    keys: int
    aliases: tuple[str, ...] = ()


def _simple(*columns: Column, aliases: tuple[str, ...] = ()) -> Table:
    return Table(columns, tuple(column.name for column in columns), len(columns) - 1, aliases)


TABLES = {
    "removals": Table(
        (
            YEAR,
            SOURCE,
            optional("pups", "seals", "yoy", "jeunes", "petits"),
            optional("older", "seals", "1+", "one plus", "adults", "adultes"),
            optional("total", "seals"),
            optional("pup_share", "share"),
        ),
        ("year", "source", "pups", "older"),
        2,
        ("catch", "catches", "prélèvements", "captures"),
    ),
    "reporting": Table(
        (SOURCE, Column("from_year", "year"), Column("pups", "share"), Column("older", "share")),
        ("source", "from_year", "pups", "older"),
        2,
        ("struck and lost",),
    ),
    "pregnancy": Table(
        (
            YEAR,
            AGE,
            optional("examined", "count", "n", "sample size", "examinées"),
            optional("pregnant", "count", "preg", "gestantes", "gravides"),
            optional("rate", "share", "taux", "prob"),
        ),
        ("year", "age", "examined", "pregnant", "rate"),
        2,
        ("gestation",),
    ),
    "surveys": Table(
        (
            YEAR,
            Column("pups", "seals", ("estimate", "pup production", "petits", "jeunes")),
            *_ERRORS,
        ),
        ("year", "pups", "se"),
        3,
        ("survey", "pup surveys", "relevés"),
    ),
    "counts": Table(
        (YEAR, Column("count", "seals", ("counted", "dénombrement")), *_ERRORS),
        ("year", "count", "se"),
        3,
        ("herd counts", "dénombrements"),
    ),
    "ice": _simple(YEAR, Column("survival", "share", ("w", "survie")), aliases=("glace",)),
    "initial": _simple(AGE, Column("number", "seals")),
    "catch_at_age": _simple(YEAR, AGE, Column("catch", "seals")),
    "age_samples": _simple(YEAR, AGE, Column("count", "count")),
    "ice_anomalies": _simple(YEAR, AREA, Column("anomaly", "index", ("anomalie",))),
    "whelping": _simple(YEAR, AREA, Column("births", "seals")),
    "climate": _simple(YEAR, Column("index", "index", ("indice",)), aliases=("climat",)),
    "covariates": _simple(
        YEAR,
        Column("name", "text", ("covariate", "nom")),
        Column("value", "value", ("valeur",)),
        aliases=("covariables",),
    ),
    "fecundity": _simple(YEAR, Column("fecundity", "share")),
    "maturity": _simple(YEAR, AGE, Column("mature", "share")),
}
# The tables of estimates with a standard error, and the column that holds the estimate.
ESTIMATES = {"surveys": "pups", "counts": "count"}
# Interpolated over the years, so rows outside the modelled ones still count.
SCHEDULES = ("fecundity", "maturity", "whelping")
_NAMES = {key(alias): name for name, table in TABLES.items() for alias in (name, *table.aliases)}


def key_columns(name: str) -> list[str]:
    """The columns by which a table's rows are told apart. A user's own has only its year."""
    return list(TABLES[name].kept[: TABLES[name].keys]) if name in TABLES else ["year"]


def table_named(title: str) -> str | None:
    """The table that a file or sheet of this name holds."""
    return _NAMES.get(key(title))


_TYPES = dict.fromkeys(("year", "from_year", "age"), "int64")
_TYPES |= dict.fromkeys(("source", "area", "name"), "str")


def typed(rows: Iterable[Mapping[str, Any]], types: Mapping[str, str]) -> pd.DataFrame:
    """Rows as a table with these columns, each of its type."""
    table = pd.DataFrame([[row.get(c) for c in types] for row in rows], columns=list(types))
    table = table.astype(types)
    # A spreadsheet keeps 15 digits, and a stock must come back from one unchanged.
    for column in (column for column, kind in types.items() if kind == "float64"):
        table[column] = np.array([float(f"{value:.15g}") for value in table[column]])
    return table


def frame(name: str, rows: Iterable[Mapping[str, Any]]) -> pd.DataFrame:
    """A tidy table with its columns, types and order of rows."""
    columns = list(TABLES[name].kept)
    table = typed(rows, {column: _TYPES.get(column, "float64") for column in columns})
    return table.sort_values(columns[: TABLES[name].keys], ignore_index=True)


Estimates = Annotated[str, Field(pattern="^(surveys|counts)$")]
Weight = Annotated[Number, Field(ge=0)]


class StockSettings(Settings):
    """The keys of stock.toml."""

    format: Format = FORMAT
    name: str = "unnamed stock"
    credit: str = ""
    status: str = ""
    assumptions: tuple[str, ...] = ()
    when_uninformative: str = ""
    quota_source: str | None = None
    effective_sample_size: Whole | None = Field(None, ge=1)
    model: str | Annotated[tuple[str, ...], Field(min_length=1)] | None = None
    weights: Literal["predictive", "equal"] | dict[str, Weight] | tuple[Weight, ...] | None = None
    plans: str | None = None
    priors: dict[str, dict[str, Any]] = Field(default_factory=dict)
    die_offs: tuple[dict[str, Any], ...] | None = None
    own_tables: tuple[str, ...] | None = None
    # The years whose se was given as a CV. Reading fills this in, and an export states it.
    cv_years: dict[Estimates, tuple[Whole, ...]] | None = None
    # The text of the model and plans files named above, so that a fit or an export carries them.
    attached: dict[str, str] | None = None

    @field_validator("own_tables")
    @classmethod
    def _usable_names(cls, names: tuple[str, ...] | None) -> tuple[str, ...] | None:
        for name in names or ():
            if taken := "settings" if key(name) == "stock" else table_named(name):
                raise ValueError(f"'{name}' is a name for the stock's {taken}. Choose another")
            # It must do as the name of a file and of a sheet.
            if not re.fullmatch(r"\w[\w-]{0,30}", name):
                raise ValueError(f"'{name}' will not do. Use up to 31 letters, digits, _ and -")
        if names and len(set(map(key, names))) < len(names):
            raise ValueError("a table is named twice. Name each once")
        return names or None


def pregnancy_samples(table: pd.DataFrame) -> pd.DataFrame:
    """The rows with females examined, each with both its number pregnant and its rate."""
    rows = table[table["examined"] > 0].reset_index(drop=True)
    pregnant = rows["pregnant"].fillna(rows["rate"] * rows["examined"])
    return rows.assign(pregnant=pregnant, rate=pregnant / rows["examined"])
