"""The largest constant catch that meets an objective."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from harpbayes.advice.chance import Chance, chance
from harpbayes.advice.plans import Plan
from harpbayes.advice.projection import LEVELS, Forecast
from harpbayes.base.errors import InputError
from harpbayes.presentation import display

# From numbers [year, age, draw] to margins [condition, draw], each met where it is 0 or more.
type Margins = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, repr=False)
class TAC(display.Shown):
    """A landed catch a year, rounded down to the first digit of its Monte Carlo error.

    `probability` is that of the objective at this catch, and `above_n30` that of staying above
    N30 throughout. If the objective is not `attainable`, the catch is 0.
    """

    catch: float
    mcse: float
    objective: str
    attainable: bool
    probability: Chance
    above_n30: Chance
    remark: str = ""

    def __float__(self) -> float:
        return self.catch

    def __int__(self) -> int:
        return int(self.catch)

    def describe(self) -> list[str | pd.DataFrame]:
        if not self.attainable:
            text = (
                f"Even with no catch the objective is missed: it needs {self.objective}, and "
                f"reaches {self.probability}."
            )
        else:
            text = (
                f"{self.catch:,.0f} a year (Monte Carlo error {self.mcse:,.0f}) is the largest "
                f"constant catch with {self.objective}."
            )
        text += f" The herd stays above N30 with probability {self.above_n30}. {self.remark}"
        return [text.strip()]


def _largest(forecast: Forecast, margins: Margins, probability: float, objective: str) -> TAC:
    from scipy.optimize import brentq

    future, shape = forecast.future, forecast.n_max.shape
    if len(future.years) < 2:
        raise InputError("A catch first shows in the next year's herd. Give 2 years or more.")

    @functools.cache
    def at(catch: float) -> np.ndarray:
        return margins(future.run(np.full(len(future.years), catch))[0].numbers)

    def slack(catch: float, wanted: float) -> float:
        return float(
            np.quantile(at(catch), np.clip(1 - wanted, 0, 1), axis=1, method="lower").min()
        )

    def met(catch: float) -> Chance:
        events = at(catch) >= 0
        return chance(events[events.mean(axis=1).argmin()].reshape(shape))

    herd = float(np.median(future.herd.start.sum(axis=0)))
    low, high = 0.0, herd / 32
    while slack(high, probability) > 0 and high < 4 * herd:
        low, high = high, 2 * high

    catch = error = 0.0
    attainable, remark = slack(0.0, probability) >= 0, ""
    if attainable and slack(high, probability) > 0:
        catch = float(
            np.quantile(future.run(np.full(len(future.years), high))[1].min(0), 1 - probability)
        )
        remark = "The objective does not limit the catch here: this is all there is to take."
    elif attainable:
        catch = brentq(slack, low, high, (probability,), xtol=1e-4 * high)
        # The error in the probability, carried through the local slope of the margin.
        step, spread = max(0.05 * catch, 1e-3 * high), met(catch).mcse
        slope = (slack(catch, probability) - slack(catch + step, probability)) / step
        width = (
            slack(catch, probability - 2 * spread) - slack(catch, probability + 2 * spread)
        ) / 4
        error = min(width / slope, high) if slope > 0 else step
    unit = 10.0 ** -display.places(max(error, 1e-3 * catch, 1.0))
    catch = math.floor(catch / unit) * unit
    projection = forecast.project(Plan.constant(catch))
    if not remark and projection.draws["catch"].mean() < 0.98 * catch * future.overrun.mean():
        remark = "In some years there are too few pups to fill it."
    return TAC(
        catch,
        math.ceil(error / unit) * unit,
        objective,
        attainable,
        met(catch),
        projection.probability("N30", "throughout"),
        remark if forecast.fit.converged else "THE FIT HAS NOT CONVERGED: do not use this.",
    )


def _over_n70(forecast: Forecast, numbers: np.ndarray) -> np.ndarray:
    return numbers.sum(axis=1) / forecast.n_max.ravel() - LEVELS["N70"]


def staying_above(forecast: Forecast) -> TAC:
    """The TAC of a herd above N70."""
    aim = forecast.plans.objective
    throughout = aim.reading == "throughout"

    def margins(numbers: np.ndarray) -> np.ndarray:
        yearly = _over_n70(forecast, numbers)
        return yearly.min(axis=0, keepdims=True) if throughout else yearly

    how = "staying above N70 for" if throughout else "being above N70 in each of"
    words = f"a probability of {aim.probability:.0%} of {how} {aim.years} years"
    return _largest(forecast, margins, aim.probability, words)


def reaching_n70(forecast: Forecast, years: int) -> TAC:
    """The catch that leaves the herd above N70 in the last of `years`, wherever it began."""
    wanted = forecast.plans.objective.probability
    words = f"a probability of {wanted:.0%} of being above N70 in {years} years"
    ahead = forecast.changed(years=years)
    return _largest(ahead, lambda numbers: _over_n70(forecast, numbers[-1:]), wanted, words)


def equilibrium(forecast: Forecast) -> TAC:
    """The catch that, in the median, brings ages 1+ back to their number in the first year."""
    years = forecast.plans.objective.years

    def margins(numbers: np.ndarray) -> np.ndarray:
        first, last = numbers[0, 1:].sum(axis=0), numbers[-1, 1:].sum(axis=0)
        return (last / np.maximum(first, 1) - 1)[None]

    words = f"even odds of as many seals aged 1+ after {years} years as now"
    return _largest(forecast.changed(years=years + 1), margins, 0.5, words)


def draw_limits(forecast: Forecast, near: float, *, recovery: bool) -> np.ndarray:
    """Each draw's own largest catch, of which the TAC is a low quantile.

    It is read off a few catches around `near`: closely there, and only in rank far from it.
    """
    if recovery:
        forecast = forecast.changed(years=forecast.plans.objective.recovery_years)
    future, catches = forecast.future, near * np.array([0, 0.5, 0.8, 1, 1.25, 1.6, 2.2, 3.2])
    margins = []
    for catch in catches:
        yearly = _over_n70(forecast, future.run(np.full(len(future.years), catch))[0].numbers)
        margins.append(yearly[-1] if recovery else yearly.min(axis=0))
    falling = np.minimum.accumulate(margins, axis=0)
    return np.array([np.interp(0, -margin, catches) for margin in falling.T])
