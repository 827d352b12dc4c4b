"""Steps many draws of a herd on at once, for projections and for the closed loop."""

from typing import NamedTuple

import numpy as np

from harpbayes.dynamics import fused
from harpbayes.dynamics.herd import Herd


class Trajectory(NamedTuple):
    """A projected herd. The draw is the last axis, and the year the first."""

    states: np.ndarray  # [year, group, age, draw]; the pups alone, if the ages were not asked for
    totals: np.ndarray
    rates: np.ndarray  # of pregnancy, [year, class, draw]
    asked: np.ndarray  # the kill, [year, pups or older, draw]
    taken: np.ndarray  # what of it there was to take

    @property
    def numbers(self) -> np.ndarray:
        """[year, age, draw], with the groups together."""
        return self.states.sum(axis=1)


def by_step(herd: Herd, make_up: np.ndarray | float, ages: bool) -> tuple[np.ndarray, ...]:
    """By year: the states, the totals, the rates, the seals killed, and the kill made up."""
    years, draws = len(herd.pregnancy), herd.start.shape[-1]
    numbers, older, rows = herd.start, herd.start[:, 1:], []
    for t, most in enumerate(np.broadcast_to(make_up, (years, draws))):
        year = herd.during(t)
        year = year.replace(pregnancy=year.pregnancy * np.ones(draws))
        born, rates = year.begin_year(older, numbers)
        numbers = born if t else herd.start
        numbers = numbers * (numbers.sum(axis=(0, 1)) >= 1)
        kill, extra = year.kill * np.ones(draws), np.zeros(draws)
        older, killed = year.replace(kill=kill).end_year(numbers)
        if most.any():
            filled = np.divide(killed[0], kill[0], np.ones(draws), where=kill[0] > 0)
            extra = most * (1 - filled.clip(0, 1))
            kill[1] += extra
            older, killed = year.replace(kill=kill).end_year(numbers)
        kept = numbers if ages else numbers[:, :1]
        rows.append((kept, numbers.sum(axis=(0, 1)), rates, killed, extra))
    return tuple(map(np.stack, zip(*rows, strict=True)))


def project(herd: Herd, *, ages: bool = True, make_up: np.ndarray | float = 0.0) -> Trajectory:
    """Step on from `herd.start` [group, age, draw] as it stands. Under one seal, a herd is gone.

    `make_up` [year, draw] is the further kill of older seals if no pup could be taken; a part of
    the pup kill that is missed brings that part of it. Without `ages`, only the pups are kept.
    """
    run = by_step if fused.kernel_for(herd) is None else fused.project
    states, totals, rates, killed, made_up = run(herd, make_up, ages)
    pups, older = np.broadcast_arrays(herd.kill[:, 0], herd.kill[:, 1:].sum(axis=1) + made_up)
    asked = np.stack([pups, older], axis=1)
    return Trajectory(states, totals, rates, asked, killed.clip(0, asked))
