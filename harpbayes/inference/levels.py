"""The sampler's coordinates for the crowding of a model with competing hazards.

In DFO's parameters the posterior is a pair of thin, curved ridges. What the data fix is pregnancy
and the pups' hazard at the herd's usual size N, and how steeply each changes there. So with
D = (phi N)^theta, the sampler moves:

    logit of adult pregnancy = b1 - D                in place of b1, and log D in place of phiF
    log of the pups' hazard  = -7 + a0 + 10 a1 + D   in place of phiS
    the steepness of each    = theta D               in place of its theta

In the same way, a well-sampled cohort's whole hazard is moved in place of its year's effect. And if
the first year's catch is unknown, the seals that survive it are moved in place of N_start.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from harpbayes.dynamics.hazards import MOST_HUNTING
from harpbayes.model.inputs import Inputs
from harpbayes.model.parts.ice import LEAST_LOG_HAZARD
from harpbayes.model.spec import ModelSpec
from harpbayes.model.vital import PRIME_AGE
from harpbayes.tape import machine
from harpbayes.tape.cells import Cells

_PREGNANCY, _PUPS = ("b1", "phiF", "thetaF"), ("a0", "a1", "phiS", "thetaS")
# Coordinates at which the search for the mode begins.
USUAL = {"b1": 1.0, "phiF": 0.0, "thetaF": 1.0, "a0": 1.0, "a1": 1.0, "phiS": -1.0, "thetaS": 2.5}
# A number above about 1 / this is moved in even steps, and a smaller one in shrinking steps.
_SHARPNESS, _STEEPNESS_SHARPNESS = 2.0, 6.0
_ICE_SHARPNESS, _LEAST_SHARE = 5.0, 0.5


def _upper(spec: ModelSpec, name: str) -> float:
    """The parameter's upper bound, or NaN unless it is estimated and may be as low as zero."""
    low, high = spec.priors[name].span() or (0.0, np.inf)
    return high if low == 0 and name in spec.free else np.nan


def moved(spec: ModelSpec) -> list[str]:
    """The parameters whose priors allow these coordinates."""
    found: list[str] = []
    for *terms, phi, theta in (_PREGNANCY, _PUPS) if spec.competing else ():
        unbounded = all(_upper(spec, name) == np.inf for name in terms)
        if unbounded and _upper(spec, phi) > 0 and _upper(spec, theta) > 0:
            found += [*terms, phi, theta]
    return found


def parameters(
    spec: ModelSpec, coordinates: Mapping[str, Cells], usual_herd: Cells
) -> tuple[dict[str, Any], Any]:
    """The parameters that are `moved`, and the log Jacobian from the coordinates to them."""
    found, log_slopes = dict[str, Any](), list[Any]()

    def positive(number: Cells, sharpness: float = _SHARPNESS) -> Any:
        above, below = (
            number.tape.apply(machine.SOFTPLUS, sign * sharpness * number) for sign in (1, -1)
        )
        log_slopes.append(-below)
        return above / sharpness

    def crowding(D: Any, phi: str, theta: str) -> None:
        most_phi, most_theta = _upper(spec, phi), _upper(spec, theta)
        # Any size gives valid coordinates, so long as phi can make up for it.
        log_millions = np.log(np.maximum(usual_herd / 1e6, np.exp(1) / most_phi))
        # With a smaller theta, only a phi past its bound would give this D.
        least = np.maximum(np.log(D) / (np.log(most_phi) + log_millions), 0.0)
        rise = positive(coordinates[theta] - least * D, _STEEPNESS_SHARPNESS) / D
        log_slopes.append(-np.log(D))
        if np.isfinite(most_theta):
            tanh = 2 * special.expit(2 * rise / (most_theta - least)) - 1
            rise = (most_theta - least) * tanh
            log_slopes.append(np.log1p(-(tanh**2)))
        found[theta] = least + rise
        found[phi] = np.exp(np.log(D) / found[theta] - log_millions)
        log_slopes.append(np.log(found[phi] / (found[theta] * D)))

    if "b1" in moved(spec):
        D = np.exp(coordinates["phiF"])
        log_slopes.append(coordinates["phiF"])
        found["b1"] = positive(coordinates["b1"] + D)
        crowding(D, "phiF", "thetaF")
    if "a0" in moved(spec):
        found["a0"], youth = positive(coordinates["a0"]), positive(coordinates["a1"])
        found["a1"] = youth / PRIME_AGE
        log_slopes.append(-np.log(PRIME_AGE))
        D = positive(coordinates["phiS"] - LEAST_LOG_HAZARD - found["a0"] - youth)
        crowding(D, "phiS", "thetaS")
    return found, sum(log_slopes)


def pup_pressure(plain_hazard: Any, ice_hazard: Any, D: Any, total_hazard: Any) -> Any:
    """By year, minus the effect that would give the pups this total hazard.

    The age samples fix each cohort's survival, so whatever changes this must be made up by the
    year's effect. `plain_hazard` is that before the effect and the crowding.
    """
    # What ice leaves to the other causes, kept above zero.
    share = np.log1p(np.exp(_ICE_SHARPNESS * (1 - ice_hazard / total_hazard))) + _LEAST_SHARE
    return np.log(plain_hazard) + D - np.log(total_hazard * share / _ICE_SHARPNESS)


def first_catch_unknown(inputs: Inputs) -> bool:
    """Whether older seals were hunted in the first year, with no record of how many."""
    return inputs.spec.competing and bool(inputs.hunted[0, 1]) and not inputs.kill[0, 1] > 0


def first_hunt(log_hunting: Any) -> Any:
    """The hazard of the first year's hunt, which is what it takes from log N_start."""
    return np.exp(np.minimum(log_hunting[0], np.log(MOST_HUNTING)))
