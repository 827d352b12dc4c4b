"""Survival and removals from the parameters, for the PyMC model and for projections alike."""

from collections.abc import Callable
from typing import Any

import numpy as np

from harpbayes.dynamics import step
from harpbayes.dynamics.arrays import Array, Scalar
from harpbayes.dynamics.herd import TINY, grow_older
from harpbayes.model.parts.ice import LEAST_LOG_HAZARD

# The age of the lowest hazard in DFO's 2023 model.
PRIME_AGE = 10


def split(mortality: Array, hunt: str, xp: Any = np) -> tuple[Array, Array]:
    """Survival before and after a hunt at the start or the middle of the year."""
    if hunt == "start":
        return xp.ones_like(mortality), xp.exp(-mortality)
    half = xp.exp(-mortality / 2)
    return half, half


def a_year_on(
    numbers: Array,
    kill: Scalar,
    pups: tuple[Array, Array],
    older: tuple[Array, Array],
    xp: Any = np,
) -> Array:
    """The first year's start, from the older models' year before it. The step sets its pups."""
    before, after = (xp.concatenate(pair) for pair in zip(pups, older, strict=True))
    survivors = step.unlimited(numbers * before, kill) * after
    return xp.concatenate([numbers[:1], grow_older(survivors, xp)])


def pup_mortality(usual: Array, change: Array | None, xp: Any = np) -> Array:
    """First-year mortality in a year that adds `change` to the log odds of dying."""
    return usual if change is None else xp.log1p(xp.expm1(usual) * xp.exp(change))


def killed(landed: Array, reported: Array, loss_error: Scalar = 0.0, xp: Any = np) -> Array:
    """Seals landed, plus those struck and lost; `loss_error` shifts the log odds of a loss."""
    return landed * (1 + (1 / reported - 1) * xp.exp(loss_error))


def survey_sd(se: Scalar, expected: Array, further_cv: Scalar) -> Array:
    """A survey's whole error: its stated SE, and a further share of the true number."""
    return (se**2 + (further_cv * expected) ** 2) ** 0.5


def logit(share: Array, xp: Any = np) -> Array:
    return xp.log(share / (1 - share))


def shifted(share: Scalar, change: Scalar, xp: Any = np) -> Array:
    """A share with `change` added to its logit. 0 and 1 stay as they are."""
    return share / (share + (1 - share) * xp.exp(-change))


def in_proportion(rates: Array, highest: Array, change: Array, xp: Any = np) -> Array:
    """Rates of which the highest moves by `change` on the logit scale, and the rest with it."""
    return rates / (highest + TINY**2) * shifted(highest, change, xp)


def logit_by_age(classes: np.ndarray, b1: Array, b2: Array) -> Array:
    """DFO's logit pregnancy before crowding: b1 - b2 (years short of the oldest class)^2."""
    return b1 - b2 * (classes[-1] - classes) ** 2.0


def pup_hazard(usual: Array, change: Array | None, xp: Any = np) -> Array:
    """With competing hazards, a year adds `change` to the log hazard."""
    return usual if change is None else usual * xp.exp(change)


def share_mature(classes: np.ndarray, first_birth: Array, spread: Array, xp: Any = np) -> Array:
    """The share of each class that has come of age, with a mean age at first birth.

    The oldest class stands for all adults.
    """
    young = 1 / (1 + xp.exp((first_birth - 0.5 - classes[:-1]) / spread))
    return xp.concatenate([young, np.ones(1)])


def natural_hazard(ages: np.ndarray, a0: Array, a1: Array, a2: Array, xp: Any = np) -> Array:
    """DFO's: exp(-7 + a0 + a1 max(0, 10 - age) + a2 max(0, age - 10)^2), before crowding."""
    youth, old_age = np.maximum(PRIME_AGE - ages, 0), np.maximum(ages - PRIME_AGE, 0)
    # No seal outlives the cap, and wide priors would overflow without it.
    return xp.exp(xp.minimum(LEAST_LOG_HAZARD + a0 + a1 * youth + a2 * old_age**2, 50.0))


def crowding_of_hazards(given: Callable[[str], Array], ages: np.ndarray, xp: Any = np) -> dict:
    """The fields of a `CompetingHazards` that set its crowding. DFO's phi are per million seals."""
    return {
        "sensitivity": xp.exp(-given("zeta") * np.log(ages[1:] + 0.5)),
        "phi_survival": given("phiS") / 1e6,
        "theta_survival": given("thetaS"),
        "phi_pregnancy": given("phiF") / 1e6,
        "theta_pregnancy": given("thetaF"),
    }
