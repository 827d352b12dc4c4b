"""The data that a managed herd yields: its stock's tables, with rows for the simulated years.

Each observation draws its own rows, from the distribution that it has in the true herd's fit.
"""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from harpbayes.evaluation.herds.timetable import Timetable, females_examined
from harpbayes.evaluation.herds.truth import TrueHerds, Year
from harpbayes.evaluation.strategies import Strategy, Trial
from harpbayes.future.future import Future, other_landed
from harpbayes.future.years import ProjectedYears
from harpbayes.model.inputs import Inputs
from harpbayes.model.observations.estimates import Estimate
from harpbayes.model.observations.observation import Effort, Observation
from harpbayes.model.setup import Setup
from harpbayes.posterior.draws import PlainDraws
from harpbayes.posterior.observed import herd_by_row
from harpbayes.stock import Stock
from harpbayes.stock.schema import key_columns

# The tables of yearly series that harpbayes knows. A user's part may read more.
_SERIES = ("ice_anomalies", "climate", "covariates")
# A model that needs these cannot be refitted, as nothing simulates their later rows.
NOT_SIMULATED = ("catch_at_age",)


@dataclass(frozen=True)
class Records:
    """What is recorded whatever the herd does. The year is first, and the replicate last."""

    # By each hunt outside the quota, the pups and older seals that it sets out to land.
    landed: Mapping[str, np.ndarray]
    ice_survival: np.ndarray
    # By table of series: the past year whose values each year repeats, and what is added to them.
    like: Mapping[str, np.ndarray]
    shifts: Mapping[str, float]

    @classmethod
    def of(cls, years: ProjectedYears, future: Future) -> "Records":
        stock, ice, terms = years.stock, future.ice_survival, years.terms()
        if years.assumptions.ice_survival is None and terms.ice_survival is not None:
            # The true loss is the model's. The ice table has what observers made of such a year.
            table = stock.ice_survival.reindex(years.fit.years, fill_value=1.0)
            ice = table.to_numpy()[years.rows("ice")[0]]
        observed = {each.table for each in years.fit.model.observations}
        series = [n for n in (*_SERIES, *(stock.settings.own_tables or ())) if n not in observed]
        return cls(
            {hunt.source: other_landed(hunt, years) for hunt in future.others},
            ice,
            {name: years.like(name, 0)[0] for name in series},
            {name: years.shift(name) for name in series},
        )

    def take(self, replicates: np.ndarray) -> "Records":
        def some(arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
            return {name: each[..., replicates] for name, each in arrays.items()}

        ice = self.ice_survival[:, replicates]
        return Records(some(self.landed), ice, some(self.like), self.shifts)

    def series(self, stock: Stock, name: str, i: int, years: np.ndarray) -> pd.DataFrame:
        """A table's rows for these years in replicate `i`. Those that the stock has are kept."""
        table = stock.table(name, every_year=True)
        like = pd.DataFrame({"year": years, "like": self.like[name][: len(years), i]})
        drawn = like.merge(table.rename(columns={"year": "like"})).drop(columns="like")
        if self.shifts[name]:
            drawn[table.columns[-1]] += self.shifts[name]
        return pd.concat([table[table["year"].isin(years)], drawn]).drop_duplicates(
            key_columns(name)
        )


def further_cv(draws: PlainDraws) -> np.ndarray:
    """By draw: the CV that the model's first kind of survey has beyond any stated one."""
    observation, rows = next(pair for pair in draws.inputs.observed.items() if pair[0].is_survey)
    if not isinstance(observation, Estimate):
        return np.zeros(len(draws.values("population")))
    exact = rows.head(1).assign(se=0.0, cv=0.0)
    family = observation.distribution(np.ones((1, 1)), herd_by_row(draws, exact))
    return np.broadcast_to(family.sd, (1, len(draws.values("population"))))[0]


def to_simulate(truth: Inputs, manager: Inputs) -> list[Observation]:
    """The true herd's observations, and the samples that only the manager's model takes."""
    own = {each.name: each for each in truth.observed}
    samples = [each for each in manager.spec.observations if each.takes_any_herd]
    return [*own.values(), *(each for each in samples if each.name not in own)]


@dataclass(frozen=True)
class Monitor:
    """The observer."""

    herds: TrueHerds
    draws: PlainDraws
    records: Records
    trial: Trial
    strategy: Strategy
    timetable: Timetable
    # The manager's model, on the real data.
    manager: Inputs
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
    def _real(self) -> Stock:
        """The stock to its last year, with the hunts as the plans have them after it."""
        stock, future = self.draws.stock, self.herds.future
        last, hunts = stock.years[-1], [future.quota, *future.others]
        # A spring that was fitted keeps its real rows, on which the true herds already rest.
        ends = {each.table: rows["year"].max() for each, rows in self.draws.inputs.observed.items()}
        tables = {
            name: table[table["year"] <= max(last, ends.get(name, last))]
            for name, table in stock.tables.items()
            if "year" in table
        }
        tables |= {name: stock.table(name).iloc[:0] for name in NOT_SIMULATED}
        reporting = stock.table("reporting").query("from_year <= @last")
        shares = [
            (h.source, stock.years[0], 1.0, 1.0)
            for h in hunts
            if h.source not in set(reporting["source"])
        ]
        shares += [(h.source, *row) for h in hunts for row in ((last + 1, *h.reported), *h.changes)]
        new = pd.DataFrame(shares, columns=reporting.columns)
        tables["reporting"] = _joined(
            "reporting", reporting, [new.drop_duplicates(["source", "from_year"], keep="last")]
        )
        tables["removals"] = _joined("removals", tables["removals"], [
            pd.DataFrame({"year": stock.years, "source": h.source, "pups": 0.0, "older": 0.0})
            for h in hunts if h.source not in stock.sources
        ])  # fmt: skip
        # Unless it is stated, the quota would pass to whichever hunt had come to be the largest.
        settings = stock.settings.replace(quota_source=stock.quota_source)
        return replace(stock, settings=settings).with_tables(tables, "as simulated")

    def _longer(self, stock: Stock, rows: Mapping[str, list[pd.DataFrame]]) -> Stock:
        real = self._real
        tables = {n: _joined(n, real.table(n, every_year=True), new) for n, new in rows.items()}
        return stock.with_tables(tables, "as simulated")

    def _stock(self, i: int, history: Year) -> Stock:
        """`history` is that of replicate `i`, with the year as its first axis."""
        count, records = len(history.numbers), self.records
        years = self.herds.future.years[:count]
        landed = {
            name: each[:count, :, i] * history.filled for name, each in records.landed.items()
        }
        landed[self.herds.future.quota.source] = history.landed
        rows = {
            "removals": [
                pd.DataFrame(each.round(), columns=["pups", "older"]).assign(
                    year=years, source=name
                )
                for name, each in landed.items()
            ],
            "ice": [pd.DataFrame({"year": years, "survival": records.ice_survival[:count, i]})],
        }
        for name in records.like.keys() & self.manager.tables_needed:
            rows[name] = [records.series(self.draws.stock, name, i, years)]
        hunted = self._longer(self._real, rows)

        setup, truth = Setup(hunted, self.draws.model), PlainDraws.of(self.draws, np.array([i]))
        effort = Effort(
            years,
            years[self.timetable.surveyed[:count]],
            self.strategy.survey_cv,
            self._examined,
            self.strategy.age_samples,
        )
        course = {
            "numbers": history.numbers,
            "pups": history.numbers[:, 0],
            "population": history.numbers.sum(axis=1),
            "pregnancy": history.rates,
            # As recorded: a kill that a trial hides is hidden from the catches too.
            "kill": (setup.landed / setup.reported).sum(axis=1)[-count:],
        }
        observed = {
            each.table: self._observed(each, setup, effort, truth, course, self.seeds[i])
            for each in to_simulate(self.draws.inputs, self.manager)
        }
        return self._longer(hunted, observed)

    @cached_property
    def _examined(self) -> pd.Series:
        return females_examined(self.draws.inputs, self.strategy)

    def _observed(
        self,
        observation: Observation,
        setup: Setup,
        effort: Effort,
        truth: PlainDraws,
        course: Mapping[str, np.ndarray],
        seed: Sequence[int],
    ) -> list[pd.DataFrame]:
        """An observation's rows for the simulated years."""
        real = self._real.table(observation.table, every_year=True)["year"]
        rows = observation.planned(setup, effort)
        rows = rows[~rows["year"].isin(real)].reset_index(drop=True)
        if rows.empty:
            return []
        arrays = {name: each[..., None] for name, each in course.items()}
        herd = herd_by_row(truth, rows, arrays, effort.years[0])
        expected = observation.expected(herd)
        if observation.is_survey:
            begun = [self.trial.has_begun(year - effort.years[0]) for year in rows["year"]]
            expected = expected * np.where(begun, self.trial.survey_bias, 1.0)[:, None]
        family = observation.distribution(expected, herd).spread((len(rows), 1))
        # A stream for each year, so that a past year's data are the same at every assessment.
        stream = zlib.crc32(observation.name.encode())
        drawn = [
            family[at].draw(np.random.default_rng([*seed, year, stream]))
            for year, at in rows.groupby("year").indices.items()
        ]
        table = observation.as_table(setup, rows, np.concatenate(drawn)[..., 0], expected[..., 0])
        return [table[table["year"] >= effort.years[0]]]


def _joined(name: str, real: pd.DataFrame, new: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """A table with further rows, in a stock's order."""
    table = pd.concat([real, *(each[real.columns].astype(real.dtypes) for each in new)])
    return table.sort_values(key_columns(name), kind="stable", ignore_index=True)
