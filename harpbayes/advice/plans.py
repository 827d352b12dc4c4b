"""What a plans file says: catches to try, assumptions about the future, and the objective."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
import pydantic
from pydantic import AfterValidator, BeforeValidator, Field

from harpbayes.base import limits
from harpbayes.base.errors import InputError
from harpbayes.base.files import PathLike, bundled
from harpbayes.base.settings import (
    FORMAT,
    Format,
    Number,
    Seals,
    Settings,
    Share,
    Whole,
    find,
    suggest,
)
from harpbayes.presentation import display
from harpbayes.stock import Stock

DEFAULT = "recent"


def _listed(value: Any) -> Any:
    if isinstance(value, np.ndarray | pd.Series):
        return value.tolist()
    return value if isinstance(value, list | tuple) else [value]


def _low_and_high(ends: tuple[float, ...]) -> tuple[float, float]:
    if len(ends) not in (1, 2) or ends[0] > ends[-1]:
        raise ValueError("give one number, or [lowest, highest]")
    return ends[0], ends[-1]


Range = Annotated[tuple[Seals, ...], BeforeValidator(_listed), AfterValidator(_low_and_high)]
Reported = Annotated[Number, Field(gt=0, le=1)]
Years = Annotated[Whole, Field(ge=1, le=limits.YEARS)]


def _period(given: Any) -> Any:
    if isinstance(given, str) and given in ("recent", "all"):
        return given
    years = tuple(_listed(given))
    whole = all(hasattr(year, "__index__") and 1000 <= year <= 9999 for year in years)
    if not (whole and len(years) in (1, 2) and years[0] <= years[-1]):
        raise ValueError('give [first year, last year], [first year], "recent" or "all"')
    return years


Period = Annotated[tuple[Whole, ...] | Literal["recent", "all"], BeforeValidator(_period)]


def _horizon(years: int) -> int:
    if not 1 <= years <= limits.HORIZON:
        raise ValueError(f"{years} will not do. Give from 1 to the limit of {limits.HORIZON} years")
    return years


Horizon = Annotated[Whole, AfterValidator(_horizon)]


class Plan(Settings):
    """Landed catches of the hunt under quota, a year at a time. The last one repeats."""

    catch: Annotated[tuple[Seals, ...], BeforeValidator(_listed)] = Field(min_length=1)
    name: str = ""
    pup_share: Share | None = None
    # The calendar year of the first catch. A projection that starts in another is refused.
    first_year: Whole | None = None

    @pydantic.model_validator(mode="before")
    @classmethod
    def _from_years(cls, keys: Any) -> Any:
        if not isinstance(keys, dict) or not isinstance(keys.get("catch"), Mapping):
            return keys
        by_year = dict(sorted((int(year), catch) for year, catch in keys["catch"].items()))
        if not by_year or len(by_year) != max(by_year) - min(by_year) + 1:
            raise ValueError("the catch years have a gap. Give every year, with 0 for no catch")
        return keys | {"catch": list(by_year.values()), "first_year": min(by_year)}

    @classmethod
    def constant(cls, catch: float, *, pup_share: float | None = None, name: str = "") -> Self:
        return cls(catch=catch, pup_share=pup_share, name=name)

    @classmethod
    def by_year(
        cls,
        catch: Iterable[float] | Mapping[int, float],
        *,
        pup_share: float | None = None,
        name: str = "",
    ) -> Self:
        """Catches from the first projected year on, or a mapping from year to catch."""
        given = catch if isinstance(catch, Mapping) else list(catch)
        return cls(catch=given, pup_share=pup_share, name=name)

    @property
    def label(self) -> str:
        runs = [c for i, c in enumerate(self.catch) if i == 0 or c != self.catch[i - 1]]
        shown = [f"{catch:,.0f}" for catch in runs[:4]] + ["..."] * (len(runs) > 4)
        return self.name or (f"{shown[0]} a year" if len(runs) == 1 else " then ".join(shown))

    def schedule(self, years: np.ndarray) -> np.ndarray:
        if self.first_year not in (None, years[0]):
            raise InputError(
                f"Plan '{self.label}' starts in {self.first_year}, but the projection starts in "
                f"{years[0]}, after the fit's last year. Give its catches from {years[0]}."
            )
        return np.array(self.catch)[np.minimum(np.arange(len(years)), len(self.catch) - 1)]


class Hunt(Settings):
    """A hunt outside the quota. What is left out comes from the stock's recent years."""

    catch: Range | None = None
    pup_share: Share | None = None
    reported_pups: Reported | None = None
    reported_older: Reported | None = None


class Assumptions(Settings):
    """The future. What is left out comes from the stock's last `recent_years`."""

    source: str = ""
    recent_years: Years = 10
    # The years that the future resembles: [first, last], [first] on, "recent" or "all".
    period: Period | None = None
    pregnancy: Whole | Literal["model", "period"] = 10
    # With a period, whether the yearly effects are its own, or new ones about zero.
    yearly_effects: Literal["period", "model"] = "period"
    ice_survival: Annotated[tuple[Share, ...], BeforeValidator(_listed)] | None = Field(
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


class Objective(Settings):
    """The management objective and PBR's constants, by default as in Hammill and Stenson (2014)."""

    years: Horizon = 15
    probability: Number = Field(0.8, gt=0, lt=1)
    reading: Literal["throughout", "yearly"] = "throughout"
    n_max: Annotated[Seals, Field(gt=0)] | None = None
    recovery_years: Horizon = 10
    r_max: Number = Field(0.12, gt=0, le=1)
    recovery_factor: Number = Field(1.0, ge=0.1, le=1)
    transfer_limit: Share = 0.2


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


def _merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in changes.items():
        nested = isinstance(value, Mapping) and isinstance(base.get(key), Mapping)
        merged[key] = _merged(base[key], value) if nested else value
    return merged


class Plans(display.Shown, Settings):
    """A plans file. Each of `scenarios` changes some assumptions, for the decision table."""

    format: Format = FORMAT
    name: str = "unnamed plans"
    description: str = ""
    written_for: Whole | None = None
    catch_options: pydantic.StrictBool = False
    plans: tuple[Plan, ...] = ()
    assumptions: Assumptions = Field(default_factory=Assumptions)
    objective: Objective = Field(default_factory=Objective)
    triggers: Thresholds = Field(default_factory=Thresholds)
    scenarios: dict[str, Assumptions] = Field(default_factory=dict)

    @pydantic.model_validator(mode="after")
    def _distinct(self) -> Self:
        labels = [plan.label for plan in self.plans]
        if twice := [label for label in labels if labels.count(label) > 1]:
            raise ValueError(f"two plans are called '{twice[0]}'. Give each its own name")
        return self

    @pydantic.field_serializer("scenarios")
    def _only_changes(self, scenarios: dict[str, Assumptions]) -> dict[str, Any]:
        return {n: s.model_dump(mode="json", exclude_unset=True) for n, s in scenarios.items()}

    def changed(self, **changes: Any) -> Self:
        """A copy with some keys of the assumptions or the objective changed."""
        known = [*Assumptions.model_fields, *Objective.model_fields]
        if unknown := [key for key in changes if key not in known]:
            raise InputError(f"'{unknown[0]}' is no assumption. {suggest(unknown[0], known)}")
        aims = {key: changes.pop(key) for key in list(changes) if key in Objective.model_fields}
        assumptions = _merged(self.assumptions.to_dict(), changes)
        return self.replace(assumptions=assumptions, objective=dict(self.objective) | aims)

    def scenario(self, name: str) -> Self:
        return self.changed(**self.scenarios[name].model_dump(exclude_unset=True))

    def describe(self) -> list[str | pd.DataFrame]:
        keys = self.assumptions.to_dict() | self.objective.to_dict()
        return [
            f"Plans {self.name}. {self.description}".strip(),
            f"Catches: {'; '.join(plan.label for plan in self.plans) or 'none listed'}.",
            f"Scenarios: {'; '.join(self.scenarios) or 'none'}.",
            pd.DataFrame({"key": list(keys), "value": [str(value) for value in keys.values()]}),
        ]


type PlansLike = Plans | Assumptions | PathLike


def load_plans(plans: PlansLike = DEFAULT) -> Plans:
    """Read shipped plans by their name, or a plans file."""
    if isinstance(plans, Plans):
        return plans
    if isinstance(plans, Assumptions):
        return Plans(assumptions=plans)
    return Plans.read(find(plans, bundled("data", "plans"), "plans file"))


def plans_for(stock: Stock, plans: PlansLike | None, **changes: Any) -> Plans:
    """The plans for a stock: those given, else the stock's own choice, else the default."""
    return load_plans(plans or stock.default_plans or DEFAULT).changed(**changes)
