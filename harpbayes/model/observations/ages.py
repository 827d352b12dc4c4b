"""The ages of sampled seals."""

from typing import Any, ClassVar

import numpy as np
import pandas as pd
from pydantic import Field

from harpbayes.base import limits
from harpbayes.base.settings import Whole
from harpbayes.dynamics.arrays import Array
from harpbayes.dynamics.herd import TINY
from harpbayes.model.observations.families import DirichletMultinomial
from harpbayes.model.observations.observation import Effort, HerdByRow, Observation
from harpbayes.model.parameter import Parameter
from harpbayes.model.parts.sampling import Selectivity
from harpbayes.model.setup import RECENT_YEARS, Setup
from harpbayes.model.tables import fold, wide
from harpbayes.presentation import display, plotting

# Lets a cohort that the hunt wiped out still be seen, by an ageing error.
_MISAGED = 1e-4
# A herd whose own model has no age samples is sampled at random.
_AT_RANDOM = 1e9


def _ages(rows: pd.DataFrame) -> np.ndarray:
    return rows.columns.drop(["year", "total"]).to_numpy(int)


def _unfolded(herd: HerdByRow, oldest: int) -> Array:
    """Numbers at age, with the plus group spread up to `oldest` as its mortality implies."""
    numbers, further = herd.numbers, oldest - herd.years.setup.oldest
    if not further:
        return numbers
    left = np.exp(-herd.parameter("mortality")[-1] * np.arange(further + 1)[:, None, None])
    return np.concatenate([numbers[:-1], numbers[-1] * -np.diff(left, axis=0, append=0)])


class AgeSamples(Observation):
    """counts ~ DirichletMultinomial(age_precision * each age's share of those available).

    A row is a year, with its total and a column for each age.
    """

    name, table, column, kind, title = "aged", "age_samples", "count", "ages", "age samples"
    switch = "age_samples"
    parameters: ClassVar = {
        "age_precision": Parameter("most seals that one year's age sample is worth")
    }
    settings: ClassVar = {"age_samples_from": (Whole, Field(8, ge=1, le=limits.AGE))}
    pointwise, takes_any_herd = False, True
    caption = "The age samples of all years together, against 95% predictive intervals."

    def expected(self, herd: HerdByRow) -> Array:
        """[row, age]: each age's share of the seals that are old enough to be used."""
        ages, years = _ages(herd.rows), herd.rows["year"].to_numpy()
        available = _unfolded(herd, ages[-1])[ages[0] :].swapaxes(0, 1)
        available = available * Selectivity().of(herd.years, years, ages)
        spec = herd.years.setup.spec
        first = spec.structure.age_samples_from - ages[0] if self.is_on(spec) else 0
        return available * (1 / (available[:, first:].sum(axis=1, keepdims=True) + TINY))

    def distribution(self, expected: Array, herd: HerdByRow) -> DirichletMultinomial:
        if not self.is_on(herd.years.setup.spec):
            return DirichletMultinomial(herd.column("total"), _AT_RANDOM * expected + TINY)
        weight = herd.parameter("age_precision") * (expected + _MISAGED)
        return DirichletMultinomial(herd.column("total"), weight)

    def rows(self, setup: Setup) -> pd.DataFrame:
        """From the youngest age used to the plus group."""
        table = wide(super().rows(setup))
        counts = table.reindex(columns=range(max(table.columns, default=0) + 1)).fillna(0)
        folded = pd.DataFrame(fold(counts.to_numpy(), setup.oldest).astype("int64"), table.index)
        used = folded.loc[:, setup.spec.structure.age_samples_from :]
        return used.assign(total=used.sum(axis=1))[lambda rows: rows["total"] > 0].reset_index()

    def observed(self, rows: pd.DataFrame) -> np.ndarray:
        return rows[_ages(rows)].to_numpy()

    def axes(self, rows: pd.DataFrame) -> dict[str, Any]:
        return {"aged_year": rows["year"].tolist(), "sampled_age": _ages(rows)}

    def last_cohort(self, setup: Setup, rows: pd.DataFrame) -> int:
        sampled = setup.stock.table(self.table).query("count > 0")["year"].max()
        return sampled - setup.spec.structure.age_samples_from

    def check(self, setup: Setup) -> None:
        setup.need_below_oldest("age_samples_from")
        if (last := setup.stock.table(self.table)["age"].max()) < setup.oldest:
            raise setup.refusal(
                f"has a plus group at {setup.oldest}, but the age samples end at {last}. Lower "
                f"oldest_age to {last}. If {last} is no plus group, add rows of 0 for the older "
                "ages."
            )
        if self.rows(setup).empty:
            raise setup.refusal("finds no seal in age_samples from age_samples_from on. Lower it.")

    def assumptions(self, setup: Setup) -> list[str]:
        counts = wide(setup.stock.table(self.table))
        used = range(setup.spec.structure.age_samples_from, counts.columns.max() + 1)
        said = [f"The age samples are used from age {used[0]}."]
        if len(gaps := counts.index[counts.reindex(columns=used).isna().any(axis=1)]):
            said.append(
                f"age_samples has no count for some ages in {display.years(gaps)}, taken as 0."
            )
        return said

    def planned(self, setup: Setup, effort: Effort) -> pd.DataFrame:
        table, total = setup.table(self.table), effort.aged
        if total == "recent":
            recent = table[(table["year"] >= effort.years[0] - RECENT_YEARS) & (table["age"] > 0)]
            total = round(recent["count"].sum() / RECENT_YEARS)
        ages = range(1, max(table["age"].max(), setup.oldest) + 1)
        return pd.DataFrame({"year": effort.years, "total": total} | dict.fromkeys(ages, 0))

    def as_table(
        self, setup: Setup, rows: pd.DataFrame, drawn: np.ndarray, expected: np.ndarray | None
    ) -> pd.DataFrame:
        counts = pd.DataFrame(drawn * 1.0, rows["year"], _ages(rows))
        return counts.stack().rename_axis(["year", "age"]).reset_index(name="count")

    def plot(self, ax: Any, rows: pd.DataFrame, drawn: np.ndarray, label: str) -> None:
        totals = self.observed(rows).sum(axis=0), drawn.sum(axis=1)
        plotting.against_predictions(ax, _ages(rows), *totals, label)
        plotting.in_seals(ax, "Sampled", years=False)
        ax.set_xlabel("Age (the last is a plus group)")
