"""Whether a stock is data rich, and the potential biological removal for one that is not."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from harpbayes.advice import control
from harpbayes.advice.forecast import Forecast
from harpbayes.presentation import display
from harpbayes.stock import Stock

SURVEYS_NEEDED, SURVEY_WINDOW, CURRENT_YEARS = 3, 15, 5


def survey_years(stock: Stock) -> set[int]:
    """The years with a pup survey or a count of the herd."""
    return {int(year) for name in ("surveys", "counts") for year in stock.table(name)["year"]}


def sample_years(stock: Stock) -> set[int]:
    """The years in which pregnancy was sampled."""
    return {int(year) for year in (*stock.pregnancy["year"], *stock.table("fecundity")["year"])}


def data_status(stock: Stock, year: int) -> tuple[bool, str]:
    """Whether a stock is data rich in an advice year, and why (Hammill and Stenson 2014)."""
    return status_of_years(survey_years(stock), sample_years(stock), year)


def status_of_years(surveyed: set[int], sampled: set[int], year: int) -> tuple[bool, str]:
    """The same, from the years with a survey and those with a pregnancy sample."""
    surveyed, sampled = ({y for y in years if y <= year} for years in (surveyed, sampled))
    recent = sum(year - y <= SURVEY_WINDOW for y in surveyed)
    text = f"{recent} years of the last {SURVEY_WINDOW} have a survey ({SURVEYS_NEEDED} are needed)"
    tests = [(recent >= SURVEYS_NEEDED, text)]
    for what, years in (("survey", surveyed), ("pregnancy sample", sampled)):
        if not years:
            tests.append((False, f"there is no {what}"))
        elif year - max(years) > CURRENT_YEARS:
            text = f"the last {what} was in {max(years)}, over {CURRENT_YEARS} years before"
            tests.append((False, text))
        else:
            tests.append((True, f"the last {what} was in {max(years)}"))
    rich = all(passed for passed, _ in tests)
    reasons = "; ".join(text for passed, text in tests if rich or not passed)
    return rich, f"Data {'rich' if rich else 'poor'} in {year}: {reasons}."


def too_thin(stock: Stock) -> bool:
    """Whether so few years were surveyed that no model can learn how the herd grows."""
    return len(survey_years(stock)) < SURVEYS_NEEDED


def by_counts_alone(stock: Stock) -> bool:
    """Whether the advice rests on the last count of the herd, and not on the model."""
    return too_thin(stock) and not stock.table("counts").empty


def what_is_prior(stock: Stock) -> str:
    """For a stock that is too thin."""
    said = (
        f"The herd was surveyed only in {display.years(survey_years(stock))}, which is too seldom "
        "to estimate anything: its mortality, growth, carrying capacity and zone are the priors', "
        "and not findings."
    )
    if by_counts_alone(stock):
        return f"{said} So PBR comes from the last count itself, as if every seal had been seen."
    return f"{said} So is the number of older seals to each pup, on which PBR rests."


@dataclass(frozen=True, repr=False)
class PBR(display.Shown):
    """Potential biological removal. `landed` is what it leaves for the hunt under quota."""

    removals: float
    n_min: float
    r_max: float
    recovery_factor: float
    landed: float
    quota_source: str

    def describe(self) -> list[str | pd.DataFrame]:
        return [
            f"PBR is {display.number(self.removals)} a year (N_min {display.number(self.n_min)}, "
            f"R_max {self.r_max:g}, recovery factor {self.recovery_factor:g}). It covers all "
            "removals, struck and lost included, while a TAC is the landed catch of the hunt under "
            f"quota alone, for which PBR leaves {control.three_digits(np.array(self.landed)):,.0f}."
        ]


def least_herd(forecast: Forecast) -> np.ndarray:
    """N_min."""
    if not by_counts_alone(forecast.fit.stock):
        return control.n_min_of_draws(forecast.herd[None])
    counts = forecast.fit.stock.table("counts")
    last = counts[counts["year"] == counts["year"].max()]
    count, se = last["count"].mean(), np.hypot.reduce(last["se"].to_numpy()) / len(last)
    return control.n_min_of_estimate(np.array([count]), se / max(count, 1))


def pbr(forecast: Forecast, pup_share: float | None = None) -> PBR:
    """PBR = 0.5 R_max f N_min, with N_min the last total's log-normal 20th percentile."""
    aim, future, least = forecast.objective, forecast.long_future, least_herd(forecast)
    removals = control.pbr(least, aim)
    landed = control.left_for_quota(removals, future, aim, pup_share).item()
    source = future.quota.source
    return PBR(removals.item(), least.item(), aim.r_max, aim.recovery_factor, landed, source)
