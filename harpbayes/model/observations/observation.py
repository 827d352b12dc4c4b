"""What an observation is: its table, its expected value given the herd, and its distribution."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from harpbayes.base.settings import suggest
from harpbayes.dynamics.arrays import Array
from harpbayes.model.component import Component
from harpbayes.model.observations.families import Family
from harpbayes.model.setup import Setup, Spec
from harpbayes.model.years import Years
from harpbayes.presentation import display, plotting


@dataclass(frozen=True)
class HerdByRow:
    """The herd in the year of each of some `rows`, with the row as the last axis but for draws."""

    rows: pd.DataFrame
    years: Years
    # By name, the herd's arrays for those years, with the year as the first axis.
    course: Mapping[str, Array]
    # In a fit: what the names of the model's data begin with, and their axis.
    names: tuple[str, ...] = ("",)

    def _by_row(self, name: str) -> Array:
        chosen = self.course[name][self.rows["year"].to_numpy() - self.years.years[0]]
        return chosen if name in ("pups", "population") else chosen.swapaxes(0, 1)

    @property
    def xp(self) -> Any:
        """NumPy or `pytensor.tensor`, for functions such as `xp.exp`."""
        return self.years.xp

    @property
    def pups(self) -> Array:
        """The pups born."""
        return self._by_row("pups")

    @property
    def population(self) -> Array:
        """The total, pups included."""
        return self._by_row("population")

    @property
    def numbers(self) -> Array:
        """[age, row]: numbers at age as the pups are born, before the hunt."""
        return self._by_row("numbers")

    @property
    def pregnancy(self) -> Array:
        """[class, row]: the pregnancy rate of each age class, the last of which is the adults."""
        return self._by_row("pregnancy")

    @property
    def kill(self) -> Array:
        """[pups or older, row]: the seals killed, struck and lost included."""
        kill = self._by_row("kill")
        return self.xp.stack([kill[0], kill[1:].sum(axis=0)]) if self.years.setup.by_age else kill

    def parameter(self, name: str) -> Array:
        """Any parameter of the model."""
        return self.years.parameter(name)

    def column(self, name: str) -> Array:
        """A column of numbers in the observation's table."""
        if name not in (numbers := self.rows.select_dtypes(["number", "bool"])):
            raise self.years.setup.refusal(
                f"finds no column of numbers '{name}'. {suggest(name, map(str, numbers))}"
            )
        prefix, *axis = self.names
        return self.years.data(numbers[name], f"{prefix}_{name}", *axis)


class Effort(NamedTuple):
    """How a managed herd is watched: by `surveyed` years with a CV, and by yearly samples."""

    years: np.ndarray
    surveyed: np.ndarray
    survey_cv: float
    # The females examined by age, and the seals aged, each year.
    examined: pd.Series
    aged: int | str


class Observation(Component):
    """A kind of data on the herd. Subclass it, and add it to a model with `ModelSpec.with_own`.

    Write `expected` and `distribution`. The fit, the checks, `simulate`, `triggers`, the closed
    loop and the report all work from those two.

    Attributes
    ----------
    name : str
        The name of its variable in the model, and in the checks' sentences.
    table, column : str
        The stock's table that holds it, and the column that holds what was observed.
    parameters : dict of Parameter
        By name, each with its prior.
    is_survey : bool, default False
        Whether it measures the herd's size. The hindcast predicts such data, and they count
        toward a stock's being data rich.
    """

    table: str
    column: str
    is_survey: bool = False
    # Whether it measures the share of females that breed, whether it shows at least how good a
    # year was for births, and whether a year's rows are known before that year's pups are born.
    is_fecundity: ClassVar[bool] = False
    shows_births: ClassVar[bool] = False
    precedes_births: ClassVar[bool] = False
    # Whether the checks judge each row, or only all rows together.
    pointwise: ClassVar[bool] = True
    # Whether it can be drawn from a herd whose own model lacks it, and whether it counts all ages.
    takes_any_herd: ClassVar[bool] = False
    counts_all_ages: ClassVar[bool] = False
    # The column that says how exact a row is, for the checks' tables.
    size_column: ClassVar[str] = "se"

    def expected(self, herd: HerdByRow) -> Array:
        """What each row would be without error.

        Parameters
        ----------
        herd : HerdByRow
            The herd in the year of each row, the row's own columns, and the parameters.

        Returns
        -------
        array
        """
        raise NotImplementedError(f"{type(self).__name__} needs a method expected(herd).")

    def distribution(self, expected: Array, herd: HerdByRow) -> Family:
        """How each row varies about its expected value.

        Parameters
        ----------
        expected : array
            What `expected` gave.
        herd : HerdByRow
            As for `expected`.

        Returns
        -------
        Normal, LogNormal, Poisson, NegativeBinomial or Binomial
        """
        raise NotImplementedError(f"{type(self).__name__} needs a method distribution.")

    def family(self, herd: HerdByRow) -> Family:
        return self.distribution(self.expected(herd), herd)

    # Its words: for one row, for all of them, and under its figure in the report.

    @property
    def kind(self) -> str:
        return self.name

    @property
    def title(self) -> str:
        return self.name

    @property
    def pool(self) -> str:
        """Observations with the same pool are tested together."""
        return self.title

    @property
    def unit(self) -> str:
        """What it finds, as in "500 pups"."""
        return f"in {self.name}"

    @property
    def axis_label(self) -> str:
        return plotting.label(self.kind)

    @property
    def caption(self) -> str:
        return f"{self.title}: the data against the fit's 95% predictive intervals."

    # Its rows.

    def tables_used(self, spec: Spec) -> tuple[str, ...]:
        return (self.table, *self.tables)

    def check(self, setup: Setup) -> None:
        numbers = list(setup.table(self.table).select_dtypes("number"))
        if self.column not in numbers:
            raise setup.refusal(
                f"finds no column of numbers '{self.column}' in {self.table}. "
                f"{suggest(self.column, numbers)}"
            )

    def rows(self, setup: Setup) -> pd.DataFrame:
        """Those that are fitted. Of the year after the last catch, only the spring is known."""
        table = setup.table(self.table)
        last = setup.years[-1] if self.is_survey or self.precedes_births else setup.stock.years[-1]
        return table[table["year"].between(self.first_year(setup), last)].reset_index(drop=True)

    def first_year(self, setup: Setup) -> int:
        return max(setup.years[0], setup.stock.years[0])

    def assumptions(self, setup: Setup) -> list[str]:
        unused = set(setup.table(self.table)["year"]) - set(self.rows(setup)["year"])
        return [f"The rows of {self.table} for {display.years(unused)} are not used."] * bool(
            unused
        )

    def observed(self, rows: pd.DataFrame) -> np.ndarray:
        return rows[self.column].to_numpy()

    def labels(self, rows: pd.DataFrame) -> list[str]:
        """A name for each row, which begins with its year."""
        repeats = zip(rows["year"], rows.groupby("year").cumcount(), strict=True)
        return [f"{year} ({n + 1})" if n else str(year) for year, n in repeats]

    def series(self, rows: pd.DataFrame) -> list[str]:
        """The series in which each row's residual is plotted."""
        return [self.kind] * len(rows)

    def axes(self, rows: pd.DataFrame) -> dict[str, Any]:
        """The dimensions of its variable in the model, with their labels."""
        return {f"{self.name}_row": self.labels(rows)}

    def without(self, setup: Setup, rows: pd.DataFrame) -> pd.DataFrame:
        """Its table without these of its rows."""
        table = setup.table(self.table)
        fitted = table.index[table["year"].isin(self.rows(setup)["year"])]
        return table.drop(index=fitted[rows.index])

    def last_cohort(self, setup: Setup, rows: pd.DataFrame) -> int:
        """The last year whose pups it has seen again, by default as mothers."""
        return rows["year"].max() - setup.classes[-1] if self.is_survey else 0

    # Simulated data.

    def planned(self, setup: Setup, effort: Effort) -> pd.DataFrame:
        """Its rows in a managed herd's years. By default, the last year's are repeated."""
        rows = self.rows(setup)
        last = rows[rows["year"] == rows["year"].max()].drop(columns="year")
        years = effort.surveyed if self.is_survey else effort.years
        return pd.DataFrame({"year": years}).merge(last, how="cross")

    def plausible(self, setup: Setup, rows: pd.DataFrame, drawn: np.ndarray) -> np.ndarray:
        """Which simulated data sets [draw, row] could have come from a living herd."""
        drawn = drawn.reshape(len(drawn), -1)
        return np.isfinite(drawn).all(axis=1) & (drawn.any(axis=1) | (not self.is_survey))

    def as_table(
        self, setup: Setup, rows: pd.DataFrame, drawn: np.ndarray, expected: np.ndarray | None
    ) -> pd.DataFrame:
        """The rows as the stock's table holds them, with simulated values."""
        return rows.assign(**{self.column: drawn})

    def plot(self, ax: Any, rows: pd.DataFrame, drawn: np.ndarray, label: str) -> None:
        """The data against the 95% intervals of some predictions [draw, row]."""
        # A year's several rows are set side by side.
        by_year = rows.groupby("year")["year"]
        at = rows["year"] + by_year.cumcount() / by_year.transform("size")
        plotting.against_predictions(ax, at, self.observed(rows), drawn, label)
        ax.set_ylabel(self.axis_label)
