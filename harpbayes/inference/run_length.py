"""How small the sampler's steps must be, and how many moves a draw needs."""

import math
from typing import Any

import numpy as np

from harpbayes.inference import misfit, nuts, retries
from harpbayes.inference.density import Density
from harpbayes.inference.options import Options

# R-hat is judged by the worst of all the unknowns, so a model with this many needs longer chains.
_LARGE = 200
# A pilot with steps this long has met a nearly normal posterior.
_EASY_STEP = 0.35
# The trial is the same for every seed. An easy posterior gives it an ESS of `_EASY_ESS` or more.
_TRIAL: dict[str, Any] = {"seed": 0, "chains": 2, "tune": 80, "draws": 100}
_EASY_ESS, _MOST_THIN = 50, 4
# Where data conflict, a chain can spend minutes in a corner. At this depth a move has 127 steps.
_WARY_DEPTH = 7


def _stricter(target_accept: float, times: float) -> float:
    """The target at which so many times fewer steps are rejected."""
    return round(1 - (1 - target_accept) / times, 6)


def choose(density: Density, spread: np.ndarray, options: Options, cores: int) -> dict[str, Any]:
    """The settings of the first run. A hard posterior gets a trial run before it."""
    from arviz_stats.base import array_stats

    geometry, target = density.geometry, options.target_accept
    plain: dict[str, Any] = {
        "tune": options.tune,
        "target_accept": target,
        "maxdepth": options.max_depth,
        "thin": 1,
    }
    if geometry.size > _LARGE:
        return plain | {"thin": 3 if density.inputs.spec.competing else 2}
    if density.tuning.pilot_step >= _EASY_STEP:
        return plain
    wary: dict[str, Any] = plain | {"maxdepth": min(options.max_depth, _WARY_DEPTH)}
    trial = nuts.run(geometry, spread, cores=cores, **wary | _TRIAL)
    groups = density.derived(geometry.values(trial.points), "log_likelihood")
    worst = misfit.worst_datum(density.layout.model, groups.get("log_likelihood", {}))
    with np.errstate(all="ignore"):
        ess = np.nan_to_num(array_stats.ess(trial.points.transpose(2, 0, 1)), nan=1).min()
    thin = min(math.ceil(_EASY_ESS / ess), _MOST_THIN)
    divergences = trial.statistics["diverging"].sum()
    hard = divergences or thin > 2
    if worst and worst.conflicts and target <= retries.TARGETS[0]:
        # A cheap run shows whether there is any hope of converging.
        return wary if hard else wary | {"thin": thin}
    if hard:
        target = _stricter(target, 10 if divergences > 1 else 4)
    return plain | {"target_accept": target, "thin": thin}
