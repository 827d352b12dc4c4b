"""The fitted years as the parts see them: everything is a PyMC variable."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from harpbayes.model.distributions import AR1, data, from_prior
from harpbayes.model.inputs import Inputs
from harpbayes.model.years import Years


class FittedYears(Years):
    xp: Any = pt
    setup: Inputs

    def __init__(self, inputs: Inputs, model: pm.Model) -> None:
        self.setup, self.stock, self.years, self.model = inputs, inputs.stock, inputs.years, model

    def add_axes(self, axes: Mapping[str, Sequence]) -> None:
        for name in axes.keys() - self.model.coords:
            self.model.add_coord(name, axes[name])

    def parameter(self, name: str, along: tuple[str, Sequence] | None = None) -> Any:
        spec = self.setup.spec
        if name in self.model.named_vars:
            return self.model[name]
        if name not in spec.needed:
            raise self.setup.refusal(
                f"is asked for '{name}', which is not among its parameters: "
                f"{', '.join(spec.needed)}. Add it to your class's parameters, or set the term "
                "that replaces it."
            )
        self.add_axes(dict([along] if along else []))
        return from_prior(name, spec.priors[name], spec.parameter(name).limits, along and along[0])

    def effect(self, name: str, sd: Any, rho: Any = None) -> Any:
        if rho is None:
            return self.error(name, sd)
        return AR1(name, np.zeros(len(self.years)), sd, rho, dims="year")

    def error(self, name: str, sd: Any, mean: Any = 0.0) -> Any:
        return pm.Normal(name, mean, sd, dims="year")

    def lasting_error(self, name: str, sd: Any, axes: Mapping[str, Sequence]) -> Any:
        self.add_axes(axes)
        return pm.Normal(name, 0, sd, dims=tuple(axes))

    def data(self, values: Any, name: str = "", *dims: str) -> Any:
        values = np.asarray(values, float)
        return self.named_data(values, name, *dims) if name else values

    def named_data(self, values: np.ndarray, name: str, *dims: str) -> Any:
        """A data variable. Its name gives way to a parameter's, or to that of other data."""
        known = self.model.named_vars.get(name)
        if known is None and name not in self.setup.spec.needed:
            return data(name, values, dims or None)
        if known in self.model.data_vars and np.array_equal(known.get_value(), values):
            return known
        return self.named_data(values, f"{name}_data", *dims)

    def record(self, name: str, value: Any, *dims: str) -> Any:
        if name in self.model.named_vars or name in self.setup.spec.needed:
            raise self.setup.refusal(
                f"already has '{name}'. Choose another name, or list it in your part's replaces."
            )
        return pm.Deterministic(name, pt.as_tensor(value), dims=dims or None)
