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

from harpbayes.inference.approach import Mode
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
    mode: Mode,
    *,
    seed: int,
    on_progress: Callable[[int], None],
    **settings: Any,
) -> tuple[np.ndarray, xr.Dataset]:
    """Points [chain, draw, coordinate] and the sampler's statistics."""
    size = geometry.size

    def start(chain_seed: int) -> np.ndarray:
        # As spread out as the posterior, so that R-hat means something.
        return mode.point + mode.spread @ np.random.default_rng(chain_seed).normal(size=size)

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
    statistics = trace["sample_stats"].to_dataset()[list(_STATISTICS)].drop_attrs()
    return trace["posterior"]["x"].values, statistics.rename(logp="lp", depth="tree_depth")
