"""The distributions that PyMC lacks, and a PyMC variable for each kind of prior."""

import math
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import Continuous, Discrete
from pytensor.tensor.random.op import RandomVariable

from harpbayes.model.parameter import REAL
from harpbayes.model.prior import Prior
from harpbayes.tape.operations import log_rising


def data(name: str, values: Any, dims: Any = None) -> Any:
    array = np.asarray(values)
    return pm.Data(name, array.astype("int64" if array.dtype.kind == "i" else "float64"), dims=dims)


def from_prior(name: str, prior: Prior, limits: tuple[float, float], dims: str | None) -> Any:
    """A random variable, or data if the parameter is fixed."""
    if prior.is_fixed:
        shape = () if dims is None else len(pm.modelcontext(None).coords[dims])
        return data(name, np.full(shape, prior.value))
    x, *rest = (np.float64(value) for value in prior.arguments.values())
    match prior.prior:
        case "normal" if limits == REAL:
            return pm.Normal(name, x, rest[0], dims=dims)
        case "normal":
            low, high = (None if math.isinf(limit) else limit for limit in limits)
            return pm.TruncatedNormal(name, x, rest[0], lower=low, upper=high, dims=dims)
        case "lognormal":
            return pm.LogNormal(name, np.log(x), rest[0], dims=dims)
        case "halfnormal":
            return pm.HalfNormal(name, x, dims=dims)
        case "uniform":
            return pm.Uniform(name, x, rest[0], dims=dims)
        case "beta":
            return pm.Beta(name, x, rest[0], dims=dims)
        case "cauchy":
            return pm.Cauchy(name, 0, x, dims=dims)
    family, arguments = {
        "halfcauchy": (pm.HalfCauchy, [x]),
        "gamma": (pm.Gamma, [x, *rest]),
        "exponential": (pm.Exponential, [1 / x]),
    }[prior.prior]
    if prior.upper is None:
        return family(name, *arguments, dims=dims)
    return pm.Truncated(name, family.dist(*arguments), lower=0, upper=prior.upper, dims=dims)


class _BinomialRV(RandomVariable):
    name, signature, dtype = "fractional_binomial", "(),()->()", "float64"

    @classmethod
    def rng_fn(cls, rng: np.random.Generator, examined: Any, rate: Any, size: Any) -> Any:
        rate = np.nan_to_num(rate).clip(0, 1)
        return np.asarray(rng.binomial(examined.astype("int64"), rate, size), "float64")


class Binomial(Continuous):
    """The binomial, extended to the fractional counts that a rate and an effective size give."""

    rv_op = _BinomialRV()

    @classmethod
    def dist(cls, examined: Any, rate: Any, **options: Any) -> Any:
        return super().dist([examined, rate], **options)

    def support_point(rv: Any, size: Any, examined: Any, rate: Any) -> Any:
        return examined * rate

    def logp(pregnant: Any, examined: Any, rate: Any) -> Any:
        failed = examined - pregnant
        ways = pt.gammaln(examined + 1) - pt.gammaln(pregnant + 1) - pt.gammaln(failed + 1)
        # The constants keep a rate of exactly 0 or 1 finite, and are lost in rounding otherwise.
        return ways + pregnant * pt.log(rate + 1e-300) + failed * pt.log((1 - rate) + 1e-300)


class _AgeSampleRV(RandomVariable):
    name, signature, dtype = "age_sample", "(),(a)->(a)", "int64"

    @classmethod
    def rng_fn(cls, rng: np.random.Generator, total: Any, weight: Any, size: Any) -> Any:
        shape = weight.shape if size is None else (*size, weight.shape[-1])
        shares = rng.gamma(np.nan_to_num(weight), size=shape) + 1e-300
        return rng.multinomial(total.astype("int64"), shares / shares.sum(-1, keepdims=True))


class DirichletMultinomial(Discrete):
    """As PyMC's, written in rising factorials."""

    rv_op = _AgeSampleRV()

    @classmethod
    def dist(cls, total: Any, weight: Any, **options: Any) -> Any:
        return super().dist([total, weight], **options)

    def support_point(rv: Any, size: Any, total: Any, weight: Any) -> Any:
        return pt.floor(total[..., None] * weight / weight.sum(-1, keepdims=True))

    def logp(counts: Any, total: Any, weight: Any) -> Any:
        ways = pt.gammaln(total + 1) - pt.gammaln(counts + 1).sum(-1)
        return ways + log_rising(weight, counts).sum(-1) - log_rising(weight.sum(-1), total)


class AR1RV(RandomVariable):
    name, signature, dtype = "ar1", "(t),(),()->(t)", "float64"

    @classmethod
    def rng_fn(cls, rng: np.random.Generator, mean: Any, sd: Any, rho: Any, size: Any) -> Any:
        cases = np.broadcast_shapes(mean.shape[:-1], sd.shape, rho.shape) if size is None else size
        effects = rng.normal(size=(mean.shape[-1], *cases)) * sd
        for t in range(1, len(effects)):
            effects[t] = rho * effects[t - 1] + np.sqrt(1 - rho**2) * effects[t]
        return mean + np.moveaxis(effects, 0, -1)


class AR1(Continuous):
    """Yearly effects with an SD that is the same in every year, and an autocorrelation `rho`."""

    rv_op = AR1RV()

    @classmethod
    def dist(cls, mean: Any, sd: Any, rho: Any, **options: Any) -> Any:
        return super().dist([mean, sd, rho], **options)

    def support_point(rv: Any, size: Any, mean: Any, sd: Any, rho: Any) -> Any:
        return mean

    def logp(value: Any, mean: Any, sd: Any, rho: Any) -> Any:
        effects, years, fresh = value - mean, value.shape[-1], 1 - rho**2
        surprises = ((effects[1:] - rho * effects[:-1]) ** 2).sum()
        squares = (effects[0] ** 2 + surprises / fresh) / sd**2
        return -(squares + years * pt.log(2 * np.pi * sd**2) + (years - 1) * pt.log(fresh)) / 2
