"""The yearly step. Every paper's model is a case of

    n[a+1, t+1] = (n[a, t] * before[a, t] - catch[a, t]) * after[a, t]
    n[0, t]     = 1/2 * sum over a of pregnancy[a, t] * n[a, t]

in which the plus group also keeps its own survivors. These functions are the one definition:
`xp` is NumPy for the classic estimators, and `pytensor.tensor` in the scan.
Age is the first axis, and any further axes (draws, replicates) broadcast.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from harpbayes.dynamics.arrays import Array, Scalar

FEMALE_SHARE = 0.5
# How far each side of zero the floors are rounded: a share of the catch, and of D's range.
CATCH_SOFTNESS = 0.05
CROWDING_SOFTNESS = 0.01
# Keeps 0 / 0 out of a dead herd; far less than one seal.
TINY = 1e-9


class Herd(NamedTuple):
    """All that sets a herd's course. Yearly arrays have the year as their first axis."""

    start: Array  # [age]; the first year's pups are replaced by births
    pregnancy: Array  # [year, class], before crowding; the last class covers all older ages
    kill: Array  # [year, 2] for pups and ages 1+, or [year, age]
    pup_before: Array  # [year]: w
    pup_after: Array  # [year]: e^(-M0)
    before: Array  # [age - 1]: survival of ages 1+ up to the hunt
    after: Array  # [age - 1]: and after it
    inverse_K: Scalar  # 0 without density dependence
    theta: Scalar
    max_pregnancy: Scalar | None  # the mature rate in an empty sea; None if it is never crowded
    first_age: int  # of the first pregnancy class
    # The share of the herd that is female, times the share of newborns that live to be surveyed.
    pups_per_pregnancy: Scalar = FEMALE_SHARE


def soft_floor(x: Array, width: Scalar, xp: Any = np) -> Array:
    """max(0, x), with the corner rounded between -width and width and exact elsewhere."""
    return (xp.clip(x, -width, width) + width) ** 2 / (4 * width) + xp.maximum(x - width, 0.0)


def crowding(total: Array, inverse_K: Scalar, theta: Scalar, xp: Any = np) -> Array:
    """D = max(0, 1 - (N / K)^theta): Hammill and Stenson (2014), equations 2 and 8."""
    return soft_floor(1.0 - ((total + TINY) * inverse_K + TINY**2) ** theta, CROWDING_SOFTNESS, xp)


def crowded_rate(rate: Array, D: Array, max_pregnancy: Scalar) -> Array:
    """Move a rate from logit(max) + e to logit(max * D) + e."""
    odds_ratio = D * (1.0 - max_pregnancy) / (1.0 - max_pregnancy * D)
    return rate * odds_ratio / (1.0 - rate + rate * odds_ratio + TINY**2)


def escape(exposed: Array, catch: Array, xp: Any = np) -> Array:
    """Seals left by a catch: exposed - catch, but a hunt cannot take more than there are."""
    return soft_floor(exposed - catch, CATCH_SOFTNESS * catch + TINY, xp)


def unlimited(exposed: Array, catch: Scalar, xp: Any = np) -> Array:
    """The 1993 and 1977 programs let numbers go negative."""
    return exposed - catch


def hunt(
    exposed: Array, kill: Array, *, by_age: bool, xp: Any = np, left: Callable = escape
) -> Array:
    """Numbers at age after the hunt. Unless given by age, the 1+ kill follows the numbers."""
    if by_age:
        return left(exposed, kill, xp)
    older = exposed[1:].sum(axis=0)
    share_left = left(older, kill[1], xp) / (older + TINY)
    return xp.concatenate([left(exposed[:1], kill[:1], xp), exposed[1:] * share_left])


def grow_older(survivors: Array, xp: Any = np) -> Array:
    """Next year's ages 1+: Hammill and Stenson (2014), equation 4 for the plus group."""
    return xp.concatenate([survivors[:-2], survivors[-2:-1] + survivors[-1:]])


def with_births(
    older: Array, rates: Array, first_age: int, pups_per_pregnancy: Scalar, xp: Any = np
) -> Array:
    """Put the year's pups in front of ages 1+: Hammill and Stenson (2014), equation 5."""
    mature = first_age + rates.shape[0] - 1
    pregnant = (older[first_age - 1 : mature - 1] * rates[:-1]).sum(axis=0)
    # Not rates[-1], on which one of PyTensor's rewrites fails and prints a traceback.
    pregnant = pregnant + older[mature - 1 :].sum(axis=0) * rates[-1:].sum(axis=0)
    return xp.concatenate([(pups_per_pregnancy * pregnant)[None], older])


def _rates(rates: Array, D: Array, herd: Herd, xp: Any) -> Array:
    if herd.max_pregnancy is None:
        return rates
    return xp.concatenate([rates[:-1], crowded_rate(rates[-1:], D, herd.max_pregnancy)])


def first_year(herd: Herd, xp: Any = np) -> tuple[Array, Array]:
    """Numbers and pregnancy rates in the first year, crowded by the starting vector's total."""
    D = crowding(herd.start.sum(axis=0), herd.inverse_K, herd.theta, xp)
    rates = _rates(herd.pregnancy[0], D, herd, xp)
    return with_births(herd.start[1:], rates, herd.first_age, herd.pups_per_pregnancy, xp), rates


def next_year(
    numbers: Array,
    kill: Array,
    pup_before: Scalar,
    pup_after: Scalar,
    next_pregnancy: Array,
    herd: Herd,
    *,
    by_age: bool,
    xp: Any = np,
    left: Callable = escape,
) -> tuple[Array, Array, Array]:
    """One step: next year's numbers and pregnancy rates, and this year's kill at age."""
    D = crowding(numbers.sum(axis=0), herd.inverse_K, herd.theta, xp)
    exposed = xp.concatenate([numbers[:1] * pup_before, numbers[1:] * herd.before])
    escaped = hunt(exposed, kill, by_age=by_age, xp=xp, left=left)
    survivors = xp.concatenate([escaped[:1] * pup_after * D, escaped[1:] * herd.after])
    rates = _rates(next_pregnancy, D, herd, xp)
    following = with_births(
        grow_older(survivors, xp), rates, herd.first_age, herd.pups_per_pregnancy, xp
    )
    return following, rates, exposed - escaped


def each_year(herd: Herd, *, by_age: bool = False) -> Iterator[tuple[Array, Array]]:
    """Numbers and pregnancy rates, a year at a time, in NumPy."""
    numbers, rates = first_year(herd)
    yield numbers, rates
    for t in range(len(herd.pregnancy) - 1):
        yearly = herd.kill[t], herd.pup_before[t], herd.pup_after[t], herd.pregnancy[t + 1]
        numbers, rates, _ = next_year(numbers, *yearly, herd, by_age=by_age)
        yield numbers, rates


def trajectory(herd: Herd, *, by_age: bool = False) -> tuple[Array, Array]:
    """Numbers [year, age, ...] and pregnancy rates [year, class, ...]."""
    numbers, rates = zip(*each_year(herd, by_age=by_age), strict=True)
    return np.stack(numbers), np.stack(rates)
