"""Pregnancy in the years to come: the rates of past years, or the model's own."""

from typing import Any

import numpy as np
import pandas as pd

from harpbayes.future.years import ProjectedYears, in_years
from harpbayes.model.years import Terms
from harpbayes.posterior.herds import PosteriorYears, changed_pregnancy, draws_last


class _Resampled(PosteriorYears):
    """The past years whose rates are taken, with their own series or with those that will be."""

    def __init__(self, ahead: ProjectedYears, rows: np.ndarray, *, as_they_were: bool) -> None:
        super().__init__(ahead.fit)
        self.ahead, self.years, self.stock = ahead, ahead.years, ahead.stock
        self.taken, self.as_they_were = ahead.past[rows], as_they_were

    def effect(self, name: str, sd: Any, rho: Any = None) -> np.ndarray:
        return np.zeros((len(self.years), 1))

    def error(self, name: str, sd: Any, mean: Any = 0.0) -> np.ndarray:
        return self.effect(name, sd)

    def series(
        self, name: str, values: pd.Series, table: str, lag: int = 0, gap: float = 0.0
    ) -> np.ndarray:
        own = in_years(values, self.taken - lag, gap)
        if self.as_they_were:
            return own
        if self.ahead.one_series:
            return self.ahead.series(name, values, table, lag, gap)
        return self.ahead.recorded_or(own + self.ahead.shift(table), values, lag, gap)


def _past(years: ProjectedYears) -> np.ndarray:
    """The rates of whole fitted years, moved by whatever is known or assumed of the covariates."""
    fit, (rows, how) = years.fit, years.pregnancy_rows()
    rates = fit.values("pregnancy")[np.arange(years.shape[1]), rows].transpose(0, 2, 1)
    text = f"all ages from {how} (mature mean {rates[:, -1].mean():.2f})"
    years.assumed["pregnancy"] = text, f"the fit; {years.origin}"
    then, now = (
        _Resampled(years, rows, as_they_were=own).terms().pregnancy_change for own in (True, False)
    )
    return changed_pregnancy(fit, rates, now - then) if np.any(now != then) else rates


def _modelled(terms: Terms, years: ProjectedYears) -> np.ndarray:
    """The rates before crowding: those of a usual year, with each new year's changes."""
    fit, plans = years.fit, years.assumptions

    def last() -> np.ndarray:
        change = PosteriorYears(fit, slice(-1, None)).terms().pregnancy_change
        return changed_pregnancy(fit, draws_last(fit, "pregnancy")[-1:], -change)

    usual, text = fit.model.core.usual_pregnancy(years, last)
    if "epsilon" in fit.names:
        own = plans.period is not None and plans.yearly_effects == "period"
        text += ", with the effect of the period's year" if own else ", with yearly variation"
    years.assumed["pregnancy"] = text, "the model"
    return changed_pregnancy(fit, usual, terms.pregnancy_change + np.zeros(years.shape))


def rates(terms: Terms, years: ProjectedYears) -> np.ndarray:
    """[year, class, draw]."""
    return _modelled(terms, years) if years.assumptions.pregnancy == "model" else _past(years)
