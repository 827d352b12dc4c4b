"""Error in the starting numbers at age."""

from typing import ClassVar

from harpbayes.model.parameter import REAL, Parameter
from harpbayes.model.parts.part import Part
from harpbayes.model.years import Terms, Years


class UncertainStart(Part):
    """Each age is multiplied by exp(error[a] + start_tilt * (a / oldest - 1/2))."""

    name = switch = "uncertain_start"
    parameters: ClassVar = {
        "start_sd": Parameter("SD of the log error in each starting age"),
        "start_tilt": Parameter("log error in the oldest starting age against the youngest", REAL),
    }

    def yearly(self, terms: Terms, years: Years) -> None:
        ages = years.setup.ages
        error = years.lasting_error("start_error", years.parameter("start_sd"), {"age": list(ages)})
        tilt = years.parameter("start_tilt") * years.data(ages / ages[-1] - 0.5)
        terms.start_by_age = years.xp.exp(error + tilt)
