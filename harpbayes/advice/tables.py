"""Plans against assumptions, the TAC against the age mix, and multi-year schedules."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from harpbayes.advice import tac
from harpbayes.advice.plans import Plan
from harpbayes.advice.projection import Forecast, Projection
from harpbayes.base import cores
from harpbayes.base.errors import InputError
from harpbayes.inference.posterior import flat
from harpbayes.presentation import display, plotting

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PUP_SHARES = (0.5, 0.7, 0.8, 0.9, 0.95, 1.0)


def decision_table(forecast: Forecast, tried: Sequence[Plan]) -> pd.DataFrame:
    """A row for each plan under the assumptions and under each scenario."""
    if not tried:
        raise InputError(f"The {forecast.plans.name} plans list no catches. Give some to compare.")
    cases = [("as assumed", forecast)] + [
        (name, Forecast(forecast.fit, forecast.plans.scenario(name), forecast.seed))
        for name in forecast.plans.scenarios
    ]
    return pd.DataFrame(
        {"scenario": name, **case.project(plan).summary()} for name, case in cases for plan in tried
    )


def tac_table(
    forecast: Forecast, pup_shares: Sequence[float], pregnancy: Sequence[int | str]
) -> pd.DataFrame:
    """The catch that stays above N70, by productivity and pup share (the 2014 Figure 6)."""

    def row(years: int | str, share: float) -> tuple:
        found = tac.staying_above(forecast.changed(pregnancy=years, pup_share=share))
        name = "model" if years == "model" else f"last {years} years"
        return name, share, found.catch, found.mcse, found.attainable

    rows = cores.shared([partial(row, years, share) for years in pregnancy for share in pup_shares])
    return pd.DataFrame(rows, columns=["pregnancy", "pup_share", "tac", "mcse", "attainable"])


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
        return not self.faults

    def table(self) -> pd.DataFrame:
        """Mean differences from the constant catch by year, on common random numbers."""
        years = self.varied.draws["year"].values
        table = pd.DataFrame({"year": years, "catch": self.varied.plan.schedule(years)})
        for name in ("population", "pups"):
            table[f"{name}_change"] = flat(
                self.varied.draws[name] - self.constant.draws[name]
            ).mean(0)
        return table

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """What the schedule costs in seals and pups (Figure 10 of the 2014 paper)."""
        ax, table = plotting.axes(ax), self.table()
        ax.axhline(0, color="black", lw=0.8)
        ax.plot(table["year"], table["population_change"], color=plotting.BLUE, label="Population")
        ax.plot(table["year"], table["pups_change"], "--", color=plotting.ORANGE, label="Pups")
        ax.yaxis.set_major_formatter("{x:,.0f}")
        ax.set_ylabel("Change from a constant catch (seals)")
        plotting.by_year(ax)
        plotting.legend(ax)
        return ax

    def describe(self) -> list[str | pd.DataFrame]:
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
    return Schedule(faults, forecast.project(varied), forecast.project(constant))
