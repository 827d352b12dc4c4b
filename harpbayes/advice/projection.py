"""A harvest plan's posterior-predictive projection, against the reference levels."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from harpbayes.advice import record
from harpbayes.advice.chance import Chance, chance, of_all
from harpbayes.advice.control import LEVELS
from harpbayes.advice.forecast import Forecast
from harpbayes.base.errors import InputError
from harpbayes.plans.plans import Plan
from harpbayes.posterior.posterior import SAMPLE, by_year, flat, summarise
from harpbayes.presentation import display, plotting

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class Risks:
    """What a plan risks, from its totals [year, draw] and the catch that it landed."""

    plan: Plan
    forecast: Forecast
    totals: np.ndarray
    landed: np.ndarray

    @classmethod
    def of(cls, plan: Plan, forecast: Forecast) -> "Risks":
        """Over enough years to judge the objective of either zone."""
        future = forecast.long_future
        course, landed = future.run(plan.schedule(future.years), plan.pup_share, ages=False)
        return cls(plan, forecast, course.totals, landed)

    def above(self, level: str) -> np.ndarray:
        """[year, draw] for the counts that the objective judges."""
        if level not in LEVELS:
            raise InputError(f"'{level}' is no reference level. Use one of: {', '.join(LEVELS)}.")
        objective = self.forecast.objective
        judged = self.totals[: objective.years + objective.count_after_last_catch]
        return judged >= LEVELS[level] * self.forecast.reference.used

    def events(self, level: str, reading: str) -> np.ndarray:
        above = self.above(level)
        return above.all(axis=0, keepdims=True) if reading == "throughout" else above

    def probability(self, level: str, reading: str) -> Chance:
        return of_all(self.events(level, reading), self.forecast.shape)

    @property
    def meets_objective(self) -> bool:
        objective = self.forecast.objective
        shares = self.events("N70", objective.reading).mean(axis=1)
        return bool(shares.min() >= objective.probability)

    def summary(self) -> dict[str, Any]:
        years = self.forecast.objective.years
        final = self.totals[years - 1]
        row: dict[str, Any] = {"plan": self.plan.label}
        for level in LEVELS:
            row[f"p_{level}"], row[f"p_{level}_mcse"] = self.probability(level, "throughout")
        row["p_N70_worst_year"], row["p_N70_worst_year_mcse"] = self.probability("N70", "yearly")
        return row | {
            "meets_objective": self.meets_objective,
            "final_population": float(final.mean()),
            "final_L20": float(np.quantile(final, 0.2)),
            "mean_catch": float(self.landed[:years].mean()),
        }


def project(forecast: Forecast, plan: Plan) -> "Projection":
    future, years = forecast.future, forecast.objective.years
    course, landed = future.run(plan.schedule(future.years), plan.pup_share)
    numbers: Any = course.numbers

    def labelled(values: np.ndarray, *dims: str) -> tuple:
        by_draw = np.moveaxis(values[:years], -1, 0)
        return (*SAMPLE, "year", *dims), by_draw.reshape(*forecast.shape, *by_draw.shape[1:])

    coords = {name: forecast.fit.posterior[name].values for name in SAMPLE}
    coords |= {"year": future.years[:years], "age": np.arange(numbers.shape[1])}
    variables = {
        "population": labelled(course.totals),
        "pups": labelled(numbers[:, 0]),
        "numbers": labelled(numbers, "age"),
        "catch": labelled(landed),
        "killed": labelled(course.taken.sum(axis=1)),
        "n_max": (SAMPLE, forecast.n_max),
        "reference": (SAMPLE, forecast.reference.used.reshape(forecast.shape)),
    }
    risks = Risks(plan, forecast, course.totals, landed)
    return Projection(plan, xr.Dataset(variables, coords), forecast, risks)


@dataclass(frozen=True, repr=False, eq=False)
class Projection(display.Shown):
    """`draws` holds population, pups, numbers at age, the catch really landed, and all killed."""

    plan: Plan
    draws: xr.Dataset
    forecast: Forecast
    _risks: Risks

    @property
    def assumptions(self) -> pd.DataFrame:
        """Each assumption about the future, with its source."""
        return self.forecast.future.assumed.copy()

    def above(self, level: str) -> np.ndarray:
        """Whether the herd is above a level, in each draw and year.

        Parameters
        ----------
        level : {"N70", "N50", "N30"}

        Returns
        -------
        numpy.ndarray
            [chain, draw, year].
        """
        by_draw = self._risks.above(level)[: self.draws.sizes["year"]].T
        return by_draw.reshape(*self.forecast.shape, -1)

    def probability(self, level: str = "N70", reading: str | None = None) -> Chance:
        """The chance that the herd is above a level.

        Parameters
        ----------
        level : {"N70", "N50", "N30"}, default "N70"
        reading : {"throughout", "yearly"}, optional
            In every year at once, or in the worst single year. By default, as in the plans.

        Returns
        -------
        Chance
            Its `value`, and its Monte Carlo error `mcse`.
        """
        objective = self.forecast.objective
        checked = objective.replace(reading=reading or objective.reading)
        return self._risks.probability(level, checked.reading)

    @property
    def meets_objective(self) -> bool:
        """Whether the herd stays above N70 with the objective's probability."""
        return self._risks.meets_objective

    def table(self) -> pd.DataFrame:
        """A row a year: the total, L20, pups, catches, and the chance of being above each level.

        Returns
        -------
        pandas.DataFrame
        """
        return self._table.copy()

    @cached_property
    def _table(self) -> pd.DataFrame:
        draws = self.draws
        table = by_year(draws["population"]).assign(
            L20=np.quantile(flat(draws["population"]), 0.2, axis=0),
            pups=flat(draws["pups"]).mean(axis=0),
            planned=self.plan.schedule(draws["year"].values),
            catch=flat(draws["catch"]).mean(axis=0),
            killed=flat(draws["killed"]).mean(axis=0),
        )
        for level in LEVELS:
            chances = [chance(year) for year in np.moveaxis(self.above(level), -1, 0)]
            table[[f"p_{level}", f"p_{level}_mcse"]] = chances
        return table

    def numbers_at_age(self) -> pd.DataFrame:
        """A row for each year and age.

        Returns
        -------
        pandas.DataFrame
        """
        index = pd.MultiIndex.from_product([self.draws.indexes[name] for name in ("year", "age")])
        found = summarise(flat(self.draws["numbers"]).reshape(-1, len(index)))
        return pd.DataFrame(found, index).reset_index()

    def summary(self) -> dict[str, Any]:
        """The plan in one row.

        Returns
        -------
        dict
        """
        return self._risks.summary()

    def plot(self, ax: "Axes | None" = None, *, quantity: str = "population") -> "Axes":
        """The fitted and projected herd, with 95% intervals.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            To draw on. By default, a new one.
        quantity : {"population", "pups"}, default "population"

        Returns
        -------
        matplotlib.axes.Axes
        """
        ax = plotting.axes(ax)
        plotting.ribbon(ax, self.forecast.fit.posterior[quantity], plotting.GREY, "Fitted")
        plotting.ribbon(ax, self.draws[quantity], plotting.BLUE, self.plan.label)
        if quantity == "population":
            low = np.quantile(flat(self.draws[quantity]), 0.2, axis=0)
            ax.plot(self.draws["year"], low, "--", color=plotting.BLUE, label="L20")
            draw_levels(ax, float(self.forecast.reference.used.mean()))
        plotting.in_seals(ax, quantity.capitalize())
        plotting.legend(ax)
        return ax

    def describe(self) -> list[str | pd.DataFrame]:
        """The sentences and tables that are printed."""
        years, fit = self.draws["year"].values, self.forecast.fit
        shown = ["year", "mean", "lower", "upper", "L20", "pups", "catch", "p_N70", "p_N30"]
        return [
            *([] if fit.converged else fit.run["notes"][-1:]),
            f"{self.plan.label}, {display.years(years)}: above N70 throughout with probability "
            f"{self.probability('N70', 'throughout')}, and above N30 with "
            f"{self.probability('N30', 'throughout')}. {record.doubt(fit)}".strip(),
            self.table()[shown],
        ]


def draw_levels(ax: "Axes", reference: float) -> None:
    for (name, share), style in zip(LEVELS.items(), ("-", "-.", ":"), strict=True):
        ax.axhline(share * reference, color=plotting.RED, lw=0.8, ls=style)
        ax.annotate(
            name,
            (1, share * reference),
            (2, 0),
            ("axes fraction", "data"),
            "offset points",
            color=plotting.RED,
            va="center",
            fontsize="small",
        )
