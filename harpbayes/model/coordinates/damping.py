"""Near K, one year's births crowd the next year's pregnancy so strongly that the yearly effects are
tied together along curves. Where the data fix a year's rate, the sampler moves that rate, and the
effect takes up the crowding."""

from typing import Any

import numpy as np

from harpbayes.dynamics import step
from harpbayes.model.coordinates import damping_kernel
from harpbayes.model.coordinates.herd import ModelHerd
from harpbayes.model.coordinates.protocol import Coordinate, Mode, Path
from harpbayes.model.inputs import Inputs

# The damping pays for itself once D has fallen below this, at about four-fifths of K.
_CROWDED = 0.4


class Damping(Coordinate):
    """Does nothing unless the mode comes near K. `damped` marks the years in which it acts."""

    def __init__(self, inputs: Inputs, herd: ModelHerd) -> None:
        self.inputs, self.herd = inputs, herd
        self.damped, self.usual_D = np.zeros(len(inputs.years), bool), np.ones(len(inputs.years))

    def weights(self, path: Path) -> list[Any]:
        """The share of each year's effect that the data fix, which is damped; and lambda."""
        if not self.damped.any():
            return [np.zeros(len(self.damped) + 1)]
        odds = self.damped * path.tau["epsilon"] * path["sigma"] ** 2
        loading = path["lambda"] if "lambda" in path.layout.model.named_vars else 1.0
        return [odds / (1 + odds), loading]

    def after_effects(self, path: Path) -> None:
        if self.damped.any():
            inputs, years = self.inputs, len(self.damped)
            course = years * (len(inputs.ages) + len(inputs.classes))
            shifts = self.herd.call(
                damping_kernel.shifts, path.tracer(), self.weights(path), course, self.usual_D
            )
            path.values["epsilon"] = path.values["epsilon"] + shifts[:years]

    def settle(self, mode: Mode) -> int:
        totals = mode["population"]
        D = step.crowding(np.r_[totals[:1], totals[:-1]], 1 / mode["K"], mode["theta"])
        # Before the first survey the herd is too uncertain to have a usual D.
        self.damped = (D < _CROWDED) & (self.inputs.years > self.inputs.abundance["year"].min())
        self.usual_D = D
        return 2 if self.damped.any() else 0
