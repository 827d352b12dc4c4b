"""Error in the catches, and in the seals that are struck and lost."""

from typing import ClassVar

from harpbayes.model.parameter import Parameter
from harpbayes.model.parts.part import Part
from harpbayes.model.years import Terms, Years


class UncertainRemovals(Part):
    """kill = landed * (1 + loss odds * e^loss_error[source, age group]) * e^catch_error[year]."""

    name = switch = "uncertain_removals"
    parameters: ClassVar = {
        "catch_sd": Parameter("SD of the log error in a year's removals"),
        "loss_sd": Parameter("SD of the log error in each source's struck-and-lost odds"),
    }

    def yearly(self, terms: Terms, years: Years) -> None:
        axes = {"source": years.setup.stock.sources, "age_group": ["pups", "older"]}
        terms.loss_error = years.lasting_error("loss_error", years.parameter("loss_sd"), axes)
        terms.catch_error = years.error("catch_error", years.parameter("catch_sd"))
