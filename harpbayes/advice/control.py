"""The control rule itself, on arrays: zones, horizons, the largest catch, and PBR.

Everything here serves many independent groups of draws at once. An assessment is one group. A
closed loop has one for each replicate, and so is advised by the very same code. A future's draws
lie group after group, and `depletion` is the total as a share of the reference abundance.

No step in the rule is perverse. A catch is allowed if it meets either of two objectives, and
neither objective depends on where the herd stands, so a smaller herd is never allowed more.
"""

import math
from collections.abc import Callable
from statistics import NormalDist
from typing import Any, NamedTuple, Protocol

import numpy as np

from harpbayes.base import limits
from harpbayes.plans.objective import Objective

LEVELS = {"N70": 0.7, "N50": 0.5, "N30": 0.3}
# By `zone`'s number, from the lowest.
ZONES = ("below N30", "between N30 and N50", "between N50 and N70", "above N70")
ZONE_NAMES = ("Critical", "Cautious", "Cautious", "Healthy")
CRITICAL, HEALTHY = 0, 3
# After this many steps by secant, the search halves its bracket, which always ends.
_SECANT_STEPS = 8

# From catches and the groups that they are for, to each one's slack.
type Slack = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Ahead(Protocol):
    """What the rule needs of a future: one model's, or a mixture's."""

    @property
    def years(self) -> np.ndarray: ...
    @property
    def herd(self) -> Any: ...
    @property
    def quota(self) -> Any: ...
    @property
    def overrun(self) -> np.ndarray: ...
    @property
    def killed_per_landed(self) -> np.ndarray: ...
    def take(self, draws: np.ndarray) -> "Ahead": ...
    def run(
        self, catch: np.ndarray, pup_share: float | None = None, *, ages: bool = True
    ) -> tuple[Any, np.ndarray]: ...


class Belief(NamedTuple):
    """An assessment of each group. `population` is the last total, and is [group, draw]."""

    future: Ahead
    population: np.ndarray
    reference: np.ndarray
    n_min: np.ndarray
    # This broadcasts to [group, draw].
    recovery_years: np.ndarray | int
    # What catches are rounded down to.
    unit: float
    # Whether the herd was counted so seldom that the model's catch is not used.
    by_counts_alone: bool = False

    @property
    def zone(self) -> np.ndarray:
        return zone(self.population / self.reference)


class Decision(NamedTuple):
    """The rule's answer for each group: its place in ZONES, and its landed catches."""

    zone: np.ndarray
    # The model's catch, or NaN if the hunt is closed or no catch meets the objective.
    by_model: np.ndarray
    if_rich: np.ndarray
    if_poor: np.ndarray


def zone(depletion: np.ndarray) -> np.ndarray:
    """Where each group's herd more likely than not stands, from [group, draw]."""
    return np.searchsorted(sorted(LEVELS.values()), np.median(depletion, axis=-1), side="right")


def recovery_horizon(objective: Objective, generation_time: np.ndarray | float) -> np.ndarray:
    """The years that a herd is given to recover. Rounding down is the stricter way."""
    if objective.recovery_generations is None:
        return np.full(np.shape(generation_time), objective.recovery_years)
    years = np.floor(objective.recovery_generations * np.asarray(generation_time))
    return years.clip(2, limits.HORIZON).astype(int)


def years_held(objective: Objective, recovery_years: np.ndarray | int) -> int:
    """For how many years after its recovery a herd must stay above N70.

    A recovery horizon within the Healthy Zone's would be the laxer test, and would let a depleted
    herd take more than a healthy one. So then the Healthy Zone's horizon follows it.
    """
    return objective.years if np.min(recovery_years) <= objective.years else 0


def years_needed(objective: Objective, recovery_years: np.ndarray | int) -> int:
    """The length of future that `decide` needs."""
    recovered = int(np.max(recovery_years)) + years_held(objective, recovery_years)
    return max(objective.years, recovered) + objective.count_after_last_catch


def _as_read(judged: np.ndarray, objective: Objective) -> np.ndarray:
    """Margins over N70: one for all of these years together, or one for each."""
    margins = judged - LEVELS["N70"]
    return margins.min(axis=0, keepdims=True) if objective.reading == "throughout" else margins


def staying(depletion: np.ndarray, objective: Objective) -> np.ndarray:
    """Margins over N70 [condition, ...] for the Healthy Zone's objective, from [year, ...]."""
    return _as_read(depletion[: objective.years + objective.count_after_last_catch], objective)


def recovering(
    depletion: np.ndarray, objective: Objective, recovery_years: np.ndarray | int
) -> np.ndarray:
    """The same for the Cautious Zone's: above N70 in the year of recovery, and in each held."""
    first = np.broadcast_to(recovery_years, depletion.shape[1:]) - 1
    later = np.arange(years_held(objective, recovery_years) + 1) + objective.count_after_last_catch
    return _as_read(np.take_along_axis(depletion, np.add.outer(later, first), axis=0), objective)


def slack(margins: np.ndarray, probability: float) -> np.ndarray:
    """From [condition, ..., draw]: 0 or more where each condition is met with the probability."""
    count = margins.shape[-1]
    may_fail = min(max(count - math.ceil(probability * count - 1e-9), 0), count - 1)
    return np.partition(margins, may_fail, axis=-1)[..., may_fail].min(axis=0)


def catch_unit(herd: np.ndarray | float) -> np.ndarray:
    """What catches are rounded down to: 1,000 for a herd of 2 to 20 million, and so on.

    Rounding by a catch's own Monte Carlo error could give a smaller herd the larger catch.
    """
    return 10.0 ** np.floor(np.log10(np.maximum(np.asarray(herd) / 2000, 1)))


def largest_catch(
    slack_of: Slack, guess: np.ndarray, most: np.ndarray, unit: np.ndarray | float
) -> np.ndarray:
    """Each group's largest multiple of `unit`, up to `most`, whose slack is not negative.

    It is NaN where even no catch will do. Slack must not rise with the catch.
    """
    unit = np.broadcast_to(unit, guess.shape)
    # In units: the largest catch known to pass, and the smallest known to fail.
    passes, fails = np.full(guess.shape, -1.0), np.floor(most / unit) + 1
    trial = np.clip(np.round(guess / unit), 0, fails - 1)
    last_trial, last_slack = np.full((2, len(guess)), np.nan)
    steps = 0
    while len(open_ := np.flatnonzero(fails - passes > 1)):
        tried = trial[open_]
        found = slack_of(tried * unit[open_], open_)
        met = found >= 0
        passes[open_[met]], fails[open_[~met]] = tried[met], tried[~met]
        low, high = passes[open_], fails[open_]
        with np.errstate(divide="ignore", invalid="ignore"):
            slope = (found - last_slack[open_]) / (tried - last_trial[open_])
            secant = tried - found / slope
        halfway = np.where(low < 0, 0, (low + high) / 2)
        if steps == 0:
            following = np.where(met, 1.25, 0.75) * tried
        elif steps < _SECANT_STEPS:
            inside = (slope < 0) & (secant >= low) & (secant <= high)
            following = np.minimum(np.where(inside, secant, halfway), 4 * (tried + 1))
        else:
            following = halfway
        last_trial[open_], last_slack[open_] = tried, found
        trial[open_] = np.clip(np.floor(following), low + 1, high - 1)
        steps += 1
    return np.where(passes < 0, np.nan, passes * unit)


def totals(future: Ahead, catch: np.ndarray, pup_share: float | None = None) -> np.ndarray:
    """[year, group, draw] under each group's own constant catch."""
    years, draws = future.overrun.shape
    by_draw = np.broadcast_to(np.repeat(catch, draws // len(catch)), (years, draws))
    return future.run(by_draw, pup_share, ages=False)[0].totals.reshape(years, len(catch), -1)


def all_there_is(future: Ahead, groups: int, pup_share: float | None = None) -> np.ndarray:
    """The catch that would kill every pup, or every older seal, of the first year."""
    share = future.quota.pup_share if pup_share is None else pup_share
    start = future.herd.start.sum(axis=0)
    seals = np.stack([start[0], start[1:].sum(axis=0)]) / future.killed_per_landed[0]
    pups, older = np.median(seals.reshape(2, groups, -1), axis=-1)
    return np.minimum(
        pups / share if share > 0 else np.inf, older / (1 - share) if share < 1 else np.inf
    )


def allowed(
    depletion: np.ndarray, objective: Objective, recovery_years: np.ndarray | int
) -> np.ndarray:
    """The slack of whichever objective is better met, from [year, ..., draw]."""
    return np.maximum(
        slack(staying(depletion, objective), objective.probability),
        slack(recovering(depletion, objective, recovery_years), objective.probability),
    )


def _model_catch(
    belief: Belief, objective: Objective, pup_share: float | None, guess: np.ndarray | None
) -> np.ndarray:
    """The largest constant catch that meets either objective, or NaN if none does."""
    future, reference = belief.future, belief.reference
    groups = len(reference)
    draws = np.arange(reference.size).reshape(reference.shape)
    horizons = np.broadcast_to(belief.recovery_years, reference.shape)
    # Groups are independent, so one's short horizon must not lengthen another's test.
    short = horizons.min(axis=1) <= objective.years

    def slack_of(catch: np.ndarray, open_: np.ndarray) -> np.ndarray:
        part = future if len(open_) == groups else future.take(draws[open_].ravel())
        depletion, found = totals(part, catch, pup_share) / reference[open_], np.empty(len(open_))
        for alike in (short[open_], ~short[open_]):
            if alike.any():
                found[alike] = allowed(depletion[:, alike], objective, horizons[open_[alike]])
        return found

    most = all_there_is(future, groups, pup_share)
    guess = most / 5 if guess is None else np.where(guess > 0, guess, most / 5)
    return largest_catch(slack_of, guess, most, belief.unit)


def n_min(log_mean: np.ndarray | float, log_sd: np.ndarray | float) -> np.ndarray:
    """The 20th percentile of a log-normal estimate of the herd (Wade 1998)."""
    return np.exp(log_mean + NormalDist().inv_cdf(0.2) * np.asarray(log_sd))


def n_min_of_draws(herd: np.ndarray) -> np.ndarray:
    """N_min from [group, draw]."""
    logs = np.log(herd.clip(1))
    return n_min(logs.mean(axis=-1), logs.std(axis=-1))


def n_min_of_estimate(estimate: np.ndarray | float, cv: np.ndarray | float) -> np.ndarray:
    """N_min from an estimate and its CV."""
    return n_min(np.log(np.maximum(estimate, 1e-9)), np.sqrt(np.log1p(np.square(cv))))


def pbr(least: np.ndarray, objective: Objective) -> np.ndarray:
    """PBR = 1/2 R_max f N_min, which covers all removals."""
    return 0.5 * objective.r_max * objective.recovery_factor * least


def left_for_quota(
    removals: np.ndarray, future: Ahead, objective: Objective, pup_share: float | None = None
) -> np.ndarray:
    """The landed catch that each group's removals leave after the other hunts, and losses."""
    share = future.quota.pup_share if pup_share is None else pup_share

    def mean(by_year: np.ndarray) -> np.ndarray:
        return by_year[: objective.years].mean(axis=0).reshape(len(removals), -1).mean(axis=1)

    pups, older = np.moveaxis(future.killed_per_landed, 1, 0)
    cost = mean(share * pups + (1 - share) * older) * mean(future.overrun)
    return np.maximum(0, (removals - mean(future.herd.kill.sum(axis=1))) / cost)


def three_digits(catch: np.ndarray | float) -> np.ndarray:
    """Rounded down to three significant digits, and to whole seals."""
    unit = 10.0 ** np.maximum(np.floor(np.log10(np.maximum(catch, 1))) - 2, 0)
    return catch // unit * unit


def pbr_catch(belief: Belief, objective: Objective, pup_share: float | None = None) -> np.ndarray:
    """The TAC that PBR leaves."""
    removals = pbr(belief.n_min, objective)
    return three_digits(left_for_quota(removals, belief.future, objective, pup_share))


def decide(
    belief: Belief,
    objective: Objective,
    pup_share: float | None = None,
    guess: np.ndarray | None = None,
) -> Decision:
    """The whole rule. A `guess`, such as the last TAC, only makes the search shorter.

    A Critical herd's hunt is closed. Any other gets the model's catch, which in a data-poor year
    is held to what PBR leaves.
    """
    zones = belief.zone
    is_open, by_model = zones != CRITICAL, np.full(len(zones), np.nan)
    if is_open.any():
        by_model[is_open] = _model_catch(belief, objective, pup_share, guess)[is_open]
    tac, by_pbr = np.nan_to_num(by_model), is_open * pbr_catch(belief, objective, pup_share)
    if_poor = by_pbr if belief.by_counts_alone else np.minimum(tac, by_pbr)
    return Decision(zones, by_model, tac, if_poor)
