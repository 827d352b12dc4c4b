"""PyMC variables from priors and arrays.

Every number of a stock or a prior enters as pm.Data, so one compiled graph serves them all.
"""

import math
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from harpbayes.model.spec import PARAMETERS, REAL, ModelSpec


def data(name: str, values: Any, dims: Any = None) -> Any:
    array = np.asarray(values)
    return pm.Data(name, array.astype("int64" if array.dtype.kind == "i" else "float64"), dims=dims)


def parameter(spec: ModelSpec, name: str, dims: str | None = None) -> Any:
    """The named parameter: a random variable, or data if it is fixed."""
    model = pm.modelcontext(None)
    if name in model.named_vars:
        return model[name]
    prior, limits = spec.priors[name], PARAMETERS[name].limits
    if prior.is_fixed:
        return data(name, prior.value)
    x, *rest = (data(f"{name}_prior_{key}", value) for key, value in prior.arguments.items())
    match prior.prior:
        case "normal" if limits == REAL:
            return pm.Normal(name, x, rest[0], dims=dims)
        case "normal":
            low, high = (None if math.isinf(limit) else limit for limit in limits)
            return pm.TruncatedNormal(name, x, rest[0], lower=low, upper=high, dims=dims)
        case "lognormal":
            return pm.LogNormal(name, pt.log(x), rest[0], dims=dims)
        case "halfnormal":
            return pm.HalfNormal(name, x, dims=dims)
        case "uniform":
            return pm.Uniform(name, x, rest[0], dims=dims)
    return pm.Beta(name, x, rest[0], dims=dims)


def _binomial_logp(pregnant: Any, examined: Any, rate: Any) -> Any:
    failed = examined - pregnant
    ways = pt.gammaln(examined + 1) - pt.gammaln(pregnant + 1) - pt.gammaln(failed + 1)
    rate = pt.clip(rate, 1e-300, 1 - 1e-16)
    return ways + (pregnant * pt.log(rate) + failed * pt.log1p(-rate))


def _binomial(examined: Any, rate: Any, size: Any) -> Any:
    return pm.Binomial.dist(examined.astype("int64"), rate, size=size).astype("float64")


def binomial(name: str, examined: Any, rate: Any, observed: Any, dims: str) -> Any:
    """The binomial, extended to the fractional counts that a rate and an effective size give."""
    return pm.CustomDist(
        name, examined, rate, dist=_binomial, logp=_binomial_logp, observed=observed, dims=dims
    )
