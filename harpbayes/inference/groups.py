"""A model's arrays as the labelled groups of an ArviZ tree."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.graph import graph_replace
from pytensor.graph.traversal import ancestors

from harpbayes.posterior import storage
from harpbayes.posterior.posterior import SAMPLE
from harpbayes.tape.graphs import Derived, Layout
from harpbayes.tape.tracing import UNCOMPILED

_PRIOR_DRAWS = 500


def dataset(model: pm.Model, arrays: Mapping[str, np.ndarray], lead: tuple = SAMPLE) -> xr.Dataset:
    variables, coords = {}, dict[str, Any]()
    for name, values in arrays.items():
        rank = values.ndim - len(lead)
        stated = [*model.named_vars_to_dims.get(name, ()), *[None] * rank][:rank]
        dims = [dim or f"{name}_dim_{axis}" for axis, dim in enumerate(stated)]
        variables[name] = ((*lead, *dims), np.ascontiguousarray(values).reshape(values.shape))
        for dim, length in zip((*lead, *dims), values.shape, strict=True):
            coords[dim] = np.asarray(model.coords.get(dim) or range(length))
    return xr.Dataset(variables, coords)


def draws(
    model: pm.Model, arrays: Mapping[str, np.ndarray], bits: int = storage.FINE
) -> xr.Dataset:
    """A group of draws, rounded for storing."""
    return dataset(model, {name: storage.rounded(each, bits) for name, each in arrays.items()})


def data_groups(model: pm.Model) -> dict[str, xr.Dataset]:
    observed = {}
    for rv in model.observed_RVs:
        value = model.rvs_to_values[rv]
        observed[rv.name] = np.asarray(pm.pytensorf.extract_obs_data(value))
    labelled = {
        v.name: v.get_value() for v in model.data_vars if v.name in model.named_vars_to_dims
    }
    return {
        "observed_data": dataset(model, observed, ()),
        "constant_data": dataset(model, labelled, ()),
    }


def prior_groups(
    layout: Layout, derived: Derived, rng: np.random.Generator
) -> dict[str, xr.Dataset]:
    kept = [*(rv.name for rv in layout.variables), "pups", "population"]
    try:
        found = derived(
            layout.prior_draws(_PRIOR_DRAWS, rng)[None], *kept, "arguments", "log_likelihood"
        )
    except NotImplementedError:  # an improper prior in an extended model
        return {}
    return {
        "prior": draws(
            layout.model, {name: found["posterior"][name] for name in kept}, storage.COARSE
        ),
        "prior_predictive": draws(layout.model, derived.predict(found, rng), storage.COARSE),
    }


def draw_added(
    model: pm.Model, added: list[Any], posterior: Mapping[str, np.ndarray], rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Posterior predictive draws of added observations that `Derived.predict` cannot draw.

    They start from the stored herd. PyMC's own sampler would compile the scan to work it out again.
    """
    stored = [model[name] for name in posterior]
    needed = {v: v.type() for v in ancestors(added, blockers=stored) if v in stored}
    draw = pm.compile(
        list(needed.values()),
        graph_replace(added, needed, strict=False),
        random_seed=int(rng.integers(2**63)),
        mode=UNCOMPILED,
        allow_input_downcast=True,
        on_unused_input="ignore",
    )
    shape = posterior["population"].shape[:2]
    rows = [draw(*(posterior[v.name][at] for v in needed)) for at in np.ndindex(shape)]
    return {
        rv.name: np.reshape(column, (*shape, *column[0].shape))
        for rv, column in zip(added, zip(*rows, strict=True), strict=True)
    }
