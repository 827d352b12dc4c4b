"""Two shears for a model with competing hazards. Each has a Jacobian of 1."""

from typing import Any

import numpy as np

from harpbayes.dynamics.hazards import MOST_HUNTING, hazard_of
from harpbayes.model.coordinates.herd import ModelHerd
from harpbayes.model.coordinates.protocol import Coordinate, Mode, Path

_ICE_SHARPNESS, _LEAST_SHARE = 5.0, 0.5


def _pressure(plain_hazard: Any, ice_hazard: Any, D: Any, total_hazard: Any) -> Any:
    """By year, minus the effect that would give the pups this total hazard.

    `plain_hazard` is that before the effect and the crowding.
    """
    # What ice leaves to the other causes, kept above zero.
    share = np.log1p(np.exp(_ICE_SHARPNESS * (1 - ice_hazard / total_hazard))) + _LEAST_SHARE
    return np.log(plain_hazard) + D - np.log(total_hazard * share / _ICE_SHARPNESS)


class ByCohort(Coordinate):
    """Moves a well-sampled cohort's whole hazard as pups, in place of its year's effect.

    The age samples fix each cohort's survival, so the effect must make up for any other change.
    """

    def __init__(self, herd: ModelHerd) -> None:
        self.herd = herd
        # At the mode: millions of older seals, the pups' hazard, and its `_pressure`.
        self.usual: tuple[np.ndarray, ...] = ()

    def after_effects(self, path: Path) -> None:
        if not self.usual:
            return
        older, hazard, usual_pressure = self.usual
        without = {path.layout.model["pup_effect"]: np.zeros(len(older))}
        herd = self.herd.traced(path.tracer().given(without))
        D = (path["phiS"] * older) ** path["thetaS"]
        gap = usual_pressure - _pressure(herd.pup_hazard, herd.ice_hazard, D, hazard)
        odds = path.tau["pup_effect"] * path["pup_sigma"] ** 2
        path.values["pup_effect"] = path.values["pup_effect"] + odds / (1 + odds) * gap

    def settle(self, mode: Mode) -> int:
        older = (mode["population"] - mode["pups"]) / 1e6
        D, ice = (mode["phiS"] * older) ** mode["thetaS"], hazard_of(mode["ice_survival"])
        hazard = mode["pup_mortality"] * np.exp(D) + ice
        plain = mode["pup_mortality"] / np.exp(mode["pup_effect"])
        self.usual = older, hazard, _pressure(plain, ice, D, hazard)
        return 1


class FirstHunt(Coordinate):
    """Moves the seals that survive an unrecorded first year's hunt, in place of N_start."""

    def after_effects(self, path: Path) -> None:
        log_hazard = np.minimum(path.values["hunting_older"][0], np.log(MOST_HUNTING))
        path.values["N_start"] = path.values["N_start"] + np.exp(log_hazard)
