"""The projected years as the parts of a model see them."""

import zlib
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from harpbayes.future.period import period_years
from harpbayes.plans.assumptions import Assumptions
from harpbayes.posterior.draws import Draws
from harpbayes.posterior.herds import PosteriorYears, draws_last
from harpbayes.presentation import display
from harpbayes.stock import Stock
from harpbayes.stock.schema import key_columns

# Each yearly effect's random stream, and what it is in words.
_EFFECTS = {"pup_effect": ("pups", "first-year mortality"), "epsilon": ("effect", "")}
# The same for each table of yearly series.
_SERIES = {"ice_anomalies": ("ice", "ice anomalies"), "climate": ("climate", "climate index")}


def _with_series_of(newer: Stock, stock: Stock) -> Stock:
    """The stock with a newer one's yearly series. Rows that the newer one leaves out still hold."""
    tables = {}
    for name in {"ice", "covariates", *_SERIES, *(stock.settings.own_tables or ())}:
        if (new := newer.tables.get(name)) is not None:
            keys = key_columns(name)
            old = stock.table(name, every_year=True)
            kept = old[~old.set_index(keys).index.isin(new.set_index(keys).index)]
            tables[name] = pd.concat([kept, new]).sort_values(keys)
    return stock.with_tables(tables, "with the newer ones")


class ProjectedYears(PosteriorYears):
    """The years after the last catch. Whatever the stock, or a `newer` one, knows of them is used.

    With a period, each year takes all its series from one past year, whatever their lags. Such
    years do not join up into one series that a manager could record, as they do with `one_series`.
    """

    def __init__(
        self,
        fit: Draws,
        assumptions: Assumptions,
        years: int,
        seed: int,
        newer: Stock | None = None,
        *,
        one_series: bool = False,
    ) -> None:
        super().__init__(fit)
        self.assumptions, self.seed = assumptions, seed
        self.stock = fit.stock if newer is None else _with_series_of(newer, fit.stock)
        self.past = fit.years[~fit.inputs.is_spring]
        self.years = self.past[-1] + 1 + np.arange(years)
        self.shape = (years, len(fit.values("population")))
        self.origin = f"plans file{': ' + assumptions.source if assumptions.source else ''}"
        # By quantity: what is assumed of it, and on whose word.
        self.assumed: dict[str, tuple[str, str]] = {}
        # How many of the first years have something known of them.
        self.foreseen = 0
        self.one_series, self._first_lags = one_series, dict[str, int]()

    def random(self, name: str) -> np.random.Generator:
        """A stream for each input, so that changing one assumption leaves the others' draws."""
        return np.random.default_rng([self.seed, zlib.crc32(name.encode())])

    def foresee(self, what: str, years: Any) -> None:
        """Say that the stock itself gives a quantity for these of the projected years."""
        if len(years):
            self.foreseen = max(self.foreseen, int(max(years) - self.past[-1]))
            self.assumed[f"{what} in {display.years(years)}"] = "as recorded", "the stock"

    def recent(self, name: str, count: int, years: int = 0) -> tuple[np.ndarray, str]:
        """Rows of the fitted years, drawn from the last `count`, and those years in words."""
        count, shape = min(count, len(self.past)), (years or self.shape[0], self.shape[1])
        back = (self.random(name).random(shape) * count).astype(int)
        return len(self.past) - 1 - back, f"a year of {display.years(self.past[-count:])}"

    @cached_property
    def period(self) -> np.ndarray:
        years, words = period_years(self.setup, self.assumptions)
        runs = "; in runs, as long as the autocorrelation implies" if np.any(self._runs) else ""
        text = f"each year is like one of {words}{runs}"
        self.assumed["the period"] = text, self.origin
        return years

    @property
    def _runs(self) -> np.ndarray | float:
        """The chance that a year is followed by the one that really came next."""
        if self.assumptions.pup_autocorrelation:
            return self.assumptions.pup_autocorrelation
        names = [name for name in ("pup_rho", "pregnancy_rho") if name in self.fit.model.needed]
        return np.max([np.zeros(self.shape[1]), *map(self.parameter, names)], axis=0)

    @cached_property
    def period_rows(self) -> np.ndarray:
        """[year, draw]: the one fitted year that each resembles in everything."""
        count = len(self.period)
        drawn = count - 1 - (self.random("pregnancy").random(self.shape) * count).astype(int)
        if np.any(self._runs):
            # The stationary bootstrap of Politis and Romano (1994).
            goes_on = self.random("runs").random(self.shape) < self._runs
            for t in range(1, len(drawn)):
                drawn[t] = np.where(goes_on[t], (drawn[t - 1] + 1) % count, drawn[t])
        return self.period[drawn] - self.past[0]

    def rows(self, name: str) -> tuple[np.ndarray, str]:
        """The period's rows if the plans name one, and otherwise recent years of its own."""
        if self.assumptions.period is None:
            return self.recent(name, self.assumptions.recent_years)
        return self.period_rows, "those of the period's year"

    def pregnancy_rows(self) -> tuple[np.ndarray, str]:
        """The fitted years whose pregnancy rates are taken, unless the model gives them."""
        choice = self.assumptions.pregnancy
        if isinstance(choice, int):
            return self.recent("pregnancy", choice)
        return self.period_rows, "the period's year"

    def effect(self, name: str, sd: Any, rho: Any = None) -> np.ndarray:
        stream, quantity = _EFFECTS.get(name, (f"own {name}", name))
        fitted, origin = draws_last(self.fit, name), "the model"
        if self.assumptions.period is not None and self.assumptions.yearly_effects == "period":
            how, origin = "that of the period's year", self.origin
            effects = fitted[self.period_rows, np.arange(self.shape[1])]
        else:
            if name == "pup_effect" and self.assumptions.pup_autocorrelation:
                rho, origin = self.assumptions.pup_autocorrelation, self.origin
            effects, last = sd * self.random(stream).normal(size=self.shape), fitted[-1]
            how = "varies about its long-run mean as much as fitted, each year apart from the last"
            if rho is not None:
                # A spring that was fitted has its effect already.
                first = len(fitted) - len(self.past)
                effects[:first] = last
                for t in range(first, len(effects)):
                    effects[t] = last = rho * last + np.sqrt(1 - rho**2) * effects[t]
                how = (
                    f"goes on from {self.fit.years[-1]} toward its long-run mean, with an "
                    f"autocorrelation of {np.median(rho):.2g}"
                )
        if quantity:
            self.assumed[quantity] = how, origin
        return effects

    def error(self, name: str, sd: Any, mean: Any = 0.0) -> np.ndarray:
        return mean + sd * self.random(name.removesuffix("_error")).normal(size=self.shape)

    def like(self, table: str, lag: int) -> tuple[np.ndarray, str]:
        """[year, draw]: the past year whose value each year feels, and how it is chosen."""
        stream, steps = _SERIES.get(table, (table,))[0], np.arange(len(self.years))
        if self.one_series:
            resampled = self.assumptions.pregnancy != "model" and stream != "ice"
            rows, how = self.pregnancy_rows() if resampled else self.rows(stream)
            first_lag = self._first_lags.setdefault(table, lag)
            return self.past[rows[(steps - lag + first_lag).clip(0, steps[-1])]] - first_lag, how
        if self.assumptions.period is None:
            # The series itself goes on, and the lag applies to it.
            count = len(steps) + max(1, -lag)
            rows, how = self.recent(stream, self.assumptions.recent_years, count)
            return self.past[rows[np.maximum(steps - lag, 0)]], how
        rows, how = self.rows(stream)
        return self.past[rows] - lag, how

    def shift(self, table: str) -> float:
        """What the plans add to each drawn value of a table's series."""
        plans = self.assumptions
        return {"ice_anomalies": plans.ice_anomaly_shift, "climate": plans.climate_shift}.get(
            table, 0.0
        )

    def series(
        self, name: str, values: pd.Series, table: str, lag: int = 0, gap: float = 0.0
    ) -> np.ndarray:
        like, how = self.like(table, lag)
        words, shift = _SERIES.get(table, ("", table))[1], self.shift(table)
        self.assumed[words] = f"{how}, shifted by {shift:+g}" if shift else how, self.origin
        self.foresee(
            f"the effect of {words}", self.years[np.isin(self.years - lag, values.dropna().index)]
        )
        return self.recorded_or(in_years(values, like, gap) + shift, values, lag, gap)

    def recorded_or(self, drawn: np.ndarray, values: pd.Series, lag: int, gap: float) -> np.ndarray:
        """What has happened already is not drawn. A gap in the fitted years is as in the fit."""
        when = self.years - lag
        recorded = values.reindex(when)
        recorded = recorded.mask(recorded.isna() & (when <= self.past[-1]), gap).to_numpy()[:, None]
        return np.where(np.isnan(recorded), drawn, recorded)


def in_years(values: pd.Series, years: np.ndarray, gap: float) -> np.ndarray:
    """A series' value in each of an array of years."""
    every = values.reindex(range(years.min(), years.max() + 1)).fillna(gap)
    return every.to_numpy()[years - years.min()]
