"""The distributions that an observation may have, for a fit and for draws alike.

In a fit their arguments are PyTensor variables by row. Elsewhere they are NumPy arrays with the
draw as a further, last axis, and observed values are given as a column, [row, 1].
"""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from harpbayes.dynamics.arrays import Array, Scalar


@dataclass(frozen=True)
class Family:
    """A distribution for each row of an observation."""

    discrete: ClassVar[bool] = False

    def variable(self, name: str, **options: Any) -> Any:
        """Add it to the PyMC model."""
        import pymc as pm

        return getattr(pm, type(self).__name__)(name, *vars(self).values(), **options)

    def impossible(self, observed: np.ndarray) -> tuple[int, str] | None:
        """The first row that it could never give, and the rule that this breaks."""
        wrong, rule = self.breaks(observed)
        return (int(np.argmax(wrong)), rule) if np.any(wrong) else None

    def breaks(self, observed: np.ndarray) -> tuple[Any, str]:
        return self.discrete & ((observed < 0) | (observed % 1 != 0)), "whole numbers from 0"

    def scipy(self, stats: Any) -> Any:
        raise NotImplementedError

    @property
    def frozen(self) -> Any:
        from scipy import stats

        return self.scipy(stats)

    def __getitem__(self, index: Any) -> Self:
        """Some of its rows or draws."""
        return type(self)(*(each[index] for each in vars(self).values()))

    def spread(self, shape: tuple[int, int]) -> Self:
        """With each argument given for every row and draw."""
        return type(self)(*(np.broadcast_to(each, shape) for each in vars(self).values()))

    def at_mean(self) -> Self:
        """With each argument at its mean over the draws."""
        return type(self)(*(each.mean(axis=-1, keepdims=True) for each in vars(self).values()))

    def moments(self) -> tuple[Array, Array]:
        """The mean and the SD."""
        mean, variance = self.frozen.stats()
        return mean, np.sqrt(variance)

    def logp(self, observed: Array) -> Array:
        return self.frozen.logpmf(observed) if self.discrete else self.frozen.logpdf(observed)

    def at_most(self, values: Array) -> Array:
        return self.frozen.cdf(values)

    def tails(self, observed: Array) -> tuple[Array, Array]:
        """The chance of a value below the observed one, and of one at or below it."""
        if not self.discrete:
            return (self.at_most(observed),) * 2
        return self.at_most(observed.round() - 1), self.at_most(observed.round())

    def misfit(self, values: Array) -> Array:
        """For counts this is Freeman and Tukey's discrepancy, which small ones do not upset."""
        mean, sd = self.moments()
        if self.discrete:
            return (np.sqrt(np.abs(values)) - np.sqrt(mean)) ** 2
        return ((values - mean) / sd) ** 2

    def draw(self, rng: np.random.Generator) -> Array:
        return self.frozen.rvs(np.shape(next(iter(vars(self).values()))), random_state=rng)

    def score(self, seen: float, weights: np.ndarray | None = None) -> dict[str, float]:
        """Where a value falls in the prediction of one row, over all draws."""
        from scipy import special

        means, sds = self.moments()
        weights = np.full(len(means), 1 / len(means)) if weights is None else weights
        mean, value = weights @ means, np.array(float(seen))
        variance = weights @ (means - mean) ** 2
        sd = max(np.sqrt(variance + weights @ sds**2), 1e-12)
        # The interval is read off the predictive distribution on a grid.
        grid = mean + sd * np.linspace(-6, 6, 97)
        grid = np.unique(grid.round()) if self.discrete else grid
        cdf = self.at_most(grid[:, None]) @ weights
        ends = np.interp([0.025, 0.5, 0.975], cdf, grid)
        lower, median, upper = np.ceil(ends) if self.discrete else ends
        return {
            "predicted": float(mean),
            "predicted_sd": float(np.sqrt(variance)),
            "z": float((seen - mean) / sd),
            # Halfway through a count's own step.
            "percentile": float(50 * weights @ sum(self.tails(value))),
            "log_score": float(special.logsumexp(self.logp(value), b=weights)),
            "lower": float(lower),
            "upper": float(upper),
            "ratio": float(seen / max(median, 1e-9)),
        }


@dataclass(frozen=True)
class Normal(Family):
    """A normal distribution, with its `mean` and `sd`."""

    mean: Scalar
    sd: Scalar

    def scipy(self, stats: Any) -> Any:
        return stats.norm(self.mean, self.sd)

    def at_most(self, values: Array) -> Array:
        from scipy.special import ndtr  # Many times faster than scipy.stats.

        return ndtr((values - self.mean) / self.sd)


@dataclass(frozen=True)
class LogNormal(Family):
    """A log-normal distribution, with its `mean` and its coefficient of variation `cv`."""

    mean: Scalar
    cv: Scalar

    def breaks(self, observed: np.ndarray) -> tuple[Any, str]:
        return observed <= 0, "above 0"

    def _on_log_scale(self) -> tuple[Any, Any]:
        variance = np.log1p(self.cv**2)
        return np.log(self.mean) - variance / 2, variance**0.5

    def variable(self, name: str, **options: Any) -> Any:
        import pymc as pm

        return pm.LogNormal(name, *self._on_log_scale(), **options)

    def scipy(self, stats: Any) -> Any:
        middle, sd = self._on_log_scale()
        return stats.lognorm(sd, scale=np.exp(middle))

    def misfit(self, values: Array) -> Array:
        return np.log(values / self.mean) ** 2 / np.log1p(self.cv**2)


@dataclass(frozen=True)
class Poisson(Family):
    """A Poisson distribution, with its `mean`."""

    discrete = True
    mean: Scalar

    def scipy(self, stats: Any) -> Any:
        return stats.poisson(self.mean)


@dataclass(frozen=True)
class NegativeBinomial(Family):
    """A negative binomial distribution, whose variance is `mean` + `mean`^2 / `size`."""

    discrete = True
    mean: Scalar
    size: Scalar

    def scipy(self, stats: Any) -> Any:
        return stats.nbinom(self.size, self.size / (self.size + self.mean))


@dataclass(frozen=True)
class Binomial(Family):
    """The number of successes among those `examined`, each with the chance `rate`."""

    discrete = True
    examined: Scalar
    rate: Scalar

    def breaks(self, observed: np.ndarray) -> tuple[Any, str]:
        return observed < 0, "0 or more"

    def variable(self, name: str, **options: Any) -> Any:
        from harpbayes.model import distributions

        return distributions.Binomial(name, self.examined, self.rate, **options)

    def scipy(self, stats: Any) -> Any:
        return stats.binom(np.asarray(self.examined).astype(int), np.clip(self.rate, 0, 1))

    def moments(self) -> tuple[Array, Array]:
        mean = self.examined * np.clip(self.rate, 0, 1)
        return mean, np.sqrt(mean * np.clip(1 - self.rate, 0, 1))

    def logp(self, observed: Array) -> Array:
        from scipy import stats

        # As a beta density, so that it holds for fractional counts too.
        shapes = observed + 1, self.examined - observed + 1
        return stats.beta.logpdf(self.rate, *shapes) - np.log(self.examined + 1)


@dataclass(frozen=True)
class DirichletMultinomial(Family):
    """Each row is a `total` shared among classes. `weight` is [row, class]."""

    discrete = True
    total: Array
    weight: Array

    def variable(self, name: str, **options: Any) -> Any:
        from harpbayes.model import distributions

        return distributions.DirichletMultinomial(name, self.total, self.weight, **options)

    def spread(self, shape: tuple[int, int]) -> Self:
        return type(self)(np.broadcast_to(self.total, shape), self.weight)

    def misfit(self, values: Array) -> Array:
        mean = self.total[:, None] * self.weight / self.weight.sum(axis=1, keepdims=True)
        return (np.sqrt(values) - np.sqrt(mean)) ** 2

    def draw(self, rng: np.random.Generator) -> Array:
        shares = rng.gamma(np.moveaxis(self.weight, 1, -1)) + 1e-300
        counts = rng.multinomial(self.total.astype(int), shares / shares.sum(-1, keepdims=True))
        return np.moveaxis(counts, -1, 1)
