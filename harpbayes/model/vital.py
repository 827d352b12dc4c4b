"""Survival and removals from the parameters, for the PyMC model and for projections alike."""

from typing import Any

import numpy as np

from harpbayes.dynamics import step
from harpbayes.dynamics.arrays import Array, Scalar
from harpbayes.dynamics.herd import TINY, grow_older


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


def killed(landed: Array, reported: Array, loss_error: Scalar = 0.0, xp: Any = np) -> Array:
    """Seals landed, plus those struck and lost; `loss_error` shifts the log odds of a loss."""
    return landed * (1 + (1 / reported - 1) * xp.exp(loss_error))


def logit(share: Array, xp: Any = np) -> Array:
    return xp.log(share / (1 - share))


def shifted(share: Scalar, change: Scalar, xp: Any = np) -> Array:
    """A share with `change` added to its logit. 0 and 1 stay as they are."""
    return share / (share + (1 - share) * xp.exp(-change))


def in_proportion(rates: Array, highest: Array, change: Array, xp: Any = np) -> Array:
    """Rates of which the highest moves by `change` on the logit scale, and the rest with it."""
    return rates / (highest + TINY**2) * shifted(highest, change, xp)


def share_mature(classes: np.ndarray, first_birth: Array, spread: Array, xp: Any = np) -> Array:
    """The share of each class that has come of age, with a mean age at first birth.

    The oldest class stands for all adults.
    """
    young = 1 / (1 + xp.exp((first_birth - 0.5 - classes[:-1]) / spread))
    return xp.concatenate([young, np.ones(1)])
