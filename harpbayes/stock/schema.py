"""The tidy tables of a stock, and the settings that go with them."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import Field

from harpbayes.base.settings import FORMAT, Format, Number, Settings, Whole
from harpbayes.stock.columns import Column, Kind
from harpbayes.stock.grid import key


def optional(name: str, kind: Kind, *aliases: str) -> Column:
    return Column(name, kind, aliases, required=False)


YEAR = Column("year", "year", ("yr", "année", "an"))
AGE = Column("age", "age", ("age class", "classe d'âge"))
AREA = Column("area", "text", ("zone", "région"))
SOURCE = Column("source", "text", ("fleet", "hunt", "chasse"))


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
            optional("se", "seals", "standard error", "erreur type"),
            optional("cv", "cv"),
        ),
        ("year", "pups", "se"),
        3,
        ("survey", "pup surveys", "relevés"),
    ),
    "counts": Table(
        (
            YEAR,
            Column("count", "seals", ("counted", "dénombrement")),
            optional("se", "seals", "standard error", "erreur type"),
            optional("cv", "cv"),
        ),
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
_NAMES = {key(alias): name for name, table in TABLES.items() for alias in (name, *table.aliases)}


def table_named(title: str) -> str | None:
    """The table that a file or sheet of this name holds."""
    return _NAMES.get(key(title))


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
    # The text of the model and plans files named above, so that a fit or an export carries them.
    attached: dict[str, str] | None = None
