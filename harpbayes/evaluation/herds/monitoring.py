"""The data that a managed herd yields: its stock's tables, with rows for the simulated years."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from harpbayes.dynamics.herd import TINY
from harpbayes.evaluation.herds.draws import Draws
from harpbayes.evaluation.herds.timetable import RECENT_YEARS, Timetable, females_examined
from harpbayes.evaluation.herds.truth import TrueHerds, Year
from harpbayes.evaluation.strategies import Strategy, Trial
from harpbayes.future.future import Future, other_landed
from harpbayes.future.years import ProjectedYears
from harpbayes.model.parts.age_samples import selectivity_shape
from harpbayes.model.tables import wide
from harpbayes.stock import Stock
from harpbayes.stock.schema import TABLES

# The tables that hold a series by year: the column that names each, its values, and its `kind`.
_SERIES = {
    "ice_anomalies": ("area", "anomaly", "ice"),
    "climate": (None, "index", "climate"),
    "covariates": ("name", "value", "covariates"),
}
# A model that needs these cannot be refitted, as nothing simulates their later rows.
NOT_SIMULATED = ("catch_at_age",)

type Columns = dict[str, np.ndarray | float | str]


@dataclass(frozen=True)
class Records:
    """What is recorded whatever the herd does. The year is first, and the replicate last."""

    # By each hunt outside the quota, the pups and older seals that it sets out to land.
    landed: Mapping[str, np.ndarray]
    ice_survival: np.ndarray
    # By table, and by the name of each series in it.
    series: Mapping[str, Mapping[str, np.ndarray]]

    @classmethod
    def of(cls, years: ProjectedYears, future: Future) -> "Records":
        stock, ice = years.stock, future.ice_survival
        if years.assumptions.ice_survival is None and years.terms().ice_survival is not None:
            # The true loss is the model's. The ice table has what observers made of such a year.
            table = stock.ice_survival.reindex(years.fit.years, fill_value=1.0)
            ice = table.to_numpy()[years.rows("ice")[0]]
        series = {}
        for name, (by, column, kind) in _SERIES.items():
            if len(table := stock.table(name)):
                columns = wide(table) if by else table.set_index("year")[[column]]
                # A gap counts as 0 in an anomaly, and as the mean of a covariate.
                usual = columns.mean() if name == "covariates" else pd.Series(0.0, columns.columns)
                series[name] = {
                    str(label): years.series(name, values - usual[label], kind) + usual[label]
                    for label, values in columns.items()
                }
        return cls({hunt.source: other_landed(hunt, years) for hunt in future.others}, ice, series)

    def take(self, replicates: np.ndarray) -> "Records":
        def some(arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
            return {name: each[..., replicates] for name, each in arrays.items()}

        series = {name: some(each) for name, each in self.series.items()}
        return Records(some(self.landed), self.ice_survival[:, replicates], series)


@dataclass(frozen=True)
class Monitor:
    """The observer. Of the tables that only some models use, it makes those that are `wanted`."""

    herds: TrueHerds
    draws: Draws
    records: Records
    trial: Trial
    strategy: Strategy
    timetable: Timetable
    wanted: Sequence[str]
    # The seed of each replicate's samples.
    seeds: Sequence[Sequence[int]]
    lag: int = 1

    def report(
        self, past: Sequence[Year], numbers: np.ndarray, reference: np.ndarray
    ) -> list[Stock]:
        """Each replicate's stock. Before any year has passed, there is one for all."""
        if not past:
            return [self.draws.stock]
        history = Year(*map(np.stack, zip(*past, strict=True)))
        return [
            self._stock(i, Year(*(each[..., i] for each in history)))
            for i in range(len(self.seeds))
        ]

    @cached_property
    def _real(self) -> dict[str, pd.DataFrame]:
        """The stock's tables to its last year, with the hunts as the plans have them after it."""
        stock, future = self.draws.stock, self.herds.future
        last, hunts = stock.years[-1], [future.quota, *future.others]
        tables = {name: stock.table(name) for name in TABLES} | stock.tables
        tables = {name: t[t["year"] <= last] if "year" in t else t for name, t in tables.items()}
        tables |= {name: tables[name].iloc[:0] for name in NOT_SIMULATED}
        stated = tables["reporting"][tables["reporting"]["from_year"] <= last]
        shares = [(h.source, last + 1, *h.reported) for h in hunts]
        unstated = {h.source for h in hunts} - set(stated["source"])
        shares += [(source, stock.years[0], 1.0, 1.0) for source in unstated]
        columns = zip(TABLES["reporting"].kept, zip(*shares, strict=True), strict=True)
        tables["reporting"] = _joined("reporting", stated, [{c: np.array(v) for c, v in columns}])
        tables["removals"] = _joined("removals", tables["removals"], [
            {"year": stock.years, "source": h.source, "pups": 0.0, "older": 0.0}
            for h in hunts if h.source not in stock.sources
        ])  # fmt: skip
        return tables

    def _stock(self, i: int, history: Year) -> Stock:
        """`history` is that of replicate `i`, with the year as its first axis."""
        count, records = len(history.numbers), self.records
        years = self.herds.future.years[:count]
        landed = {
            name: each[:count, :, i] * history.filled for name, each in records.landed.items()
        }
        landed[self.herds.future.quota.source] = history.landed
        landed = {name: each.T.round() for name, each in landed.items()}
        rows: dict[str, list[Columns]] = {
            "removals": [
                {"year": years, "source": name, "pups": each[0], "older": each[1]}
                for name, each in landed.items()
            ],
            "ice": [{"year": years, "survival": records.ice_survival[:count, i]}],
            "pregnancy": [self._pregnancy(i, years, history.rates)],
            **self._surveys(i, years, history.numbers),
        }
        for name, series in records.series.items():
            by, column, _ = _SERIES[name]
            rows[name] = [
                {"year": years, column: each[:count, i]} | ({by: label} if by else {})
                for label, each in series.items()
                if name in self.wanted
            ]
        if "age_samples" in self.wanted:
            rows["age_samples"] = [self._ages(i, years, history.numbers)]
        tables = {name: _joined(name, self._real[name], new) for name, new in rows.items()}
        stock = self.draws.stock
        # Unless it is stated, the quota would pass to whichever hunt had come to be the largest.
        stock = replace(stock, settings=stock.settings.replace(quota_source=stock.quota_source))
        return stock.with_tables(self._real | tables, "as simulated")

    def _true(self, name: str, i: int, otherwise: float) -> float:
        """A parameter of replicate `i`, if its model has it."""
        return self.draws.values(name)[i] if name in self.draws.model.needed else otherwise

    def _surveys(self, i: int, years: np.ndarray, numbers: np.ndarray) -> dict[str, list[Columns]]:
        """A pup survey, a count or both, as the true herds' own fit had them."""
        inputs, cv = self.draws.inputs, self.strategy.survey_cv
        flown = np.flatnonzero(self.timetable.surveyed[: len(years)])
        error = np.array(
            [self.herds.survey_error(t + 1, cv, self.trial)[i] for t in flown.tolist()]
        )
        seen = {}
        if len(inputs.surveys):
            seen["surveys", "pups"] = numbers[flown, 0]
        if len(inputs.counts):
            seen["counts", "count"] = numbers[flown].sum(axis=1) * self._true("seen_share", i, 1.0)
        found = {key: np.maximum(np.round(true * error), 1) for key, true in seen.items()}
        return {
            name: [{"year": years[flown], column: each, "se": np.round(cv * each, 3)}]
            for (name, column), each in found.items()
        }

    @cached_property
    def _examined(self) -> pd.Series:
        examined = females_examined(self.draws.inputs, self.strategy)
        return examined[examined > 0]

    def _pregnancy(self, i: int, years: np.ndarray, rates: np.ndarray) -> Columns:
        ages, examined = self._examined.index.to_numpy(), self._examined.to_numpy()
        classes = ages - self.draws.inputs.classes[0]
        true = rates[:, classes.clip(0, rates.shape[1] - 1)].clip(0, 1) * (classes >= 0)
        # A stream for each year, so that a past year's sample is the same at every assessment.
        pregnant = [
            np.random.default_rng([*self.seeds[i], year, 0]).binomial(examined, rate)
            for year, rate in zip(years, true, strict=True)
        ]
        return {
            "year": np.repeat(years, len(ages)),
            "age": np.tile(ages, len(years)),
            "examined": np.tile(examined, len(years)) * 1.0,
            "pregnant": np.ravel(pregnant) * 1.0,
            "rate": np.nan,
        }

    def _ages(self, i: int, years: np.ndarray, numbers: np.ndarray) -> Columns:
        table, structure = self._real["age_samples"], self.draws.model.structure
        ages = np.arange(1, max(table["age"].max(), numbers.shape[1] - 1) + 1)
        size = self.strategy.age_samples
        if size == "recent":
            recent = table[(table["year"] > years[0] - 1 - RECENT_YEARS) & (table["age"] > 0)]
            size = round(recent["count"].sum() / RECENT_YEARS)
        available = _unfolded(numbers[:, 1:], len(ages), self.draws.values("mortality")[i, -1])
        if "selectivity_late" in self.draws.model.needed:
            youngest = np.maximum(ages, structure.age_samples_from)
            shape = selectivity_shape(youngest, structure)
            available = available * np.exp(self._true("selectivity_late", i, 0.0) * shape)
        precision, counts = self._true("age_precision", i, np.inf), []
        for year, seals in zip(years, available + TINY, strict=True):
            rng, shares = np.random.default_rng([*self.seeds[i], year, 1]), seals / seals.sum()
            if np.isfinite(precision):
                shares = rng.dirichlet(shares * precision + TINY)
            counts.append(rng.multinomial(size, shares))
        return {
            "year": np.repeat(years, len(ages)),
            "age": np.tile(ages, len(years)),
            "count": np.ravel(counts) * 1.0,
        }


def _unfolded(older: np.ndarray, ages: int, mortality: float) -> np.ndarray:
    """[year, age], with the plus group spread over further ages as its mortality implies."""
    left = np.exp(-mortality * np.arange(ages - older.shape[1] + 1))
    return np.hstack([older[:, :-1], older[:, -1:] * -np.diff(left, append=0)])


def _joined(name: str, real: pd.DataFrame, new: Sequence[Columns]) -> pd.DataFrame:
    """A table with further rows, in a stock's order."""
    if not new:
        return real
    kept = list(TABLES[name].kept)
    sizes = [max(np.size(c) for c in part.values() if np.ndim(c)) for part in new]
    added = {
        c: np.concatenate([np.broadcast_to(p[c], n) for p, n in zip(new, sizes, strict=True)])
        for c in kept
    }
    table = pd.concat([real, pd.DataFrame(added).astype(real.dtypes)])
    return table.sort_values(kept[: TABLES[name].keys], ignore_index=True)
