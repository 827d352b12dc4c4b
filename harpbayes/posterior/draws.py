"""Draws of a model's quantities: all that a projection, or a prediction of data, needs."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from harpbayes.model import ModelSpec
from harpbayes.model.inputs import Inputs
from harpbayes.stock import Stock


class Draws:
    """What a saved fit and the plain draws of a quick refit have in common."""

    @property
    def inputs(self) -> Inputs:
        raise NotImplementedError

    @property
    def arrays(self) -> Mapping[str, np.ndarray]:
        """Each variable, with all draws along its first axis."""
        raise NotImplementedError

    @property
    def attrs(self) -> dict[Any, Any]:
        """Where small results are kept with the draws."""
        raise NotImplementedError

    @property
    def stock(self) -> Stock:
        """The data that were fitted."""
        return self.inputs.stock

    @property
    def model(self) -> ModelSpec:
        """The model that was fitted, with the priors that it had."""
        return self.inputs.spec

    @property
    def years(self) -> np.ndarray:
        """The fitted years. They end a year after the catches if that spring was surveyed."""
        return self.inputs.years

    @property
    def converged(self) -> bool:
        """False if the draws must not be used."""
        return True

    @property
    def totals(self) -> np.ndarray:
        """The total by chain, draw and year."""
        return self.values("population")[None]

    @property
    def names(self) -> list[str]:
        """The variables of the posterior."""
        return list(self.arrays)

    def values(self, name: str) -> np.ndarray:
        """A variable with all draws along its first axis. A fixed parameter is repeated."""
        if name in self.arrays:
            return self.arrays[name]
        return np.full(len(self.arrays["population"]), self.model.priors[name].value)

    @property
    def name(self) -> str:
        """The model's name, or "ensemble"."""
        return self.model.name

    @property
    def members(self) -> Mapping[str, Any]:
        """Each model's own fit, by name. One model's fit is its own only member."""
        return {self.name: self}

    @property
    def sources(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """For each member that has draws here: their places, and which of its own they are."""
        every = np.arange(len(self.values("population")))
        return {self.name: (every, every)}

    @property
    def is_ensemble(self) -> bool:
        """Whether the draws come from several models."""
        return len(self.members) > 1


@dataclass(frozen=True, eq=False)
class PlainDraws(Draws):
    """Draws as plain arrays, which are quick to make, repeat and send to a worker."""

    _inputs: Inputs
    _arrays: Mapping[str, np.ndarray]
    _attrs: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, fit: Draws, rows: np.ndarray) -> "PlainDraws":
        """Some of a fit's draws, which may repeat, to be projected: only the last ages are kept."""
        arrays = {**fit.arrays, "numbers": fit.values("numbers")[:, -1:]}
        return cls(fit.inputs, {name: each[rows] for name, each in arrays.items()})

    @property
    def inputs(self) -> Inputs:
        return self._inputs

    @property
    def arrays(self) -> Mapping[str, np.ndarray]:
        return self._arrays

    @property
    def attrs(self) -> dict[str, Any]:
        return self._attrs
