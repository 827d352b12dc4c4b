"""Assessments without a refit: the true numbers, or those numbers with a survey's error.

This manager knows each herd's true parameters and reference abundance, as they were before any
trial. It does not know the years to come, and projects futures of its own. A survey tells it of the
year before the TAC's, and it carries those numbers forward through the catch that was landed.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from harpbayes.advice.control import Belief, n_min_of_draws
from harpbayes.evaluation.herds.truth import TrueHerds, Year, during
from harpbayes.evaluation.managers.rules import Rule, Verdict
from harpbayes.evaluation.strategies import Strategy, Trial
from harpbayes.future.future import Future


class Estimate(NamedTuple):
    """What the manager is told of each herd. The replicate is the last axis."""

    total: np.ndarray
    cv: np.ndarray
    reference: np.ndarray
    # By group and age, before that year's hunt. None stands for the last fitted year's.
    numbers: np.ndarray | None = None
    # The catch that has been landed since, if those numbers are last year's.
    landed: np.ndarray | None = None


@dataclass(frozen=True)
class Counter:
    """The observer."""

    herds: TrueHerds
    trial: Trial
    strategy: Strategy

    @property
    def lag(self) -> int:
        """A survey comes too late for its own year's TAC."""
        return 0 if self.strategy.assessment == "perfect" else 1

    def report(self, past: Sequence[Year], numbers: np.ndarray, reference: np.ndarray) -> Estimate:
        if not self.lag:
            return Estimate(numbers.sum(axis=(0, 1)), np.zeros(len(reference)), reference, numbers)
        cv = self.herds.whole_cv(self.strategy.survey_cv)
        error = self.herds.survey_error(len(past), self.strategy.survey_cv, self.trial)
        if not past:
            return Estimate(self.herds.last_total * error, cv, reference)
        seen = past[-1].state * error
        return Estimate(seen.sum(axis=(0, 1)), cv, reference, seen, past[-1].landed.sum(axis=0))


@dataclass(frozen=True)
class Projector:
    """The manager. `expected` has the draws of one replicate after those of another.

    It is a year longer than the rule needs, for the year from a survey to its TAC.
    """

    rule: Rule
    expected: Future
    # By replicate: the fitted total of the year before, from which `expected` goes on.
    last_total: np.ndarray
    recovery_years: int
    unit: float

    def assess(self, data: Estimate, year: int, last_tac: np.ndarray) -> Verdict:
        draws = self.rule.strategy.projected
        # The estimate's own doubt, evenly spread, so that few draws give its true percentiles.
        scores = np.array([NormalDist().inv_cdf((i + 0.5) / draws) for i in range(draws)])
        spread = np.exp(np.outer(np.sqrt(np.log1p(data.cv**2)), scores / scores.std()))
        population = data.total[:, None] * spread
        belief = Belief(
            self._future(data, spread, year),
            population,
            np.repeat(data.reference[:, None], draws, axis=1),
            n_min_of_draws(population),
            self.recovery_years,
            self.unit,
        )
        return self.rule(belief, year, last_tac)

    def _future(self, data: Estimate, spread: np.ndarray, year: int) -> Future:
        """The years from the TAC's on. `spread` is [replicate, draw]."""
        # What was already known of the first years, such as their ice, does not come round again.
        passed = year - self.expected.years[0] - (data.landed is not None)
        first, foreseen = min(passed, self.expected.foreseen), self.expected.foreseen
        rows = slice(first, first + len(self.expected.years) - foreseen)
        expected, draws = during(self.expected, rows, self.expected.herd.start), spread.shape[1]
        if data.numbers is None:
            scale = (data.total / np.maximum(self.last_total, 1))[:, None] * spread
            return during(expected, slice(-1), expected.herd.start * scale.ravel())
        start = data.numbers.repeat(draws, axis=-1) * spread.ravel()
        if data.landed is None:
            return during(expected, slice(-1), start)
        landed = np.outer([1, 0], data.landed.repeat(draws))
        survey_year = replace(during(expected, [0, 1], start), overrun=np.ones_like(landed))
        return during(expected, slice(1, None), survey_year.run(landed)[0].states[1])
