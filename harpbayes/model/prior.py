"""A parameter's prior, or its fixed value."""

import math
from typing import Any, Self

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
    "stock": (),
}
_POSITIVE = ("sd", "median", "sigma", "a", "b")


class Prior(Settings):
    """For example Prior("lognormal", median=0.04, sigma=0.6), or Prior("fixed", value=3).

    A normal prior is cut off at the parameter's limits. "stock" takes the stock's own prior.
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
        if given != set(wanted):
            raise ValueError(
                f'prior = "{self.prior}" takes {" and ".join(wanted) or "no numbers"}, but has '
                f"{' and '.join(sorted(given)) or 'none'}. Give just those"
            )
        if bad := [key for key in wanted if key in _POSITIVE and getattr(self, key) <= 0]:
            raise ValueError(f"{' and '.join(bad)} must be above zero. Raise it")
        if self.prior == "uniform" and self.arguments["lower"] >= self.arguments["upper"]:
            raise ValueError("lower must be below upper. Swap them")
        return self

    @property
    def arguments(self) -> dict[str, float]:
        return {key: getattr(self, key) for key in FAMILIES[self.prior]}

    @property
    def is_fixed(self) -> bool:
        return self.prior == "fixed"

    def distribution(self, limits: tuple[float, float]) -> Any:
        """The prior as a frozen SciPy distribution, for its quantiles and draws."""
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
        return stats.beta(x, rest[0])

    def span(self) -> tuple[float, float] | None:
        """The values that the prior allows, or None if it takes the parameter's own limits."""
        given = list(self.arguments.values())
        return {
            "fixed": (*given, *given),
            "uniform": tuple(given),
            "beta": (0.0, 1.0),
            "lognormal": (0.0, math.inf),
            "halfnormal": (0.0, math.inf),
        }.get(self.prior)  # type: ignore[return-value]

    def __repr__(self) -> str:
        listed = ", ".join(f"{key} {number(value, 6)}" for key, value in self.arguments.items())
        return f"fixed at {number(self.value, 6)}" if self.is_fixed else f"{self.prior}({listed})"

    __str__ = __repr__
