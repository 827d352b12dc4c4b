"""Crowding, by Hammill and Stenson (2014): D = 1 - (N / K)^theta."""

from typing import ClassVar

from harpbayes.model.parameter import Parameter
from harpbayes.model.parts.part import Part
from harpbayes.model.years import Terms, Years


class DensityDependence(Part):
    """D multiplies first-year survival and, where it is estimated, mature pregnancy."""

    name = switch = "density_dependence"
    parameters: ClassVar = {
        "K": Parameter("carrying capacity, in seals", main=True),
        "theta": Parameter("how late density dependence sets in", main=True),
    }

    def yearly(self, terms: Terms, years: Years) -> None:
        terms.inverse_K, terms.theta = 1 / years.parameter("K"), years.parameter("theta")
