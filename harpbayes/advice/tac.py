"""The largest constant catch that meets an objective, with its Monte Carlo error."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from harpbayes.advice import control, record
from harpbayes.advice.chance import Chance, chance, of_all
from harpbayes.advice.control import LEVELS, Ahead
from harpbayes.advice.decision import decision
from harpbayes.advice.forecast import Forecast
from harpbayes.base.errors import InputError
from harpbayes.plans.objective import Objective
from harpbayes.presentation import display

NOT_CONVERGED = "THE FIT HAS NOT CONVERGED: do not use this."
NO_AGE_MIX = (
    "This herd has never been hunted, so it has no age mix: the catch is taken to be 0% pups. "
    "Give the share of pups with --pup-share (pup_share in Python)."
)
# A catch counts as filled if this share of it is landed.
_FILLED = 0.98


@dataclass(frozen=True, repr=False)
class TAC(display.Shown):
    """A landed catch a year, rounded down.

    `probability` is that of the objective at this catch, and `above_n30` that of staying above
    N30 throughout. If the objective is not `attainable`, the catch is 0. `landed` is the mean
    catch that is really taken, which is less when there are too few pups to fill the quota.
    """

    catch: float
    mcse: float
    objective: str
    attainable: bool
    probability: Chance
    above_n30: Chance
    remark: str = ""
    landed: float = math.nan
    by_recovery: bool = False
    doubt: str = ""

    def __float__(self) -> float:
        return self.catch

    def __int__(self) -> int:
        return int(self.catch)

    def describe(self) -> list[str | pd.DataFrame]:
        """The sentences and tables that are printed."""
        if not self.attainable:
            text = (
                f"Even with no catch the objective is missed: it needs {self.objective}, and "
                f"reaches {self.probability}."
            )
        else:
            text = (
                f"{self.catch:,.0f} a year (Monte Carlo error {self.mcse:,.0f}) is the largest "
                f"constant catch with {self.objective}. Of that, {display.number(self.landed)} "
                "would really be landed, on average."
            )
        text += f" The herd stays above N30 with probability {self.above_n30}."
        return [" ".join(filter(None, (text, self.doubt, self.remark)))]


@dataclass(frozen=True)
class Aim:
    """An objective. `margins` turns totals [year, draw] into [condition, draw], met from 0 up."""

    words: str
    probability: float
    margins: Callable[[np.ndarray], np.ndarray]
    by_recovery: bool = False
    counts_pups: bool = True

    def slack(self, totals: np.ndarray, shift: float = 0.0) -> float:
        return float(control.slack(self.margins(totals), self.probability + shift))

    def chance(self, totals: np.ndarray, shape: tuple[int, ...]) -> Chance:
        return of_all(self.margins(totals) >= 0, shape)


def staying(forecast: Forecast) -> Aim:
    """The objective in the Healthy Zone."""
    objective, reference = forecast.objective, forecast.reference.used
    how = (
        "staying above N70 for"
        if objective.reading == "throughout"
        else "being above N70 in each of"
    )
    return Aim(
        f"a probability of {objective.probability:.0%} of {how} {objective.years} years",
        objective.probability,
        lambda totals: control.staying(totals / reference, objective),
    )


def recovering(forecast: Forecast) -> Aim:
    """The objective in the Cautious Zone."""
    objective, reference, years = (
        forecast.objective,
        forecast.reference.used,
        forecast.recovery_years,
    )
    span = f"{years.min()}" if years.min() == years.max() else f"{years.min()} to {years.max()}"
    words = f"a probability of {objective.probability:.0%} of being above N70 in {span} years"
    if objective.recovery_generations is not None:
        words += f" ({objective.recovery_generations:g} generations)"
    if held := control.years_held(objective, years):
        words += f", and for {held} years after"
    return Aim(
        words,
        objective.probability,
        lambda totals: control.recovering(totals / reference, objective, years),
        by_recovery=True,
    )


def check_horizon(objective: Objective) -> None:
    if min(objective.years, objective.recovery_years) + objective.count_after_last_catch < 2:
        raise InputError("A catch first shows in the next year's herd. Give 2 years or more.")


class _Trials:
    """Constant catches tried on one future, each only once."""

    def __init__(self, forecast: Forecast, future: Ahead, pup_share: float | None = None) -> None:
        check_horizon(forecast.objective)
        self.forecast, self.future, self.pup_share = forecast, future, pup_share
        self.most = control.all_there_is(future, 1, pup_share)
        self.run = functools.cache(self._run)

    def _run(self, catch: float) -> tuple[np.ndarray, np.ndarray]:
        catches = np.full(len(self.future.years), catch)
        course, landed = self.future.run(catches, self.pup_share, ages=False)
        return course.totals, landed

    def counted(self, catch: float, aim: Aim) -> np.ndarray:
        """The seals that the aim judges: [year, draw]."""
        if aim.counts_pups:
            return self.run(catch)[0]
        course, _ = self.future.run(np.full(len(self.future.years), catch), self.pup_share)
        return course.numbers[:, 1:].sum(axis=1)

    def largest(self, aim: Aim) -> TAC:
        def slack_of(catch: np.ndarray, _: np.ndarray) -> np.ndarray:
            return np.array([aim.slack(self.counted(catch.item(), aim))])

        found = control.largest_catch(slack_of, self.most / 5, self.most, self.forecast.unit)
        return self.described(found.item(), aim)

    def error(self, catch: float, aim: Aim, spread: float) -> float:
        """The error in the probability, carried through the local slope of the slack."""
        step, totals = max(0.05 * catch, self.forecast.unit), self.counted(catch, aim)
        slope = (aim.slack(totals) - aim.slack(self.counted(catch + step, aim))) / step
        width = (aim.slack(totals, -2 * spread) - aim.slack(totals, 2 * spread)) / 4
        return min(width / slope, self.most.item()) if slope > 0 else step

    def described(self, found: float, aim: Aim) -> TAC:
        """The TAC of a search's result, which is NaN if no catch meets the aim."""
        forecast, attainable = self.forecast, not math.isnan(found)
        catch, objective, unit = found if attainable else 0.0, forecast.objective, forecast.unit
        totals, by_year = self.run(catch)
        probability = aim.chance(self.counted(catch, aim), forecast.shape)
        landed = by_year[: objective.years].mean()
        error, remarks = 0.0, []
        if attainable and catch + unit > self.most.item():
            remarks.append("The objective does not limit the catch: this is all there is to take.")
        elif attainable:
            error = self.error(catch, aim, probability.mcse)
        if landed < _FILLED * catch * self.future.overrun.mean():
            remarks.append("In some years there are too few pups to fill it.")
        if not self.future.quota.mix_known and self.pup_share is None:
            remarks.append(NO_AGE_MIX)
        lowest = totals[: objective.years + objective.count_after_last_catch].min(axis=0)
        above_n30 = lowest >= LEVELS["N30"] * forecast.reference.used
        return TAC(
            catch,
            math.ceil(error / unit) * unit,
            aim.words,
            attainable,
            probability,
            chance(above_n30.reshape(forecast.shape)),
            " ".join(remarks) if forecast.fit.converged else NOT_CONVERGED,
            float(landed),
            aim.by_recovery,
        )


def by_the_rule(
    forecast: Forecast, pup_share: float | None = None, *, near: float | None = None
) -> TAC | None:
    """The model's catch under the control rule, or None if the hunt is closed."""

    def work() -> TAC:
        trials = _Trials(forecast, forecast.long_future, pup_share)
        catch = decision(forecast, pup_share, near=near).by_model.item()
        own, other = staying(forecast), recovering(forecast)
        if forecast.zone != control.HEALTHY:
            own, other = other, own
        meets_own = math.isnan(catch) or own.slack(trials.run(catch)[0]) >= 0
        return trials.described(catch, own if meets_own else other)

    if forecast.zone == control.CRITICAL:
        return None
    found = forecast.remembered(("rule's TAC", pup_share), work)
    return replace(found, doubt=record.doubt(forecast.fit))


def staying_above(forecast: Forecast) -> TAC:
    """The largest catch that meets the Healthy Zone's objective."""
    found = forecast.remembered(
        "staying above", lambda: _Trials(forecast, forecast.future).largest(staying(forecast))
    )
    return replace(found, doubt=record.doubt(forecast.fit))


def reaching_n70(forecast: Forecast) -> TAC:
    """ICES's N70 catch: it leaves the herd above N70 at the horizon, wherever it began."""
    objective, reference = forecast.objective, forecast.reference.used
    aim = Aim(
        f"a probability of {objective.probability:.0%} of being above N70 in {objective.years} "
        "years",
        objective.probability,
        lambda totals: totals[-1:] / reference - LEVELS["N70"],
    )
    return _Trials(forecast, forecast.future).largest(aim)


def equilibrium(forecast: Forecast) -> TAC:
    """The catch that, in the median, brings ages 1+ back to their number in the first year."""
    years = forecast.objective.years
    aim = Aim(
        f"even odds of as many seals aged 1+ after {years} years as now",
        0.5,
        lambda older: older[-1:] / np.maximum(older[:1], 1) - 1,
        counts_pups=False,
    )
    return _Trials(forecast, forecast.ahead(years + 1)).largest(aim)


def draw_limits(forecast: Forecast, near: float, *, recovery: bool) -> np.ndarray:
    """Each draw's own largest catch, of which the TAC is a low quantile.

    It is read off a few catches around `near`: closely there, and only in rank far from it.
    """
    aim = recovering(forecast) if recovery else staying(forecast)
    trials = _Trials(forecast, forecast.long_future if recovery else forecast.future)
    catches = near * np.array([0, 0.5, 0.8, 1, 1.25, 1.6, 2.2, 3.2])
    margins = [aim.margins(trials.run(catch)[0]).min(axis=0) for catch in catches]
    falling = np.minimum.accumulate(margins, axis=0)
    return np.array([np.interp(0, -margin, catches) for margin in falling.T])
