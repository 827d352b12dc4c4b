"""A stock's tables laid out on one model's years and ages, as parts and observations see them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pandas as pd

from harpbayes.base.errors import InputError
from harpbayes.dynamics import start
from harpbayes.model.tables import catch_at_age, fold, interpolated, pregnancy_rates, wide
from harpbayes.presentation import display
from harpbayes.stock import Stock
from harpbayes.stock.schema import TABLES

AGE_GROUPS = ("pups", "older")
# The years whose samples set the usual size of one.
RECENT_YEARS = 10
# With a maturity curve: the youngest mothers, and the adult age if no sample gives one.
_YOUNGEST_MOTHERS, _ADULT = 3, 10


class Spec(Protocol):
    """What is read here of a `ModelSpec`, which is itself made of the parts and observations."""

    @property
    def name(self) -> str: ...
    @property
    def structure(self) -> Any: ...
    @property
    def parts(self) -> Any: ...
    @property
    def covariates(self) -> Sequence[Any]: ...
    @property
    def die_offs(self) -> Sequence[Any]: ...
    @property
    def observations(self) -> Sequence[Any]: ...
    @property
    def extensions(self) -> Sequence[Any]: ...
    @property
    def competing(self) -> bool: ...
    @property
    def samples_pregnancy(self) -> bool: ...
    @property
    def crowded_pregnancy(self) -> bool: ...
    @property
    def pregnancy_varies(self) -> bool: ...


@dataclass(frozen=True)
class Setup:
    stock: Stock
    spec: Spec

    def table(self, name: str, stock: Stock | None = None) -> pd.DataFrame:
        """All rows of a table. One of the user's own that the stock lacks has none."""
        stock = stock or self.stock
        known = name in TABLES or name in (stock.settings.own_tables or ())
        return stock.table(name, every_year=True) if known else pd.DataFrame({"year": []})

    @cached_property
    def observed(self) -> dict[Any, pd.DataFrame]:
        """The rows of each of the model's observations that has any."""
        every = {each: each.rows(self) for each in self.spec.observations}
        return {each: rows for each, rows in every.items() if len(rows)}

    def need_below_oldest(self, key: str) -> None:
        if getattr(self.spec.structure, key) >= self.oldest:
            raise self.refusal(f"needs {key} below oldest_age ({self.oldest}). Lower it.")

    def refusal(self, what: str) -> InputError:
        return InputError(f"{self.stock.name}: the {self.spec.name} model {what}")

    @cached_property
    def years(self) -> np.ndarray:
        """Those with catches, and the next if it was surveyed, as its spring's herd is known."""
        years, structure = self.stock.years, self.spec.structure
        surveys = (self.table(each.table) for each in self.spec.observations if each.is_survey)
        if structure.spring_survey and any((t["year"] == years[-1] + 1).any() for t in surveys):
            years = np.r_[years, years[-1] + 1]
        if structure.start == "pup-catch":
            return years[years >= self.stock.table("pregnancy")["year"].min()]
        # Hazards need no catch, so DFO starts in the year before the first, which has a survey.
        return np.r_[years[0] - 1, years] if self.spec.competing else years

    @property
    def is_spring(self) -> np.ndarray:
        """By year: whether it comes after the last catch, so that only its beginning is fitted."""
        return self.years > self.stock.years[-1]

    def _by_year(self, by_catch_year: np.ndarray, otherwise: float) -> np.ndarray:
        padding = [(1, 1)] + [(0, 0)] * (by_catch_year.ndim - 1)
        padded = np.pad(by_catch_year, padding, constant_values=otherwise)
        return padded[self.years - self.stock.years[0] + 1]

    @cached_property
    def classes(self) -> np.ndarray:
        """The ages that label the pregnancy classes; the last is a plus group."""
        given = "maturity" if self.spec.structure.pregnancy == "ogive" else "pregnancy"
        ages = self.stock.table(given)["age"]
        if self.spec.structure.pregnancy == "maturity":
            adult = ages.max() if len(ages) else _ADULT
            return np.arange(min(_YOUNGEST_MOTHERS, *ages, adult), adult + 1)
        return np.arange(max(1, ages.min()), ages.max() + 1)

    @property
    def first_age(self) -> int:
        return int(self.classes[0]) - self.spec.structure.pregnancy_a_year_younger

    @property
    def oldest(self) -> int:
        oldest = self.spec.structure.oldest_age
        return int(self.classes[-1]) if oldest == "stock" else oldest

    @property
    def ages(self) -> np.ndarray:
        return np.arange(self.oldest + 1)

    @property
    def by_age(self) -> bool:
        return self.spec.structure.catch == "by-age"

    @cached_property
    def last_seen_cohort(self) -> int:
        """The last year whose pups have since been seen: aged, counted, or as mothers."""
        return int(max(each.last_cohort(self, rows) for each, rows in self.observed.items()))

    @cached_property
    def start_vector(self) -> np.ndarray:
        """The vector l: the stock's own, or else the model file's."""
        given, stated = self.stock.table("initial"), self.spec.structure.start_vector
        if len(given) > self.oldest:
            return fold(given["number"].to_numpy(), self.oldest)
        if len(given):
            raise self.refusal(
                f"has ages to {self.oldest}, but the stock's initial table ends at "
                f"{len(given) - 1}. Add ages to it, or lower oldest_age."
            )
        if stated is None:
            raise self.refusal("needs a start. Give start_vector, or the stock an initial table.")
        return np.r_[stated.pups, stated.yearlings * stated.ratio ** np.arange(self.oldest)]

    @cached_property
    def landed(self) -> np.ndarray:
        """[year, source, pups or older]."""
        return self._by_source(["pups", "older"], 0.0)

    @cached_property
    def reported(self) -> np.ndarray:
        """The share of the kill that is reported, shaped like `landed`."""
        return self._by_source(["reported_pups", "reported_older"], 1.0)

    def _by_source(self, columns: list[str], otherwise: float) -> np.ndarray:
        table = self.stock.removals.sort_values(["year", "source"])[columns].to_numpy()
        return self._by_year(table.reshape(-1, len(self.stock.sources), 2), otherwise)

    @cached_property
    def killed_at_age(self) -> np.ndarray:
        """[all catch years, all caught ages], raised for struck and lost as the removals are."""
        totals = self.stock.removals.groupby("year").sum(numeric_only=True)
        caught = catch_at_age(self.stock)
        pups, older = (
            (totals[f"killed_{ages}"] / totals[ages]).fillna(1).to_numpy()
            for ages in ("pups", "older")
        )
        return np.column_stack([caught[:, 0] * pups, caught[:, 1:] * older[:, None]])

    @cached_property
    def kill(self) -> np.ndarray:
        if self.by_age:
            return self._by_year(fold(self.killed_at_age, self.oldest), 0.0)
        return (self.landed / self.reported).sum(axis=1)

    @property
    def hunted(self) -> np.ndarray:
        """[year, pups or older]. A year before the first catch is taken to be like the next."""
        return self.kill[np.maximum(self.years, self.stock.years[0]) - self.years[0]] > 0

    @cached_property
    def cohorts(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For the year before the first: pup catches and later catches by cohort, and the kill."""
        row = int(self.years[0] - self.stock.years[0]) - 1
        pup_catch, earlier = start.cohort_catches(self.killed_at_age, row)
        pup_catch[-1] = 0  # as in the SAS program
        return pup_catch, earlier, fold(self.killed_at_age[max(row, 0)], self.oldest)

    @cached_property
    def given_pregnancy(self) -> np.ndarray:
        """[year, class], for a model that takes the rates as exact."""
        if self.spec.structure.pregnancy == "ogive":
            ogive = wide(self.stock.table("maturity"))[self.classes]
            fecundity = self.stock.table("fecundity").set_index("year")
            yearly = interpolated(fecundity, self.years)
            yearly[self.years >= self.stock.years[-1]] = fecundity.to_numpy().mean()
            return yearly * interpolated(ogive, self.years)
        rates = pregnancy_rates(self.table("pregnancy"))
        rates = rates.reindex(index=self.years, columns=self.classes)
        rates[self.is_spring] = rates.ffill()[self.is_spring]
        if rates.isna().any(axis=None):
            raise self.refusal(
                "takes pregnancy rates as given, but some ages have none in "
                f"{display.years(rates.index[rates.isna().any(axis=1)])}. Add rows with a rate, "
                'or set pregnancy = "estimated".'
            )
        return rates.to_numpy()

    @cached_property
    def smooth_basis(self) -> np.ndarray:
        """The first cosine terms of a random walk, scaled to unit variance: [year, term]."""
        terms = np.arange(1, self.spec.structure.smooth_terms + 1)
        time = (np.arange(len(self.years)) + 0.5) / len(self.years)
        return np.sqrt(2 / np.sum(terms**-2.0)) * np.cos(np.pi * np.outer(time, terms)) / terms
