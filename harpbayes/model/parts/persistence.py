"""Good and bad years that come in runs: the yearly effects as an AR(1)."""

from typing import TYPE_CHECKING, ClassVar

from harpbayes.model.parameter import Parameter
from harpbayes.model.parts.part import Part, Terms, Years

if TYPE_CHECKING:
    from harpbayes.model.spec import ModelSpec


_CORRELATION = (-1.0, 1.0)


class PupPersistence(Part):
    name = "pup_persistence"
    parameters: ClassVar = {
        "pup_rho": Parameter("autocorrelation of the yearly effects on pups", _CORRELATION)
    }
    requires = ("pup_variation",)

    def yearly(self, terms: Terms, years: Years) -> None:
        terms.pup_rho = years.parameter("pup_rho")


class PregnancyPersistence(Part):
    """Where the rates are given, it adds yearly effects to them."""

    name = "pregnancy_persistence"
    parameters: ClassVar = {
        "pregnancy_rho": Parameter(
            "autocorrelation of the yearly effects on pregnancy", _CORRELATION
        )
    }

    def needed(self, spec: "ModelSpec") -> list[str]:
        return ["pregnancy_rho", "sigma"]

    def yearly(self, terms: Terms, years: Years) -> None:
        terms.pregnancy_rho = years.parameter("pregnancy_rho")
