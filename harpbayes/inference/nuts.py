"""Runs nutpie on a tape.

nutpie's public way in would compile the PyMC model itself. Its CompiledPyMCModel takes any C
function with the signature of `machine.play` instead, and hands it `user_data` unread. Only the
fields of that class, and the names of the statistics, need checking in a new version of nutpie.
"""

import contextlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import nutpie
import pandas as pd
import pyarrow
from nutpie.compile_pymc import CompiledPyMCModel

from harpbayes.inference.geometry import Geometry
from harpbayes.tape import machine

# nutpie's name for each statistic, and ArviZ's.
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "depth": "tree_depth",
    "maxdepth_reached": "maxdepth_reached",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "logp": "lp",
}


class Chains(NamedTuple):
    """Points [chain, draw, coordinate] and statistics [chain, draw] for the kept moves."""

    points: np.ndarray
    statistics: dict[str, np.ndarray]
    # Of every move: thinned energies would flatter the sampler, as BFMI is about one to the next.
    energies: np.ndarray


def run(
    geometry: Geometry,
    spread: np.ndarray,
    *,
    seed: int,
    draws: int,
    tune: int,
    thin: int = 1,
    on_progress: Callable[[int], None] = lambda done: None,
    **settings: Any,
) -> Chains:
    """Keep every `thin`th move. The other `settings` are nutpie's."""
    size = geometry.size

    def start(chain_seed: int) -> np.ndarray:
        # As spread out as the posterior, so that R-hat means something, but not in a lost herd.
        point = spread @ np.random.default_rng(chain_seed).normal(size=size)
        lowest = geometry.logp(np.zeros(size))[0] - 2 * size - 50
        for _ in range(20):
            if geometry.logp(point)[0] > lowest:
                break
            point *= 0.7
        return point

    compiled = CompiledPyMCModel(
        dims={"x": ("coordinate",)},
        compiled_logp_func=machine.play.code,
        compiled_expand_func=machine.keep_point.code,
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
        tune=tune,
        blocking=False,
        progress_bar=False,
        progress_callback=lambda chains: on_progress(sum(c.finished_draws for c in chains)),
        return_raw_trace=True,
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

    # An Arrow table for each chain, with the warm-up first.
    tables, moves = (list(map(pyarrow.record_batch, each)) for each in trace.get_arrow_trace())
    points = np.stack(
        [chain.column("x").flatten().to_numpy().reshape(-1, size) for chain in tables]
    )
    every = {
        ours: np.stack(
            [chain.column(name).to_numpy(zero_copy_only=False)[tune:] for chain in moves]
        )
        for name, ours in _STATISTICS.items()
    }
    statistics = {name: values[:, thin - 1 :: thin] for name, values in every.items()}
    # A draw answers for the moves that were thinned out before it.
    for name, merge in (("diverging", np.any), ("maxdepth_reached", np.any), ("n_steps", np.sum)):
        statistics[name] = merge(every[name].reshape(-1, draws, thin), axis=-1)
    statistics["reached_max_treedepth"] = statistics["maxdepth_reached"]
    return Chains(points[:, tune + thin - 1 :: thin], statistics, every["energy"])
