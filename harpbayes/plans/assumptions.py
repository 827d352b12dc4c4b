"""What a plans file assumes about the years to come."""

from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
import pydantic
from pydantic import AfterValidator, BeforeValidator, Field

from harpbayes.base import limits
from harpbayes.base.settings import Number, Seals, Settings, Share, Whole


def listed(value: Any) -> Any:
    if isinstance(value, np.ndarray | pd.Series):
        return value.tolist()
    return value if isinstance(value, list | tuple) else [value]


def _low_and_high(ends: tuple[float, ...]) -> tuple[float, float]:
    if len(ends) not in (1, 2) or ends[0] > ends[-1]:
        raise ValueError("give one number, or [lowest, highest]")
    return ends[0], ends[-1]


Range = Annotated[tuple[Seals, ...], BeforeValidator(listed), AfterValidator(_low_and_high)]
Reported = Annotated[Number, Field(gt=0, le=1)]
Years = Annotated[Whole, Field(ge=1, le=limits.YEARS)]


def _period(given: Any) -> Any:
    if isinstance(given, str) and given in ("recent", "all"):
        return given
    years = tuple(listed(given))
    whole = all(hasattr(year, "__index__") and 1000 <= year <= 9999 for year in years)
    if not (whole and len(years) in (1, 2) and years[0] <= years[-1]):
        raise ValueError('give [first year, last year], [first year], "recent" or "all"')
    return years


Period = Annotated[tuple[Whole, ...] | Literal["recent", "all"], BeforeValidator(_period)]


class Hunt(Settings):
    """A hunt outside the quota. What is left out comes from the stock's recent years."""

    catch: Range | None = None
    pup_share: Share | None = None
    reported_pups: Reported | None = None
    reported_older: Reported | None = None


class Assumptions(Settings):
    """The future. What is left out comes from the stock's last `recent_years`.

    Parameters
    ----------
    source : str
        A citation for the report.
    recent_years : int, default 10
        How far back "recent" goes.
    period : [first, last], [first], "recent" or "all", optional
        The years that the future resembles. One of them is drawn for each year to come, with its
        ice, climate, pregnancy and pup effects together.
    pregnancy : int, "period" or "model"
        The rates of a year drawn from the last so many (10 by default), those of the period's
        year (the default with a period), or the model's own, with its crowding.
    yearly_effects : "period" or "model", default "period"
        With a period: its own yearly effects, or new ones about zero.
    ice_survival : list of float, optional
        Shares of pups that survive poor ice, one of which is drawn each year.
    ice_anomaly_shift, climate_shift : float, default 0
        Added to the drawn year's value, for a model with that part.
    pup_autocorrelation : float, default 0
        Makes good and bad years for pups come in runs.
    mortality : "paired" or "independent", default "paired"
        Whether M stays with its own draw's ages.
    pup_share, reported_pups, reported_older : float, optional
        Of the hunt under quota: its share of pups, and the shares of its kill that are landed.
    implementation_error : float or [low, high], default 1
        The catch as a multiple of the TAC.
    make_up_with_older : bool, default False
        Whether quota that is left unfilled for want of pups is taken in older seals.
    other : dict
        By the name of each other hunt: its catch, pup_share, reported_pups and reported_older.
    """

    source: str = ""
    recent_years: Years = 10
    # The years that the future resembles: [first, last], [first] on, "recent" or "all".
    period: Period | None = None
    pregnancy: Whole | Literal["model", "period"] = 10
    # With a period, whether the yearly effects are its own, or new ones about zero.
    yearly_effects: Literal["period", "model"] = "period"
    ice_survival: Annotated[tuple[Share, ...], BeforeValidator(listed)] | None = Field(
        None, min_length=1
    )
    ice_anomaly_shift: Number = Field(0.0, ge=-10, le=10)
    climate_shift: Number = Field(0.0, ge=-10, le=10)
    pup_autocorrelation: Number = Field(0.0, ge=0, le=1)
    mortality: Literal["paired", "independent"] = "paired"
    pup_share: Share | None = None
    reported_pups: Reported | None = None
    reported_older: Reported | None = None
    implementation_error: Range = (1.0, 1.0)
    # Whether quota that is left unfilled for want of pups is taken in older seals.
    make_up_with_older: pydantic.StrictBool = False
    other: dict[str, Hunt] = Field(default_factory=dict)

    @property
    def has_period(self) -> bool:
        """Whether anything is drawn from the years of a period."""
        return self.period is not None or self.pregnancy == "period"

    @pydantic.model_validator(mode="before")
    @classmethod
    def _pregnancy_follows_the_period(cls, keys: Any) -> Any:
        if isinstance(keys, dict) and keys.get("period") is not None:
            return {"pregnancy": "period"} | keys
        return keys

    @pydantic.field_validator("pregnancy", mode="before")
    @classmethod
    def _years_or_model(cls, given: Any) -> Any:
        if given in ("model", "period"):
            return given
        if not hasattr(given, "__index__") or given < 1 or given is True:
            raise ValueError('give a number of recent years to draw from, "period" or "model"')
        return given

    @pydantic.field_validator("implementation_error")
    @classmethod
    def _multiplier(cls, ends: tuple[float, ...]) -> tuple[float, ...]:
        if not 0.25 <= ends[0] <= ends[-1] <= 4:
            raise ValueError("this multiplies the catch. Write 1.05 for an overrun of 5%")
        return ends
