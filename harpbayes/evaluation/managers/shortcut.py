"""Assessments without a refit: the true numbers, or those numbers with a survey's error.

This manager knows each herd's true parameters and reference abundance, as they were before any
trial. It does not know the years to come, and projects futures of its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from harpbayes.advice.control import Belief, n_min_of_draws
from harpbayes.evaluation.herds.truth import TrueHerds, Year
from harpbayes.evaluation.managers.rules import Rule, Verdict
from harpbayes.evaluation.strategies import Strategy, Trial
from harpbayes.future.future import Future


class Estimate(NamedTuple):
    """Numbers [group, age, replicate] before the hunt, their CV, and the reference abundance."""

    numbers: np.ndarray
    cv: float
    reference: np.ndarray


@dataclass(frozen=True)
class Counter:
    """The observer."""

    herds: TrueHerds
    trial: Trial
    strategy: Strategy
    lag: int = 0

    def report(self, past: Sequence[Year], numbers: np.ndarray, reference: np.ndarray) -> Estimate:
        if self.strategy.assessment == "perfect":
            return Estimate(numbers, 0.0, reference)
        cv = self.strategy.survey_cv
        return Estimate(numbers * self.herds.survey_error(len(past), cv, self.trial), cv, reference)


@dataclass(frozen=True)
class Projector:
    """The manager. `expected` has the draws of one replicate after those of another."""

    rule: Rule
    expected: Future
    recovery_years: int
    unit: float

    def assess(self, data: Estimate, year: int, last_tac: np.ndarray) -> Verdict:
        draws = self.rule.strategy.projected
        # The estimate's own doubt, evenly spread, so that few draws give its true percentiles.
        scores = np.array([NormalDist().inv_cdf((i + 0.5) / draws) for i in range(draws)])
        spread = np.exp(np.sqrt(np.log1p(data.cv**2)) * scores / scores.std())
        start = data.numbers[..., None] * spread
        herd = self.expected.herd.replace(start=start.reshape(*start.shape[:2], -1))
        belief = Belief(
            replace(self.expected, herd=herd),
            start.sum(axis=(0, 1)),
            np.repeat(data.reference[:, None], draws, axis=1),
            n_min_of_draws(start.reshape(-1, *start.shape[-2:]).sum(axis=0)),
            self.recovery_years,
            self.unit,
        )
        return self.rule(belief, year, last_tac)
