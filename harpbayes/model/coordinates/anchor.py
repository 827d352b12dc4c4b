"""Solves for the starting size that leads to the surveyed herd, and moves the distance from it.

Fixed catches from a small early herd magnify any change in the starting size, M or early pregnancy,
so the posterior is a thin curved ridge with collapse beside it. The anchor is the starting size
which, given all other parameters, leads to the right number of mothers in the survey years. Moving
the distance from it is a shear, so its Jacobian is 1, and it makes the ridge straight.
"""

from typing import Any

import numpy as np

from harpbayes.model.coordinates import anchor_kernel
from harpbayes.model.coordinates.anchor_target import Target
from harpbayes.model.coordinates.damping import Damping
from harpbayes.model.coordinates.herd import ModelHerd
from harpbayes.model.coordinates.protocol import Coordinate, Mode, Path
from harpbayes.model.inputs import Inputs
from harpbayes.tape import machine


class Anchor(Coordinate):
    """`scale` names the parameter that sets the starting size. The solver's herd is damped too."""

    kernels = (anchor_kernel.solve,)

    def __init__(self, inputs: Inputs, herd: ModelHerd, scale: str, damping: Damping) -> None:
        self.herd, self.scale, self.damping = herd, scale, damping
        self.ridge, self.starts = scale, {scale: 0.0}
        self.span = inputs.spec.priors[scale].span() or (0.0, np.inf)
        self.target = Target(inputs, scale)
        # The kernel reads each year's usual D, and then the target.
        self._fixed = np.r_[damping.usual_D, self.target.from_data()]
        self.tables = {"target": self._fixed[len(inputs.years) :]}

    def after_effects(self, path: Path) -> None:
        self._fixed[: len(self.damping.usual_D)] = self.damping.usual_D
        # The start is linear in its scale, so two points give it.
        scale = path.layout.model[self.scale]
        zero, one = (path.tracer().given({scale: np.full((), size)}) for size in (0.0, 1.0))
        slope = self.herd.traced(one).start - self.herd.traced(zero).start
        more = [*self.damping.weights(path), slope]
        size = np.exp(self.herd.call(anchor_kernel.solve, zero, more, 1, self._fixed)[0])
        low, high = self.span
        if np.isfinite(high):
            # Inside a bounded prior, without a corner.
            edge = 0.02 * (high - low)
            above = [path.tape.apply(machine.SOFTPLUS, (size - end) / edge) for end in (low, high)]
            size = low + edge * np.minimum(np.maximum(above[0] - above[1], 1e-3), 50 - 1e-3)
        anchor = path.layout.unconstrained(path.tracer(), self.scale, size)
        path.values[self.scale] = anchor + path.values[self.scale]

    def follow(self, mode: Mode) -> dict[str, Any]:
        crowded = any(self.damping.damped)
        # A crowded herd forgets how it began, so its ridge has no width to follow.
        self.widens = not crowded
        return {"target": self.target.from_mode(mode, crowded=crowded)}
