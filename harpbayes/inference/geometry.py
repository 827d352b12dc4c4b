"""The coordinates in which NUTS moves. They change the sampler's path, never the posterior.

1. The anchor. Fixed catches from a small early herd magnify any change in the starting size, M
   or early pregnancy, so the posterior is a thin curved ridge with collapse beside it. The
   sampler does not move the starting size itself. It moves the distance from the size which,
   given all other parameters, leads to the right number of mothers in the survey years. That is a
   shear, so its Jacobian is 1, and it makes the ridge straight. The distance is measured in
   the ridge's local width, taken as log-linear in the other parameters.
2. Centring by the data. A random effect with prior SD sigma, of which the data hold a precision
   tau, is moved in units of its conditional SD, (tau + 1 / sigma^2)^(-1/2), about its conditional
   mean. Rich years are thus centred and empty ones non-centred, whatever sigma is.
3. Bends. A parameter with a wall on one side and a long tail on the other, as K has on thin data,
   is moved in steps that shorten toward the wall.
4. Crowding. When theta is free, the data fix (N / K)^theta at the herd's usual size far better
   than K, so log(K / N) is moved in units of 1 / theta.
5. Rotation. The strongest correlations at the mode are taken out, and nutpie adapts the rest.
"""

from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.basic import NormalRV

from harpbayes.dynamics import ops
from harpbayes.inference.compiled import Compiled
from harpbayes.inference.graphs import Layout, on_engine, scans
from harpbayes.inference.options import Engine
from harpbayes.model.inputs import Inputs
from harpbayes.model.spec import SCALES


class Geometry:
    """The log density and its gradient in the sampler's coordinates, which `set` adjusts."""

    def __init__(self, layout: Layout, inputs: Inputs, engine: Engine, *, keep: bool) -> None:
        self.layout, self.size = layout, layout.size
        model, scale = layout.model, SCALES[inputs.spec.structure.start]
        self.anchored = scale if scale in layout.slices else None
        zeros = np.zeros(layout.size)
        settings = {
            "tau": zeros,
            "shift": zeros,
            "weights": np.zeros((1, len(inputs.ages))),
            "aim": np.ones(4),
        }
        settings |= {"bend": zeros, "bend_width": zeros + 1}
        settings |= {"crowding": np.array([0.0, 1.0, 0.0]), "centre": zeros, "scale": zeros + 1}
        settings |= {"directions": zeros[None], "stretch": zeros[:1], "widening": zeros}
        self._settings = {name: pytensor.shared(value) for name, value in settings.items()}

        x = pt.dvector("x")
        given = self._settings
        turned = x + pt.dot(given["stretch"] * pt.dot(given["directions"], x), given["directions"])
        offset = given["scale"] * turned
        reach = pt.sqrt(given["bend_width"] ** 2 + offset**2)
        values = layout.unpack(
            given["centre"] + offset + given["bend"] * (reach - given["bend_width"])
        )
        log_jacobian = pt.log1p(given["bend"] * offset / reach).sum()
        priors = inputs.spec.priors
        self.crowded = (
            "theta" in layout.slices and "K" in layout.slices and priors["K"].prior == "lognormal"
        )
        if self.crowded:
            log_herd, usual, on = (given["crowding"][index] for index in range(3))
            theta = layout.at(model.replace_rvs_by_values([model["theta"]]), values)[0]
            unit = (usual / theta) ** on
            values["K"] = log_herd + (values["K"] - log_herd) * unit
            log_jacobian += pt.log(unit)
        tau, shift = (layout.unpack(self._settings[name]) for name in ("tau", "shift"))
        self.effects = []
        for rv in model.free_RVs:
            if self._is_effect(rv):
                prior = model.replace_rvs_by_values(rv.owner.op.dist_params(rv.owner))
                mean, sd = layout.at(prior, values)
                variance = 1 / (tau[rv.name] + 1 / sd**2)
                moved = mean + variance * shift[rv.name] + pt.sqrt(variance) * values[rv.name]
                values[rv.name] = moved
                log_jacobian += pt.log(variance).sum() / 2
                self.effects.append(rv)
        if self.anchored:
            log_width = (given["widening"] * offset).sum()
            values[scale] = self._anchor(inputs, model[scale], values) + values[scale] * pt.exp(
                log_width
            )
            log_jacobian += log_width

        logp = on_engine(layout.at([model.logp()], values), engine)[0] + log_jacobian
        self.function = Compiled(x, self.size, [logp, *values.values()], gradient=True, keep=keep)

    def _is_effect(self, rv: Any) -> bool:
        model = self.layout.model
        if not isinstance(rv.owner.op, NormalRV) or model.rvs_to_transforms.get(rv) is not None:
            return False
        mean, sd = rv.owner.op.dist_params(rv.owner)
        circular = self.anchored and model[self.anchored] in set(ancestors([mean, sd]))
        return not circular and not set(model.free_RVs).isdisjoint(ancestors([sd]))

    def _anchor(self, inputs: Inputs, scale: Any, values: dict[str, Any]) -> Any:
        """The unconstrained starting size that meets the aim."""
        model = self.layout.model
        node = scans([model["numbers"]])[0]
        start, *others = model.replace_rvs_by_values(node.inputs)
        transform = model.rvs_to_transforms[scale]

        def unconstrained(size: Any) -> Any:
            return transform.forward(size, *scale.owner.inputs)

        # The start is linear in its scale, so two points give it.
        low, high = inputs.spec.priors[scale.name].span() or (0.0, np.inf)
        two = [1.0, 2.0] if np.isinf(high) else low + (high - low) * np.array([0.25, 0.75])
        a, b = (pytensor.shared(np.asarray(size)) for size in two)
        at_a, at_b = (
            self.layout.at([start], values | {scale.name: unconstrained(size)})[0]
            for size in (a, b)
        )
        slope = (at_b - at_a) / (b - a)
        herd = [at_a - a * slope, *self.layout.at(others, values)]
        solve = ops.Solve(node.op.by_age)
        size = pt.exp(solve(*herd, slope, self._settings["weights"], self._settings["aim"])[0])
        if np.isfinite(high):
            # Inside a bounded prior, without a corner.
            size = _inside(size, *(pytensor.shared(np.asarray(float(end))) for end in (low, high)))
        return unconstrained(size)

    def set(self, **settings: np.ndarray) -> None:
        for name, value in settings.items():
            self._settings[name].set_value(np.asarray(value, dtype="float64"))
        self.function.refresh()

    def get(self, name: str) -> np.ndarray:
        return self._settings[name].get_value()

    def logp(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        return self.function(point, self.size)

    def values(self, points: np.ndarray) -> np.ndarray:
        """The model's own unconstrained values at [..., coordinate]."""
        flat = self.function.rows(points.reshape(-1, self.size), 2 * self.size)[1]
        return flat[:, self.size :].reshape(points.shape)


def _inside(size: Any, low: Any, high: Any) -> Any:
    edge = 0.02 * (high - low)
    return low + edge * (pt.softplus((size - low) / edge) - pt.softplus((size - high) / edge)).clip(
        1e-3, 50 - 1e-3
    )
