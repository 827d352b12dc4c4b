"""The ages of sampled seals, and how much more often some ages are sampled."""

from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from harpbayes.base import limits
from harpbayes.base.settings import Whole
from harpbayes.dynamics.herd import TINY
from harpbayes.model.parameter import REAL, Parameter
from harpbayes.model.parts.part import Part, Terms
from harpbayes.model.tables import fold, wide
from harpbayes.presentation import display

if TYPE_CHECKING:
    from harpbayes.model.fitted import FittedYears
    from harpbayes.model.inputs import Inputs
    from harpbayes.model.spec import ModelSpec


# Lets a cohort that the hunt wiped out still be seen, by an ageing error.
_MISAGED = 1e-4


def counts_by_age(inputs: "Inputs") -> pd.DataFrame:
    """Counts by year and age, from the youngest age used to the plus group."""
    table = wide(inputs.stock.table("age_samples")).loc[inputs.years[0] :]
    counts = table.reindex(columns=range(table.columns.max() + 1)).fillna(0).to_numpy()
    folded = pd.DataFrame(fold(counts, inputs.oldest).astype("int64"), index=table.index)
    used = folded.loc[:, inputs.spec.structure.age_samples_from :]
    return used[used.sum(axis=1) > 0]


class AgeSamples(Part):
    """counts ~ DirichletMultinomial(age_precision * each age's share of those available)."""

    name = "age_samples"
    parameters: ClassVar = {
        "age_precision": Parameter("most seals that one year's age sample is worth")
    }
    settings: ClassVar = {"age_samples_from": (Whole, Field(8, ge=1, le=limits.AGE))}
    tables = ("age_samples",)

    def check(self, inputs: "Inputs") -> None:
        inputs.need_below_oldest("age_samples_from")
        if (last := inputs.stock.table("age_samples")["age"].max()) < inputs.oldest:
            raise inputs.refusal(
                f"has a plus group at {inputs.oldest}, but the age samples end at {last}. Lower "
                "oldest_age, or add rows of 0 for the older ages."
            )
        if counts_by_age(inputs).empty:
            raise inputs.refusal("finds no seal in age_samples from age_samples_from on. Lower it.")

    def assumptions(self, inputs: "Inputs") -> list[str]:
        counts = wide(inputs.stock.table("age_samples"))
        used = range(inputs.spec.structure.age_samples_from, counts.columns.max() + 1)
        found = [f"The age samples are used from age {used[0]}."]
        if len(gaps := counts.index[counts.reindex(columns=used).isna().any(axis=1)]):
            found.append(
                f"age_samples has no count for some ages in {display.years(gaps)}, taken as 0."
            )
        return found

    def observe(self, terms: Terms, years: "FittedYears") -> None:
        from harpbayes.model.distributions import DirichletMultinomial

        counts, dims = counts_by_age(years.inputs), ("aged_year", "sampled_age")
        years.model.add_coords(dict(zip(dims, (counts.index, counts.columns), strict=True)))
        rows = years.data("aged_index", counts.index - years.inputs.years[0], "aged_year")
        available = years.model["numbers"][:, counts.columns[0] :][rows] * terms.selectivity
        precision = years.parameter("age_precision")
        each = precision / (available.sum(axis=1, keepdims=True) + TINY)
        total = years.data("aged_total", counts.sum(axis=1), "aged_year")
        seen, weight = (
            years.data("aged_counts", counts, dims),
            available * each + _MISAGED * precision,
        )
        DirichletMultinomial("aged", total, weight, observed=seen, dims=dims)


def selectivity_shape(ages: np.ndarray, structure: Any) -> np.ndarray:
    """The share of the log selectivity that each age has, of those from the first sampled."""
    below = np.maximum(structure.fully_sampled_age - ages, 0)
    return below / below[0] if structure.selectivity_shape == "line" else np.sign(below)


class Selectivity(Part):
    """Young seals are sampled more, or less, often than their numbers imply, in two periods.

    The log selectivity is the period's parameter at the first sampled age. It is 0 from
    `fully_sampled_age`, which it reaches in a straight line or in one step.
    """

    name = "selectivity"
    parameters: ClassVar = {
        "selectivity_early": Parameter(
            "log selectivity of the youngest sampled age, at first", REAL
        ),
        "selectivity_late": Parameter("the same, from selectivity_changes_in", REAL),
    }
    settings: ClassVar = {
        "fully_sampled_age": (Whole, Field(8, ge=1, le=limits.AGE)),
        "selectivity_changes_in": (Whole, Field(2001)),
        "selectivity_shape": (Literal["line", "step"], Field("line")),
    }
    requires = ("age_samples",)

    def needed(self, spec: "ModelSpec") -> list[str]:
        young = spec.structure.age_samples_from < spec.structure.fully_sampled_age
        return list(self.parameters) if young else []

    def observe(self, terms: Terms, years: "FittedYears") -> None:
        structure, counts = years.inputs.spec.structure, counts_by_age(years.inputs)
        if not self.needed(years.inputs.spec):
            return
        shape = selectivity_shape(counts.columns.to_numpy(), structure)
        by_period = years.xp.stack([years.parameter(name) for name in self.parameters])
        period = (counts.index.to_numpy() >= structure.selectivity_changes_in).astype(int)
        terms.selectivity = years.xp.exp(by_period[:, None] * shape)[period]
