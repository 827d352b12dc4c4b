"""Pups that die between their birth and the survey."""

from typing import ClassVar

from harpbayes.model.parameter import UNIT, Parameter
from harpbayes.model.parts.part import Part
from harpbayes.model.years import Terms, Years


class NewbornLoss(Part):
    """The model's pups, like the surveys', are then those that are left."""

    name = switch = "newborn_loss"
    parameters: ClassVar = {
        "newborn_loss": Parameter(
            "share of newborns lost before the survey", UNIT, may_be_zero=True
        )
    }

    def yearly(self, terms: Terms, years: Years) -> None:
        terms.pups_per_pregnancy = terms.pups_per_pregnancy * (1 - years.parameter("newborn_loss"))
