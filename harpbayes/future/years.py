"""The projected years as the parts of a model see them."""

import zlib
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from harpbayes.future.period import period_years
from harpbayes.plans.assumptions import Assumptions
from harpbayes.posterior.herds import PosteriorYears, draws_last
from harpbayes.posterior.posterior import Posterior
from harpbayes.presentation import display
from harpbayes.stock import Stock

# Each yearly effect's random stream, and what it is in words.
_EFFECTS = {"pup_effect": ("pups", "first-year mortality"), "epsilon": ("effect", "")}
_KINDS = {"ice": "ice anomalies", "climate": "climate index", "covariates": "covariates"}


class ProjectedYears(PosteriorYears):
    """`parts.part.Years` for the years to come. A `newer` stock gives those that it has."""

    def __init__(
        self, fit: Posterior, assumptions: Assumptions, years: int, seed: int, newer: Stock | None
    ) -> None:
        super().__init__(fit)
        self.assumptions, self.seed, self.stock = assumptions, seed, newer or fit.stock
        self.years = fit.years[-1] + 1 + np.arange(years)
        self.shape = (years, len(fit.values("population")))
        self.stated = f"plans file{': ' + assumptions.source if assumptions.source else ''}"
        # By quantity: what is assumed of it, and on whose word.
        self.assumed: dict[str, tuple[str, str]] = {}

    def random(self, name: str) -> np.random.Generator:
        """A stream for each input, so that changing one assumption leaves the others' draws."""
        return np.random.default_rng([self.seed, zlib.crc32(name.encode())])

    def recent(self, name: str, count: int, years: int = 0) -> tuple[np.ndarray, str]:
        """Rows of the fitted years, drawn from the last `count`, and those years in words."""
        count = min(count, len(self.fit.years))
        back = (self.random(name).random((years or self.shape[0], self.shape[1])) * count).astype(
            int
        )
        return len(self.fit.years) - 1 - back, f"a year of {display.years(self.fit.years[-count:])}"

    @cached_property
    def period(self) -> np.ndarray:
        years, words = period_years(self.inputs, self.assumptions)
        runs = "; in runs, as long as the autocorrelation implies" if np.any(self._runs) else ""
        text = f"each year is like one of {words}{runs}"
        self.assumed["the period"] = text, self.stated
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
        return self.period[drawn] - self.fit.years[0]

    def rows(self, name: str) -> tuple[np.ndarray, str]:
        """The period's rows if the plans name one, and otherwise recent years of its own."""
        if self.assumptions.period is None:
            return self.recent(name, self.assumptions.recent_years)
        return self.period_rows, "those of the period's year"

    def effect(self, name: str, sd: Any, rho: Any = None) -> np.ndarray:
        stream, quantity = _EFFECTS.get(name, (name, name))
        fitted, origin = draws_last(self.fit, name), "the model"
        if self.assumptions.period is not None and self.assumptions.yearly_effects == "period":
            how, origin = "that of the period's year", self.stated
            effects = fitted[self.period_rows, np.arange(self.shape[1])]
        else:
            if name == "pup_effect" and self.assumptions.pup_autocorrelation:
                rho, origin = self.assumptions.pup_autocorrelation, self.stated
            effects, last = sd * self.random(stream).normal(size=self.shape), fitted[-1]
            how = "varies about its long-run mean as much as fitted, each year apart from the last"
            if rho is not None:
                for t, fresh in enumerate(effects):
                    effects[t] = last = rho * last + np.sqrt(1 - rho**2) * fresh
                how = (
                    f"goes on from {self.fit.years[-1]} toward its long-run mean, with an "
                    f"autocorrelation of {np.median(rho):.2g}"
                )
        if quantity:
            self.assumed[quantity] = how, origin
        return effects

    def error(self, name: str, sd: Any) -> np.ndarray:
        return sd * self.random(name.removesuffix("_error")).normal(size=self.shape)

    def series(self, name: str, values: pd.Series, kind: str, lag: int = 0) -> np.ndarray:
        past, last = self.inputs.years, self.stock.years[-1]
        if self.assumptions.period is None:
            # The series itself goes on, and the lag applies to it.
            rows, how = self.recent(kind, self.assumptions.recent_years, len(self.years) + 1)
            drawn = values.reindex(past).fillna(0.0).to_numpy()[rows]
            drawn = drawn[np.maximum(np.arange(len(self.years)) - lag, 0)]
        else:
            rows, how = self.rows(kind)
            drawn = values.reindex(past - lag).fillna(0.0).to_numpy()[rows]
        shifts = {
            "ice": self.assumptions.ice_anomaly_shift,
            "climate": self.assumptions.climate_shift,
        }
        if shift := shifts.get(kind, 0.0):
            drawn, how = drawn + shift, f"{how}, shifted by {shift:+g}"
        self.assumed[_KINDS.get(kind, kind)] = how, self.stated
        # What has happened already is not drawn; as in the fit, a gap in the fitted years is 0.
        when = self.years - lag
        known = values.reindex(when).mask(when > last)
        known = known.mask(known.isna() & (when <= past[-1]), 0.0).to_numpy()[:, None]
        return np.where(np.isnan(known), drawn, known)

    def schedule(self, name: str, values: np.ndarray) -> np.ndarray:
        return values[-1]
