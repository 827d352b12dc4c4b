"""A stock's tables as the arrays, by year and age, that one model needs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from harpbayes.base.errors import InputError
from harpbayes.dynamics import start
from harpbayes.model.spec import ModelSpec
from harpbayes.model.tables import (
    catch_at_age,
    fold,
    interpolated,
    named_by_year,
    pregnancy_rates,
    wide,
)
from harpbayes.presentation import display
from harpbayes.stock import Stock

_PREGNANCY_TABLES = {
    "estimated": ("pregnancy",),
    "maturity": (),
    "rates": ("pregnancy",),
    "ogive": ("fecundity", "maturity"),
}
# With a maturity curve: the youngest mothers, and the adult age if no sample gives one.
_YOUNGEST_MOTHERS, _ADULT = 3, 10
# The tables that some models use and others do not.
_OPTIONAL = (
    "counts", "pregnancy", "fecundity", "age_samples", "ice_anomalies", "climate", "covariates",
)  # fmt: skip


@dataclass(frozen=True)
class Inputs:
    stock: Stock
    spec: ModelSpec

    def __post_init__(self) -> None:
        if lacking := [name for name in self.tables_needed if self.stock.table(name).empty]:
            raise self.refusal(
                f"needs rows of {', '.join(lacking)}, and the stock has none in its years. Add "
                "them, or choose a model or parts that do without (generic needs none of them)."
            )
        if self.spec.structure.pregnancy == "estimated" and self.samples.empty:
            raise self.refusal("needs pregnancy samples, but none was examined. Add samples.")
        if self.abundance.empty or len(self.years) < 2:
            raise self.refusal(f"starts in {self.years[0]}, with no survey after. Add one.")
        if self.classes[-1] > self.oldest or self.first_age < 1:
            raise self.refusal(
                f"has ages 1 to {self.oldest}, but pregnancy applies to ages {self.first_age} to "
                f"{self.classes[-1]}. Change oldest_age or pregnancy_a_year_younger."
            )
        for part in self.spec.parts_on:
            part.check(self)

    @cached_property
    def tables_needed(self) -> list[str]:
        structure = self.spec.structure
        names = [*_PREGNANCY_TABLES[structure.pregnancy]]
        names += [] if self.spec.parts.counts else ["surveys"]
        names += ["catch_at_age"] if structure.catch == "by-age" else []
        names += [name for part in self.spec.parts_on for name in part.tables_used(self.spec)]
        return list(dict.fromkeys(names))

    @property
    def unused_tables(self) -> list[str]:
        """The stock's data that this model ignores."""
        used = {*self.tables_needed, *(["pregnancy"] if len(self.samples) else [])}
        return [name for name in _OPTIONAL if name not in used and len(self.stock.table(name))]

    def need_below_oldest(self, key: str) -> None:
        if getattr(self.spec.structure, key) >= self.oldest:
            raise self.refusal(f"needs {key} below oldest_age ({self.oldest}). Lower it.")

    def refusal(self, what: str) -> InputError:
        return InputError(f"{self.stock.name}: the {self.spec.name} model {what}")

    @cached_property
    def years(self) -> np.ndarray:
        years = self.stock.years
        if self.spec.structure.start == "pup-catch":
            return years[years >= self.stock.table("pregnancy")["year"].min()]
        # Hazards need no catch, so DFO starts in the year before the first, which has a survey.
        return np.r_[years[0] - 1, years] if self.spec.competing else years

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
    def surveys(self) -> pd.DataFrame:
        """With the SEs that the model uses."""
        table = self.stock.tables.get("surveys", self.stock.surveys)
        table = table[table["year"].between(self.years[0], self.years[-1])]
        se = table["se"] * self.se_multiplier(table["year"])
        if (most := self.spec.structure.survey_max_cv) is not None:
            se = np.minimum(se, most * table["pups"])
        return named_by_year(table.assign(se=se))

    def se_multiplier(self, years: pd.Series) -> np.ndarray:
        doubled = self.spec.structure.survey_se_doubled
        return np.ones(len(years)) if doubled is None else np.where(years.between(*doubled), 2, 1)

    @cached_property
    def counts(self) -> pd.DataFrame:
        table = self.stock.table("counts")
        return named_by_year(table[(table["year"] >= self.years[0]) & self.spec.parts.counts])

    @cached_property
    def abundance(self) -> pd.DataFrame:
        """The pup surveys and then the counts: kind, name, year, observed and se."""
        tables = {
            "survey": self.surveys.rename(columns={"pups": "observed"}),
            "count": self.counts.rename(columns={"count": "observed"}),
        }
        return pd.concat([t.assign(kind=kind) for kind, t in tables.items()], ignore_index=True)

    @cached_property
    def samples(self) -> pd.DataFrame:
        """The pregnancy samples that enter the likelihood."""
        table = self.stock.pregnancy
        table = table if self.spec.samples_pregnancy else table.iloc[:0]
        plus = np.where(table["age"] == self.classes[-1], "+", "")
        rows = zip(table["year"], table["age"], plus, strict=True)
        return table.assign(name=[f"{year}, age {age}{mark}" for year, age, mark in rows])

    @property
    def unsampled_ages(self) -> list[int]:
        """The classes whose pregnancy rates come from the priors alone."""
        if not self.spec.samples_pregnancy:
            return []
        return sorted(set(map(int, self.classes)) - set(self.samples["age"]))

    @cached_property
    def last_seen_cohort(self) -> int:
        """The last year whose pups have since been seen: aged, counted, or as mothers."""
        seen = [*(self.surveys["year"] - self.classes[-1]), *(self.counts["year"] - 1)]
        if self.spec.parts.age_samples:
            sampled = self.stock.table("age_samples").query("count > 0")["year"].max()
            seen.append(sampled - self.spec.structure.age_samples_from)
        return int(max(seen))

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

    def _by_source(self, columns: list[str], before_the_first: float) -> np.ndarray:
        table = self.stock.removals.sort_values(["year", "source"])[columns].to_numpy()
        by_year = table.reshape(-1, len(self.stock.sources), 2)
        return np.vstack([np.full_like(by_year[:1], before_the_first), by_year])[-len(self.years) :]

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
            return fold(self.killed_at_age, self.oldest)[-len(self.years) :]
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
            yearly[-1] = fecundity.to_numpy().mean()
            return yearly * interpolated(ogive, self.years)
        rates = pregnancy_rates(self.stock.table("pregnancy"))
        rates = rates.reindex(index=self.years, columns=self.classes)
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

    def assumptions(self) -> list[str]:
        """What the model does where the stock is silent, and what it leaves unused."""
        spec, structure, found = self.spec, self.spec.structure, []
        if structure.start == "scaled":
            origin = "stock's initial table" if len(self.stock.table("initial")) else "model file"
            found.append(f"The starting ages of {self.years[0]} come from the {origin}.")
        if self.years[0] > self.stock.years[0]:
            found.append(
                f"The model starts in {self.years[0]}, with the pregnancy rates. Earlier catches "
                "set the starting ages, and earlier surveys are not used."
            )
        if self.years[0] < self.stock.years[0]:
            found.append(
                f"The model starts in {self.years[0]}, a year before the catches, with stable ages "
                "and an unrecorded hunt like that of any other year."
            )
        if structure.survey_se_doubled is not None:
            first, last = structure.survey_se_doubled
            found.append(f"The SEs of the surveys of {first} to {last} are doubled.")
        if structure.survey_max_cv is not None:
            found.append(f"No survey's CV is taken as over {structure.survey_max_cv:g}.")
        found += self.pregnancy_assumptions()
        found += [text for part in spec.parts_on for text in part.assumptions(self)]
        if self.unused_tables:
            found.append(f"This model does not use the stock's {', '.join(self.unused_tables)}.")
        if unused := spec.unused_priors(self.stock):
            found.append(f"This model does not use the stock's priors for {', '.join(unused)}.")
        return list(dict.fromkeys(found))

    def pregnancy_assumptions(self) -> list[str]:
        kind, adult = self.spec.structure.pregnancy, self.first_age + len(self.classes) - 1
        if kind == "ogive":
            return [
                "Pregnancy is fecundity times maturity, each interpolated between its years; the "
                "last year takes the mean fecundity."
            ]
        half = "" if "female_share" in self.spec.needed else "; half of the herd is female"
        found = [
            f"Females bear pups from age {self.first_age}, at one rate from age {adult}{half}."
        ]
        if kind == "rates":
            found.append("Pregnancy rates are taken as exact, interpolated ones included.")
        elif self.samples.empty:
            found.append("There are no pregnancy samples: every rate is assumed, from the priors.")
        elif self.unsampled_ages:
            origin = "the priors alone" if kind == "estimated" else "the model's curve by age"
            found.append(
                f"No female aged {display.years(self.unsampled_ages)} was sampled: those pregnancy "
                f"rates are assumed, from {origin}."
            )
        return found
