"""From what a manager believes of the herd to a catch, by the code that gives advice."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from harpbayes.advice import control
from harpbayes.base import limits
from harpbayes.base.errors import InputError
from harpbayes.evaluation.strategies import Strategy
from harpbayes.plans.plans import Plans, load_plans


@dataclass(frozen=True)
class Assessed:
    """What a rule that is a function is told at each assessment of each replicate.

    Attributes
    ----------
    year : int
        The first year that the TAC is for.
    population : float
        The median estimate of the total, pups included, in the year before. With "perfect"
        knowledge it is that of `year` itself.
    n_min : float
        Its log-normal 20th percentile.
    reference : float
        The estimate of the abundance that N70 and N30 are shares of.
    zone : str
        "Healthy", "Cautious" or "Critical".
    last_tac : float or None
        Last year's TAC, or None in the first year.
    """

    year: int
    population: float
    n_min: float
    reference: float
    zone: str
    last_tac: float | None


class Verdict(NamedTuple):
    """For each herd: its estimate and zone, and its catch in data-rich and in data-poor years."""

    population: np.ndarray
    zone: np.ndarray
    if_rich: np.ndarray
    if_poor: np.ndarray
    # No catch for a herd in the Critical Zone: no limit on the change in TAC holds that back.
    closed: np.ndarray

    @classmethod
    def fixed(cls, catch: float, count: int) -> "Verdict":
        """That of no assessment. With a catch of NaN, that of one which failed."""
        unknown, catches = np.full(count, np.nan), np.full(count, catch)
        return cls(unknown, unknown, catches, catches, np.zeros(count, bool))

    @classmethod
    def closure(cls, count: int) -> "Verdict":
        """That of a hunt which is closed for want of an assessment."""
        return cls.fixed(0.0, count)._replace(closed=np.ones(count, bool))


def managers_plans(strategy: Strategy, true_plans: Plans) -> Plans:
    """The objective and assumptions by which a strategy's manager works."""
    plans = true_plans
    if strategy.by_plans:
        try:
            plans = load_plans(str(strategy.rule))
        except InputError as error:
            raise InputError(
                f"Strategy '{strategy.name}': the rule is not none, constant or pbr. {problem}"
                for problem in error.problems
            ) from None
        if not strategy.own_assumptions:
            plans = plans.replace(assumptions=true_plans.assumptions)
    return plans.changed(**strategy.objective_changes)


@dataclass(frozen=True)
class Rule:
    strategy: Strategy
    plans: Plans

    def __call__(self, belief: control.Belief, year: int, last_tac: np.ndarray) -> Verdict:
        """`last_tac` is NaN in the first year."""
        objective, zone = self.plans.objective, belief.zone
        estimate, critical = np.median(belief.population, axis=-1), zone == control.CRITICAL
        if self.strategy.by_plans:
            _, _, if_rich, if_poor = control.decide(belief, objective, guess=last_tac)
            return Verdict(estimate, zone, if_rich, if_poor, critical)
        if self.strategy.rule == "pbr":
            catch = control.pbr_catch(belief, objective)
        else:
            reference = np.median(belief.reference, axis=-1)
            told = zip(estimate, belief.n_min, reference, zone, last_tac, strict=True)
            catch = np.array([self._asked(year, *map(float, each)) for each in told])
        return Verdict(estimate, zone, catch, catch, critical & (catch == 0))

    def _asked(
        self, year: int, total: float, least: float, reference: float, zone: float, last: float
    ) -> float:
        function: Any = self.strategy.rule
        name, last_tac = control.ZONE_NAMES[int(zone)], None if math.isnan(last) else last
        told = Assessed(year, total, least, reference, name, last_tac)
        catch = function(told)
        if not hasattr(catch, "__float__") or np.ndim(catch) or not 0 <= catch <= limits.SEALS:
            raise InputError(
                f"Strategy '{self.strategy.name}': its function returned {catch!r} for {told}. "
                "Return a number of seals, zero or more."
            )
        return float(catch)


def next_tac(strategy: Strategy, verdict: Verdict, data_rich: bool, last: np.ndarray) -> np.ndarray:
    """A year's TAC from the standing verdict, within the limit on change from the `last`."""
    wanted = strategy.multiplier * (verdict.if_rich if data_rich else verdict.if_poor)
    if strategy.max_change is None:
        return wanted
    limited = np.clip(wanted, last * (1 - strategy.max_change), last * (1 + strategy.max_change))
    return np.where((last > 0) & ~verdict.closed, limited, wanted)
