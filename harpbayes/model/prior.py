"""A parameter's prior, or its fixed value."""

import math
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
import pydantic

from harpbayes.base.settings import Number, Settings, suggest
from harpbayes.presentation.display import number

FAMILIES = {
    "fixed": ("value",),
    "normal": ("mean", "sd"),
    "lognormal": ("median", "sigma"),
    "halfnormal": ("sd",),
    "uniform": ("lower", "upper"),
    "beta": ("a", "b"),
    "cauchy": ("scale",),
    "halfcauchy": ("scale",),
    "gamma": ("shape", "rate"),
    "exponential": ("mean",),
    "stock": (),
}
_POSITIVE = ("sd", "median", "sigma", "a", "b", "scale", "shape", "rate")
# These may be cut off at an `upper` bound.
_LONG_TAILED = ("halfcauchy", "gamma", "exponential")


@dataclass(frozen=True)
class _CutOff:
    """What is used of a frozen SciPy distribution, for one that ends at `upper`."""

    whole: Any
    upper: float

    def pdf(self, x: Any) -> Any:
        return np.where(x <= self.upper, self.whole.pdf(x), 0) / self.whole.cdf(self.upper)

    def cdf(self, x: Any) -> Any:
        return np.minimum(self.whole.cdf(x) / self.whole.cdf(self.upper), 1)

    def ppf(self, share: Any) -> Any:
        return self.whole.ppf(np.asarray(share) * self.whole.cdf(self.upper))

    def median(self) -> float:
        return self.ppf(0.5)


class Prior(Settings):
    """A parameter's prior, or its fixed value.

    Parameters
    ----------
    prior : str, default "fixed"
        With the numbers that it takes: "fixed" (value), "normal" (mean, sd; cut off at the
        parameter's limits), "lognormal" (median, sigma), "halfnormal" (sd), "uniform" (lower,
        upper), "beta" (a, b), "cauchy" (scale), or one of "halfcauchy" (scale), "gamma" (shape,
        rate) and "exponential" (mean), which may have an upper bound. "stock" takes the stock's
        own prior.
    times : {"starting herd", "largest herd"}, optional
        A log-normal's median is then a multiple of that rough size, from the stock's own counts.
    source : str
        Where the numbers come from; it is printed in the report.

    Examples
    --------
    >>> import harpbayes as hb
    >>> hb.Prior("lognormal", median=0.04, sigma=0.6)
    lognormal(median 0.04, sigma 0.6)
    """

    model_config = pydantic.ConfigDict(json_schema_extra={"positional": ["prior"]})

    prior: str = "fixed"
    value: Number | None = None
    mean: Number | None = None
    sd: Number | None = None
    median: Number | None = None
    sigma: Number | None = None
    lower: Number | None = None
    upper: Number | None = None
    a: Number | None = None
    b: Number | None = None
    scale: Number | None = None
    shape: Number | None = None
    rate: Number | None = None
    times: Literal["starting herd", "largest herd"] | None = None
    source: str = ""

    @pydantic.model_validator(mode="before")
    @classmethod
    def _bare_number(cls, given: Any) -> Any:
        if isinstance(given, dict) and isinstance(given.get("prior"), str):
            return given | {"prior": given["prior"].lower()}
        return given if isinstance(given, dict | Prior) else {"value": given}

    @pydantic.model_validator(mode="after")
    def _complete(self) -> Self:
        if self.prior not in FAMILIES:
            raise ValueError(f"'{self.prior}' is no prior. {suggest(self.prior, FAMILIES)}")
        wanted = FAMILIES[self.prior]
        given = self.to_dict().keys() - {"prior", "source"}
        given -= {"upper"} if self.prior in _LONG_TAILED else set()
        given -= {"times"} if self.prior == "lognormal" else set()
        if given != set(wanted):
            raise ValueError(
                f'prior = "{self.prior}" takes {" and ".join(wanted) or "no numbers"}, but has '
                f"{' and '.join(sorted(given)) or 'none'}. Give just those"
            )
        positive = (*_POSITIVE, "mean", "upper") if self.prior in _LONG_TAILED else _POSITIVE
        if bad := [
            key for key, value in self if key in positive and value is not None and value <= 0
        ]:
            raise ValueError(f"{' and '.join(bad)} must be above zero. Raise it")
        if self.prior == "uniform" and self.arguments["lower"] >= self.arguments["upper"]:
            raise ValueError("lower must be below upper. Swap them")
        return self

    @property
    def arguments(self) -> dict[str, float]:
        """The numbers that the family takes, by name."""
        return {key: getattr(self, key) for key in FAMILIES[self.prior]}

    @property
    def is_fixed(self) -> bool:
        """Whether the parameter is given, and not estimated."""
        return self.prior == "fixed"

    def distribution(self, limits: tuple[float, float]) -> Any:
        """The prior as a frozen SciPy distribution, for its quantiles and draws.

        Parameters
        ----------
        limits : tuple of float
            The parameter's own limits, at which a normal prior is cut off.

        Returns
        -------
        scipy.stats.rv_continuous
        """
        from scipy import stats

        x, *rest = self.arguments.values()
        match self.prior:
            case "normal":
                low, high = ((limit - x) / rest[0] for limit in limits)
                return stats.truncnorm(low, high, x, rest[0])
            case "lognormal":
                return stats.lognorm(rest[0], scale=x)
            case "halfnormal":
                return stats.halfnorm(scale=x)
            case "uniform":
                return stats.uniform(x, rest[0] - x)
            case "beta":
                return stats.beta(x, rest[0])
            case "cauchy":
                return stats.cauchy(scale=x)
            case "halfcauchy":
                whole = stats.halfcauchy(scale=x)
            case "gamma":
                whole = stats.gamma(x, scale=1 / rest[0])
            case _:
                whole = stats.expon(scale=x)
        return whole if self.upper is None else _CutOff(whole, self.upper)

    def span(self) -> tuple[float, float] | None:
        """The values that the prior allows, or None if it takes the parameter's own limits.

        Returns
        -------
        tuple of float or None
        """
        given = list(self.arguments.values())
        return {
            "fixed": (*given, *given),
            "uniform": tuple(given),
            "beta": (0.0, 1.0),
            "lognormal": (0.0, math.inf),
            "halfnormal": (0.0, math.inf),
            "cauchy": (-math.inf, math.inf),
            **dict.fromkeys(_LONG_TAILED, (0.0, self.upper or math.inf)),
        }.get(self.prior)  # type: ignore[return-value]

    def __repr__(self) -> str:
        listed = ", ".join(f"{key} {number(value, 6)}" for key, value in self.arguments.items())
        if self.prior in _LONG_TAILED and self.upper is not None:
            listed += f", up to {number(self.upper, 6)}"
        if self.times:
            listed += f", times the {self.times}"
        return f"fixed at {number(self.value, 6)}" if self.is_fixed else f"{self.prior}({listed})"

    __str__ = __repr__
