"""The fitted years as the parts see them: everything is a PyMC variable."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from harpbayes.model import vital
from harpbayes.model.distributions import AR1, data, from_prior
from harpbayes.model.inputs import Inputs


class FittedYears:
    """`parts.part.Years` inside a `pm.Model`, with what only a fit needs."""

    xp: Any = pt
    data = staticmethod(data)

    def __init__(self, inputs: Inputs, model: pm.Model) -> None:
        self.inputs, self.stock, self.model = inputs, inputs.stock, model

    def _add_axis(self, name: str, labels: Sequence) -> None:
        if name not in self.model.coords:
            self.model.add_coord(name, labels)

    def parameter(self, name: str, along: tuple[str, Sequence] | None = None) -> Any:
        if name in self.model.named_vars:
            return self.model[name]
        if along is not None:
            self._add_axis(*along)
        spec, dims = self.inputs.spec, along[0] if along else None
        return from_prior(name, spec.priors[name], spec.parameter(name).limits, dims)

    def effect(self, name: str, sd: Any, rho: Any = None) -> Any:
        if rho is None:
            return self.error(name, sd)
        return AR1(name, np.zeros(len(self.inputs.years)), sd, rho, dims="year")

    def error(self, name: str, sd: Any) -> Any:
        return pm.Normal(name, 0, sd, dims="year")

    def lasting_error(self, name: str, sd: Any, axes: Mapping[str, Sequence]) -> Any:
        for axis in axes.items():
            self._add_axis(*axis)
        return pm.Normal(name, 0, sd, dims=tuple(axes))

    def series(self, name: str, values: pd.Series, kind: str, lag: int = 0) -> Any:
        return data(name, values.reindex(self.inputs.years - lag).fillna(0.0))

    def schedule(self, name: str, values: np.ndarray) -> Any:
        return data(name, values)

    def record(self, name: str, value: Any, *dims: str) -> Any:
        """Keep a quantity in the posterior."""
        return pm.Deterministic(name, value, dims=dims or None)

    def observe_abundance(
        self, name: str, kind: str, by_year: Any, table: pd.DataFrame, further_cv: Any
    ) -> None:
        """Normal estimates of a number of seals. `table` has their year, value, SE and name."""
        self.model.add_coord(kind, table["name"].tolist())
        expected = by_year[data(f"{kind}_index", table["year"] - self.inputs.years[0], kind)]
        se, seen = (data(f"{kind}_{c}", table[c], kind) for c in ("se", table.columns[1]))
        sd = se if further_cv is None else vital.survey_sd(se, expected, further_cv)
        pm.Normal(name, expected, sd, observed=seen, dims=kind)
