"""Good and bad years for pups."""

from typing import ClassVar

import numpy as np

from harpbayes.model.parameter import Parameter
from harpbayes.model.parts.part import Part
from harpbayes.model.setup import Setup, Spec
from harpbayes.model.years import Terms, Years


class PupVariation(Part):
    name = switch = "pup_variation"
    parameters: ClassVar = {
        "pup_sigma": Parameter(
            "SD of the yearly effect on the log odds (or hazard) of a pup's death"
        )
    }

    def future_keys(self, spec: Spec) -> tuple[str, ...]:
        return ("pup_autocorrelation",)

    def seen(self, setup: Setup) -> np.ndarray:
        return setup.years <= setup.last_seen_cohort

    def yearly(self, terms: Terms, years: Years) -> None:
        terms.add_to_pups(years.effect("pup_effect", years.parameter("pup_sigma"), terms.pup_rho))
