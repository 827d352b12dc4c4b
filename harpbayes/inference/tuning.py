"""Finds the posterior's mode, and fits the sampler's coordinates to the shape around it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from harpbayes.base import cores
from harpbayes.base.errors import InputError
from harpbayes.inference import nuts
from harpbayes.inference.geometry import MOST_DIRECTIONS, Geometry
from harpbayes.model.coordinates.protocol import Mode
from harpbayes.model.distributions import AR1RV
from harpbayes.model.inputs import Inputs
from harpbayes.tape.graphs import Derived

_ROUNDS = 3
_TRIES = 200
_STEP = 1e-4
# The fall in log density that marks the edge of the posterior: five SDs of a normal.
_FALL = 12.5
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


def _filled(new: np.ndarray, old: np.ndarray) -> np.ndarray:
    """A copy of `new` that begins with as much of `old` as fits."""
    filled, shared = np.array(new), tuple(map(slice, map(min, np.shape(new), np.shape(old))))
    filled[shared] = np.asarray(old)[shared]
    return filled


class Tuning:
    """Made once for a fit. `run` may then be repeated with observations left out."""

    def __init__(
        self, geometry: Geometry, derived: Derived, inputs: Inputs, start: Start | None = None
    ) -> None:
        self.geometry, self.derived, self.inputs = geometry, derived, inputs
        self.slices, self.pilot_step = geometry.layout.slices, np.inf

        if start is not None and (near := self._resume(start)) is not None:
            point = self._rounds(near)
        else:
            point = self._rounds(_climb(geometry, self._survivor()), _ROUNDS)
        # What follows suits only these years, and so is not handed on.
        self.start = Start(self.slices, point, geometry.settings)
        for coordinate in geometry.coordinates:
            if rounds := coordinate.settle(self._mode(point)):
                geometry.record()
                point = self._rounds(point, rounds)
        self._point, self._settings = point, geometry.settings

    def _mode(self, point: np.ndarray) -> Mode:
        geometry = self.geometry
        return Mode(geometry.layout, self.derived, geometry.values(point), geometry.settings)

    def _resume(self, start: Start) -> np.ndarray | None:
        """An earlier mode in its own coordinates, if it is possible here. New years are usual."""
        plain, point = self.geometry.settings, np.zeros(self.geometry.size)
        for name in self.slices.keys() & start.slices.keys():
            at = self.slices[name]
            point[at] = _filled(point[at], start.point[start.slices[name]])
        shared = (plain.keys() & start.settings.keys()) - {"rotation"}
        self.geometry.set({name: _filled(plain[name], start.settings[name]) for name in shared})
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
            point = self._rounds(point)
        hessian = _differences(geometry, point)[0]
        for each in geometry.coordinates:
            if each.ridge and each.widens:
                self._widen(self.slices[each.ridge].start, point, hessian)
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

    def _rounds(self, point: np.ndarray, rounds: int = 1) -> np.ndarray:
        """In turn, fit the coordinates to the point and climb from it."""
        geometry = self.geometry
        for _ in range(rounds):
            mode, point = self._mode(point), point.copy()
            for coordinate in geometry.coordinates:
                geometry.set(coordinate.follow(mode))
            point[geometry.ridges] = 0.0
            point = _climb(geometry, point)
            if geometry.effects:
                point = _climb(geometry, self._centred(point))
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
        for name in geometry.plain:
            scatter[self.slices[name]] = 1.0
        for name, start in ({rv.name: 0.0 for rv in geometry.effects} | geometry.starts).items():
            centre[self.slices[name]] = start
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

    def _widen(self, at: int, point: np.ndarray, hessian: np.ndarray) -> None:
        """Measure how the width of the ridge across one coordinate changes with each other."""
        geometry = self.geometry
        steps = 0.5 / np.sqrt(np.maximum(np.abs(np.diag(hessian)), 1.0))
        across = np.eye(geometry.size)[at] * steps[at]

        def curvature(sign: int) -> np.ndarray:
            moved = point + sign * np.diag(steps)
            return (geometry.gradients(moved - across) - geometry.gradients(moved + across))[:, at]

        with np.errstate(all="ignore"):
            widening = np.nan_to_num(np.log(curvature(-1) / curvature(1)), posinf=0, neginf=0) / 4
        widening[at] = 0
        geometry.set({f"widening of {at}": widening.clip(-0.25, 0.25) / steps})

    def _bend(self, point: np.ndarray) -> None:
        """Bend each parameter by how unevenly the density falls away on its two sides."""
        geometry = self.geometry
        bend, width = np.zeros(geometry.singles), np.ones(geometry.singles)
        floor = geometry.logp(point)[0] - _FALL
        distances = np.geomspace(1e-3, 30, 60)
        for at in (self.slices[name] for name in geometry.plain):
            if at.start >= geometry.singles:
                continue
            reach = []
            for sign in (-1, 1):
                probes = np.tile(point, (len(distances), 1))
                probes[:, at.start] += sign * distances
                fallen = ~(geometry.function.rows(probes, 0)[0] > floor)
                reach.append(distances[fallen.argmax() if fallen.any() else -1])
            bend[at] = np.clip(np.diff(reach) / np.sum(reach), -0.6, 0.6)
            width[at] = np.sum(reach) / 8
        geometry.set({"bend": bend, "centre": point.copy(), "bend width": width})

    def _centred(self, point: np.ndarray) -> np.ndarray:
        """Measure what the data say of each effect, and return the same point in the new units."""
        geometry, point = self.geometry, point.copy()
        values, (hessian, slopes) = geometry.values(point), _differences(geometry, point)
        for rv in geometry.effects:
            at, names = self.slices[rv.name], (f"tau of {rv.name}", f"shift of {rv.name}")
            tau, shift = (geometry.settings[name] for name in names)
            # The effects are linear in their scores, with slopes that imply the assumed precision.
            own = slopes[at, at]
            # A later step may add slopes across the years, which say nothing of the precision.
            inverse = np.linalg.pinv(
                own if isinstance(rv.owner.op, AR1RV) else np.diag(np.diag(own))
            )
            assumed, measured = inverse @ inverse.T, np.diag(inverse @ hessian[at, at] @ inverse.T)
            more = np.maximum(measured - np.diag(assumed), -tau.ravel())
            moved = inverse @ point[at] + more * values[at]
            new = tau + more.reshape(tau.shape), shift + moved.reshape(tau.shape)
            geometry.set(dict(zip(names, new, strict=True)))
            point[at] = 0.0
        return point
