"""The coordinates in which NUTS moves. They change the sampler's path, never the posterior.

These serve any model. From the sampler's point toward the model's values, they are:

1. Rotation. The strongest correlations are taken out, and nutpie adapts the rest.
2. Widening. A distance from a ridge is measured in the ridge's local width, which is taken as
   log-linear in the other coordinates.
3. Bends. A parameter with a wall on one side and a long tail on the other is moved in steps that
   shorten toward the wall.
4. Centring by the data. Random effects with a prior precision Q, of which the data hold a further
   precision tau, are moved in units of their conditional spread, (Q + tau)^(-1/2), about their
   conditional mean. Rich years are thus centred and empty ones non-centred, whatever the SD and
   the autocorrelation are.

A model's own coordinates (model/coordinates) come before and after the centring. tuning.py chooses
the settings of all of them.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.basic import NormalRV

from harpbayes.model.coordinates import coordinates_of
from harpbayes.model.coordinates.protocol import Path
from harpbayes.model.distributions import AR1RV
from harpbayes.model.inputs import Inputs
from harpbayes.tape import machine
from harpbayes.tape.cells import Cells, Tape
from harpbayes.tape.graphs import Layout

# A fixed number, so that a gradient's cost grows only in step with the years.
MOST_DIRECTIONS = 48


class Geometry:
    """The log density and its gradient in the sampler's coordinates, which `set` adjusts."""

    def __init__(self, layout: Layout, inputs: Inputs) -> None:
        self.layout, self.size, spec = layout, layout.size, inputs.spec
        self.coordinates = own = coordinates_of(inputs, layout.model)
        self.starts = {name: start for each in own for name, start in each.starts.items()}
        self.ridges = [layout.slices[each.ridge].start for each in own if each.ridge]
        self.effects = [rv for rv in layout.model.free_RVs if self._is_effect(rv)]
        self.singles = sum(rv.ndim == 0 for rv in layout.variables)
        # The parameters that the model's own coordinates leave as they are.
        self.plain = [
            name for name in layout.slices if name in spec.free and name not in self.starts
        ]
        self._rotation = np.array([self.size, 0]), np.zeros(2 * self.size * MOST_DIRECTIONS)
        self._tables = {name: table for each in own for name, table in each.tables.items()}
        self.settings: dict[str, Any] = {name: each.copy() for name, each in self._tables.items()}
        self.settings["rotation"] = np.zeros((self.size, 0)), np.zeros(0)
        self.record()

    def record(self) -> None:
        """Write the way from a point to the log density on a new tape."""
        layout, model = self.layout, self.layout.model
        self._tape, self._cells = Tape(self.size), dict[str, Cells]()
        path = self._begin()
        for coordinate in self.coordinates:
            coordinate.before_effects(path)
        for rv in self.effects:
            arguments = map(path.tracer(), rv.owner.op.dist_params(rv.owner))
            centred = _centred_runs if isinstance(rv.owner.op, AR1RV) else _centred
            path.values[rv.name], log_spread = centred(
                path.values[rv.name], path.tau[rv.name], path.shift[rv.name], *arguments
            )
            path.log_jacobian += log_spread
        for coordinate in self.coordinates:
            coordinate.after_effects(path)

        tracer = path.tracer()
        terms = [layout.log_density(tracer, each) for each in (*model.free_RVs, *model.potentials)]
        for rv in model.observed_RVs:
            # A weight of 0 leaves an observation out.
            each = layout.log_density(tracer, rv)
            terms.append(self._setting(f"weight of {rv.name}", 1.0, each.shape) * each)
        terms += [path.log_jacobian, layout.log_jacobian(tracer, path.natural)]
        results = [self._tape.join(terms).sum(), *path.values.values()]
        self.function = self._tape.finish(results, gradient=True)

    def _begin(self) -> Path:
        """The path as far as the rotation, the widening and the bends take it."""
        tape, setting, every = self._tape, self._setting, (self.size,)
        rotated = tape.call(machine.rotate, tape.point, self.size, *self._rotation)
        offset, log_jacobian = setting("scale", 1.0, every) * rotated, 0.0
        for at in self.ridges:
            log_width = (setting(f"widening of {at}", 0.0, every) * offset).sum()
            offset = tape.join([offset[:at], offset[at] * np.exp(log_width), offset[at + 1 :]])
            log_jacobian += log_width
        singles = offset[: self.singles]
        bend, width = setting("bend", 0.0, singles.shape), setting("bend width", 1.0, singles.shape)
        reach = np.sqrt(width**2 + singles**2)
        offset = tape.join([singles + bend * (reach - width), offset[self.singles :]])
        log_jacobian += np.log1p(bend * singles / reach).sum()
        values = self.layout.split(setting("centre", 0.0, every) + offset)
        shapes = {rv.name: values[rv.name].shape for rv in self.effects}
        tau, shift = (
            {name: setting(f"{kind} of {name}", 0.0, shape) for name, shape in shapes.items()}
            for kind in ("tau", "shift")
        )
        return Path(self.layout, tape, values, log_jacobian, setting, tau, shift)

    def _setting(self, name: str, start: float, shape: tuple[int, ...]) -> Cells:
        value = self.settings.setdefault(name, np.full(shape, start))
        self._cells[name] = self._tape.setting(np.broadcast_to(value, shape))
        return self._cells[name]

    def _is_effect(self, rv: Any) -> bool:
        """Whether it is normal, with a spread that is estimated."""
        model = self.layout.model
        if not isinstance(rv.owner.op, NormalRV | AR1RV) or model.rvs_to_transforms.get(rv):
            return False
        mean, *spread = rv.owner.op.dist_params(rv.owner)
        # The value of a parameter on a ridge is not known until the effects are.
        later = {model[each.ridge] for each in self.coordinates if each.ridge}
        estimated = not set(model.free_RVs).isdisjoint(ancestors(spread))
        return estimated and later.isdisjoint(ancestors([mean, *spread]))

    def set(self, settings: Mapping[str, Any]) -> None:
        """Change settings by name. The "rotation" is its directions and their stretches."""
        for name, value in settings.items():
            if name == "rotation":
                directions, stretch = value
                both = np.r_[(directions * stretch).ravel(), directions.T.ravel()]
                self._rotation[0][1], self._rotation[1][: len(both)] = len(stretch), both
            elif name in self._tables:
                self._tables[name][:] = value
            else:
                self.function.set(self._cells[name], value)
        self.settings = {**self.settings, **settings}

    def unrotate(self, points: np.ndarray) -> np.ndarray:
        """Take off the rotation and the scale, and return the same points without them."""
        (directions, stretch), scale = self.settings["rotation"], self.settings["scale"]
        self.set({"scale": np.ones(self.size), "rotation": (directions[:, :0], stretch[:0])})
        return scale * (points + (points @ directions * stretch) @ directions.T)

    def logp(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        return self.function(point, self.size)

    def gradients(self, points: np.ndarray) -> np.ndarray:
        return self.function.rows(points, self.size)[1]

    def values(self, points: np.ndarray) -> np.ndarray:
        """The model's own unconstrained values at [..., coordinate]."""
        flat = self.function.rows(points.reshape(-1, self.size), 2 * self.size)[1]
        return flat[:, self.size :].reshape(points.shape)


def _centred(z: Cells, tau: Cells, shift: Cells, mean: Any, sd: Any) -> tuple[Cells, Any]:
    """Independent effects from their standard scores, and the log of their spread."""
    prior = 1 / sd**2
    spread = 1 / np.sqrt(tau + prior)
    return spread * (spread * (shift + prior * mean) + z), np.log(spread).sum()


def _centred_runs(
    z: Cells, tau: Cells, shift: Cells, mean: Any, sd: Any, rho: Any
) -> tuple[Cells, Any]:
    """The same for an AR(1) about zero, whose precision has only a band beside its diagonal.

    With that precision's Cholesky factor L, the effects are L'^-1 (L^-1 shift + z).
    """
    fresh = 1 / (sd**2 * (1 - rho**2))
    inside = np.r_[0.0, np.ones(len(z) - 2), 0.0]
    diagonal, beside = tau + fresh * (1 + inside * rho**2), -fresh * rho
    # L is 1 on its diagonal and `ratio` below it, times the square root of `pivot`.
    pivots, ratios, solved = [diagonal[0]], [], [shift[0]]
    for t in range(1, len(z)):
        ratios.append(beside / pivots[-1])
        pivots.append(diagonal[t] - beside * ratios[-1])
        solved.append(shift[t] - solved[-1] * ratios[-1])
    spread = 1 / np.sqrt(z.tape.join(pivots))
    own = spread * (spread * z.tape.join(solved) + z)
    effects = [own[-1]]
    for t in range(len(z) - 2, -1, -1):
        effects.append(own[t] - ratios[t] * effects[-1])
    return z.tape.join(effects[::-1]), np.log(spread).sum()
