"""The true herds: their years to come, what a trial does to them, and their yearly step."""

from dataclasses import dataclass, replace
from typing import NamedTuple, NoReturn

import numpy as np

from harpbayes.evaluation.strategies import Trial
from harpbayes.future.future import Future
from harpbayes.stock import Stock


class Year(NamedTuple):
    """What really happened in one year. The replicate is the last axis."""

    numbers: np.ndarray  # by age, before the hunt
    rates: np.ndarray  # of pregnancy, by class
    landed: np.ndarray  # under the quota: pups, and older seals
    filled: np.ndarray  # the share of the pups, and of the older seals, sought that were taken
    state: np.ndarray  # the numbers by group and age


def nothing_newer(newer: Stock) -> NoReturn:
    """Stands in a future for the way back to its fit, which is too large to send to a worker."""
    raise NotImplementedError


def during(future: Future, rows: slice | list[int], start: np.ndarray) -> Future:
    """Some years of a future, for a herd that begins them in this state."""
    yearly = ("years", "ice_survival", "overrun", "killed_per_landed")
    herd = future.herd.during(rows).replace(start=start)
    return replace(future, herd=herd, **{name: getattr(future, name)[rows] for name in yearly})


def _about_one(cv: np.ndarray | float, luck: np.ndarray) -> np.ndarray:
    """A log-normal factor with a mean of 1 and this CV, from standard normal `luck`."""
    variance = np.log1p(np.square(cv))
    return np.exp(np.sqrt(variance) * luck - variance / 2)


@dataclass(frozen=True)
class TrueHerds:
    """Every random number is drawn beforehand, so all strategies and trials share them."""

    future: Future
    # The totals in the last fitted year.
    last_total: np.ndarray
    # The error that each herd's model adds to a survey's stated CV.
    further_cv: np.ndarray
    # [year, replicate]: standard normal for surveys and catches, and uniform for poor ice.
    survey_luck: np.ndarray
    catch_luck: np.ndarray
    ice_luck: np.ndarray

    @classmethod
    def of(
        cls, future: Future, last_total: np.ndarray, seed: int, further_cv: np.ndarray | float = 0.0
    ) -> "TrueHerds":
        """The herds of a future, whose totals were `last_total` in the year before it."""
        shape = future.overrun.shape
        survey, catch, ice = np.random.default_rng(seed).spawn(3)
        luck = survey.normal(size=shape), catch.normal(size=shape), ice.random(shape)
        further_cv = np.broadcast_to(further_cv, last_total.shape)
        return cls(replace(future, knowing=nothing_newer), last_total, further_cv, *luck)

    def take(self, replicates: np.ndarray) -> "TrueHerds":
        future = replace(self.future.take(replicates), knowing=nothing_newer)
        luck = (self.survey_luck, self.catch_luck, self.ice_luck)
        arrays = (self.last_total, self.further_cv, *luck)
        return TrueHerds(future, *(each[..., replicates] for each in arrays))

    def whole_cv(self, stated_cv: float) -> np.ndarray:
        """By replicate: the whole error of a survey, as the herd's own fit has it."""
        return np.hypot(stated_cv, self.further_cv)

    def survey_error(self, t: int, stated_cv: float, trial: Trial) -> np.ndarray:
        """What the survey behind year `t`'s TAC finds, as a multiple of the truth.

        It is flown in the year before, so a trial that begins in year `t` has not yet biased it.
        """
        bias = trial.survey_bias if trial.has_begun(t - 1) else 1.0
        return bias * _about_one(self.whole_cv(stated_cv), self.survey_luck[t])

    def _year(self, t: int, numbers: np.ndarray, trial: Trial) -> Future:
        """Year `t` and the count that follows it, as the trial makes them."""
        year = during(self.future, [t, min(t + 1, len(self.survey_luck) - 1)], numbers)
        if not trial.has_begun(t):
            return year
        ice = np.where(self.ice_luck[t] < trial.poor_ice_chance, trial.poor_ice_survival, 1.0)
        herd = year.herd.harsher(ice, trial.pup_survival, trial.K)
        return replace(
            year,
            herd=herd.replace(kill=herd.kill * trial.kill),
            overrun=year.overrun * _about_one(trial.catch_cv, self.catch_luck[t]),
            killed_per_landed=year.killed_per_landed * trial.kill,
        )

    def step(
        self, t: int, numbers: np.ndarray, rates: np.ndarray, tac: np.ndarray, trial: Trial
    ) -> tuple[Year, np.ndarray, np.ndarray]:
        """Year `t` under this TAC, and next year's state and pregnancy rates."""
        future = self._year(t, numbers, trial)
        course, landed = future.run(np.stack([tac, np.zeros_like(tac)]))
        taken, asked = course.taken[0], course.asked[0]
        filled = np.divide(taken, asked, np.ones_like(asked), where=asked > 0)
        pups = tac * future.overrun[0] * future.quota.pup_share * filled[0]
        by_age = np.stack([pups, np.maximum(landed[0] - pups, 0)])
        happened = Year(numbers.sum(axis=0), rates, by_age, filled, numbers)
        return happened, course.states[1], course.rates[1]


class Levels(NamedTuple):
    """The true reference abundance of each replicate. N_max `grows` with the herd."""

    reference: np.ndarray
    grows: bool

    def after(self, totals: np.ndarray) -> np.ndarray:
        """Its value once the herd has had these totals [year, replicate]."""
        if not self.grows:
            return self.reference
        return np.maximum(self.reference, totals.max(axis=0, initial=0))
