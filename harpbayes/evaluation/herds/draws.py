"""Posterior draws as plain arrays, which are quick to make, repeat and send to a worker."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from harpbayes.model.inputs import Inputs
from harpbayes.posterior.posterior import SAMPLE, Posterior


class Draws(Posterior):
    """As much of a fit as advice needs. `found` has each variable with the draw first."""

    _found: Mapping[str, np.ndarray]

    def __init__(self, inputs: Inputs, found: Mapping[str, np.ndarray]) -> None:
        super().__init__(xr.DataTree())
        vars(self).update(inputs=inputs, stock=inputs.stock, model=inputs.spec, _found=found)

    @classmethod
    def of(cls, fit: Posterior, rows: np.ndarray) -> "Draws":
        """Some of a fit's draws, which may repeat, to be projected: only the last ages are kept."""
        found = {name: fit.values(name) for name in fit.names}
        found["numbers"] = found["numbers"][:, -1:]
        return cls(fit.inputs, {name: each[rows] for name, each in found.items()})

    @property
    def converged(self) -> bool:
        """Only draws that may be used are kept this way."""
        return True

    @property
    def names(self) -> list[str]:
        """The variables."""
        return list(self._found)

    def values(self, name: str) -> np.ndarray:
        """A variable with all draws along its first axis. A fixed parameter is repeated."""
        count, years = self._found["population"].shape
        if name not in self._found:
            return np.full(count, self.model.priors[name].value)
        if name == "numbers":
            return np.broadcast_to(self._found[name], (count, years, len(self.inputs.ages)))
        return self._found[name]

    @property
    def posterior(self) -> Any:
        """The totals, as one chain."""
        return {"population": xr.DataArray(self.values("population")[None], dims=(*SAMPLE, "year"))}
