"""The reported catches, in a model that estimates the kill."""

from typing import Any, ClassVar

import numpy as np
import pandas as pd

from harpbayes.base import limits
from harpbayes.dynamics.arrays import Array
from harpbayes.dynamics.herd import TINY
from harpbayes.model.observations.families import LogNormal
from harpbayes.model.observations.observation import Effort, HerdByRow, Observation
from harpbayes.model.parameter import Parameter
from harpbayes.model.setup import AGE_GROUPS, Setup, Spec


class Catches(Observation):
    """Each year's kill of pups, and of older seals, is log-normal about the model's."""

    name, table, column, kind, title = "caught", "removals", "killed", "catch", "catches"
    parameters: ClassVar = {"catch_cv": Parameter("CV of a year's reported catch")}
    # A hindcast keeps them, or the year's hunt would be unknown.
    precedes_births = True
    pointwise = False
    caption = ""

    def expected(self, herd: HerdByRow) -> Array:
        return herd.kill[herd.rows["group"].to_numpy(), np.arange(len(herd.rows))] + TINY

    def distribution(self, expected: Array, herd: HerdByRow) -> LogNormal:
        return LogNormal(expected, herd.parameter("catch_cv"))

    def is_on(self, spec: Spec) -> bool:
        return spec.competing

    def check(self, setup: Setup) -> None:
        pass

    def assumptions(self, setup: Setup) -> list[str]:
        return []

    def rows(self, setup: Setup) -> pd.DataFrame:
        years, groups = np.nonzero(setup.kill > 0)
        killed = setup.kill[years, groups]
        return pd.DataFrame({"year": setup.years[years], "group": groups, "killed": killed})

    def labels(self, rows: pd.DataFrame) -> list[str]:
        return [f"{row.year}, {AGE_GROUPS[row.group]}" for row in rows.itertuples()]

    def axes(self, rows: pd.DataFrame) -> dict[str, Any]:
        return {"catch": self.labels(rows)}

    def planned(self, setup: Setup, effort: Effort) -> pd.DataFrame:
        rows = self.rows(setup)
        return rows[rows["year"].isin(effort.years)].reset_index(drop=True)

    def plausible(self, setup: Setup, rows: pd.DataFrame, drawn: np.ndarray) -> np.ndarray:
        return ((drawn >= 1) & (drawn < limits.SEALS)).all(axis=1)

    def as_table(
        self, setup: Setup, rows: pd.DataFrame, drawn: np.ndarray, expected: np.ndarray | None
    ) -> pd.DataFrame:
        """Each source keeps its share of the year's catch."""
        times, table = np.ones(setup.kill.shape), setup.stock.table(self.table)
        times[rows["year"] - setup.years[0], rows["group"]] = drawn / rows["killed"]
        table[list(AGE_GROUPS)] *= times[table["year"] - setup.years[0]]
        return table
