"""A short run on a stock that has gained some years, starting from where an earlier fit ended."""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from harpbayes.base import cores
from harpbayes.inference import nuts, retries
from harpbayes.inference.additions import checked_layout
from harpbayes.inference.geometry import Geometry
from harpbayes.inference.tuning import Start, Tuning
from harpbayes.model.inputs import Inputs
from harpbayes.tape.graphs import Derived

# One chain. The coordinates make a small model's posterior nearly normal, so that very short moves
# cross it. A larger model begins with longer ones.
_SMALL = 250
_SMALL_RUN: dict[str, Any] = {"tune": 30, "target_accept": 0.7, "maxdepth": 3}
_LARGE_RUN: dict[str, Any] = {"tune": 50, "target_accept": 0.8, "maxdepth": 5}
_DEEPEST = 6
# The fewest effective draws of the last total that will do.
_LEAST_EFFECTIVE = 30


class WarmDraws(NamedTuple):
    """Each variable of the posterior, with the draw first, and the start for the next refit."""

    found: dict[str, np.ndarray]
    mixed: bool
    start: Start


def has_mixed(totals: np.ndarray, diverging: np.ndarray) -> bool:
    """From one chain's totals [draw, year], and which of its draws diverged."""
    from arviz_stats.base import array_stats

    every_tenth_year = totals[len(totals) % 2 :, ::-10].T
    with np.errstate(all="ignore"):
        halves = np.log(every_tenth_year).reshape(len(every_tenth_year), 2, -1)
        rhat = array_stats.rhat(halves, method="identity")
    if not ((rhat <= retries.SHORT_RHAT).all() and diverging.mean() <= retries.SHORT_DIVERGENT):
        return False
    return bool(array_stats.ess(halves[0], method="mean") >= _LEAST_EFFECTIVE)


def refit(inputs: Inputs, seed: int, draws: int, start: Start | None) -> WarmDraws:
    """The start only shortens the search for the mode. A run that does not mix is repeated."""
    layout = checked_layout(inputs)
    geometry, derived = Geometry(layout, inputs), Derived(layout)

    @functools.cache
    def tuned(pilot: bool) -> np.ndarray:
        return tuning.run(pilot=pilot)

    def run(settings: Mapping[str, Any]) -> retries.Attempt[WarmDraws]:
        # A pilot run costs as much as a small model's first try, and is kept for the harder cases.
        spread = tuned(settings is not _SMALL_RUN)
        chain = nuts.run(geometry, spread, seed=seed, draws=draws, chains=1, cores=1, **settings)
        found = derived(geometry.values(chain.points[0]), "posterior")["posterior"]
        diverging = chain.statistics["diverging"]
        mixed = has_mixed(found["population"], diverging)
        return retries.short_attempt(WarmDraws(found, mixed, tuning.start), mixed, diverging)

    with cores.one_thread():
        tuning = Tuning(geometry, derived, inputs, start)
        first = _SMALL_RUN if geometry.size <= _SMALL else _LARGE_RUN
        return retries.until_mixed(run, first, _DEEPEST).result
