"""A model's arrays as the labelled groups of an ArviZ tree."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from harpbayes.base.errors import summary
from harpbayes.posterior import storage
from harpbayes.posterior.posterior import SAMPLE
from harpbayes.tape.graphs import Derived, Layout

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
    except Exception as error:  # such as an improper prior, which must not cost the finished fit
        layout.note(f"No draws from the priors are stored, because they raised {summary(error)}.")
        return {}
    return {
        "prior": draws(
            layout.model, {name: found["posterior"][name] for name in kept}, storage.COARSE
        ),
        "prior_predictive": draws(layout.model, derived.predict(found, rng), storage.COARSE),
    }
