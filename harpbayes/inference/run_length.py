"""How small the sampler's steps must be, and how many moves a draw needs."""

import math
from typing import Any

import numpy as np

from harpbayes.inference import nuts
from harpbayes.inference.density import Density
from harpbayes.inference.options import Options

# R-hat is judged by the worst of all the unknowns, so a model with this many needs longer chains.
_LARGE = 200
# A pilot with steps this long has met a nearly normal posterior.
_EASY_STEP = 0.35
# The trial is the same for every seed. An easy posterior gives it an ESS of `_EASY_ESS` or more.
_TRIAL: dict[str, Any] = {"seed": 0, "chains": 2, "tune": 80, "draws": 100}
_EASY_ESS, _MOST_THIN = 50, 4


def _stricter(target_accept: float, times: float) -> float:
    """The target at which so many times fewer steps are rejected."""
    return round(1 - (1 - target_accept) / times, 6)


def choose(density: Density, spread: np.ndarray, options: Options, cores: int) -> dict[str, Any]:
    """The warm-up, target acceptance and thinning. A hard posterior gets a trial run first."""
    from arviz_stats.base import array_stats

    geometry, target, thin = density.geometry, options.target_accept, 1
    if geometry.size > _LARGE:
        thin = 3 if density.inputs.spec.competing else 2
    elif density.tuning.pilot_step < _EASY_STEP:
        trial = nuts.run(
            geometry,
            spread,
            target_accept=target,
            maxdepth=options.max_depth,
            cores=cores,
            **_TRIAL,
        )
        with np.errstate(all="ignore"):
            ess = np.nan_to_num(array_stats.ess(trial.points.transpose(2, 0, 1)), nan=1).min()
        thin = min(math.ceil(_EASY_ESS / ess), _MOST_THIN)
        if trial.statistics["diverging"].any() or thin > 2:
            target = _stricter(target, 10 if trial.statistics["diverging"].sum() > 1 else 4)
    return {"tune": options.tune, "target_accept": target, "thin": thin}
