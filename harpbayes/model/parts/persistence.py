"""Good and bad years that come in runs: the yearly effects as an AR(1)."""

from typing import ClassVar

from harpbayes.model.parameter import Parameter
from harpbayes.model.parts.part import Part
from harpbayes.model.setup import Spec
from harpbayes.model.years import Terms, Years

_CORRELATION = (-1.0, 1.0)


class PupPersistence(Part):
    name = switch = "pup_persistence"
    parameters: ClassVar = {
        "pup_rho": Parameter("autocorrelation of the yearly effects on pups", _CORRELATION)
    }
    requires = ("pup_variation",)

    def yearly(self, terms: Terms, years: Years) -> None:
        terms.pup_rho = years.parameter("pup_rho")


class PregnancyPersistence(Part):
    """Where the rates are given, it adds yearly effects to them."""

    name = switch = "pregnancy_persistence"
    parameters: ClassVar = {
        "pregnancy_rho": Parameter(
            "autocorrelation of the yearly effects on pregnancy", _CORRELATION
        )
    }

    def needed(self, spec: Spec) -> list[str]:
        return ["pregnancy_rho", "sigma"]

    def yearly(self, terms: Terms, years: Years) -> None:
        terms.pregnancy_rho = years.parameter("pregnancy_rho")


class PregnancyVariation(Part):
    """Good and bad years for pregnancy. It is on in any model that has their SD, sigma."""

    name = "pregnancy_variation"

    def is_on(self, spec: Spec) -> bool:
        return spec.samples_pregnancy or spec.parts.pregnancy_persistence

    def yearly(self, terms: Terms, years: Years) -> None:
        if years.has("epsilon"):
            effect = years.effect("epsilon", years.parameter("sigma"), terms.pregnancy_rho)
            terms.add_to_pregnancy(effect)
