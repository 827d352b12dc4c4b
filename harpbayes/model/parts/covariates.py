"""Yearly series, such as a climate index or prey, that act on pregnancy or on pup deaths."""

from typing import TYPE_CHECKING, ClassVar, Literal

import numpy as np
import pandas as pd
import pydantic
from pydantic import Field

from harpbayes.base.settings import Settings, Whole, suggest
from harpbayes.model.parameter import REAL, Parameter
from harpbayes.model.parts.part import Part, Terms, Years
from harpbayes.model.prior import Prior
from harpbayes.presentation import display
from harpbayes.stock import Stock

if TYPE_CHECKING:
    from harpbayes.model.inputs import Inputs
    from harpbayes.model.spec import ModelSpec


class Covariate(Settings):
    """One [[covariates]] table of a model file. Its slope is the parameter NAME_ON."""

    # A name in the stock's covariates table, or "climate" for its climate table.
    name: str = Field(pattern=r"^[^/]+$")
    on: Literal["pregnancy", "pups"]
    # The value of this many years earlier applies.
    lag: Whole = Field(0, ge=-1, le=50)
    # Whether it is measured in SDs about its mean over the fitted years.
    standardise: pydantic.StrictBool = True
    slope: Prior = Field(
        default_factory=lambda: Prior.parse(
            {"prior": "normal", "mean": 0, "sd": 0.5, "source": "Weakly informative, either sign"},
            "slope",
        )
    )

    @property
    def parameter(self) -> str:
        return f"{self.name}_{self.on}"

    @property
    def table(self) -> str:
        """The stock's table that holds its values."""
        return "climate" if self.name == "climate" else "covariates"

    @property
    def meaning(self) -> str:
        """What its slope stands for, in words."""
        when = {0: "that year's", 1: "last year's", -1: "the next year's"}
        what = (
            "logit pregnancy"
            if self.on == "pregnancy"
            else "the log odds (or hazard) of a pup's death"
        )
        return f"effect of {when.get(self.lag, f'(lag {self.lag})')} {self.name} on {what}"

    def values(self, stock: Stock) -> pd.Series:
        """By year. Rows outside the modelled years are kept, for the lag."""
        table = stock.tables.get(self.table, stock.table(self.table))
        if self.table == "climate":
            return table.set_index("year")["index"]
        return table[table["name"] == self.name.casefold()].set_index("year")["value"]

    def applied(self, inputs: "Inputs") -> pd.Series:
        """The values that the fitted years feel, with gaps where there are none."""
        return self.values(inputs.stock).reindex(inputs.years - self.lag)


class Covariates(Part):
    """Adds slope * value[year - lag]. It is on when the model file lists any covariates."""

    name = "covariates"

    def listed(self, spec: "ModelSpec") -> tuple[Covariate, ...]:
        return spec.covariates

    def is_on(self, spec: "ModelSpec") -> bool:
        return bool(spec.covariates)

    def needed(self, spec: "ModelSpec") -> list[str]:
        return [each.parameter for each in self.listed(spec)]

    def tables_used(self, spec: "ModelSpec") -> tuple[str, ...]:
        return tuple(each.table for each in self.listed(spec))

    def future_keys(self, spec: "ModelSpec") -> tuple[str, ...]:
        return ("climate_shift",) if "climate" in self.tables_used(spec) else ()

    def check(self, inputs: "Inputs") -> None:
        for each in self.listed(inputs.spec):
            if each.values(inputs.stock).empty:
                names = inputs.stock.table("covariates")["name"].unique()
                raise inputs.refusal(
                    f"needs '{each.name}' in the covariates table. {suggest(each.name, names)}"
                )
            if each.standardise and not each.applied(inputs).std() > 0:
                raise inputs.refusal(
                    f"needs '{each.name}' to vary over the modelled years. Add rows, or drop it."
                )

    def measured(self, inputs: "Inputs") -> np.ndarray:
        return np.all([each.applied(inputs).notna() for each in self.listed(inputs.spec)], axis=0)

    def assumptions(self, inputs: "Inputs") -> list[str]:
        found = []
        for each in self.listed(inputs.spec):
            values = each.applied(inputs)
            if each.standardise:
                found.append(
                    f"{each.name} is measured in SDs ({display.number(values.std())}) about its "
                    f"mean ({display.number(values.mean())})."
                )
            if values.hasnans:
                found.append(
                    f"{each.name} is missing for {display.years(values.index[values.isna()])}, and "
                    f"taken as {'its mean' if each.standardise else '0'}."
                )
        return found

    def yearly(self, terms: Terms, years: Years) -> None:
        for each in self.listed(years.inputs.spec):
            values, fitted = each.values(years.stock), each.applied(years.inputs)
            if each.standardise:
                values = (values - fitted.mean()) / fitted.std()
            kind = "climate" if each.name == "climate" else "covariates"
            series = years.series(f"{each.parameter}_series", values, kind, each.lag)
            change = years.parameter(each.parameter) * series
            if each.on == "pups":
                terms.add_to_pups(change)
            else:
                terms.pregnancy_change = terms.pregnancy_change + change


_CLIMATE = (
    Covariate(name="climate", on="pregnancy", lag=1, standardise=False),
    Covariate(name="climate", on="pups", standardise=False),
)


class Climate(Covariates):
    """The climate index as two covariates, whose slopes are given under [parameters]."""

    name = "climate"
    parameters: ClassVar = {each.parameter: Parameter(each.meaning, REAL) for each in _CLIMATE}
    tables = ("climate",)

    def listed(self, spec: "ModelSpec") -> tuple[Covariate, ...]:
        return _CLIMATE if spec.samples_pregnancy else _CLIMATE[1:]

    def is_on(self, spec: "ModelSpec") -> bool:
        return spec.parts.climate
