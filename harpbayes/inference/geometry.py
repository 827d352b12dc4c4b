"""The coordinates in which NUTS moves. They change the sampler's path, never the posterior.

1. The anchor. Fixed catches from a small early herd magnify any change in the starting size, M
   or early pregnancy, so the posterior is a thin curved ridge with collapse beside it. The
   sampler does not move the starting size itself. It moves the distance from the size which,
   given all other parameters, leads to the right number of mothers in the survey years. That is a
   shear, so its Jacobian is 1, and it makes the ridge straight. The distance is measured in
   the ridge's local width. That is taken as log-linear in the other parameters or, in a small
   model, is found by solving for each of the ridge's edges. A herd that fills up before its
   surveys is anchored on an earlier total, and one whose given rates may vary on its pups.
2. Centring by the data. Random effects with a prior precision Q, of which the data hold a further
   precision tau, are moved in units of their conditional spread, (Q + tau)^(-1/2), about their
   conditional mean. Rich years are thus centred and empty ones non-centred, whatever the SD and
   the autocorrelation are.
3. Bends. A parameter with a wall on one side and a long tail on the other, as K has on thin data,
   is moved in steps that shorten toward the wall. One with a normal prior that is cut off at zero
   is moved in even steps, in which its trade-offs with others are straight.
4. Crowding. When theta is free, the data fix (N / K)^theta at the herd's usual size far better
   than K, so log(K / N) is moved in units of 1 / theta. With competing hazards, see levels.py.
5. Damping. Near K, one year's births crowd the next year's pregnancy so strongly that the yearly
   effects are tied together along curves. Where the data fix a year's rate, the sampler moves that
   rate, and the effect takes up the crowding (damping.py).
6. Rotation. The strongest correlations are taken out, and nutpie adapts the rest.

tuning.py chooses the settings of each.
"""

from typing import Any

import numpy as np
from pytensor.graph.traversal import ancestors, applys_between
from pytensor.tensor.random.basic import NormalRV

from harpbayes.dynamics import fused
from harpbayes.dynamics.scan import Years
from harpbayes.inference import anchor, damping, levels
from harpbayes.model import rough
from harpbayes.model.distributions import AR1RV
from harpbayes.model.inputs import Inputs
from harpbayes.model.keys import SCALES
from harpbayes.model.parameter import POSITIVE
from harpbayes.tape import machine
from harpbayes.tape.cells import Cells, Tape
from harpbayes.tape.graphs import Layout
from harpbayes.tape.tracing import Tracer

# A fixed number, so that a gradient's cost grows only in step with the years.
MOST_DIRECTIONS = 48
# The ridge's edges lie so many SDs from its middle.
_BRACKET = 1.5
_SHARPNESS = 6.0


class Geometry:
    """The log density and its gradient in the sampler's coordinates, which `set` adjusts."""

    def __init__(self, layout: Layout, inputs: Inputs) -> None:
        self.layout, self.size, model = layout, layout.size, layout.model
        scale = SCALES[inputs.spec.structure.start]
        # Hazards scale with the herd, so there the starting size makes no ridge.
        self.anchored = scale if scale in layout.slices and not inputs.spec.competing else None
        self.effects = [rv for rv in model.free_RVs if self._is_effect(rv)]
        self.pivoted = {"K", "theta"} <= set(layout.slices) and (
            inputs.spec.priors["K"].prior == "lognormal"
        )
        self.levels = levels.moved(inputs.spec)
        self.loaded = "lambda" in layout.slices and "epsilon" in layout.slices
        self.by_cohort = inputs.spec.competing and "pup_effect" in (rv.name for rv in self.effects)
        self.damped = np.zeros(len(inputs.years), bool)
        self.singles = sum(rv.ndim == 0 for rv in layout.variables)
        self._inputs, self._values = inputs, dict[str, Any]()
        self._rotation = np.array([self.size, 0]), np.zeros(2 * self.size * MOST_DIRECTIONS)
        self.bracketed = False
        # What the kernels read: each year's usual D, and then the anchor's aim. The second row
        # aims lower, and the third higher.
        self._fixed = np.ones((3, len(inputs.years) * (1 + len(inputs.ages)) + 5))
        self._usual_D, self._aims = np.split(self._fixed, [len(inputs.years)], axis=1)
        self._rows = list(self._fixed)
        self._record()

    def bracket(self) -> None:
        """Find the ridge's width by solving for each of its edges."""
        self.bracketed = True
        self._record()

    def damp(self, usual_D: np.ndarray, years: np.ndarray) -> None:
        """Switch on the damping in the chosen years, about these values of D."""
        self.damped, self._usual_D[:] = years, usual_D
        self._record()

    def _record(self) -> None:
        """Write the way from a point to the log density on a new tape."""
        layout, model, inputs = self.layout, self.layout.model, self._inputs
        self._tape = tape = Tape(self.size)
        self._cells = dict[str, Cells]()
        offset = self._setting("scale", 1.0) * tape.call(
            machine.rotate, tape.point, self.size, *self._rotation
        )
        bent, log_jacobian = self._bend(offset[: self.singles])
        values = layout.split(
            self._setting("centre", 0.0) + tape.join([bent, offset[self.singles :]])
        )

        def tracer() -> Tracer:
            """Of the model at the values so far. Each step reads only those that are settled."""
            fresh = layout.tracer(tape, np.zeros(self.size))
            layout.give(fresh, values)
            return fresh

        for name, prior in inputs.spec.priors.items():
            if name not in values or name == self.anchored or name in self.levels:
                continue
            positive = inputs.spec.parameter(name).limits == POSITIVE
            if prior.prior in ("normal", "halfnormal") and positive:
                values[name], log_slope = _evenly(
                    values[name], layout.usual[layout.slices[name]][0]
                )
                log_jacobian += log_slope.sum()
        usual_herd = self._setting("usual herd", rough.sizes(inputs.stock)["largest herd"] / 2, ())
        if self.pivoted:
            usual_theta, on = (
                self._setting("usual theta", 1.0, ()),
                self._setting("pivoted", 0.0, ()),
            )
            unit = (usual_theta / tracer()(model["theta"])) ** on
            values["K"] = np.log(usual_herd) + (values["K"] - np.log(usual_herd)) * unit
            log_jacobian += np.log(unit)
        if self.levels:
            found, log_slope = levels.parameters(inputs.spec, values, usual_herd)
            values |= {name: layout.unconstrained(tracer(), name, found[name]) for name in found}
            log_jacobian += log_slope
        tau, shift = self._known_of_effects(tracer())
        for rv in self.effects:
            arguments = map(tracer(), rv.owner.op.dist_params(rv.owner))
            centred = _centred_runs if isinstance(rv.owner.op, AR1RV) else _centred
            values[rv.name], log_spread = centred(
                values[rv.name], tau[rv.name], shift[rv.name], *arguments
            )
            log_jacobian += log_spread
        if self.by_cohort:
            values["pup_effect"] = values["pup_effect"] + self._made_up(tracer(), tau["pup_effect"])
        if "N_start" in values and levels.first_catch_unknown(inputs):
            values["N_start"] = values["N_start"] + levels.first_hunt(values["hunting_older"])
        weights = self._weights(tracer(), tau)
        if scale := self.anchored:
            middle, log_width = self._anchor(tracer(), scale, weights)
            log_width = log_width + (self._setting("widening", 0.0) * offset).sum()
            values[scale] = middle + values[scale] * np.exp(log_width)
            log_jacobian += log_width
        if self.damped.any():
            values["epsilon"] = values["epsilon"] + self._damping(tracer(), weights)

        final = tracer()
        terms = [layout.log_density(final, each) for each in (*model.free_RVs, *model.potentials)]
        for rv in model.observed_RVs:
            # A weight of 0 leaves an observation out.
            each = layout.log_density(final, rv)
            terms.append(self._setting(f"weight of {rv.name}", 1.0, each.shape) * each)
        logp = tape.join([*terms, log_jacobian, layout.log_jacobian(final, self.levels)]).sum()
        self.function = tape.finish([logp, *values.values()], gradient=True)

    def _setting(self, name: str, start: float, shape: tuple | None = None) -> Cells:
        shape = (self.size,) if shape is None else shape
        value = self._values.setdefault(name, np.full(shape, float(start)))
        self._cells[name] = self._tape.setting(np.broadcast_to(value, shape))
        return self._cells[name]

    def _known_of_effects(self, tracer: Tracer) -> tuple[dict[str, Any], dict[str, Any]]:
        """The data's precision for each effect, and that times the value which they point to."""
        tau, shift = (self.layout.split(self._setting(name, 0.0)) for name in ("tau", "shift"))
        if self.loaded:
            # Young females feel lambda times the year's effect, so their samples say more of it
            # the larger lambda is.
            loading = tracer(self.layout.model["lambda"])
            usual, years = self._setting("usual lambda", 0.0, ()), tau["epsilon"].shape
            more = (loading**2 - usual**2) * self._setting("young tau", 0.0, years)
            tau["epsilon"] = np.maximum(tau["epsilon"] + more, 0.0)
            moved = (loading - usual) * self._setting("young shift", 0.0, years)
            shift["epsilon"] = shift["epsilon"] + moved
        return tau, shift

    @property
    def _years(self) -> Any:
        """The model's node that steps the herd through the years."""
        nodes = applys_between([], [self.layout.model["numbers"]])
        return next(node for node in nodes if isinstance(node.op, Years))

    def _made_up(self, tracer: Tracer, tau: Cells) -> Cells:
        """What each year's effect on pups must make up for, by the share that the data fix."""
        model, node = self.layout.model, self._years
        without = tracer.given({model["pup_effect"]: np.zeros(tau.shape)})
        herd = node.op.herd(list(map(without, node.inputs)))
        older, hazard = (self._setting(name, 1.0, tau.shape) for name in ("older", "pup hazard"))
        usual, on = (self._setting(name, 0.0, tau.shape) for name in ("pup pressure", "by cohort"))
        known = on * tau * tracer(model["pup_sigma"]) ** 2
        D = (tracer(model["phiS"]) * older) ** tracer(model["thetaS"])
        pressure = levels.pup_pressure(herd.pup_hazard, herd.ice_hazard, D, hazard)
        return known / (1 + known) * (usual - pressure)

    def _weights(self, tracer: Tracer, tau: dict[str, Any]) -> Any:
        """The share of each year's effect that the data fix, which is damped; and lambda."""
        model = self.layout.model
        if not self.damped.any():
            return np.zeros(len(self.damped) + 1)
        known = self.damped * tau["epsilon"] * tracer(model["sigma"]) ** 2
        loading = tracer(model["lambda"]) if "lambda" in model.named_vars else 1.0
        return self._tape.join([known / (1 + known), loading])

    def _damping(self, tracer: Tracer, weights: Cells) -> Cells:
        """What each year's effect is moved by."""
        node, years = self._years, len(self.damped)
        herd = node.op.herd(list(map(tracer, node.inputs)))
        packed = self._tape.join([tracer.pack(herd, node.op.by_age), weights])
        outputs = packed.size + herd.pregnancy.size + years * len(herd.start)
        sizes = fused.sizes(herd, node.op.by_age, packed.size, outputs)
        return self._tape.call(damping.shifts, packed, outputs, sizes, self._rows[0])[:years]

    def _bend(self, offset: Cells) -> tuple[Cells, Any]:
        bend = self._setting("bend", 0.0, offset.shape)
        width = self._setting("bend_width", 1.0, offset.shape)
        reach = np.sqrt(width**2 + offset**2)
        return offset + bend * (reach - width), np.log1p(bend * offset / reach).sum()

    def _is_effect(self, rv: Any) -> bool:
        model = self.layout.model
        if not isinstance(rv.owner.op, NormalRV | AR1RV) or model.rvs_to_transforms.get(rv):
            return False
        mean, *spread = rv.owner.op.dist_params(rv.owner)
        circular = self.anchored and model[self.anchored] in set(ancestors([mean, *spread]))
        return not circular and not set(model.free_RVs).isdisjoint(ancestors(spread))

    def _anchor(self, tracer: Tracer, name: str, weights: Any) -> tuple[Any, Any]:
        """The unconstrained starting size that meets the aim, and the ridge's log width."""
        tape, node, scale = self._tape, self._years, self.layout.model[name]

        def given(size: Any, graphs: list[Any]) -> list[Any]:
            return list(map(tracer.given({scale: size}), graphs))

        # The start is linear in its scale, so two points give it.
        start, *others = given(np.zeros(()), node.inputs)
        slope = given(np.ones(()), node.inputs[:1])[0] - start
        herd = node.op.herd([start, *others])
        packed = tape.join([tracer.pack(herd, node.op.by_age), weights, slope])
        sizes = fused.sizes(herd, node.op.by_age, packed.size, packed.size + 1)
        low, high = self._inputs.spec.priors[name].span() or (0.0, np.inf)

        def solved(row: int) -> Any:
            log_size = tape.call(anchor.solve, packed, packed.size + 1, sizes, self._rows[row])[0]
            size = np.exp(log_size)
            if np.isfinite(high):
                # Inside a bounded prior, without a corner.
                edge = 0.02 * (high - low)
                above = [tape.apply(machine.SOFTPLUS, (size - end) / edge) for end in (low, high)]
                size = low + edge * np.minimum(np.maximum(above[0] - above[1], 1e-3), 50 - 1e-3)
            return self.layout.unconstrained(tracer, name, size)

        if not self.bracketed or np.isfinite(high):
            return solved(0), 0.0
        lower, upper = solved(1), solved(2)
        return (lower + upper) / 2, np.log(np.maximum(upper - lower, 1e-6))

    def set(self, settings: dict[str, Any]) -> None:
        """By name. "aim" is that of `anchor.solve`, and "rotation" is directions and stretches."""
        for name, value in settings.items():
            if name == "aim":
                self._aims[:, : len(value)] = value
                # The aim's own SD is the square root of its slope.
                self._aims[:, 0] += np.array([0, -_BRACKET, _BRACKET]) * np.sqrt(value[3])
            elif name == "rotation":
                directions, stretch = value
                both = np.r_[(directions * stretch).ravel(), directions.T.ravel()]
                self._rotation[0][1], self._rotation[1][: len(both)] = len(stretch), both
            else:
                self.function.set(self._cells[name], value)
            self._values[name] = value

    @property
    def settings(self) -> dict[str, Any]:
        return {"rotation": (np.zeros((self.size, 0)), np.zeros(0))} | self._values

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


def _evenly(log_value: Cells, usual: float) -> tuple[Cells, Any]:
    """Steps that are even in the value, not in its logarithm, until it nears zero."""
    sharp = _SHARPNESS * (1 + log_value - usual)
    above, below = (sharp.tape.apply(machine.SOFTPLUS, sign * sharp) for sign in (1, -1))
    return usual + np.log(above / _SHARPNESS), np.log(_SHARPNESS / above) - below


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
