"""What all dynamics have in common: a herd's state, and the order of its year.

The state is numbers by group and age, where a group is a sex in a region. A year runs:

    begin_year   immigrants join the older seals, and the pups are born; the herd is counted here
    end_year     a die-off strikes, then the hunt and natural deaths, and all grow a year older

New dynamics subclass `Herd` and write `give_birth` and `survive`. The fit (scan.py) and
projections (projection.py) both run those two, so `xp` is NumPy or `pytensor.tensor`. In NumPy
every array may have a further, last axis of draws.
"""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from harpbayes.dynamics.arrays import Array, Scalar

FEMALE_SHARE = 0.5
# Keeps 0 / 0 out of a dead herd; far less than one seal.
TINY = 1e-9


@dataclass(frozen=True, kw_only=True)
class Herd:
    """All that sets a herd's course."""

    # The fields that have the year as their first axis, and those that are not numbers to estimate.
    YEARLY: ClassVar[tuple[str, ...]] = ("pregnancy", "kill", "arrivals", "die_off")
    SETTINGS: ClassVar[tuple[str, ...]] = ("first_age",)

    start: Array  # [group, age]; in a fit, the first year's pups are replaced by births
    pregnancy: Array  # [year, class], before crowding; the last class covers all older ages
    kill: Array  # [year, 2] for pups and ages 1+, or [year, age]
    first_age: int  # of the first pregnancy class
    # The share of the herd that is female, times the share of newborns that live to be surveyed.
    pups_per_pregnancy: Scalar = FEMALE_SHARE
    arrivals: Array | None = None  # [year, group, age - 1]: immigrants
    die_off: Array | None = None  # [year, group, age]: the share that dies at once

    def give_birth(self, older: Array, last: Array, xp: Any = np) -> tuple[Array, Array]:
        """The state and the pregnancy rates, from ages 1+ and last year's state."""
        raise NotImplementedError

    def survive(self, numbers: Array, xp: Any = np) -> tuple[Array, Array]:
        """Next year's ages 1+ by group, and this year's kill of pups and of older seals."""
        raise NotImplementedError

    def natural_hazards(self, numbers: Array) -> Array:
        """By age: the hazard from all causes but the hunt, with ice and crowding."""
        raise NotImplementedError

    def pup_deaths(self, numbers: Array, ice_survival: Array) -> dict[str, Array]:
        """The share of the pups that die of each cause: hunt, ice, crowding and other."""
        raise NotImplementedError

    def harsher(self, ice_survival: Array, pup_survival: float, K: float) -> Self:
        """The herd with more pups lost before and after the hunt, and `K` times the room."""
        raise NotImplementedError

    @property
    def kill_is_given(self) -> bool:
        """Whether `kill` is in seals. If not, the seals killed are a result of the step."""
        return True

    def begin_year(self, older: Array, last: Array, xp: Any = np) -> tuple[Array, Array]:
        return self.give_birth(older if self.arrivals is None else older + self.arrivals, last, xp)

    def end_year(self, numbers: Array, xp: Any = np) -> tuple[Array, Array]:
        return self.survive(self.spared(numbers), xp)

    def spared(self, numbers: Array) -> Array:
        """The state after any die-off."""
        return numbers if self.die_off is None else numbers * (1 - self.die_off)

    @property
    def arrays(self) -> dict[str, Any]:
        """By name, the fields that hold numbers."""
        return {n: v for n, v in vars(self).items() if v is not None and n not in self.SETTINGS}

    def replace(self, **changes: Any) -> Self:
        return dataclasses.replace(self, **changes)

    def during(self, rows: int | slice | list[int]) -> Self:
        """The herd with these rows of its yearly arrays. One row gives it as the step takes it."""
        return self.replace(**{n: v[rows] for n, v in self.arrays.items() if n in self.YEARLY})

    def take(self, draws: np.ndarray) -> Self:
        """Some of the draws."""
        by_draw = {n: v for n, v in self.arrays.items() if np.shape(v)[-1:] > (1,)}
        return self.replace(**{name: values[..., draws] for name, values in by_draw.items()})

    def each_year(self) -> Iterator[tuple[Array, Array]]:
        """The state and the pregnancy rates, a year at a time, in NumPy."""
        older, numbers = self.start[:, 1:], self.start
        for t in range(len(self.pregnancy)):
            year = self.during(t)
            numbers, rates = year.begin_year(older, numbers)
            yield numbers, rates
            older, _ = year.end_year(numbers)

    def course(self) -> Array:
        """Numbers [year, age, ...] with the groups together, in NumPy."""
        return np.stack([numbers.sum(axis=0) for numbers, _ in self.each_year()])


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
