"""A stock's tables as the arrays, by year and age, that one model needs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from harpbayes.base.errors import InputError
from harpbayes.dynamics import start
from harpbayes.model.spec import ModelSpec
from harpbayes.presentation import display
from harpbayes.stock import Stock

_PART_TABLES = {
    "ice": ("ice_anomalies", "whelping"),
    "climate": ("climate",),
    "age_samples": ("age_samples",),
}
_PREGNANCY_TABLES = {
    "estimated": ("pregnancy",),
    "rates": ("pregnancy",),
    "ogive": ("fecundity", "maturity"),
}


def fold(by_age: np.ndarray, oldest: int) -> np.ndarray:
    """Make the last axis end in a plus group at index `oldest`."""
    missing = max(0, oldest + 1 - by_age.shape[-1])
    padded = np.pad(by_age, [(0, 0)] * (by_age.ndim - 1) + [(0, missing)])
    return np.concatenate([padded[..., :oldest], padded[..., oldest:].sum(-1, keepdims=True)], -1)


def wide(table: pd.DataFrame) -> pd.DataFrame:
    """A table of year, something and value, with years down."""
    return table.pivot(index="year", columns=table.columns[1], values=table.columns[-1])


def interpolated(by_year: pd.DataFrame, years: np.ndarray) -> np.ndarray:
    """Each column, linear between its years and level beyond them."""
    known = (column.dropna() for _, column in by_year.items())
    return np.column_stack([np.interp(years, each.index, each) for each in known])


def pregnancy_rates(table: pd.DataFrame) -> pd.DataFrame:
    """Rates by year and age as they stand, sampled or not."""
    rate = table["rate"].fillna(table["pregnant"] / table["examined"])
    return wide(table[["year", "age"]].assign(rate=rate))


def catch_at_age(stock: Stock) -> np.ndarray:
    """[year, age] over all the catch years, as landed."""
    table = wide(stock.table("catch_at_age"))
    return table.reindex(columns=range(table.columns.max() + 1)).fillna(0).to_numpy()


@dataclass(frozen=True)
class Inputs:
    stock: Stock
    spec: ModelSpec

    def __post_init__(self) -> None:
        structure = self.spec.structure
        needs = [*_PREGNANCY_TABLES[structure.pregnancy]]
        needs += ["catch_at_age"] * (structure.catch == "by-age")
        needs += [t for p, ts in _PART_TABLES.items() if getattr(self.spec.parts, p) for t in ts]
        if lacking := [name for name in needs if self.stock.table(name).empty]:
            raise self._refusal(
                f"needs rows of {', '.join(lacking)}, and the stock has none in its years. Add "
                "them, or choose a model or parts that do without."
            )
        if structure.pregnancy == "estimated" and self.samples.empty:
            raise self._refusal("needs pregnancy samples, but none was examined. Add samples.")
        if self.surveys.empty or len(self.years) < 2:
            raise self._refusal(f"starts in {self.years[0]}, with no survey after. Add one.")
        if self.classes[-1] > self.oldest or self.first_age < 1:
            raise self._refusal(
                f"has ages 1 to {self.oldest}, but pregnancy applies to ages {self.first_age} to "
                f"{self.classes[-1]}. Change oldest_age or pregnancy_a_year_younger."
            )
        for part, age in (("age_samples", "age_samples_from"), ("age_mortality", "prime_age")):
            if getattr(self.spec.parts, part) and getattr(structure, age) >= self.oldest:
                raise self._refusal(f"needs {age} below oldest_age ({self.oldest}). Lower it.")

    def _refusal(self, what: str) -> InputError:
        return InputError(f"{self.stock.name}: the {self.spec.name} model {what}")

    @cached_property
    def years(self) -> np.ndarray:
        years = self.stock.years
        if self.spec.structure.start == "pup-catch":
            return years[years >= self.stock.table("pregnancy")["year"].min()]
        return years

    @cached_property
    def classes(self) -> np.ndarray:
        """The ages that label the pregnancy classes; the last is a plus group."""
        given = "maturity" if self.spec.structure.pregnancy == "ogive" else "pregnancy"
        ages = self.stock.table(given)["age"]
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

    @property
    def crowded_pregnancy(self) -> bool:
        return "max_pregnancy" in self.spec.needed

    @cached_property
    def surveys(self) -> pd.DataFrame:
        table = self.stock.surveys
        table = table[table["year"] >= self.years[0]].reset_index(drop=True)
        repeat = table.groupby("year").cumcount()
        names = [
            f"{y} ({n + 1})" if n else str(y) for y, n in zip(table["year"], repeat, strict=True)
        ]
        return table.assign(name=names)

    @cached_property
    def samples(self) -> pd.DataFrame:
        table = self.stock.pregnancy
        plus = np.where(table["age"] == self.classes[-1], "+", "")
        rows = zip(table["year"], table["age"], plus, strict=True)
        return table.assign(name=[f"{year}, age {age}{mark}" for year, age, mark in rows])

    @cached_property
    def age_samples(self) -> pd.DataFrame:
        """Counts by year and age, from the youngest age used to the plus group."""
        table = wide(self.stock.table("age_samples")).loc[self.years[0] :]
        if table.columns.max() < self.oldest:
            raise self._refusal(
                f"has a plus group at {self.oldest}, but the age samples end at "
                f"{table.columns.max()}. Lower oldest_age, or add rows of 0 for the older ages."
            )
        counts = table.reindex(columns=range(table.columns.max() + 1)).fillna(0).to_numpy()
        folded = pd.DataFrame(fold(counts, self.oldest).astype("int64"), index=table.index)
        used = folded.loc[:, self.spec.structure.age_samples_from :]
        return used[used.sum(axis=1) > 0]

    @cached_property
    def start_vector(self) -> np.ndarray:
        """The vector l: the stock's own, or else the model file's."""
        given, stated = self.stock.table("initial"), self.spec.structure.start_vector
        if len(given) > self.oldest:
            return fold(given["number"].to_numpy(), self.oldest)
        if len(given):
            raise self._refusal(
                f"has ages to {self.oldest}, but the stock's initial table ends at "
                f"{len(given) - 1}. Add ages to it, or lower oldest_age."
            )
        if stated is None:
            raise self._refusal("needs a start. Give start_vector, or the stock an initial table.")
        return np.r_[stated.pups, stated.yearlings * stated.ratio ** np.arange(self.oldest)]

    @cached_property
    def landed(self) -> np.ndarray:
        """[year, source, pups or older]."""
        return self._by_source("pups", "older")

    @cached_property
    def reported(self) -> np.ndarray:
        """The share of the kill that is reported, shaped like `landed`."""
        return self._by_source("reported_pups", "reported_older")

    def _by_source(self, *columns: str) -> np.ndarray:
        table = self.stock.removals.sort_values(["year", "source"])[list(columns)].to_numpy()
        return table.reshape(-1, len(self.stock.sources), 2)[-len(self.years) :]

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
            raise self._refusal(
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

    @cached_property
    def ice(self) -> tuple[np.ndarray, np.ndarray]:
        """Anomalies and shares of the pups, both [year, area]."""
        anomalies, births = (wide(self.stock.table(name)) for name in _PART_TABLES["ice"])
        if set(anomalies) != set(births):
            raise self._refusal("needs the same areas in ice_anomalies and whelping. Match them.")
        shares = births.div(births.sum(axis=1), axis=0)[anomalies.columns]
        return anomalies.reindex(self.years).fillna(0).to_numpy(), interpolated(shares, self.years)

    @cached_property
    def climate(self) -> np.ndarray:
        """The index from the year before the first."""
        index = self.stock.table("climate").set_index("year")["index"]
        return index.reindex(np.r_[self.years[0] - 1, self.years], fill_value=0.0).to_numpy()

    def assumptions(self) -> list[str]:
        """What the model does where the stock is silent, and what it leaves unused."""
        structure, parts, found = self.spec.structure, self.spec.parts, []
        if structure.start == "scaled":
            origin = "stock's initial table" if len(self.stock.table("initial")) else "model file"
            found.append(f"The starting ages of {self.years[0]} come from the {origin}.")
        if self.years[0] > self.stock.years[0]:
            found.append(
                f"The model starts in {self.years[0]}, with the pregnancy rates. Earlier catches "
                "set the starting ages, and earlier surveys are not used."
            )
        if structure.pregnancy == "ogive":
            found.append(
                "Pregnancy is fecundity times maturity, each interpolated between its years; the "
                "last year takes the mean fecundity."
            )
        else:
            found.append(
                f"Females bear pups from age {self.first_age}, at one rate from age "
                f"{self.first_age + len(self.classes) - 1}; half of the herd is female."
            )
        if structure.pregnancy == "rates":
            found.append("Pregnancy rates are taken as exact, interpolated ones included.")
        for on, name in ((parts.ice, "ice_anomalies"), (parts.climate, "climate")):
            table = self.stock.table(name)
            given = wide(table).dropna().index if name == "ice_anomalies" else table["year"]
            if on and (missing := set(self.years) - set(given)):
                found.append(f"{name} is missing for {display.years(missing)}, and taken as 0.")
        if parts.age_samples:
            counts = wide(self.stock.table("age_samples"))
            used = range(structure.age_samples_from, counts.columns.max() + 1)
            if len(gaps := counts.index[counts.reindex(columns=used).isna().any(axis=1)]):
                found.append(
                    f"age_samples has no count for some ages in {display.years(gaps)}, taken as 0."
                )
        if parts.ice:
            found.append(
                "Ice survival is estimated from the anomalies, not read from the ice table. Each "
                "area's share of the pups is interpolated between surveys."
            )
        unused = [
            names[0]
            for part, names in _PART_TABLES.items()
            if not getattr(parts, part) and len(self.stock.table(names[0]))
        ]
        if unused:
            found.append(f"This model does not use the stock's {', '.join(unused)}.")
        if unasked := [n for n, p in self.stock.settings.priors.items() if not self._takes(n, p)]:
            found.append(f"This model does not use the stock's priors for {', '.join(unasked)}.")
        return found

    def _takes(self, name: str, stated: dict) -> bool:
        prior = self.spec.priors.get(name)
        return prior is not None and prior == type(prior).parse(stated, "stock.toml")
