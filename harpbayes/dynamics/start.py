"""The numbers at age that the older models start from, in the year before their first."""

from typing import Any

import numpy as np

from harpbayes.dynamics.arrays import Array, Scalar


def stable_ages(N_start: Scalar, M: Scalar, M0: Scalar, ages: Array, xp: Any = np) -> Array:
    """The ICES start: ages 1+ stable under M, and the pups that replace their deaths."""
    survival = xp.exp(-M)
    young = (1 - survival) * survival ** (ages[1:-1] - 1)
    pups = (1 - survival) * xp.exp(M0)
    return N_start * xp.concatenate([pups[None], young, (survival ** (ages[-1] - 1))[None]])


def cohort_catches(catch: np.ndarray, row: int) -> tuple[np.ndarray, np.ndarray]:
    """For each age in the year of `row`: its cohort's pup catch, and its catch i years earlier.

    `catch` is [year, age], and years before its first repeat that one.
    """
    ages = np.arange(catch.shape[1])
    back = ages[None, :]
    earlier = catch[np.maximum(row - back, 0), np.maximum(ages[:, None] - back, 0)]
    return catch[np.maximum(row - ages, 0), 0], earlier * (back >= 1) * (back <= ages[:, None])


def from_pup_catch(
    s: Array, m: Array, pup_catch: Array, earlier: Array, ages: Array, xp: Any = np
) -> Array:
    """Cadigan and Shelton (1993), equation 2: each cohort began as s times its pup catch.

    n[a] = s e^(-m a) pup_catch[a] - sum over i of e^(-m (i - 1/2)) earlier[a, i]
    """
    return s * xp.exp(-m * ages) * pup_catch - xp.dot(earlier, xp.exp(-m * (ages - 0.5)))
