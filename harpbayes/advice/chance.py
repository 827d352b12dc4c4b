"""Probabilities with their Monte Carlo error, rounded to match."""

import math
from typing import NamedTuple

import numpy as np

from harpbayes.presentation.display import places


def percent(share: float) -> str:
    if 0.01 <= share <= 0.99:
        return f"{share:.0%}"
    return "over 99%" if share > 0.99 else "under 1%"


class Chance(NamedTuple):
    value: float
    mcse: float

    @property
    def short(self) -> str:
        """To the nearest percent, and never as a certainty."""
        return percent(self.value)

    def __str__(self) -> str:
        decimals = max(places(self.mcse) - 2, 0)
        if self.value in (0, 1):
            # The rule of three gives a 95% bound for what was never seen.
            bound = min(10 ** math.ceil(math.log10(3 * self.mcse)), max(0.1, 3 * self.mcse))
            return f"over {100 - 100 * bound:.6g}%" if self.value else f"under {100 * bound:.6g}%"
        return f"{self.value:.{decimals}%} (± {100 * self.mcse:.{decimals}f})"


def chance(event: np.ndarray) -> Chance:
    """The share of [chain, draw] in which an event happens."""
    from arviz_stats.base import array_stats

    share, effective = float(event.mean()), float(event.size)
    if 0 < share < 1:
        effective = min(effective, float(array_stats.ess(event.astype(float), method="mean")))
    # An event that never happened, or always did, is still known only to one draw in so many.
    error = max(math.sqrt(share * (1 - share) / effective), 1 / effective)
    error = round(error, places(error))
    return Chance(round(share, places(error)), error)


def of_all(events: np.ndarray, shape: tuple[int, ...]) -> Chance:
    """The chance of the least likely of [event, draw], whose draws have this [chain, draw]."""
    return chance(events[events.mean(axis=1).argmin()].reshape(shape))
