"""What a plans file asks of the herd, and when it calls for a reassessment."""

from typing import Annotated, Literal

import pydantic
from pydantic import AfterValidator, Field

from harpbayes.base import limits
from harpbayes.base.settings import Number, Seals, Settings, Share, Whole
from harpbayes.plans.assumptions import Assumptions, Period, Years


def _horizon(years: int) -> int:
    if not 1 <= years <= limits.HORIZON:
        raise ValueError(f"{years} will not do. Give from 1 to the limit of {limits.HORIZON} years")
    return years


Horizon = Annotated[Whole, AfterValidator(_horizon)]


class Objective(Settings):
    """The management objective and PBR's constants, by default as in Hammill and Stenson (2014).

    Parameters
    ----------
    years : int, default 15
        The horizon in the Healthy Zone.
    probability : float, default 0.8
        With which the herd must be above N70.
    reading : "throughout" or "yearly", default "throughout"
        Whether each draw must stay above N70 in all years, or each year is judged alone.
    reference : "n_max" or "equilibrium", default "n_max"
        What N70 and N30 are shares of: the largest fitted total, or the unhunted equilibrium.
    n_max : float, optional
        A fixed reference abundance, in place of either.
    one_reference : bool, default False
        Judge all draws against the mean reference, and not each against its own.
    count_after_last_catch : bool, default False
        Also judge the count that follows the horizon's last catch.
    recovery_years : int, default 10
        The horizon in the Cautious Zone.
    recovery_generations : float, optional
        That horizon in generations, in place of `recovery_years`.
    r_max, recovery_factor : float, default 0.12 and 1
        PBR's constants.
    transfer_limit : float, default 0.2
        The share of a year's TAC that a multi-year schedule may move.
    """

    years: Horizon = 15
    probability: Number = Field(0.8, gt=0, lt=1)
    reading: Literal["throughout", "yearly"] = "throughout"
    reference: Literal["n_max", "equilibrium"] = "n_max"
    n_max: Annotated[Seals, Field(gt=0)] | None = None
    one_reference: pydantic.StrictBool = False
    count_after_last_catch: pydantic.StrictBool = False
    recovery_years: Horizon = 10
    recovery_generations: Annotated[Number, Field(gt=0, le=10)] | None = None
    r_max: Number = Field(0.12, gt=0, le=1)
    recovery_factor: Number = Field(1.0, ge=0.1, le=1)
    transfer_limit: Share = 0.2

    @property
    def overridden(self) -> dict[str, str]:
        """The keys that another has taken the place of, each with what it is for."""
        keys = {"reference": "n_max", "recovery_years": "recovery_generations"}
        return {
            key: f"an objective without {other}"
            for key, other in keys.items()
            if getattr(self, other) is not None
        }


class Equilibrium(Settings):
    """The conditions under which the unhunted equilibrium is found, and when it is trusted.

    They stand apart from the assumptions, so that a scenario never moves its own yardstick.
    """

    # The equilibrium is the mean total over these years of the simulation.
    years: tuple[Horizon, Horizon] = (50, 100)
    period: Period = "recent"
    recent_years: Years = 20
    pregnancy: Literal["model", "period"] = "model"
    yearly_effects: Literal["model", "period"] = "model"
    # The most that the top of its 95% interval may be, as a multiple of the bottom.
    widest_interval: Number = Field(2.0, gt=1)
    # The share of it that N_max must reach: far above any herd seen, it is only the prior's.
    least_seen: Share = 0.6
    # The most that the herd may still change, from the first half of those years to the second.
    most_drift: Share = 0.05

    @pydantic.field_validator("years")
    @classmethod
    def _in_order(cls, years: tuple[int, int]) -> tuple[int, int]:
        if years[0] >= years[1]:
            raise ValueError("give [first, last], such as [50, 100]")
        return years

    @property
    def assumptions(self) -> Assumptions:
        """The conditions under which the unhunted herd is projected."""
        keys = ("period", "recent_years", "pregnancy", "yearly_effects")
        return Assumptions(**{key: getattr(self, key) for key in keys})


class Thresholds(Settings):
    """When newer data call for a reassessment. The 2014 paper gives no thresholds."""

    low_pregnancy_years: Years = 3
    tail: Share = 0.05
    catch_change: Number = Field(0.25, gt=0)
    poor_ice_years: Years = 3
    poor_ice_survival: Share = 0.9
    poor_ice_anomaly: Number = -0.5
    unusual_ice_survival: Share = 0.5
    unusual_deaths: Share = 0.01
    pup_share_drop: Share = 0.05
