"""Thousands of small bounded least-squares problems, solved side by side.

SciPy's solver takes one at a time, and its overhead alone would outlast the whole refit loop.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

# From parameters [parameter, problem] and the problems' numbers to residuals [residual, problem].
type Residuals = Callable[[np.ndarray, np.ndarray], np.ndarray]

_MOST_STEPS = 150
_NUDGE = 1e-7


def _step(normal: np.ndarray, gradient: np.ndarray, damping: np.ndarray | float) -> np.ndarray:
    diagonal = np.eye(len(gradient)) * (normal + 1e-9)
    damped = normal + np.reshape(damping, (-1, 1, 1)) * diagonal
    return -np.linalg.solve(damped, gradient.T[..., None])[..., 0].T


def solve(
    residuals: Residuals, x: np.ndarray, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Levenberg-Marquardt from x. Returns the minima, and which of them converged."""
    x, low, high = x.copy(), low[:, None], high[:, None]
    size, count = x.shape
    left, damping = np.arange(count), np.full(count, 1e-5)
    now = residuals(x, left)
    for _ in range(_MOST_STEPS):
        here, r = x[:, left], now[:, left]
        nudges = _NUDGE * (high - low) * np.eye(size)
        jacobian = np.stack([(residuals(here + n[:, None], left) - r) / _NUDGE for n in nudges])
        gradient = np.einsum("prn,rn->pn", jacobian, r)
        pinned = ((here <= low) & (gradient > 0)) | ((here >= high) & (gradient < 0))
        jacobian, gradient = jacobian * ~pinned[:, None], gradient * ~pinned
        normal = np.einsum("prn,qrn->npq", jacobian, jacobian)
        step = partial(_step, normal, gradient)
        cost = (r**2).sum(axis=0)
        # Done when even an undamped step promises almost nothing, or no step helps.
        done = (-(step(1e-12) * gradient).sum(axis=0) < 1e-6 * cost + 1e-12) | (damping[left] > 1e4)
        trial = (here + step(damping[left]) * (high - low)).clip(low, high)
        tried = residuals(trial, left)
        better = (tried**2).sum(axis=0) < cost
        x[:, left[better]], now[:, left[better]] = trial[:, better], tried[:, better]
        damping[left] = np.where(better, np.maximum(damping[left] / 4, 1e-12), damping[left] * 8)
        left = left[~done]
        if not len(left):
            break
    return x, ~np.isin(np.arange(count), left)
