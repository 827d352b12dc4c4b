"""A short run on a stock that has gained some years, starting from where an earlier fit ended."""

from typing import Any, NamedTuple

import numpy as np

from harpbayes.base import cores
from harpbayes.inference import nuts
from harpbayes.inference.geometry import Geometry
from harpbayes.inference.tuning import Start, Tuning
from harpbayes.model.build import build
from harpbayes.model.inputs import Inputs
from harpbayes.tape.graphs import Derived, Layout

# One chain, with each of these settings in turn until it mixes. The coordinates make a small
# model's posterior nearly normal, so that very short moves cross it. A larger one skips the first.
_SETTINGS: tuple[dict[str, Any], ...] = (
    {"tune": 30, "target_accept": 0.7, "maxdepth": 3},
    {"tune": 50, "target_accept": 0.8, "maxdepth": 5},
    {"tune": 100, "target_accept": 0.95, "maxdepth": 6, "thin": 2},
)
_SMALL = 250
# A run has mixed if its two halves agree on the totals this well, the last total has this many
# effective draws, and so few draws diverge.
_MOST_RHAT, _LEAST_EFFECTIVE, _MOST_DIVERGENT = 1.1, 30, 0.05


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
    if not ((rhat <= _MOST_RHAT).all() and diverging.mean() <= _MOST_DIVERGENT):
        return False
    return bool(array_stats.ess(halves[0], method="mean") >= _LEAST_EFFECTIVE)


def refit(inputs: Inputs, seed: int, draws: int, start: Start | None) -> WarmDraws:
    """The start only shortens the search for the mode. A run that does not mix is repeated."""
    layout = Layout(build(inputs))
    geometry, derived = Geometry(layout, inputs), Derived(layout)
    with cores.one_thread():
        tuning = Tuning(geometry, derived, inputs, start)
        for settings in _SETTINGS if geometry.size <= _SMALL else _SETTINGS[1:]:
            if settings is not _SETTINGS[-1]:
                # A pilot run costs as much as the first try, and is kept for the harder cases.
                spread = tuning.run(pilot=settings is not _SETTINGS[0])
            chain = nuts.run(
                geometry, spread, seed=seed, draws=draws, chains=1, cores=1, **settings
            )
            found = derived(geometry.values(chain.points[0]), "posterior")["posterior"]
            if mixed := has_mixed(found["population"], chain.statistics["diverging"]):
                break
    return WarmDraws(found, mixed, tuning.start)
