"""A die-off, as from distemper or avian influenza, of a stated or an estimated size."""

from typing import Self

import numpy as np
import pydantic
from pydantic import Field

from harpbayes.base.settings import Settings, Whole
from harpbayes.model.parameter import UNIT, Parameter, check_limits
from harpbayes.model.parts.part import Part
from harpbayes.model.prior import Prior
from harpbayes.model.setup import Setup, Spec
from harpbayes.model.years import Terms, Years

_ANY_SHARE = {"prior": "uniform", "lower": 0, "upper": 1, "source": "Any share"}


class DieOff(Settings):
    """One [[die_offs]] table of stock.toml or of a model file.

    Attributes
    ----------
    year : int
        It strikes after this year's pups are born and the herd is counted.
    share : Prior or float, optional
        The share that dies. By default it is estimated, and may be any.
    ages : [youngest] or [youngest, oldest], default [0]
        The ages that it strikes.
    """

    year: Whole = Field(ge=1000, le=9999)
    share: Prior = Field(default_factory=lambda: Prior.parse(_ANY_SHARE, "share"))
    ages: tuple[Whole, ...] = Field((0,), min_length=1, max_length=2)

    @pydantic.model_validator(mode="after")
    def _in_limits(self) -> Self:
        if not 0 <= self.ages[0] <= self.ages[-1]:
            raise ValueError("ages: give [youngest], or [youngest, oldest]")
        check_limits("share", self.described, self.share)
        return self

    @property
    def parameter(self) -> str:
        return f"die_off_{self.year}" + (f"_from_{self.ages[0]}" if self.ages[0] else "")

    @property
    def age_range(self) -> tuple[int, float]:
        """The youngest and the oldest age that it strikes."""
        return self.ages[0], self.ages[1] if self.ages[1:] else np.inf

    @property
    def described(self) -> Parameter:
        ages = f"{self.ages[0]} to {self.ages[1]}" if self.ages[1:] else f"{self.ages[0]}+"
        meaning = f"share of the seals aged {ages} that died at once in {self.year}"
        return Parameter(meaning, UNIT, may_be_zero=True, main=True, prior=self.share)


class DieOffs(Part):
    name = "die_offs"

    def is_on(self, spec: Spec) -> bool:
        return bool(spec.die_offs)

    def check(self, setup: Setup) -> None:
        for each in setup.spec.die_offs:
            if each.year < setup.years[0] or each.ages[0] > setup.oldest:
                raise setup.refusal(
                    f"starts in {setup.years[0]} and has ages to {setup.oldest}, so the die-off of "
                    f"{each.year} would strike no seal. Mend its year or ages, or leave it out."
                )

    def assumptions(self, setup: Setup) -> list[str]:
        return [
            f"A die-off strikes after the births and counts of {each.year}, and first shows in "
            f"{each.year + 1}: {each.parameter} is {each.share}."
            + " PBR and the projections allow for it, but the zone does not yet show it."
            * bool(setup.years[-1] <= each.year <= setup.stock.years[-1] + 1)
            for each in setup.spec.die_offs
        ]

    def yearly(self, terms: Terms, years: Years) -> None:
        for each in years.setup.spec.die_offs:
            # Years without one keep the dynamics' fast path.
            if np.isin(each.year, years.years):
                share = years.parameter(each.parameter) * years.data(years.years == each.year)
                terms.add_deaths(share, *each.age_range)
                years.foresee("a die-off", [each.year])
            else:
                years.parameter(each.parameter)
