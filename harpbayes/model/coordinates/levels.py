"""The sampler's coordinates for the crowding of a model with competing hazards.

In DFO's parameters the posterior is a pair of thin, curved ridges. What the data fix is pregnancy
and the pups' hazard at the herd's usual size N, and how steeply each changes there. So with
D = (phi N)^theta, the sampler moves:

    logit of adult pregnancy = b1 - D                in place of b1, and log D in place of phiF
    log of the pups' hazard  = -7 + a0 + 10 a1 + D   in place of phiS
    the steepness of each    = theta D               in place of its theta
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from harpbayes.model import rough
from harpbayes.model.coordinates.protocol import Coordinate, Mode, Path
from harpbayes.model.cores.competing import PRIME_AGE
from harpbayes.model.inputs import Inputs
from harpbayes.model.parts.ice import LEAST_LOG_HAZARD
from harpbayes.model.spec import ModelSpec
from harpbayes.tape import machine
from harpbayes.tape.cells import Cells

_PREGNANCY, _PUPS = ("b1", "phiF", "thetaF"), ("a0", "a1", "phiS", "thetaS")
# Coordinates at which the search for the mode begins.
_STARTS = {"b1": 1.0, "phiF": 0.0, "thetaF": 1.0, "a0": 1.0, "a1": 1.0, "phiS": -1.0, "thetaS": 2.5}
# A number above about 1 / this is moved in even steps, and a smaller one in shrinking steps.
_SHARPNESS, _STEEPNESS_SHARPNESS = 2.0, 6.0


def _upper(spec: ModelSpec, name: str) -> float:
    """The parameter's upper bound, or NaN unless it is estimated and may be as low as zero."""
    low, high = spec.priors[name].span() or (0.0, np.inf)
    return high if low == 0 and name in spec.free else np.nan


def moved(spec: ModelSpec) -> list[str]:
    """The parameters whose priors allow these coordinates."""
    names: list[str] = []
    for *terms, phi, theta in (_PREGNANCY, _PUPS) if spec.competing else ():
        unbounded = all(_upper(spec, name) == np.inf for name in terms)
        if unbounded and _upper(spec, phi) > 0 and _upper(spec, theta) > 0:
            names += [*terms, phi, theta]
    return names


class Levels(Coordinate):
    def __init__(self, inputs: Inputs) -> None:
        self.inputs, self.usual_herd = inputs, rough.sizes(inputs.stock)["largest herd"] / 2
        self.starts = {name: _STARTS[name] for name in moved(inputs.spec)}

    def before_effects(self, path: Path) -> None:
        natural, log_slope = _parameters(self.inputs.spec, path.values, self.usual_herd)
        for name, value in natural.items():
            path.values[name] = path.layout.unconstrained(path.tracer(), name, value)
        path.natural |= natural.keys()
        path.log_jacobian += log_slope

    def settle(self, mode: Mode) -> int:
        """The usual size is that of the older seals in the years of the surveys."""
        rows = self.inputs.abundance["year"] - self.inputs.years[0]
        self.usual_herd = np.exp(np.log(mode["population"] - mode["pups"])[rows].mean())
        return 1


def _parameters(
    spec: ModelSpec, coordinates: Mapping[str, Cells], usual_herd: float
) -> tuple[dict[str, Any], Any]:
    """The parameters that are `moved`, and the log Jacobian from the coordinates to them."""
    natural, log_slopes = dict[str, Any](), list[Any]()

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
        natural[theta] = least + rise
        natural[phi] = np.exp(np.log(D) / natural[theta] - log_millions)
        log_slopes.append(np.log(natural[phi] / (natural[theta] * D)))

    if "b1" in moved(spec):
        D = np.exp(coordinates["phiF"])
        log_slopes.append(coordinates["phiF"])
        natural["b1"] = positive(coordinates["b1"] + D)
        crowding(D, "phiF", "thetaF")
    if "a0" in moved(spec):
        natural["a0"], youth = positive(coordinates["a0"]), positive(coordinates["a1"])
        natural["a1"] = youth / PRIME_AGE
        log_slopes.append(-np.log(PRIME_AGE))
        D = positive(coordinates["phiS"] - LEAST_LOG_HAZARD - natural["a0"] - youth)
        crowding(D, "phiS", "thetaS")
    return natural, sum(log_slopes)
