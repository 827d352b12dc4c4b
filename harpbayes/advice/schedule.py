"""A multi-year TAC, against the constant catch that it stands for."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from harpbayes.advice.forecast import Forecast
from harpbayes.advice.projection import Projection, project
from harpbayes.base.errors import InputError
from harpbayes.plans.plans import Plan
from harpbayes.posterior.posterior import flat
from harpbayes.presentation import display, plotting

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _whole(seals: float) -> str:
    return display.number(float(round(seals)))


@dataclass(frozen=True, repr=False, eq=False)
class Schedule(display.Shown):
    """A multi-year schedule beside the constant catch, to which it returns afterwards."""

    faults: list[str]
    varied: Projection
    constant: Projection

    @property
    def allowed(self) -> bool:
        """Whether the schedule has none of the `faults`."""
        return not self.faults

    def table(self) -> pd.DataFrame:
        """Mean differences from the constant catch by year, on common random numbers.

        Returns
        -------
        pandas.DataFrame
        """
        years = self.varied.draws["year"].values
        table = pd.DataFrame({"year": years, "catch": self.varied.plan.schedule(years)})
        for name in ("population", "pups"):
            table[f"{name}_change"] = flat(
                self.varied.draws[name] - self.constant.draws[name]
            ).mean(0)
        return table

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """What the schedule costs in seals and pups (Figure 10 of the 2014 paper).

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            To draw on. By default, a new one.

        Returns
        -------
        matplotlib.axes.Axes
        """
        ax, table = plotting.axes(ax), self.table()
        ax.axhline(0, color="black", lw=0.8)
        ax.plot(table["year"], table["population_change"], color=plotting.BLUE, label="Population")
        ax.plot(table["year"], table["pups_change"], "--", color=plotting.ORANGE, label="Pups")
        ax.yaxis.set_major_formatter("{x:,.0f}")
        ax.set_ylabel("Change (seals)")
        plotting.by_year(ax)
        plotting.legend(ax)
        return ax

    def describe(self) -> list[str | pd.DataFrame]:
        """The sentences and tables that are printed."""
        change = self.table()["population_change"]
        return [
            *(self.faults or ["The schedule keeps to the total and to the transfer limit."]),
            f"Above N70 with probability {self.varied.probability()}, against "
            f"{self.constant.probability()} for {self.constant.plan.label}. The herd is at most "
            f"{_whole(max(0.0, -change.min()))} smaller, and ends "
            f"{_whole(abs(change.iloc[-1]))} "
            f"{'smaller' if change.iloc[-1] < 0 else 'larger'}.",
        ]


def check_schedule(forecast: Forecast, catches: Sequence[float], annual: float) -> Schedule:
    aim, planned = forecast.plans.objective, np.array(Plan.by_year(catches).catch)
    constant = Plan.constant(annual)
    if len(planned) > aim.years:
        raise InputError(f"The schedule outlasts the {aim.years} years projected. Raise years.")
    total, most = annual * len(planned), annual * aim.transfer_limit
    faults = [
        f"{year}: {catch:,.0f} is over {annual + most:,.0f}, the annual TAC plus "
        f"{aim.transfer_limit:.0%}."
        for year, catch in zip(forecast.future.years, planned, strict=False)
        if catch > annual + most + 0.5
    ]
    if planned.sum() > total + 0.5:
        faults.append(f"The total, {planned.sum():,.0f}, is over the {total:,.0f} allowed.")
    elif np.maximum(planned, annual - most).sum() > total + 0.5:
        faults.append(
            f"More than {aim.transfer_limit:.0%} of a year's TAC is moved to other years."
        )
    varied = Plan.by_year([*planned, annual], name="Schedule")
    return Schedule(faults, project(forecast, varied), project(forecast, constant))
