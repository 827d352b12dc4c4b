"""Finds the posterior's mode, and fits the sampler's coordinates to the shape around it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from harpbayes.base import cores
from harpbayes.base.errors import InputError
from harpbayes.dynamics import step
from harpbayes.inference import levels, nuts
from harpbayes.inference.aiming import Aiming
from harpbayes.inference.geometry import MOST_DIRECTIONS, Geometry
from harpbayes.model import vital
from harpbayes.model.distributions import AR1RV
from harpbayes.model.inputs import Inputs
from harpbayes.tape.graphs import Derived

_ROUNDS = 3
_TRIES = 200
_STEP = 1e-4
# The fall in log density that marks the edge of the posterior: five SDs of a normal.
_FALL = 12.5
# The damping pays for itself once D has fallen below this, at about four-fifths of K.
_CROWDED = 0.4
# With fewer unknowns than this, a second solve in each gradient costs little.
_SMALL = 100
# A very short run, which is the same for every seed.
_PILOT: dict[str, Any] = {
    "seed": 0, "chains": 2, "tune": 50, "draws": 5, "thin": 6, "maxdepth": 6, "target_accept": 0.8,
}  # fmt: skip


def _differences(geometry: Geometry, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The Hessian of minus the log density, and the slopes [coordinate, value] of the values."""
    size = geometry.size
    found = geometry.function.rows(np.vstack([point, point + _STEP * np.eye(size)]), 2 * size)[1]
    slopes = np.nan_to_num((found[1:] - found[0]) / _STEP, posinf=0, neginf=0)
    return -(slopes[:, :size] + slopes[:, :size].T) / 2, slopes[:, size:]


def _climb(geometry: Geometry, point: np.ndarray, hessian: np.ndarray | None = None) -> np.ndarray:
    curvatures, directions = np.linalg.eigh(
        _differences(geometry, point)[0] if hessian is None else hessian
    )
    # No direction is taken as flatter than a wide prior.
    spread = directions / np.sqrt(np.maximum(np.abs(curvatures), 0.1))
    worst = -geometry.logp(point)[0] + 1e3

    def descent(step: np.ndarray) -> tuple[float, np.ndarray]:
        logp, gradient = geometry.logp(point + spread @ step)
        if not np.isfinite(logp + gradient.sum()):
            return worst, np.zeros_like(step)
        return -logp, -gradient @ spread

    options = {"maxiter": 200, "ftol": 0, "gtol": 2e-2}
    found = optimize.minimize(descent, 0 * point, jac=True, method="L-BFGS-B", options=options)
    return point + spread @ found.x


class Start(NamedTuple):
    """A mode, from which to seek that of the same model on a stock that has gained some years."""

    slices: dict[str, slice]
    point: np.ndarray
    settings: dict[str, Any]


class Tuning:
    """Made once for a fit. `run` may then be repeated with observations left out."""

    def __init__(
        self, geometry: Geometry, derived: Derived, inputs: Inputs, start: Start | None = None
    ) -> None:
        self.geometry, self.derived, self.inputs = geometry, derived, inputs
        self.slices, self.pilot_step = geometry.layout.slices, np.inf
        self.aiming = Aiming(geometry, derived, inputs)

        if start is not None and (near := self._resume(start)) is not None:
            point = self._round(near)
        else:
            point = _climb(geometry, self._survivor())
            for _ in range(_ROUNDS):
                point = self._round(point)
            point = self._pivot(point)
        # What follows suits only these years, and so is not handed on.
        self.start = Start(self.slices, point, geometry.settings)
        point = self._by_cohort(point) if geometry.by_cohort else self._damp(point)
        self._point = self._bracket(point)
        self._settings = geometry.settings

    def _resume(self, start: Start) -> np.ndarray | None:
        """An earlier mode in its own coordinates, if it is possible here. New years are usual."""

        def lengthened(old: np.ndarray) -> np.ndarray:
            new = np.zeros(self.geometry.size)
            for name in self.slices.keys() & start.slices.keys():
                part = old[start.slices[name]][: len(new[self.slices[name]])]
                new[self.slices[name]][: len(part)] = part
            return new

        plain, earlier = self.geometry.settings, start.settings
        kept = {n: v for n, v in earlier.items() if n == "aim" or not getattr(v, "shape", ())}
        del kept["rotation"]
        for name in plain.keys() & {"young tau", "young shift"}:
            kept[name] = np.pad(earlier[name], (0, len(plain[name]) - len(earlier[name])))
        self.geometry.set(kept | {name: lengthened(earlier[name]) for name in ("tau", "shift")})
        point = lengthened(start.point)
        if np.isfinite(self.geometry.logp(point)[0]):
            return point
        self.geometry.set(plain)
        return None

    def run(
        self, weights: Mapping[str, np.ndarray] | None = None, *, pilot: bool = False
    ) -> np.ndarray:
        """Leave the mode at the origin, and return a square root of the covariance there.

        `weights` are those of the observations, by their variable's name.
        """
        geometry, point = self.geometry, self._point
        geometry.set(self._settings)
        if weights:
            geometry.set({f"weight of {name}": each for name, each in weights.items()})
            point = self._round(point)
        hessian = _differences(geometry, point)[0]
        # A crowded herd forgets how it began, so its ridge has no width to follow.
        if geometry.anchored and not geometry.damped.any():
            self._widen(point, hessian)
        self._bend(point)
        spread = self._rotate(hessian)
        return self._after_pilot(spread) if pilot else spread

    def _after_pilot(self, spread: np.ndarray) -> np.ndarray:
        """Rotate by the mean curvature over a few draws, which the mode's may be far from."""
        geometry = self.geometry
        chains = nuts.run(geometry, spread, cores=min(2, cores.count()), **_PILOT)
        self.pilot_step = float(chains.statistics["step_size"].min())
        offsets = geometry.unrotate(chains.points.reshape(-1, geometry.size))
        return self._rotate(np.mean([_differences(geometry, each)[0] for each in offsets], axis=0))

    def _round(self, point: np.ndarray) -> np.ndarray:
        geometry, point = self.geometry, point.copy()
        if geometry.anchored:
            self.aiming.at_mode(geometry.values(point))
            point[self.slices[geometry.anchored]] = 0.0
        point = _climb(geometry, point)
        if geometry.loaded:
            self._load(point)
        return _climb(geometry, self._centred(point)) if geometry.effects else point

    def _pivot(self, point: np.ndarray) -> np.ndarray:
        """Turn the crowding about the herd's usual size."""
        geometry = self.geometry
        found = self.derived(geometry.values(point), "posterior")["posterior"]
        if geometry.pivoted:
            usual = np.quantile(found["population"], 0.8)
            geometry.set({"usual herd": usual, "usual theta": found["theta"], "pivoted": 1})
        elif geometry.levels:
            older = found["numbers"][self.aiming.rows, 1:].sum(axis=1)
            geometry.set({"usual herd": np.exp(np.log(older).mean())})
        else:
            return point
        return _climb(geometry, point)

    def _by_cohort(self, point: np.ndarray) -> np.ndarray:
        """Measure the pups' hazards at the mode, about which their effects then move."""
        geometry, given = self.geometry, self.inputs.spec.priors
        found = self.derived(geometry.values(point), "posterior")["posterior"]
        phi, theta = (np.asarray(found.get(n, given[n].value)) for n in ("phiS", "thetaS"))
        older, ice = (
            found["numbers"][:, 1:].sum(axis=1) / 1e6,
            vital.hazard_of(found["ice_survival"]),
        )
        hazard = found["pup_mortality"] * np.exp((phi * older) ** theta) + ice
        plain = found["pup_mortality"] / np.exp(found["pup_effect"])
        pressure = levels.pup_pressure(plain, ice, (phi * older) ** theta, hazard)
        geometry.set({"older": older, "pup hazard": hazard, "pup pressure": pressure})
        geometry.set({"by cohort": np.ones(len(older))})
        return self._round(point)

    def _bracket(self, point: np.ndarray) -> np.ndarray:
        """Only for a herd that starts well below K. A crowded one has no ridge to measure.

        Under the wide priors of a start in seals, some draws are crowded even if the mode is not.
        """
        geometry, spec = self.geometry, self.inputs.spec
        scaled = geometry.anchored == "alpha"
        if not (scaled and spec.parts.density_dependence) or geometry.size >= _SMALL:
            return point
        found = self.derived(geometry.values(point), "posterior")["posterior"]
        if found["population"][0] > np.asarray(found.get("K", spec.priors["K"].value)) / 2:
            return point
        geometry.bracket()
        return self._round(point)

    def _damp(self, point: np.ndarray) -> np.ndarray:
        """Switch on the damping if the herd comes near K."""
        geometry, spec = self.geometry, self.inputs.spec
        if not (spec.crowded_pregnancy and "epsilon" in (rv.name for rv in geometry.effects)):
            return point
        found = self.derived(geometry.values(point), "posterior")["posterior"]
        K, theta = (np.asarray(found.get(name, spec.priors[name].value)) for name in ("K", "theta"))
        D = step.crowding(np.r_[found["population"][:1], found["population"][:-1]], 1 / K, theta)
        # Before the first survey the herd is too uncertain to have a usual D.
        crowded = (D < _CROWDED) & (np.arange(len(D)) > self.aiming.rows.min())
        if not crowded.any():
            return point
        geometry.damp(D, crowded)
        for _ in range(_ROUNDS - 1):
            point = self._round(point)
        return point

    def _rotate(self, hessian: np.ndarray) -> np.ndarray:
        scale = 1 / np.sqrt(np.maximum(np.abs(np.diag(hessian)), 0.1))
        curvatures, directions = np.linalg.eigh(hessian * np.outer(scale, scale))
        widths = 1 / np.sqrt(np.maximum(np.abs(curvatures), 1e-4))
        taken = np.argsort(-np.abs(np.log(widths)))[:MOST_DIRECTIONS]
        self.geometry.set({"scale": scale, "rotation": (directions[:, taken], widths[taken] - 1)})
        widths[taken] = 1
        return directions * widths

    def _survivor(self) -> np.ndarray:
        """The best of some starts, each with a herd that lasts until it is surveyed."""
        geometry = self.geometry
        centre = geometry.layout.usual.copy()
        scatter = np.zeros(geometry.size)
        for name, at in self.slices.items():
            scatter[at] = name in self.inputs.spec.free and name != geometry.anchored
        for rv in geometry.effects:
            centre[self.slices[rv.name]] = 0.0
        for name in geometry.levels:
            centre[self.slices[name]] = levels.USUAL[name]
        if geometry.anchored:
            centre[self.slices[geometry.anchored]] = 0.0
            self.aiming.at_data()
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

    def _load(self, point: np.ndarray) -> None:
        """Measure what the samples of young females say of lambda times each year's effect."""
        geometry, samples, years = self.geometry, self.inputs.samples, self.inputs.years
        found = self.derived(geometry.values(point), "lambda", "epsilon", "arguments")
        loading, effects = (found["posterior"][name] for name in ("lambda", "epsilon"))
        examined, rate = (found["arguments"]["pregnant", index] for index in (0, 1))
        young = (samples["age"] < self.inputs.classes[-1]) * geometry.settings["weight of pregnant"]
        tau, slope = (
            np.bincount(samples["year"] - years[0], young * each, len(years))
            for each in (examined * rate * (1 - rate), samples["pregnant"] - examined * rate)
        )
        shift = slope + tau * loading * effects
        # What is known of the effects is restated for this lambda, so that the point stays put.
        old, at = geometry.settings, self.slices["epsilon"]
        known = {name: old[name].copy() for name in ("tau", "shift")}
        more = (loading**2 - old["usual lambda"] ** 2) * old["young tau"]
        known["tau"][at] = np.maximum(known["tau"][at] + more, 0)
        known["shift"][at] += (loading - old["usual lambda"]) * old["young shift"]
        geometry.set(known)
        geometry.set({"usual lambda": loading, "young tau": tau, "young shift": shift})

    def _widen(self, point: np.ndarray, hessian: np.ndarray) -> None:
        """Measure how the ridge's width changes with each coordinate."""
        geometry, at = self.geometry, self.slices[str(self.geometry.anchored)].start
        steps = 0.5 / np.sqrt(np.maximum(np.abs(np.diag(hessian)), 1.0))
        across = np.eye(geometry.size)[at] * steps[at]

        def curvature(sign: int) -> np.ndarray:
            moved = point + sign * np.diag(steps)
            return (geometry.gradients(moved - across) - geometry.gradients(moved + across))[:, at]

        with np.errstate(all="ignore"):
            widening = np.nan_to_num(np.log(curvature(-1) / curvature(1)), posinf=0, neginf=0) / 4
        widening[at] = 0
        geometry.set({"widening": widening.clip(-0.25, 0.25) / steps})

    def _bend(self, point: np.ndarray) -> None:
        """Bend each parameter by how unevenly the density falls away on its two sides."""
        geometry = self.geometry
        bend, width = np.zeros(geometry.singles), np.ones(geometry.singles)
        floor = geometry.logp(point)[0] - _FALL
        distances = np.geomspace(1e-3, 30, 60)
        for name, at in self.slices.items():
            if (
                at.start >= geometry.singles
                or name == geometry.anchored
                or name not in self.inputs.spec.free
            ):
                continue
            reach = []
            for sign in (-1, 1):
                probes = np.tile(point, (len(distances), 1))
                probes[:, at.start] += sign * distances
                fallen = ~(geometry.function.rows(probes, 0)[0] > floor)
                reach.append(distances[fallen.argmax() if fallen.any() else -1])
            bend[at] = np.clip(np.diff(reach) / np.sum(reach), -0.6, 0.6)
            width[at] = np.sum(reach) / 8
        geometry.set({"bend": bend, "centre": point.copy(), "bend_width": width})

    def _centred(self, point: np.ndarray) -> np.ndarray:
        """Measure what the data say of each effect, and return the same point in the new units."""
        geometry, point = self.geometry, point.copy()
        values, (hessian, slopes) = geometry.values(point), _differences(geometry, point)
        tau, shift = (geometry.settings[name].copy() for name in ("tau", "shift"))
        for rv in geometry.effects:
            at = self.slices[rv.name]
            # The effects are linear in their scores, with slopes that imply the assumed precision.
            own = slopes[at, at]
            # The damping adds slopes across the years, which say nothing of the precision.
            inverse = np.linalg.pinv(
                own if isinstance(rv.owner.op, AR1RV) else np.diag(np.diag(own))
            )
            assumed, measured = inverse @ inverse.T, np.diag(inverse @ hessian[at, at] @ inverse.T)
            more = np.maximum(tau[at] + measured - np.diag(assumed), 0) - tau[at]
            shift[at] += inverse @ point[at] + more * values[at]
            tau[at], point[at] = tau[at] + more, 0.0
        geometry.set({"tau": tau, "shift": shift})
        return point
