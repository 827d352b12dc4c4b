"""Whether a stock is data rich, and the potential biological removal for one that is not."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from harpbayes.advice import control
from harpbayes.advice.forecast import Forecast
from harpbayes.dynamics.herd import TINY
from harpbayes.model.observations import OBSERVATIONS
from harpbayes.model.observations.observation import Observation
from harpbayes.model.setup import Setup
from harpbayes.posterior.draws import Draws
from harpbayes.presentation import display
from harpbayes.stock import Stock

SURVEYS_NEEDED, SURVEY_WINDOW, CURRENT_YEARS = 3, 15, 5


def _rows(fit: Draws, stock: Stock | None = None) -> list[tuple[Observation, pd.DataFrame]]:
    """The rows of each survey and sample in the stock, whether or not the model fits them."""
    if stock is not None:
        return list(_each(fit, stock))
    # Every search for a catch asks this.
    if "_watched" not in vars(fit):
        vars(fit)["_watched"] = list(_each(fit, None))
    return vars(fit)["_watched"]


def _each(fit: Draws, stock: Stock | None) -> Iterator[tuple[Observation, pd.DataFrame]]:
    for member in fit.members.values():
        setup = Setup(stock or member.stock, member.model)
        for each in {
            each.name: each for each in (*OBSERVATIONS, *member.model.observations)
        }.values():
            if each.is_survey or each.is_fecundity:
                rows = each.rows(setup)
                yield each, rows[rows["year"] >= setup.stock.years[0]]


def survey_years(fit: Draws, stock: Stock | None = None) -> set[int]:
    """The years in which the herd's size was measured, in the fit's stock or in a newer one."""
    return {
        int(year) for each, rows in _rows(fit, stock) if each.is_survey for year in rows["year"]
    }


def sample_years(fit: Draws) -> set[int]:
    """The years in which pregnancy was sampled."""
    sampled = [year for each, rows in _rows(fit) if each.is_fecundity for year in rows["year"]]
    return {int(year) for year in (*sampled, *fit.stock.table("fecundity")["year"])}


def data_status(fit: Draws, year: int) -> tuple[bool, str]:
    """Whether a stock is data rich in an advice year, and why (Hammill and Stenson 2014)."""
    return status_of_years(survey_years(fit), sample_years(fit), year)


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


def too_thin(fit: Draws) -> bool:
    """Whether so few years were surveyed that no model can learn how the herd grows."""
    return len(survey_years(fit)) < SURVEYS_NEEDED


def _last_counts(fit: Draws) -> tuple[np.ndarray, np.ndarray, int] | None:
    """The latest counts of the whole herd, their SEs and their year, if it has been counted."""
    for each, rows in _rows(fit):
        if each.counts_all_ages and len(rows):
            last = rows[rows["year"] == rows["year"].max()]
            return each.observed(last), last["se"].to_numpy(), last["year"].max()
    return None


def by_counts_alone(fit: Draws) -> bool:
    """Whether the advice rests on the last count of the herd, and not on the model."""
    return too_thin(fit) and _last_counts(fit) is not None


def what_is_prior(fit: Draws) -> str:
    """For a stock that is too thin."""
    said = (
        f"The herd was surveyed only in {display.years(survey_years(fit))}, which is too seldom "
        "to estimate anything: its mortality, growth, carrying capacity and zone are the priors', "
        "and not findings."
    )
    if by_counts_alone(fit):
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


def _spared(forecast: Forecast, since: int) -> np.ndarray:
    """By draw: the share of a year's herd that die-offs leave for the first planned hunt."""

    def of_model(one: Forecast) -> np.ndarray:
        fit, ages = one.fit, one.fit.inputs.ages
        numbers = left = fit.values("numbers")[:, -1] + TINY
        for each in fit.model.die_offs:
            if since <= each.year <= fit.stock.years[-1] + 1:
                youngest, oldest = each.age_range
                struck = (ages >= youngest) & (ages <= oldest)
                left = left * (1 - np.outer(fit.values(each.parameter), struck))
        return left.sum(axis=1) / numbers.sum(axis=1)

    return forecast.by_draw(of_model)


def least_herd(forecast: Forecast) -> np.ndarray:
    """N_min, without the seals that a die-off has killed since they were counted."""
    counts = _last_counts(forecast.fit) if too_thin(forecast.fit) else None
    if counts is None:
        return control.n_min_of_draws(
            (forecast.herd * _spared(forecast, forecast.fit.years[-1]))[None]
        )
    count, se = counts[0].mean(), np.hypot.reduce(counts[1]) / len(counts[1])
    left = count * _spared(forecast, counts[2]).mean()
    return control.n_min_of_estimate(np.array([left]), se / max(count, 1))


def pbr(forecast: Forecast, pup_share: float | None = None) -> PBR:
    """PBR = 0.5 R_max f N_min, with N_min the last total's log-normal 20th percentile."""
    aim, future, least = forecast.objective, forecast.long_future, least_herd(forecast)
    removals = control.pbr(least, aim)
    landed = control.left_for_quota(removals, future, aim, pup_share).item()
    source = future.quota.source
    return PBR(removals.item(), least.item(), aim.r_max, aim.recovery_factor, landed, source)
