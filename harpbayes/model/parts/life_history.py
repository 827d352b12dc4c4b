"""Survival and the sex ratio in a biologist's terms, in place of M and gamma."""

from typing import ClassVar

from harpbayes.model.parameter import UNIT, Parameter
from harpbayes.model.parts.part import Part
from harpbayes.model.years import Terms, Years


class LifeHistory(Part):
    name = switch = "life_history"
    parameters: ClassVar = {
        "adult_survival": Parameter("share of seals aged 1+ that survive a year", UNIT, main=True),
        "first_year_survival": Parameter(
            "share of pups that survive their first year in an uncrowded herd", UNIT, main=True
        ),
        "female_share": Parameter("share of the adults that is female", UNIT, main=True),
    }
    replaces = ("M", "gamma")
    excludes = ("pup_mortality",)

    def yearly(self, terms: Terms, years: Years) -> None:
        terms.mortality = -years.xp.log(years.parameter("adult_survival"))
        terms.pup_mortality = -years.xp.log(years.parameter("first_year_survival"))
        terms.pups_per_pregnancy = years.parameter("female_share")
