"""Mortality that rises on each side of the prime of life."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from harpbayes.base import limits
from harpbayes.base.settings import Whole
from harpbayes.model.parameter import REAL, Parameter
from harpbayes.model.parts.part import Part
from harpbayes.model.setup import Setup
from harpbayes.model.years import Terms, Years


class AgeMortality(Part):
    """log M[a] = log M + juvenile * youth[a]^2 + senescence * old_age[a]^2."""

    name = switch = "age_mortality"
    parameters: ClassVar = {
        "juvenile": Parameter("log of mortality at age 1 over M", REAL),
        "senescence": Parameter("log of the plus group's mortality over M", REAL),
    }
    settings: ClassVar = {"prime_age": (Whole, Field(8, ge=2, le=limits.AGE))}

    def check(self, setup: Setup) -> None:
        setup.need_below_oldest("prime_age")

    def yearly(self, terms: Terms, years: Years) -> None:
        ages, prime = years.setup.ages[1:], years.setup.spec.structure.prime_age
        # Each is 0 in the prime of life, and 1 at its own end.
        youth = years.data(np.maximum(prime - ages, 0) / (prime - 1))
        old_age = years.data(np.maximum(ages - prime, 0) / (ages[-1] - prime))
        rise = years.parameter("juvenile") * youth**2 + years.parameter("senescence") * old_age**2
        terms.mortality_by_age = years.xp.exp(rise)
