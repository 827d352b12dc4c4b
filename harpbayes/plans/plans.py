"""What a plans file says: catches to try, assumptions about the future, and the objective."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Self

import numpy as np
import pandas as pd
import pydantic
from pydantic import BeforeValidator, Field

from harpbayes.base.errors import DataWarning, InputError
from harpbayes.base.files import PathLike, bundled
from harpbayes.base.keywords import keywords
from harpbayes.base.settings import (
    FORMAT,
    Format,
    Seals,
    Settings,
    Share,
    Whole,
    changed_keys,
    find,
    suggest,
)
from harpbayes.plans.assumptions import Assumptions, listed
from harpbayes.plans.objective import Equilibrium, Objective, Thresholds
from harpbayes.presentation import display
from harpbayes.stock import Stock

DEFAULT = "recent"


def _by_its_index(catches: pd.Series) -> dict[int, float] | None:
    """A Series as the mapping that it is, or None if its index only numbers its rows."""
    index = catches.index
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        index = index.year
    years = pd.to_numeric(index.to_flat_index(), errors="coerce")
    if (years < 1000).all():
        return None
    if not ((years >= 1000) & (years % 1 == 0)).all() or years.has_duplicates:
        raise ValueError("index the catches by year, each year once, or give them as a list")
    return dict(zip(years.astype(int), catches.tolist(), strict=True))


# What an option may change in a plans file.
KEYS = (*Objective.model_fields, "equilibrium", *Assumptions.model_fields)


class Plan(Settings):
    """Landed catches of the hunt under quota, a year at a time. The last one repeats.

    Parameters
    ----------
    catch : float, list, mapping or pandas.Series
        One catch, catches from the first projected year on, or catches by calendar year.
    name : str, optional
        For tables and figures.
    pup_share : float, optional
        The share of pups in the catch; by default as the plans assume.
    first_year : int, optional
        The year of the first catch. A projection that starts in another is refused.
    """

    catch: Annotated[tuple[Seals, ...], BeforeValidator(listed)] = Field(min_length=1)
    name: str = ""
    pup_share: Share | None = None
    first_year: Whole | None = None

    @pydantic.model_validator(mode="before")
    @classmethod
    def _from_years(cls, keys: Any) -> Any:
        if not isinstance(keys, dict):
            return keys
        given = keys.get("catch")
        if isinstance(given, pd.Series):
            given = _by_its_index(given)
        if not isinstance(given, Mapping):
            return keys
        by_year = dict(sorted((int(year), catch) for year, catch in given.items()))
        if not by_year or len(by_year) != max(by_year) - min(by_year) + 1:
            raise ValueError("the catch years have a gap. Give every year, with 0 for no catch")
        return keys | {"catch": list(by_year.values()), "first_year": min(by_year)}

    @classmethod
    def constant(cls, catch: float, *, pup_share: float | None = None, name: str = "") -> Self:
        """The same catch every year.

        Parameters
        ----------
        catch : float
            Seals landed a year.
        pup_share : float, optional
            Their share of pups; by default as the plans assume.
        name : str, optional
            For tables and figures.

        Returns
        -------
        Plan
        """
        return cls(catch=catch, pup_share=pup_share, name=name)

    @classmethod
    def by_year(
        cls,
        catch: Iterable[float] | Mapping[int, float],
        *,
        pup_share: float | None = None,
        name: str = "",
    ) -> Self:
        """A catch for each year. The last one repeats.

        Parameters
        ----------
        catch : list, mapping or pandas.Series
            Catches from the first projected year on, or by calendar year.
        pup_share : float, optional
            Their share of pups; by default as the plans assume.
        name : str, optional
            For tables and figures.

        Returns
        -------
        Plan

        Examples
        --------
        >>> Plan.by_year({2021: 200_000, 2020: 300_000}).label
        '300,000 then 200,000'
        """
        given = catch if isinstance(catch, Mapping | pd.Series) else list(catch)
        return cls(catch=given, pup_share=pup_share, name=name)

    @property
    def label(self) -> str:
        """Its name, or else its catches in words."""
        runs = [c for i, c in enumerate(self.catch) if i == 0 or c != self.catch[i - 1]]
        shown = [f"{catch:,.0f}" for catch in runs[:4]]
        if len(runs) > 4:
            shown.append("...")
        return self.name or (f"{shown[0]} a year" if len(runs) == 1 else " then ".join(shown))

    def schedule(self, years: np.ndarray) -> np.ndarray:
        """The catch in each projected year.

        Parameters
        ----------
        years : numpy.ndarray
            From the year after the fit's last.

        Returns
        -------
        numpy.ndarray
        """
        if self.first_year not in (None, years[0]):
            raise InputError(
                f"Plan '{self.label}' starts in {self.first_year}, but the projection starts in "
                f"{years[0]}, after the fit's last year. Give its catches from {years[0]}."
            )
        return np.array(self.catch)[np.minimum(np.arange(len(years)), len(self.catch) - 1)]


def _merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in changes.items():
        nested = isinstance(value, Mapping) and isinstance(base.get(key), Mapping)
        merged[key] = _merged(base[key], value) if nested else value
    return merged


class Plans(display.Shown, Settings):
    """A plans file: catches to try, assumptions about the future, and the objective.

    Parameters
    ----------
    name, description : str
        For the report.
    written_for : int, optional
        The year that the plans were made for, so that another use is flagged.
    catch_options : bool, default False
        Whether to add ICES's three catch options.
    plans : list of Plan
        The catches that the decision table compares.
    assumptions : Assumptions
    objective : Objective
    equilibrium : dict
        The conditions under which the unhunted equilibrium is found.
    triggers : dict
        The thresholds at which newer data call for a reassessment.
    scenarios : dict
        By name, the assumptions that each scenario of the decision table changes.
    """

    format: Format = FORMAT
    name: str = "unnamed plans"
    description: str = ""
    written_for: Whole | None = None
    catch_options: pydantic.StrictBool = False
    plans: tuple[Plan, ...] = ()
    assumptions: Assumptions = Field(default_factory=Assumptions)
    objective: Objective = Field(default_factory=Objective)
    equilibrium: Equilibrium = Field(default_factory=Equilibrium)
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

    @keywords(KEYS, "as it is")
    def changed(self, **changes: Any) -> Self:
        """A copy with some keys changed.

        Parameters
        ----------
        **changes
            Any key of Assumptions or Objective, or `equilibrium` with a dict of its keys.

        Returns
        -------
        Plans

        Examples
        --------
        >>> load_plans("dfo-2014").changed(years=20).objective.years
        20
        """
        if unknown := [key for key in changes if key not in KEYS]:
            raise InputError(f"'{unknown[0]}' is no assumption. {suggest(unknown[0], KEYS)}")
        aims = {key: changes.pop(key) for key in list(changes) if key in Objective.model_fields}
        if "recovery_years" in aims:
            aims.setdefault("recovery_generations", None)
        conditions = self.equilibrium.to_dict() | dict(changes.pop("equilibrium", {}))
        present = self.assumptions.pregnancy
        if changes.get("period") is not None and present != "model":
            changes.setdefault("pregnancy", "period")
        elif "period" in changes and present == "period":
            changes.setdefault("pregnancy", self.assumptions.recent_years)
        return self.replace(
            assumptions=_merged(self.assumptions.to_dict(), changes),
            objective=dict(self.objective) | aims,
            equilibrium=conditions,
        )

    def scenario(self, name: str) -> Self:
        """The plans under the scenario of this name.

        Parameters
        ----------
        name : str
            A key of `scenarios`.

        Returns
        -------
        Plans
        """
        return self.changed(**self.scenarios[name].model_dump(exclude_unset=True))

    @property
    def idle_keys(self) -> dict[str, str]:
        """The keys that are set but can have no effect, each with a sentence that says so."""
        cases = {name: self.scenario(name).assumptions for name in self.scenarios}
        uses = {f"objective.{key}": use for key, use in self.objective.overridden.items()}
        if self.objective.reference != "equilibrium" or self.objective.n_max is not None:
            use = 'reference = "equilibrium", without n_max'
            uses |= {f"equilibrium.{key}": use for key in Equilibrium.model_fields}
        elif self.equilibrium.period == "all" or np.size(self.equilibrium.period) == 2:
            uses["equilibrium.recent_years"] = 'period = "recent"'
        if not any(each.has_period for each in (self.assumptions, *cases.values())):
            uses["assumptions.yearly_effects"] = "a future with a period"
        parts = {name: getattr(self, name) for name in ("objective", "equilibrium", "assumptions")}
        for name, case in cases.items():
            parts[f"scenarios.{name}"] = self.scenarios[name]
            if not case.has_period:
                uses[f"scenarios.{name}.yearly_effects"] = "a future with a period"
        changed = [f"{name}.{key}" for name, part in parts.items() for key in changed_keys(part)]
        return {
            key: f"{key} is for {uses[key]}. Here it has no effect: leave it out."
            for key in changed
            if key in uses
        }

    def describe(self) -> list[str | pd.DataFrame]:
        """The sentences and tables that are printed."""
        keys = self.assumptions.to_dict() | self.objective.to_dict()
        return [
            f"Plans {self.name}. {self.description}".strip(),
            f"Catches: {'; '.join(plan.label for plan in self.plans) or 'none listed'}.",
            f"Scenarios: {'; '.join(self.scenarios) or 'none'}.",
            pd.DataFrame({"key": list(keys), "value": [str(value) for value in keys.values()]}),
        ]


type PlansLike = Plans | Assumptions | PathLike


def load_plans(plans: PlansLike = DEFAULT) -> Plans:
    """Read shipped plans, or a plans file.

    Parameters
    ----------
    plans : str, path, Plans or Assumptions, default "recent"
        A shipped name (see `harpbayes plans`), or a TOML file.

    Returns
    -------
    Plans

    Examples
    --------
    >>> load_plans("dfo-2025").objective.reference
    'equilibrium'
    """
    if isinstance(plans, Plans):
        return plans
    if isinstance(plans, Assumptions):
        return Plans(assumptions=plans)
    path = find(plans, bundled("data", "plans"), "plans file")
    read = Plans.read(path)
    # A copy of dfo-2025 to which n_max is added means what it says, and only gets a warning.
    if idle := [text for key, text in read.idle_keys.items() if key != "objective.reference"]:
        raise InputError(f"{path}: {text}" for text in idle)
    return read


def plans_for(stock: Stock, plans: PlansLike | None, **changes: Any) -> Plans:
    """The plans for a stock: those given, else the stock's own choice, else the default.

    A change that can have no effect is refused. A key that a change has made idle gets a warning.
    """
    chosen = load_plans(plans or stock.default_plans or DEFAULT).changed(**changes)
    for key, text in chosen.idle_keys.items():
        section, _, name = key.partition(".")
        if name in (changes.get(section, {}) if section == "equilibrium" else changes):
            raise InputError(text)
        warnings.warn(f"Plans {chosen.name}: {text}", DataWarning, stacklevel=2)
        if section != "scenarios":
            # Back at its default, it is neither warned of again nor reported as if it were used.
            part = getattr(chosen, section)
            default = type(part).model_fields[name].default
            chosen = chosen.replace(**{section: part.replace(**{name: default})})
    return chosen
