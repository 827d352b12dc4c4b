"""How much say each member of an ensemble gets."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from harpbayes.advice.data_poor import survey_years
from harpbayes.base.errors import InputError
from harpbayes.base.settings import suggest
from harpbayes.posterior.posterior import Posterior
from harpbayes.presentation import display

type WeightsLike = Literal["predictive", "equal"] | Mapping[str, float] | Sequence[float]

_TRIALS = 100_000
_LEAST_SURVEYS = 3


def checked(weights: Any, names: Sequence[str]) -> str | list[float]:
    """The way of weighing, or a number for each member in order."""
    if isinstance(weights, str):
        if weights not in ("predictive", "equal"):
            raise InputError(
                f"weights: '{weights}' will not do. Give predictive, equal, or a number for each "
                f"of {', '.join(names)}."
            )
        return weights
    if isinstance(weights, Mapping | pd.Series):
        weights = dict(weights)
        if unknown := [name for name in weights if name not in names]:
            raise InputError(f"weights: '{unknown[0]}' is no member. {suggest(unknown[0], names)}")
        weights = [weights[name] for name in names if name in weights]
    try:
        numbers = np.array(weights, float)
    except (TypeError, ValueError):
        numbers = np.array([])
    if numbers.shape != (len(names),) or not ((numbers >= 0).all() and 0 < numbers.sum() < np.inf):
        raise InputError(
            f"weights: give a number for each of {', '.join(names)}, none below 0 and not all 0."
        )
    return numbers.tolist()


def stacked(log_scores: np.ndarray) -> pd.DataFrame:
    """Bayesian stacking of [survey, model] log scores: each weight's mean and 95% interval.

    A survey is taken to come from the mixture of the models' predictions, and the weights have a
    flat Dirichlet prior (Yao et al. 2018 stack without one). The prior counts as one survey won by
    each model, so a few surveys cannot silence a model, however badly it missed them.
    """
    likelihood = np.exp(log_scores - log_scores.max(axis=1, keepdims=True))
    trials = np.random.default_rng(0).dirichlet(np.ones(log_scores.shape[1]), _TRIALS)
    logs = np.log(trials @ likelihood.T).sum(axis=1)
    support = np.exp(logs - logs.max())
    lower, upper = np.quantile(trials, [0.025, 0.975], 0, method="inverted_cdf", weights=support)
    mean = np.average(trials, axis=0, weights=support)
    return pd.DataFrame({"weight": mean, "lower": lower, "upper": upper})


def scores(fit: Posterior) -> pd.DataFrame:
    """How well a fit predicts the last quarter of its surveys, and at least three.

    A refit that did not converge has no score, and so gives no weight.
    """
    from harpbayes import checks

    count = max(_LEAST_SURVEYS, len(survey_years(fit)) // 4)
    hindcast = checks.hindcast(fit, surveys=count)
    table = hindcast.table[["year", "observed", "log_score"]]
    unconverged = table["year"].isin(hindcast.numbers["unconverged"])
    return table.assign(log_score=table["log_score"].mask(unconverged))


def _common_scores(fits: Mapping[str, Posterior]) -> tuple[pd.DataFrame, str]:
    """Log scores by member for the surveys that all predicted, and a word on those left out."""
    columns = {
        name: scores(fit).groupby(["year", "observed"])["log_score"].sum(min_count=1)
        for name, fit in fits.items()
    }
    left_out = "".join(
        f" The refit of {name} for {display.years(years)} did not converge, so no model gets "
        "weight from that prediction."
        for name, column in columns.items()
        if len(years := column.index.get_level_values("year")[column.isna()])
    )
    common = pd.DataFrame(columns).dropna()
    if common.empty:
        raise InputError(f"They predict no survey in common.{left_out}")
    return common, left_out


def weigh(members: Mapping[str, Posterior], how: str | list[float]) -> tuple[pd.DataFrame, str]:
    """A row for each member, and how the weights were found. None goes to an unconverged one."""
    given = pd.Series(1.0 if isinstance(how, str) else how, list(members))
    usable = [name for name, fit in members.items() if fit.converged and given[name] > 0]
    # With nothing usable the draws are still mixed, to be looked at, and the ensemble says so.
    shares = given[usable] if usable else given
    table = pd.DataFrame({"weight": shares / shares.sum(), "lower": np.nan, "upper": np.nan})
    table["log_score"] = np.nan
    method = "The weights are equal." if isinstance(how, str) else "The weights were given."
    if how == "predictive" and len(usable) > 1:
        try:
            common, left_out = _common_scores({name: members[name] for name in usable})
        except Exception as error:  # The members' fits must outlive any failure here.
            method = f"The weights are equal, as the members' predictions have no score: {error}"
        else:
            table = stacked(common.to_numpy()).set_axis(usable).assign(log_score=common.sum())
            method = (
                "The weights come from how well each model predicted the surveys of "
                f"{display.years(common.index.get_level_values('year'))} from earlier data."
                f"{left_out}"
            )
    table = table.reindex(list(members)).fillna({"weight": 0.0})
    table["converged"] = [fit.converged for fit in members.values()]
    return table.rename_axis("model").reset_index(), method
