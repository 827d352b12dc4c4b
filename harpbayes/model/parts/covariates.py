"""Yearly series, such as a climate index or prey, that act on pregnancy or on pup deaths."""

from typing import ClassVar, Literal

import numpy as np
import pandas as pd
import pydantic
from pydantic import Field

from harpbayes.base.settings import Settings, Whole, suggest
from harpbayes.model.parameter import REAL, Parameter
from harpbayes.model.parts.part import Part
from harpbayes.model.prior import Prior
from harpbayes.model.setup import Setup, Spec
from harpbayes.model.years import Terms, Years
from harpbayes.presentation import display
from harpbayes.stock import Stock


class Covariate(Settings):
    """One [[covariates]] table of a model file. Its slope is the parameter NAME_ON."""

    # A name in the stock's covariates table, or "climate" for its climate table.
    name: str = Field(pattern=r"^[^/]+$")
    on: Literal["pregnancy", "pups"]
    # The value of this many years earlier applies.
    lag: Whole = Field(0, ge=-1, le=50)
    # Whether it is measured in SDs about its mean over the fitted years.
    standardise: pydantic.StrictBool = True
    # What a year without a value takes. The climate index is an anomaly, whose usual value is 0.
    gaps: Literal["mean", "zero"] = Field(
        default_factory=lambda keys: "zero" if keys.get("name") == "climate" else "mean"
    )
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

    @property
    def described(self) -> Parameter:
        return Parameter(self.meaning, REAL, prior=self.slope)

    def values(self, stock: Stock) -> pd.Series:
        """By year. Rows outside the modelled years are kept, for the lag."""
        table = stock.table(self.table, every_year=True)
        if self.table == "climate":
            return table.set_index("year")["index"]
        return table[table["name"] == self.name.casefold()].set_index("year")["value"]

    def applied(self, setup: Setup) -> pd.Series:
        """The values that the fitted years feel, with gaps where there are none."""
        return self.values(setup.stock).reindex(setup.years - self.lag)

    def gap(self, setup: Setup) -> float:
        """The value, as it was measured, of a year that has none."""
        usual = self.applied(setup).mean() if self.standardise or self.gaps == "mean" else 0.0
        return float(np.nan_to_num(usual))


class Covariates(Part):
    """Adds slope * value[year - lag]. It is on when the model file lists any covariates."""

    name = "covariates"

    def listed(self, spec: Spec) -> tuple[Covariate, ...]:
        return tuple(spec.covariates)

    def is_on(self, spec: Spec) -> bool:
        return bool(spec.covariates)

    def needed(self, spec: Spec) -> list[str]:
        return [each.parameter for each in self.listed(spec)]

    def tables_used(self, spec: Spec) -> tuple[str, ...]:
        return tuple(each.table for each in self.listed(spec))

    def future_keys(self, spec: Spec) -> tuple[str, ...]:
        return ("climate_shift",) if "climate" in self.tables_used(spec) else ()

    def check(self, setup: Setup) -> None:
        for each in self.listed(setup.spec):
            if each.values(setup.stock).empty:
                names = setup.stock.table("covariates")["name"].unique()
                raise setup.refusal(
                    f"needs '{each.name}' in the covariates table. {suggest(each.name, names)}"
                )
            if each.standardise and not each.applied(setup).std() > 0:
                raise setup.refusal(
                    f"needs '{each.name}' to vary over the modelled years. Add rows, or drop it."
                )

    def measured(self, setup: Setup) -> np.ndarray:
        return np.all([each.applied(setup).notna() for each in self.listed(setup.spec)], axis=0)

    def assumptions(self, setup: Setup) -> list[str]:
        said = []
        for each in self.listed(setup.spec):
            values = each.applied(setup)
            if each.standardise:
                said.append(
                    f"{each.name} is measured in SDs ({display.number(values.std())}) about its "
                    f"mean ({display.number(values.mean())})."
                )
            if values.hasnans:
                filled = "its mean" if each.standardise or each.gaps == "mean" else "0"
                said.append(
                    f"{each.name} is missing for {display.years(values.index[values.isna()])}, and "
                    f"taken as {filled}."
                )
        return said

    def yearly(self, terms: Terms, years: Years) -> None:
        for each in self.listed(years.setup.spec):
            values, gap = each.values(years.stock), each.gap(years.setup)
            if each.standardise:
                values, gap = (values - gap) / each.applied(years.setup).std(), 0.0
            series = years.series(f"{each.parameter}_series", values, each.table, each.lag, gap)
            change = years.parameter(each.parameter) * series
            if each.on == "pups":
                terms.add_to_pups(change)
            else:
                terms.add_to_pregnancy(change)


_CLIMATE = (
    Covariate(name="climate", on="pregnancy", lag=1, standardise=False),
    Covariate(name="climate", on="pups", standardise=False),
)


class Climate(Covariates):
    """The climate index as two covariates, whose slopes are given under [parameters]."""

    name = switch = "climate"
    parameters: ClassVar = {each.parameter: Parameter(each.meaning, REAL) for each in _CLIMATE}
    tables = ("climate",)

    def listed(self, spec: Spec) -> tuple[Covariate, ...]:
        return _CLIMATE if spec.samples_pregnancy else _CLIMATE[1:]

    def is_on(self, spec: Spec) -> bool:
        return spec.parts.climate
