"""The yearly step of DFO's 2023 model (Tinker, Stenson, Mosnier and Hammill), beside step.py.

There the hunt comes first and takes a number of seals. Here all causes of death compete through
the year, each with a hazard. With N the seals aged 1+:

    logit F[a]  = logit pregnancy[a] - (phi_pregnancy N)^theta_pregnancy
    pups        = pups_per_pregnancy * sum over a of F[a] n[a]
    D           = (phi_survival N)^theta_survival
    hazard[0]   = pup_hazard e^D + ice_hazard + hunting[0]
    hazard[a]   = natural[a] e^(D sensitivity[a]) + hunting[1]
    n[a+1, t+1] = n[a, t] e^(-hazard[a])

As in step.py, `xp` is NumPy or `pytensor.tensor`, and age is the first axis.
"""

from typing import Any, NamedTuple

import numpy as np

from harpbayes.dynamics.arrays import Array, Scalar
from harpbayes.dynamics.step import TINY, grow_older, with_births

# No seal survives crowding beyond this, and e^D would soon overflow.
MOST_CROWDING = 30.0
# A hunt that is asked for more seals than there are stops here, with over 99% of them dead.
MOST_HUNTING = 5.0


class Herd(NamedTuple):
    """All that sets a herd's course. Yearly arrays have the year as their first axis."""

    start: Array  # [age]; the first year's pups are replaced by births
    pregnancy: Array  # [year, class], before crowding; the last class covers all older ages
    kill: Array  # [year, 2] for pups and ages 1+: the hunt's hazards in a fit, seals in projections
    pup_hazard: Array  # [year], before crowding
    ice_hazard: Array  # [year]
    natural: Array  # [age - 1]: the hazard at ages 1+, before crowding
    sensitivity: Array  # [age - 1]: the share of D that each age feels
    phi_survival: Scalar  # per seal
    theta_survival: Scalar
    phi_pregnancy: Scalar  # per seal; 0 if crowding leaves pregnancy alone
    theta_pregnancy: Scalar
    first_age: int  # of the first pregnancy class
    pups_per_pregnancy: Scalar


def pressure(older: Array, phi: Scalar, theta: Scalar, xp: Any = np) -> Array:
    """(phi N)^theta, for N seals aged 1+."""
    return xp.minimum((phi * older + TINY**20) ** theta, MOST_CROWDING)


def births(older: Array, pregnancy: Array, herd: Herd, xp: Any = np) -> tuple[Array, Array]:
    """Numbers at all ages from those at ages 1+, and the pregnancy rates after crowding."""
    crowding = pressure(older.sum(axis=0), herd.phi_pregnancy, herd.theta_pregnancy, xp)
    odds_ratio = xp.exp(-crowding)
    rates = pregnancy * odds_ratio / (1.0 - pregnancy + pregnancy * odds_ratio)
    return with_births(older, rates, herd.first_age, herd.pups_per_pregnancy, xp), rates


def _natural_hazard(D: Array, herd: Herd, xp: Any) -> Array:
    return herd.natural * xp.exp(D * herd.sensitivity)


def other_hazards(
    numbers: Array, pup_hazard: Array, ice_hazard: Array, herd: Herd, xp: Any = np
) -> Array:
    """The hazard at each age from all causes but the hunt."""
    D = pressure(numbers[1:].sum(axis=0), herd.phi_survival, herd.theta_survival, xp)
    pups = pup_hazard * xp.exp(D) + ice_hazard
    return xp.concatenate([pups[None], _natural_hazard(D, herd, xp)])


def killed(numbers: Array, other: Array, hunting: Array, xp: Any = np) -> Array:
    """Baranov's catch equation: the hunt's share of the deaths at these ages."""
    hazard = other + hunting + TINY
    return (numbers * hunting / hazard * (1.0 - xp.exp(-hazard))).sum(axis=0)


def next_year(
    numbers: Array, hunting: Array, pup_hazard: Array, ice_hazard: Array, herd: Herd, xp: Any = np
) -> tuple[Array, Array]:
    """Next year's ages 1+, and this year's kill of pups and of older seals."""
    other = other_hazards(numbers, pup_hazard, ice_hazard, herd, xp)
    hazard = xp.concatenate([other[:1] + hunting[0], other[1:] + hunting[1]]) + TINY
    pups = killed(numbers[:1], other[:1], hunting[0], xp)
    older = killed(numbers[1:], other[1:], hunting[1], xp)
    return grow_older(numbers * xp.exp(-hazard), xp), xp.stack([pups, older])


def stable_ages(older: Array, hunting: Array, herd: Herd, xp: Any = np) -> Array:
    """The shares of ages 1+ in a herd of this size, if as many yearlings join it each year.

    A herd that had always shrunk as fast as its present crowding implies would be nearly all old
    seals, so the pups' rates play no part.
    """
    D = pressure(older, herd.phi_survival, herd.theta_survival, xp)
    hazard = _natural_hazard(D, herd, xp) + hunting
    survivors = xp.exp(-xp.concatenate([np.zeros(1), xp.cumsum(hazard[:-1])]))
    numbers = xp.concatenate([survivors[:-1], survivors[-1:] / (1.0 - xp.exp(-hazard[-1:]))])
    return numbers / numbers.sum()
