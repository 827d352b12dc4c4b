"""The papers' dynamics, in which the hunt takes a known number of seals. Each is a case of

    n[a+1, t+1] = (n[a, t] * before[a, t] - catch[a, t]) * after[a, t]
    n[0, t]     = 1/2 * sum over a of pregnancy[a, t] * n[a, t]

in which the plus group also keeps its own survivors. The herd is one group.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from harpbayes.dynamics.arrays import Array, Scalar
from harpbayes.dynamics.herd import TINY, Herd, grow_older, with_births

# How far each side of zero the floors are rounded: a share of the catch, and of D's range.
CATCH_SOFTNESS = 0.05
CROWDING_SOFTNESS = 0.01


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


@dataclass(frozen=True, kw_only=True)
class KnownKill(Herd):
    """A herd whose year is survival up to the hunt, the hunt, and survival after it."""

    YEARLY = (*Herd.YEARLY, "pup_before", "pup_after")
    SETTINGS = (*Herd.SETTINGS, "by_age", "left")

    pup_before: Array  # [year]: w
    pup_after: Array  # [year]: e^(-M0)
    before: Array  # [age - 1]: survival of ages 1+ up to the hunt
    after: Array  # [age - 1]: and after it
    inverse_K: Scalar = 0.0  # 0 without density dependence
    theta: Scalar = 1.0
    max_pregnancy: Scalar | None = None  # the mature rate in an empty sea; None if never crowded
    by_age: bool = False  # whether the kill is given by age
    left: Callable = escape

    def crowding(self, numbers: Array, xp: Any = np) -> Array:
        return crowding(numbers[0].sum(axis=0), self.inverse_K, self.theta, xp)

    def give_birth(self, older: Array, last: Array, xp: Any = np) -> tuple[Array, Array]:
        rates = self.pregnancy
        if self.max_pregnancy is not None:
            mature = crowded_rate(rates[-1:], self.crowding(last, xp), self.max_pregnancy)
            rates = xp.concatenate([rates[:-1], mature])
        numbers = with_births(older[0], rates, self.first_age, self.pups_per_pregnancy, xp)
        return numbers[None], rates

    def survive(self, numbers: Array, xp: Any = np) -> tuple[Array, Array]:
        D, seals = self.crowding(numbers, xp), numbers[0]
        exposed = xp.concatenate([seals[:1] * self.pup_before, seals[1:] * self.before])
        escaped = hunt(exposed, self.kill, by_age=self.by_age, xp=xp, left=self.left)
        survivors = xp.concatenate([escaped[:1] * self.pup_after * D, escaped[1:] * self.after])
        killed = exposed - escaped
        return grow_older(survivors, xp)[None], xp.stack([killed[0], killed[1:].sum(axis=0)])

    def natural_hazards(self, numbers: Array) -> Array:
        pups = self.pup_before * self.pup_after * self.crowding(numbers)
        older = np.broadcast_to(self.before * self.after, numbers[0, 1:].shape)
        return -np.log(np.concatenate([pups[None], older]) + TINY)

    def pup_deaths(self, numbers: Array, ice_survival: Array) -> dict[str, Array]:
        # The causes act in turn, so each takes its toll of what the last has left.
        hunted = self.survive(numbers)[1][0].clip(0, self.kill[0]) / (numbers[0, 0] + TINY)
        uncrowded = (self.pup_before - hunted) * self.pup_after
        return {
            "hunt": hunted,
            "ice": 1 - ice_survival,
            "crowding": uncrowded * (1 - self.crowding(numbers)),
            "other": ice_survival - hunted - uncrowded,
        }

    def harsher(self, ice_survival: Array, pup_survival: float, K: float) -> Self:
        return self.replace(
            pup_before=self.pup_before * ice_survival,
            pup_after=self.pup_after * pup_survival,
            inverse_K=self.inverse_K / K,
        )
