"""Newer data beside a fit: what it predicts of them, and which of its own rows they revise."""

from functools import cached_property

import numpy as np
import pandas as pd

from harpbayes.advice.forecast import Forecast
from harpbayes.dynamics.herd import with_births
from harpbayes.dynamics.projection import Trajectory
from harpbayes.future.future import as_it_happened, draw_future
from harpbayes.model.observations import OBSERVATIONS
from harpbayes.model.observations.families import Family
from harpbayes.model.observations.observation import Observation
from harpbayes.model.observations.pregnancy import PregnancySamples
from harpbayes.model.setup import Setup
from harpbayes.posterior.observed import predicted
from harpbayes.posterior.posterior import Posterior
from harpbayes.presentation import display
from harpbayes.stock import Stock
from harpbayes.stock.schema import TABLES, pregnancy_samples

# A projected rate never outweighs more females than this, even if the model takes it as exact.
_MOST_FEMALES = 50
# Every model reads these, so rows that are new in them matter even if the fit had none.
_ALWAYS_READ = (
    "ice",
    "reporting",
    *(each.table for each in OBSERVATIONS if each.is_survey or each.is_fecundity),
)


class Since:
    """One model's herd in the years since its fit, under their real removals and ice."""

    def __init__(self, forecast: Forecast, newer: Stock) -> None:
        self.forecast, self.fit, self.newer = forecast, forecast.fit, newer
        self.setup = Setup(newer, self.fit.model.with_structure(spring_survey=True))
        self.years = np.arange(self.fit.stock.years[-1] + 1, self.setup.years[-1] + 1)

    @cached_property
    def course(self) -> Trajectory:
        assumptions, seed = self.forecast.plans.assumptions, self.forecast.seed
        return as_it_happened(draw_future(self.fit, assumptions, len(self.years), seed), self.newer)

    def new_rows(self, observation: Observation) -> pd.DataFrame:
        """Those of the newer stock that come after the fit."""
        rows = observation.rows(self.setup)
        return rows[rows["year"] > self.fit.years[-1]].reset_index(drop=True)

    def projected(self, observation: Observation, rows: pd.DataFrame) -> Family:
        """The distribution of some new rows, before any new sample."""
        course = {"pregnancy": self.course.rates}
        return predicted(self.fit, observation, rows, course, self.years[0])

    def predicted(self, observation: Observation) -> Family:
        """That of a survey's new rows, given each year's own pregnancy samples."""
        numbers, inputs = self.course.numbers, self.fit.inputs
        older = numbers[:, 1:].swapaxes(0, 1)
        projected, sampled = (
            with_births(older, rates.swapaxes(0, 1), inputs.first_age, 1.0)[0]
            for rates in (self.course.rates, self._updated_rates)
        )
        numbers[:, 0] *= np.divide(
            sampled, projected, out=np.ones_like(sampled), where=projected > 0
        )
        course = {
            "numbers": numbers,
            "pups": numbers[:, 0],
            "population": numbers.sum(axis=1),
            "pregnancy": self._updated_rates,
            "kill": self.course.taken,
        }
        return predicted(self.fit, observation, self.new_rows(observation), course, self.years[0])

    @cached_property
    def _updated_rates(self) -> np.ndarray:
        """Each sampled rate from its beta posterior, whose prior has the projection's moments."""
        rates, classes = self.course.rates.copy(), self.fit.inputs.classes
        samples = self.new_rows(PregnancySamples()).query("age >= @classes[0]")
        samples = samples.assign(age=samples["age"].clip(upper=classes[-1]))
        counts = samples.groupby(["year", "age"])[["examined", "pregnant"]].sum()
        rng = np.random.default_rng(self.forecast.seed)
        for (year, age), examined, pregnant in counts.itertuples():
            rate = rates[year - self.years[0], age - classes[0]]
            mean = float(np.clip(rate.mean(), 1e-3, 1 - 1e-3))
            females = np.clip(mean * (1 - mean) / max(rate.var(), 1e-12) - 1, 1, _MOST_FEMALES)
            barren = examined - pregnant
            rate[:] = rng.beta(mean * females + pregnant, (1 - mean) * females + barren, len(rate))
        return rates


def _rows(stock: Stock, name: str, first: int, last: int) -> pd.DataFrame:
    table = stock.table(name, every_year=True)
    if name == "pregnancy":
        table = pregnancy_samples(table).assign(rate=0.0)
    if "from_year" in table:
        return table[table["from_year"] <= last].rename(columns={"from_year": "year"})
    return table[table["year"].between(first, last)] if "year" in table else table


def _differing(old: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """The rows that are in only one of two tables, to six digits."""

    def rounded(table: pd.DataFrame) -> pd.DataFrame:
        numbers = table.select_dtypes(float)
        return table.assign(**numbers.map("{:.6g}".format)).drop_duplicates()

    return pd.concat([rounded(old), rounded(new)]).drop_duplicates(keep=False)


def revisions(fit: Posterior, newer: Stock) -> list[str]:
    """Each table that the model reads and whose fitted rows differ, with the years."""
    first, last = max(fit.stock.years[0], newer.years[0]), min(fit.stock.years[-1], newer.years[-1])
    spring = last + 1 == fit.years[-1] > fit.stock.years[-1]
    found: list[str] = []
    if first > last:
        return found
    own = set(fit.stock.settings.own_tables or ()) & set(newer.settings.own_tables or ())
    for name in (*TABLES, *sorted(own)):
        fitted = name in (o.table for o in fit.model.observations if o.is_survey or o.is_fecundity)
        old, new = (
            _rows(stock, name, first, last + (fitted and spring)) for stock in (fit.stock, newer)
        )
        unread = name in fit.inputs.unused_tables or (old.empty and name not in _ALWAYS_READ)
        # A table that the newer data leave out altogether has not been revised.
        if unread or newer.table(name).empty:
            continue
        if len(changed := _differing(old, new)):
            found.append(f"{name} in {display.years(changed['year'])}" if "year" in old else name)
    return found
