"""Newer data beside a fit: what it predicts of them, and which of its own rows they revise."""

from functools import cached_property

import numpy as np
import pandas as pd

from harpbayes.advice.forecast import Forecast
from harpbayes.dynamics.projection import Trajectory
from harpbayes.future.future import as_it_happened, draw_future
from harpbayes.posterior.posterior import Posterior
from harpbayes.presentation import display
from harpbayes.stock import Stock
from harpbayes.stock.schema import TABLES

# A projected rate never outweighs more females than this, even if the model takes it as exact.
_MOST_FEMALES = 50
# Every model reads these, so rows that are new in them matter even if the fit had none.
_ALWAYS_READ = ("surveys", "counts", "pregnancy", "ice", "reporting")


class Since:
    """One model's herd in the years since its fit, under their real removals and ice."""

    def __init__(self, forecast: Forecast, newer: Stock) -> None:
        self.forecast, self.fit, self.newer = forecast, forecast.fit, newer
        self.years = np.arange(self.fit.years[-1] + 1, newer.years[-1] + 1)

    @cached_property
    def course(self) -> Trajectory:
        assumptions, seed = self.forecast.plans.assumptions, self.forecast.seed
        future = draw_future(self.fit, assumptions, len(self.years), seed)
        return as_it_happened(self.fit, future, self.newer)

    def mature_rate(self) -> np.ndarray:
        """The pregnancy of mature females as projected, before any new sample: [year, draw]."""
        return self.course.rates[:, -1]

    def pups(self) -> np.ndarray:
        """The pups born [year, draw], given each year's own pregnancy samples."""
        numbers, rates, inputs = self.course.numbers, self.course.rates, self.fit.inputs
        mature = inputs.first_age + len(inputs.classes) - 1
        older = numbers[:, mature:].sum(axis=1, keepdims=True)
        mothers = np.concatenate([numbers[:, inputs.first_age : mature], older], axis=1)
        projected, sampled = ((mothers * each).sum(axis=1) for each in (rates, self._updated_rates))
        change = np.divide(sampled, projected, out=np.ones_like(sampled), where=projected > 0)
        return numbers[:, 0] * change

    def seen(self) -> np.ndarray:
        """What a count would see [year, draw], or NaN if the fit has no share that is seen."""
        if "seen_share" not in self.fit.model.needed:
            return np.full_like(self.course.totals, np.nan)
        return self.course.totals * self.fit.values("seen_share")

    @cached_property
    def _updated_rates(self) -> np.ndarray:
        """Each sampled rate from its beta posterior, whose prior has the projection's moments."""
        rates, classes = self.course.rates.copy(), self.fit.inputs.classes
        samples = self.newer.pregnancy
        samples = samples[samples["year"].isin(self.years) & (samples["age"] >= classes[0])]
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
    table = stock.pregnancy if name == "pregnancy" else stock.table(name)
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
    first, last = max(fit.stock.years[0], newer.years[0]), min(fit.years[-1], newer.years[-1])
    found: list[str] = []
    if first > last:
        return found
    for name in TABLES:
        old, new = (_rows(stock, name, first, last) for stock in (fit.stock, newer))
        unread = name in fit.inputs.unused_tables or (old.empty and name not in _ALWAYS_READ)
        # A table that the newer data leave out altogether has not been revised.
        if unread or newer.table(name).empty:
            continue
        if len(changed := _differing(old, new)):
            found.append(f"{name} in {display.years(changed['year'])}" if "year" in old else name)
    return found
