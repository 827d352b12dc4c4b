"""Finds the posterior's mode, and fits the sampler's coordinates to the shape around it."""

import numpy as np
import pytensor
from scipy import optimize

from harpbayes.base.errors import InputError
from harpbayes.dynamics.step import FEMALE_SHARE
from harpbayes.inference.compiled import UNCOMPILED
from harpbayes.inference.geometry import Geometry
from harpbayes.inference.graphs import Derived
from harpbayes.model.inputs import Inputs
from harpbayes.model.spec import POSITIVE

_ROUNDS = 3
_TRIES = 200
_PULL = 0.02
# A fixed number, so that a gradient's cost grows only in step with the years.
_DIRECTIONS = 48
_STEP = 1e-4
# The fall in log density that marks the edge of the posterior: five SDs of a normal.
_FALL = 12.5
# The anchor stops at the survey that brings this share of all that is known of the starting size.
# Later ones cost more years of solving than they save.
_INFORMATION = 0.8


def _hessian(geometry: Geometry, point: np.ndarray) -> np.ndarray:
    """Of minus the log density, by differences of the gradient."""
    steps = _STEP * np.eye(geometry.size)
    gradients = geometry.function.rows(np.vstack([point, point + steps]), geometry.size)[1]
    found = np.nan_to_num((gradients[0] - gradients[1:]) / _STEP, posinf=0, neginf=0)
    return (found + found.T) / 2


def _spread(hessian: np.ndarray) -> np.ndarray:
    """A square root of the inverse, in which no direction is flatter than a wide prior."""
    curvatures, directions = np.linalg.eigh(hessian)
    return directions / np.sqrt(np.maximum(np.abs(curvatures), 0.1))


def _climb(geometry: Geometry, point: np.ndarray) -> np.ndarray:
    spread = _spread(_hessian(geometry, point))
    worst = -geometry.logp(point)[0] + 1e3

    def descent(step: np.ndarray) -> tuple[float, np.ndarray]:
        logp, gradient = geometry.logp(point + spread @ step)
        if not np.isfinite(logp + gradient.sum()):
            return worst, np.zeros_like(step)
        return -logp, -gradient @ spread

    options = {"maxiter": 200, "ftol": 0, "gtol": 1e-2}
    found = optimize.minimize(descent, 0 * point, jac=True, method="L-BFGS-B", options=options)
    return point + spread @ found.x


class Tuning:
    def __init__(self, geometry: Geometry, derived: Derived, inputs: Inputs) -> None:
        self.geometry, self.derived, self.inputs = geometry, derived, inputs
        layout = geometry.layout
        self.slices = layout.slices
        moments = [p for rv in geometry.effects for p in rv.owner.op.dist_params(rv.owner)]
        self._moments = pytensor.function(
            layout.model.value_vars,
            layout.model.replace_rvs_by_values(moments),
            mode=UNCOMPILED,
            on_unused_input="ignore",
        )
        surveys = inputs.surveys
        self.rows = (surveys["year"] - inputs.years[0]).to_numpy()
        self.seen, self.se = surveys["pups"].to_numpy(), surveys["se"].to_numpy()

    def run(self) -> np.ndarray:
        """Leave the mode at the origin, and return a square root of the covariance there."""
        geometry = self.geometry
        point = _climb(geometry, self._survivor())
        for _ in range(_ROUNDS):
            values = geometry.values(point)
            if geometry.anchored:
                self._anchor_at(values)
                point[self.slices[geometry.anchored]] = 0.0
            point = _climb(geometry, point)
            if geometry.effects:
                point = _climb(geometry, self._centred(point))
        if geometry.crowded:
            found = self.derived(geometry.values(point))["posterior"]
            usual = np.log(np.quantile(found["population"], 0.8))
            geometry.set(crowding=np.array([usual, found["theta"], 1.0]))
            point = _climb(geometry, point)
        hessian = _hessian(geometry, point)
        if geometry.anchored:
            self._widen(point, hessian)
        self._bend(point)
        return self._rotate(hessian)

    def _rotate(self, hessian: np.ndarray) -> np.ndarray:
        scale = 1 / np.sqrt(np.maximum(np.abs(np.diag(hessian)), 0.1))
        curvatures, directions = np.linalg.eigh(hessian * np.outer(scale, scale))
        widths = 1 / np.sqrt(np.maximum(np.abs(curvatures), 1e-4))
        taken = np.argsort(-np.abs(np.log(widths)))[:_DIRECTIONS]
        self.geometry.set(scale=scale, directions=directions[:, taken].T, stretch=widths[taken] - 1)
        widths[taken] = 1
        return directions * widths

    def _aim(
        self,
        weights: np.ndarray,
        births: np.ndarray,
        pups: np.ndarray,
        rise: np.ndarray,
        size: float,
    ) -> None:
        """Anchor on a weighted sum of the survey years' pups, counted as `births` [survey, age].

        The sum is the normal equation for the log starting size. The prior's precision and a
        slight pull enter it too, so it has a solution even if a crowded herd forgets how it began.
        """
        prior = self.inputs.spec.priors[str(self.geometry.anchored)].distribution(POSITIVE)
        pull = (2 / np.diff(np.log(prior.ppf([0.16, 0.84]))).item()) ** 2
        pull += _PULL * weights @ rise
        aim = [weights @ pups + pull * np.log(size), pull, np.log(size), weights @ rise + pull]
        by_year = np.zeros((len(self.inputs.years), len(self.inputs.ages)))
        np.add.at(by_year, self.rows, weights[:, None] * births)
        last = self.rows[weights > 0].max(initial=0)
        self.geometry.set(weights=by_year[: last + 1], aim=np.array(aim))

    def _survivor(self) -> np.ndarray:
        """The best of some starts, each with a herd that lasts until it is surveyed."""
        geometry = self.geometry
        centre = geometry.layout.usual.copy()
        scatter = np.zeros(geometry.size)
        for name, at in self.slices.items():
            scatter[at] = name in self.inputs.spec.free and name != geometry.anchored
        for rv in geometry.effects:
            centre[self.slices[rv.name]] = 0.0
        if geometry.anchored:
            centre[self.slices[geometry.anchored]] = 0.0
            size = self.inputs.spec.priors[geometry.anchored].distribution(POSITIVE).median()
            pups = np.eye(len(self.inputs.ages))[:1]
            self._aim(self.seen / self.se**2, pups, self.seen, self.seen, size)
        # The search is the same for every seed, so that seeds differ only in their draws.
        noise = np.random.default_rng(0).normal(size=(_TRIES, geometry.size))
        points = centre + scatter * noise * np.linspace(0, 1.5, _TRIES)[:, None]
        logp, gradients = geometry.function.rows(points, geometry.size)
        logp[~np.isfinite(logp + gradients.sum(axis=1))] = -np.inf
        if not np.isfinite(logp.max()):
            raise InputError(
                f"{self.inputs.stock.name}: the data are impossible at every start that was tried. "
                "Check that the priors and fixed values suit this stock."
            )
        return points[logp.argmax()]

    def _anchor_at(self, values: np.ndarray) -> None:
        name = str(self.geometry.anchored)
        nudged = values.copy()
        nudged[self.slices[name]] += _STEP
        found = self.derived(np.stack([values, nudged]))["posterior"]
        # Pregnancy is held at the mode's. Crowding would let two sizes of herd bear the same pups.
        rates = found["pregnancy"][0, self.rows]
        classes = self.inputs.ages - self.inputs.first_age
        births = FEMALE_SHARE * rates[:, classes.clip(0, rates.shape[1] - 1)] * (classes >= 0)
        pups, sizes = (found["numbers"][:, self.rows] * births).sum(axis=-1), found[name]
        rise = np.maximum((pups[1] - pups[0]) / np.log(sizes[1] / sizes[0]), 0)
        information = np.cumsum((rise / self.se) ** 2)
        last = self.rows[np.searchsorted(information, _INFORMATION * information[-1])]
        self._aim(rise / self.se**2 * (self.rows <= last), births, pups[0], rise, sizes[0])

    def _widen(self, point: np.ndarray, hessian: np.ndarray) -> None:
        """Measure how the ridge's width changes with each coordinate."""
        geometry, at = self.geometry, self.slices[str(self.geometry.anchored)].start
        steps = 0.5 / np.sqrt(np.maximum(np.abs(np.diag(hessian)), 1.0))
        across = np.eye(geometry.size)[at] * steps[at]

        def curvature(sign: int) -> np.ndarray:
            moved = point + sign * np.diag(steps)
            near, far = (
                geometry.function.rows(moved + d, geometry.size)[1] for d in (-across, across)
            )
            return near[:, at] - far[:, at]

        with np.errstate(all="ignore"):
            widening = np.nan_to_num(np.log(curvature(-1) / curvature(1)), posinf=0, neginf=0) / 4
        widening[at] = 0
        geometry.set(widening=widening.clip(-0.25, 0.25) / steps)

    def _bend(self, point: np.ndarray) -> None:
        """Bend each parameter by how unevenly the density falls away on its two sides."""
        geometry = self.geometry
        bend, width = np.zeros(geometry.size), np.ones(geometry.size)
        floor = geometry.logp(point)[0] - _FALL
        distances = np.geomspace(1e-3, 30, 60)
        for name in set(self.inputs.spec.free) - {geometry.anchored}:
            at = self.slices[name]
            if at.stop - at.start > 1:
                continue
            reach = []
            for sign in (-1, 1):
                probes = np.tile(point, (len(distances), 1))
                probes[:, at.start] += sign * distances
                fallen = ~(geometry.function.rows(probes, 0)[0] > floor)
                reach.append(distances[fallen.argmax() if fallen.any() else -1])
            bend[at] = np.clip(np.diff(reach) / np.sum(reach), -0.6, 0.6)
            width[at] = np.sum(reach) / 8
        geometry.set(bend=bend, centre=point.copy(), bend_width=width)

    def _centred(self, point: np.ndarray) -> np.ndarray:
        """Measure what the data say of each effect, and return the same point in the new units."""
        geometry, model = self.geometry, self.geometry.layout.model
        values, hessian = geometry.values(point), _hessian(geometry, point)
        by_name = geometry.layout.split(values)
        moments = iter(
            self._moments(*(by_name[model.values_to_rvs[v].name] for v in model.value_vars))
        )
        tau, shift, point = geometry.get("tau"), geometry.get("shift"), point.copy()
        precision = np.diag(hessian)
        for rv in geometry.effects:
            at, shape = self.slices[rv.name], by_name[rv.name].shape
            mean, sd = (np.broadcast_to(next(moments), shape).ravel() for _ in range(2))
            tau[at] = np.maximum(precision[at] * (tau[at] + sd**-2.0) - sd**-2.0, 0)
            shift[at] = (tau[at] + sd**-2.0) * (values[at] - mean)
            point[at] = 0.0
        geometry.set(tau=tau, shift=shift)
        return point
