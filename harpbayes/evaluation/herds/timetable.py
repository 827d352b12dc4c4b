"""When the herd is surveyed and assessed, how much is sampled, and when it counts as data rich."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from harpbayes.advice import data_poor
from harpbayes.base.errors import InputError
from harpbayes.evaluation.strategies import Strategy
from harpbayes.model.inputs import Inputs
from harpbayes.model.setup import RECENT_YEARS
from harpbayes.posterior.draws import Draws
from harpbayes.presentation import display


class Timetable(NamedTuple):
    """By year of the simulation."""

    surveyed: np.ndarray
    data_rich: np.ndarray

    @property
    def assessed(self) -> np.ndarray:
        """The years whose TAC comes from a new assessment: the first, and each after a survey."""
        return np.r_[True, self.surveyed[:-1]]


def females_examined(inputs: Inputs, strategy: Strategy) -> pd.Series:
    """Each year's pregnancy sample, by age."""
    table, given = inputs.stock.table("pregnancy"), strategy.pregnancy_samples
    ages = np.unique(table["age"][table["age"] > 0]) if len(table) else inputs.classes
    if given == "recent":
        recent = table[table["year"] > inputs.stock.years[-1] - RECENT_YEARS]
        means = recent.groupby("age")["examined"].sum() / min(RECENT_YEARS, len(inputs.years))
        return means.reindex(ages, fill_value=0).round().astype(int)
    if isinstance(given, tuple) and (len(given) != len(ages) or "recent" in given):
        raise InputError(
            f"Strategy '{strategy.name}': pregnancy_samples needs a number for each of the ages "
            f"{display.years(ages)}, or one number for all. Give {len(ages)} of them."
        )
    return pd.Series(given, ages)


def timetable(fit: Draws, strategy: Strategy, count: int) -> Timetable:
    """Surveys keep step with the stock's last real one. One that is overdue is flown at once."""
    inputs, years = fit.inputs, fit.stock.years[-1] + 1 + np.arange(count)
    surveys, samples = data_poor.survey_years(fit), data_poor.sample_years(fit)
    first = max(max(surveys) + strategy.survey_interval, years[0])
    surveyed = (years >= first) & ((years - first) % strategy.survey_interval == 0)
    sampled = np.full(count, females_examined(inputs, strategy).sum() > 0)
    # A year's own data come too late for its TAC.
    rich = [
        data_poor.status_of_years(
            surveys | set(years[:t][surveyed[:t]]), samples | set(years[:t][sampled[:t]]), year
        )[0]
        for t, year in enumerate(years)
    ]
    return Timetable(surveyed, np.array(rich))
