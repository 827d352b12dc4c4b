"""Runs nutpie on a compiled density."""

import contextlib
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
import nutpie
import pandas as pd
import xarray as xr
from nutpie.compile_pymc import CompiledPyMCModel

from harpbayes.inference.geometry import Geometry

_DOUBLES = numba.types.CPointer(numba.types.double)
_COUNT = numba.types.uint64
_STATISTICS = ("diverging", "energy", "depth", "maxdepth_reached", "n_steps", "step_size", "logp")


@numba.cfunc(numba.types.int64(_COUNT, _COUNT, _DOUBLES, _DOUBLES, numba.types.voidptr), cache=True)
def _store(size: Any, room: Any, x: Any, out: Any, table: Any) -> int:
    for i in range(size):
        out[i] = x[i]
    return 0


def run(
    geometry: Geometry,
    spread: np.ndarray,
    *,
    seed: int,
    on_progress: Callable[[int], None],
    draws: int,
    thin: int = 1,
    **settings: Any,
) -> tuple[np.ndarray, xr.Dataset, xr.Dataset]:
    """Points [chain, draw, coordinate] and statistics for every `thin`th move, and all energies."""
    size = geometry.size

    def start(chain_seed: int) -> np.ndarray:
        # As spread out as the posterior, so that R-hat means something.
        return spread @ np.random.default_rng(chain_seed).normal(size=size)

    compiled = CompiledPyMCModel(
        dims={"x": ("coordinate",)},
        compiled_logp_func=geometry.function.code,
        compiled_expand_func=_store,
        initial_point_func=start,
        shared_data={},
        shared_var_keys={},
        user_data=geometry.function.table,
        n_expanded=size,
        shape_info=(["x"], [slice(0, size)], [(size,)]),
        logp_func=None,
        expand_func=None,
        _n_dim=size,
        _shapes={"x": (size,)},
        _coords={"coordinate": pd.RangeIndex(size)},
    )
    # nutpie's own blocking call answers Ctrl-C with a partial trace, so the waiting is done here.
    sampler = nutpie.sample(
        compiled,
        seed=seed,
        draws=draws * thin,
        blocking=False,
        progress_bar=False,
        progress_callback=lambda chains: on_progress(sum(c.finished_draws for c in chains)),
        save_warmup=False,
        **settings,
    )
    try:
        trace = None
        while trace is None:
            with contextlib.suppress(TimeoutError):
                trace = sampler.wait(timeout=0.1)
    except BaseException:
        sampler.cancel()
        raise
    moves = trace["sample_stats"].to_dataset()[list(_STATISTICS)].drop_attrs()
    kept = slice(thin - 1, None, thin)
    statistics = moves.isel(draw=kept).assign_coords(draw=np.arange(draws))
    # A draw answers for the moves that were thinned out before it.
    for name, merge in (("diverging", np.any), ("maxdepth_reached", np.any), ("n_steps", np.sum)):
        statistics[name].values = merge(moves[name].values.reshape(-1, draws, thin), axis=-1)
    points = trace["posterior"]["x"].values[:, kept]
    # Thinned energies would flatter the sampler, as BFMI is about one move to the next.
    energies = moves[["energy"]].rename(draw="move")
    return points, statistics.rename(logp="lp", depth="tree_depth"), energies
