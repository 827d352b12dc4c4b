"""Good and bad years for pups."""

from typing import TYPE_CHECKING, ClassVar

import numpy as np

from harpbayes.model.parameter import Parameter
from harpbayes.model.parts.part import Part, Terms, Years

if TYPE_CHECKING:
    from harpbayes.model.inputs import Inputs
    from harpbayes.model.spec import ModelSpec


class PupVariation(Part):
    name = "pup_variation"
    parameters: ClassVar = {
        "pup_sigma": Parameter(
            "SD of the yearly effect on the log odds (or hazard) of a pup's death"
        )
    }

    def future_keys(self, spec: "ModelSpec") -> tuple[str, ...]:
        return ("pup_autocorrelation",)

    def seen(self, inputs: "Inputs") -> np.ndarray:
        return inputs.years <= inputs.last_seen_cohort

    def yearly(self, terms: Terms, years: Years) -> None:
        terms.add_to_pups(years.effect("pup_effect", years.parameter("pup_sigma"), terms.pup_rho))
