"""Estimates of a number of seals with a stated error: pup surveys, and counts of the herd."""

from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from harpbayes.base.settings import Number, Whole
from harpbayes.dynamics.arrays import Array
from harpbayes.dynamics.herd import TINY
from harpbayes.model.observations.families import Normal
from harpbayes.model.observations.observation import Effort, HerdByRow, Observation
from harpbayes.model.parameter import Parameter
from harpbayes.model.setup import Setup, Spec
from harpbayes.presentation import plotting

# A simulated estimate must be this many SEs above zero, or the herd counts as lost.
_ALIVE = 2.0
# Where the catches are simulated too, none may be more than this many times the largest real one.
_MOST_TIMES = 5


class Estimate(Observation):
    """estimate ~ Normal(the true number, SD), with SD^2 = se^2 + (cv * the true number)^2.

    A row has either an se or a cv. The part survey_error adds survey_cv to the second.
    """

    is_survey = True
    pool = "surveys"

    def distribution(self, expected: Array, herd: HerdByRow) -> Normal:
        sd = herd.column("se")
        if (relative := herd.rows["cv"] > 0).any():
            sd = sd * herd.years.data(~relative) + herd.column("cv") * (expected + TINY)
        if herd.years.setup.spec.parts.survey_error:
            sd = (sd**2 + (herd.parameter("survey_cv") * expected) ** 2) ** 0.5
        return Normal(expected, sd)

    def rows(self, setup: Setup) -> pd.DataFrame:
        """With the errors that the model uses."""
        rows = self._as_used(setup, super().rows(setup))
        relative = rows["year"].isin(setup.stock.stated_as_cv(self.table))
        relative &= setup.spec.structure.survey_cv_of == "true number"
        return rows.assign(cv=(rows["se"] / rows[self.column]).where(relative, 0.0))

    def _as_used(self, setup: Setup, rows: pd.DataFrame) -> pd.DataFrame:
        return rows

    def axes(self, rows: pd.DataFrame) -> dict[str, Any]:
        return {self.kind: self.labels(rows)}

    def bias(self, setup: Setup) -> float:
        """Roughly how much too low the herd is, where CVs are taken as those of the estimates."""
        rows = self.rows(setup)
        taken = rows[rows["year"].isin(setup.stock.stated_as_cv(self.table)) & (rows["cv"] == 0)]
        cv = (taken["se"] / taken[self.column]).median() if len(taken) else 0.0
        return 1 - (1 + cv**2) ** -2

    def assumptions(self, setup: Setup) -> list[str]:
        if self.rows(setup)["cv"].any():
            return [f"A CV stated for the {self.title} is a share of the true number."]
        if bias := self.bias(setup):
            return [
                f"A CV stated for the {self.title} is taken as a share of the estimate itself. Low "
                f"estimates then weigh most, which can put the herd about {bias:.0%} too low."
            ]
        return []

    def planned(self, setup: Setup, effort: Effort) -> pd.DataFrame:
        return pd.DataFrame({"year": effort.surveyed, "se": 0.0, "cv": effort.survey_cv})

    def plausible(self, setup: Setup, rows: pd.DataFrame, drawn: np.ndarray) -> np.ndarray:
        # Below the second bound the model would not take the SE that the row was drawn with.
        most_cv = setup.spec.structure.survey_max_cv
        least = rows["se"].to_numpy() * max(_ALIVE, 1 / most_cv if most_cv else 0)
        # A row with a CV, or one that found next to nothing, may be small again.
        least = np.where((rows["cv"] > 0) | (self.observed(rows) == 0), 1, least)
        # With estimated catches, nothing else ties the herd's size to that of the stated errors.
        most = _MOST_TIMES * self.observed(rows).max() if setup.spec.competing else np.inf
        return ((drawn > least) & (drawn < most)).all(axis=1)

    def as_table(
        self, setup: Setup, rows: pd.DataFrame, drawn: np.ndarray, expected: np.ndarray | None
    ) -> pd.DataFrame:
        seen = drawn.round().clip(0)
        # A survey's own SE follows the seals that were there. The stock's stated CV stays a CV.
        relative = rows["cv"] * (seen if expected is None else expected).clip(1)
        # With few digits, an exported table is read back as the very same numbers.
        se = rows["se"].where(rows["cv"] == 0, relative.map("{:.7g}".format).astype(float))
        return pd.DataFrame({"year": rows["year"], self.column: seen, "se": se})

    def plot(self, ax: Any, rows: pd.DataFrame, drawn: np.ndarray, label: str) -> None:
        super().plot(ax, rows, drawn, label)
        plotting.in_seals(ax, self.axis_label)


class PupSurveys(Estimate):
    name, table, column, kind, title = "surveyed", "surveys", "pups", "survey", "surveys"
    axis_label, unit, shows_births = "Pups", "pups", True
    # They are drawn with the pups.
    caption = ""
    settings: ClassVar = {
        "survey_se_doubled": (tuple[Whole, Whole] | None, Field(None)),
        "survey_max_cv": (Number | None, Field(None, gt=0)),
        "survey_cv_of": (Literal["true number", "estimate"] | None, Field(None)),
    }

    def expected(self, herd: HerdByRow) -> Array:
        return herd.pups

    def tables_used(self, spec: Spec) -> tuple[str, ...]:
        return ()

    def first_year(self, setup: Setup) -> int:
        return setup.years[0]

    def _doubled(self, setup: Setup, rows: pd.DataFrame) -> Any:
        years = setup.spec.structure.survey_se_doubled
        return 1 if years is None else 1 + rows["year"].between(*years)

    def _as_used(self, setup: Setup, rows: pd.DataFrame) -> pd.DataFrame:
        se = rows["se"] * self._doubled(setup, rows)
        if (most := setup.spec.structure.survey_max_cv) is not None:
            se = se.clip(upper=most * rows["pups"].where(rows["pups"] > 0))
        return rows.assign(se=se)

    def as_table(
        self, setup: Setup, rows: pd.DataFrame, drawn: np.ndarray, expected: np.ndarray | None
    ) -> pd.DataFrame:
        table = super().as_table(setup, rows, drawn, expected)
        return table.assign(se=table["se"] / self._doubled(setup, table))

    def assumptions(self, setup: Setup) -> list[str]:
        structure, said = setup.spec.structure, super().assumptions(setup)
        if structure.survey_se_doubled is not None:
            first, last = structure.survey_se_doubled
            said.append(f"The SEs of the surveys of {first} to {last} are doubled.")
        if structure.survey_max_cv is not None:
            said.append(f"No survey's CV is taken as over {structure.survey_max_cv:g}.")
        return said


class Counts(Estimate):
    """Counts of the herd, as at the moult, which see only a share of it."""

    name, table, column, kind, title = "counted", "counts", "count", "count", "counts"
    switch, axis_label, unit = "counts", "Counted", "seals"
    counts_all_ages = True
    caption = "The counts against the fit's 95% predictive intervals."
    parameters: ClassVar = {
        "seen_share": Parameter("share of the herd that a count sees", (0.0, 2.0), main=True)
    }

    def expected(self, herd: HerdByRow) -> Array:
        return herd.parameter("seen_share") * herd.population

    def last_cohort(self, setup: Setup, rows: pd.DataFrame) -> int:
        return rows["year"].max() - 1

    def assumptions(self, setup: Setup) -> list[str]:
        said = ["A count sees the same share, seen_share, of the whole herd in every year."]
        if PupSurveys().rows(setup).empty:
            said.append(
                "With no pup survey, the herd's size is the counts over seen_share, and so rests "
                "on that prior."
            )
        return said + super().assumptions(setup)
