"""Survival and removals from the parameters, for the PyMC model and for projections alike."""

from typing import Any

import numpy as np

from harpbayes.dynamics import step
from harpbayes.dynamics.step import Array


def split(mortality: Array, hunt: str, xp: Any = np) -> tuple[Array, Array]:
    """Survival before and after a hunt at the start or the middle of the year."""
    if hunt == "start":
        return xp.ones_like(mortality), xp.exp(-mortality)
    half = xp.exp(-mortality / 2)
    return half, half


def a_year_on(
    numbers: Array,
    kill: Array,
    pups: tuple[Array, Array],
    older: tuple[Array, Array],
    xp: Any = np,
) -> Array:
    """The first year's start, from the older models' year before it. The step sets its pups."""
    before, after = (xp.concatenate(pair) for pair in zip(pups, older, strict=True))
    survivors = step.unlimited(numbers * before, kill) * after
    return xp.concatenate([numbers[:1], step.grow_older(survivors, xp)])


def ice_survival(
    anomaly: Array, share: Array, mortality: Array, power: Array, xp: Any = np
) -> Array:
    """w = sum over areas of share * exp(-mortality * shortfall^power). Area is the last axis."""
    shortfall = xp.maximum(-anomaly, 1e-12)
    return (share * xp.exp(-mortality * xp.exp(power * xp.log(shortfall)))).sum(axis=-1)


def pup_mortality(usual: Array, change: Array, xp: Any = np) -> Array:
    """First-year mortality in a year that adds `change` to the log odds of dying."""
    return xp.log1p(xp.expm1(usual) * xp.exp(change))


def killed(landed: Array, reported: Array, loss_error: Array = 0.0, xp: Any = np) -> Array:
    """Seals landed, plus those struck and lost; `loss_error` shifts the log odds of a loss."""
    return landed * (1 + (1 / reported - 1) * xp.exp(loss_error))


def age_shapes(ages: np.ndarray, prime_age: int) -> np.ndarray:
    """The two curves of log mortality at ages 1+: youth, 1 at age 1, and old age, 1 at the last."""
    youth = np.maximum(prime_age - ages[1:], 0) / (prime_age - 1)
    old_age = np.maximum(ages[1:] - prime_age, 0) / (ages[-1] - prime_age)
    return np.stack([youth, old_age]) ** 2
