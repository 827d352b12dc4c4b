"""A harvest plan's posterior-predictive projection, against the reference levels."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from harpbayes.advice.chance import Chance, chance
from harpbayes.advice.future import Future, draw_future
from harpbayes.advice.plans import Plan, Plans
from harpbayes.base.errors import InputError
from harpbayes.inference.options import new_seed
from harpbayes.inference.posterior import SAMPLE, Posterior, by_year, flat, summarise
from harpbayes.presentation import display, plotting

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LEVELS = {"N70": 0.7, "N50": 0.5, "N30": 0.3}


@dataclass(frozen=True)
class Forecast:
    """A fit under one set of assumptions: what every plan and search in it shares."""

    fit: Posterior
    plans: Plans
    seed: int

    @classmethod
    def of(cls, fit: Posterior, plans: Plans, seed: int | None) -> "Forecast":
        return cls(fit, plans, fit.seed if seed is None else new_seed(seed))

    def changed(self, **changes: Any) -> "Forecast":
        return Forecast(self.fit, self.plans.changed(**changes), self.seed)

    @cached_property
    def future(self) -> Future:
        return draw_future(self.fit, self.plans.assumptions, self.plans.objective.years, self.seed)

    @cached_property
    def n_max(self) -> np.ndarray:
        """[chain, draw]: each draw's own largest total, unless the objective fixes one."""
        largest = self.fit.posterior["population"].values.max(axis=-1)
        fixed = self.plans.objective.n_max
        return largest if fixed is None else np.full_like(largest, fixed)

    def project(self, plan: Plan) -> "Projection":
        future = self.future
        course, landed = future.run(plan.schedule(future.years), plan.pup_share)

        def labelled(values: np.ndarray, *dims: str) -> tuple:
            by_draw = np.moveaxis(values, -1, 0)
            return (*SAMPLE, "year", *dims), by_draw.reshape(*self.n_max.shape, *by_draw.shape[1:])

        coords = {name: self.fit.posterior[name].values for name in (*SAMPLE, "age")}
        variables = {
            "population": labelled(course.numbers.sum(axis=1)),
            "pups": labelled(course.numbers[:, 0]),
            "numbers": labelled(course.numbers, "age"),
            "catch": labelled(landed),
            "killed": labelled(course.taken.sum(axis=1)),
            "n_max": (SAMPLE, self.n_max),
        }
        return Projection(plan, xr.Dataset(variables, coords | {"year": future.years}), self)


@dataclass(frozen=True, repr=False, eq=False)
class Projection(display.Shown):
    """`draws` holds population, pups, numbers at age, the catch really landed, and all killed."""

    plan: Plan
    draws: xr.Dataset
    forecast: Forecast

    @property
    def assumptions(self) -> pd.DataFrame:
        return self.forecast.future.assumed.copy()

    def above(self, level: str) -> np.ndarray:
        if level not in LEVELS:
            raise InputError(f"'{level}' is no reference level. Use one of: {', '.join(LEVELS)}.")
        return self.draws["population"].values >= LEVELS[level] * self.forecast.n_max[..., None]

    def probability(self, level: str = "N70", reading: str | None = None) -> Chance:
        """Of being above a level "throughout", or in the worst single year ("yearly")."""
        above = self.above(level)
        objective = self.forecast.plans.changed(
            **({"reading": reading} if reading else {})
        ).objective
        if objective.reading == "throughout":
            return chance(above.all(axis=-1))
        return chance(above[..., above.mean(axis=(0, 1)).argmin()])

    @property
    def meets_objective(self) -> bool:
        above, objective = self.above("N70"), self.forecast.plans.objective
        share = (
            above.all(axis=-1).mean()
            if objective.reading == "throughout"
            else above.mean((0, 1)).min()
        )
        return bool(share >= objective.probability)

    def table(self) -> pd.DataFrame:
        """A row a year: the total, L20, pups, catches, and the chance of being above each level."""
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
        index = pd.MultiIndex.from_product([self.draws.indexes[name] for name in ("year", "age")])
        found = summarise(flat(self.draws["numbers"]).reshape(-1, len(index)))
        return pd.DataFrame(found, index).reset_index()

    def summary(self) -> dict[str, Any]:
        """The plan in one row."""
        final = flat(self.draws["population"])[:, -1]
        row: dict[str, Any] = {"plan": self.plan.label}
        for level in LEVELS:
            row[f"p_{level}"], row[f"p_{level}_mcse"] = self.probability(level, "throughout")
        row["p_N70_worst_year"], row["p_N70_worst_year_mcse"] = self.probability("N70", "yearly")
        return row | {
            "meets_objective": self.meets_objective,
            "final_population": float(final.mean()),
            "final_L20": float(np.quantile(final, 0.2)),
            "mean_catch": float(self.draws["catch"].mean()),
        }

    def plot(self, ax: "Axes | None" = None, *, quantity: str = "population") -> "Axes":
        """The fitted and projected "population" or "pups", with 95% intervals."""
        ax = plotting.axes(ax)
        plotting.ribbon(ax, self.forecast.fit.posterior[quantity], plotting.GREY, "Fitted")
        plotting.ribbon(ax, self.draws[quantity], plotting.BLUE, self.plan.label)
        if quantity == "population":
            low = np.quantile(flat(self.draws[quantity]), 0.2, axis=0)
            ax.plot(self.draws["year"], low, "--", color=plotting.BLUE, label="L20")
            draw_levels(ax, float(self.forecast.n_max.mean()))
        plotting.in_seals(ax, quantity.capitalize())
        plotting.legend(ax)
        return ax

    def describe(self) -> list[str | pd.DataFrame]:
        years, fit = self.draws["year"].values, self.forecast.fit
        shown = ["year", "mean", "lower", "upper", "L20", "pups", "catch", "p_N70", "p_N30"]
        return [
            *([] if fit.converged else fit.run["notes"][-1:]),
            f"{self.plan.label}, {display.years(years)}: above N70 throughout with probability "
            f"{self.probability('N70', 'throughout')}, and above N30 with "
            f"{self.probability('N30', 'throughout')}.",
            self.table()[shown],
        ]


def draw_levels(ax: "Axes", n_max: float) -> None:
    for (name, share), style in zip(LEVELS.items(), ("-", "-.", ":"), strict=True):
        ax.axhline(share * n_max, color=plotting.RED, lw=0.8, ls=style)
        ax.annotate(
            name,
            (1, share * n_max),
            (2, 0),
            ("axes fraction", "data"),
            "offset points",
            color=plotting.RED,
            va="center",
            fontsize="small",
        )
