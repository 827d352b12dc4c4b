"""Females examined for pregnancy, by year and age."""

from typing import Any

import numpy as np
import pandas as pd

from harpbayes.dynamics.arrays import Array
from harpbayes.model.observations.families import Binomial
from harpbayes.model.observations.observation import Effort, HerdByRow, Observation
from harpbayes.model.setup import Setup, Spec
from harpbayes.presentation import plotting
from harpbayes.stock.schema import pregnancy_samples


class PregnancySamples(Observation):
    """pregnant ~ Binomial(examined, the year's rate at that age)."""

    name, table, column = "pregnant", "pregnancy", "pregnant"
    kind, title = "pregnancy", "pregnancy samples"
    size_column = "examined"
    is_fecundity = shows_births = precedes_births = takes_any_herd = True
    # They are drawn with the rates.
    caption = ""

    def expected(self, herd: HerdByRow) -> Array:
        classes = herd.years.setup.classes
        column = herd.rows["age"].to_numpy() - classes[0]
        rate = herd.pregnancy[column.clip(0, len(classes) - 1), np.arange(len(column))]
        return rate if (column >= 0).all() else rate * herd.years.data(column >= 0)

    def distribution(self, expected: Array, herd: HerdByRow) -> Binomial:
        return Binomial(herd.column("examined"), expected)

    def is_on(self, spec: Spec) -> bool:
        return spec.samples_pregnancy

    def tables_used(self, spec: Spec) -> tuple[str, ...]:
        return ()

    def check(self, setup: Setup) -> None:
        if setup.spec.structure.pregnancy == "estimated" and self.rows(setup).empty:
            raise setup.refusal("needs pregnancy samples, but none was examined. Add samples.")

    def assumptions(self, setup: Setup) -> list[str]:
        return []

    def rows(self, setup: Setup) -> pd.DataFrame:
        rows = pregnancy_samples(super().rows(setup))
        plus = np.where(rows["age"] == setup.classes[-1], "+", "")
        return rows.assign(series="age " + rows["age"].astype(str) + plus)

    def labels(self, rows: pd.DataFrame) -> list[str]:
        return [f"{row.year}, {row.series}" for row in rows.itertuples()]

    def series(self, rows: pd.DataFrame) -> list[str]:
        return list(rows["series"])

    def axes(self, rows: pd.DataFrame) -> dict[str, Any]:
        return {"sample": self.labels(rows)}

    def without(self, setup: Setup, rows: pd.DataFrame) -> pd.DataFrame:
        # The rows stay, as the model takes its age classes from them.
        table = setup.table(self.table).set_index(["year", "age"])
        table.loc[list(zip(rows["year"], rows["age"], strict=True)), "examined"] = 0
        return table.reset_index()

    def planned(self, setup: Setup, effort: Effort) -> pd.DataFrame:
        each = effort.examined[effort.examined > 0].astype(float).rename_axis("age")
        years = pd.DataFrame({"year": effort.years})
        return years.merge(each.reset_index(name="examined"), how="cross")

    def as_table(
        self, setup: Setup, rows: pd.DataFrame, drawn: np.ndarray, expected: np.ndarray | None
    ) -> pd.DataFrame:
        return rows[["year", "age", "examined"]].assign(pregnant=drawn * 1.0, rate=np.nan)

    def plot(self, ax: Any, rows: pd.DataFrame, drawn: np.ndarray, label: str) -> None:
        """Of the oldest females alone, as shares."""
        oldest = rows[rows["age"] == rows["age"].max()]
        examined = oldest["examined"].to_numpy()
        shares = oldest["pregnant"] / examined, drawn[:, oldest.index] / examined
        plotting.against_predictions(ax, oldest["year"], *shares, label)
        ax.set(ylabel=f"Share pregnant, {oldest['series'].iloc[0]}", ylim=(0, 1.03))
