"""First-year mortality as a parameter of its own, not gamma times M."""

from typing import ClassVar

from harpbayes.model.parameter import Parameter
from harpbayes.model.parts.part import Part
from harpbayes.model.years import Terms, Years


class PupMortality(Part):
    name = switch = "pup_mortality"
    parameters: ClassVar = {
        "M0": Parameter("first-year natural mortality", may_be_zero=True, main=True)
    }
    replaces = ("gamma",)

    def yearly(self, terms: Terms, years: Years) -> None:
        terms.pup_mortality = years.parameter("M0")
