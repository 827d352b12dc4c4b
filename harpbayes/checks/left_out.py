"""Each survey predicted from all the other data, which catches one that was mistyped."""

import functools
import warnings
from typing import Any

import numpy as np
import pandas as pd

from harpbayes.checks import jobs, observations, predictions
from harpbayes.checks.check import WARN_P, Check, need, verdict
from harpbayes.model.observations.observation import Observation
from harpbayes.posterior import results
from harpbayes.posterior.convergence import MIN_DRAWS
from harpbayes.posterior.observed import observed
from harpbayes.posterior.posterior import Posterior
from harpbayes.presentation import display

# On a log scale, halfway between right and three times wrong.
_FAR = 3**0.5
# An estimate with a wide SE is never very surprising, but one this far off is still implausible.
_WILD, _WILD_TAIL = 3.0, 0.05
# Importance sampling is not trusted with a tail this small.
_SMALL_TAIL = 0.005
# Of a long series of counts, only so many are refitted for.
_MOST_REFITS = 20


def good_k(draws: int) -> float:
    """ArviZ's limit for Pareto k, above which importance sampling cannot be trusted."""
    return min(1 - 1 / np.log10(draws), 0.7)


def smoothed_weights(fit: Posterior, log_likelihood: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Log weights [row, draw] that leave each row out, and their Pareto k, as `az.loo` has them."""
    from arviz_stats.base import array_stats

    by_row = np.ascontiguousarray(log_likelihood.T)
    try:
        with warnings.catch_warnings(action="ignore"):
            return array_stats.psislw(by_row, r_eff=_efficiency(fit))
    except ValueError:  # too few draws to fit a tail to
        return np.full(by_row.shape, -np.log(len(log_likelihood))), np.full(len(by_row), np.inf)


@functools.lru_cache(maxsize=4)
def _efficiency(fit: Posterior) -> float:
    """The effective share of the draws, on average over all that the posterior holds."""
    from arviz_stats.base import array_stats

    chains, draws = fit.totals.shape[:2]
    every = (each.reshape(chains, draws, -1).transpose(2, 0, 1) for each in fit.arrays.values())
    sizes = [array_stats.ess(np.ascontiguousarray(each), method="mean") for each in every]
    return float(np.concatenate(sizes).mean() / (chains * draws))


def _worth_refitting(fit: Posterior) -> bool:
    """A long run may have failed to converge just because of a mistyped survey."""
    long = fit.convergence is not None and fit.convergence.draws >= MIN_DRAWS
    return predictions.can_refit(fit) and (fit.converged or long) and len(fit.inputs.surveyed) > 1


@functools.lru_cache(maxsize=4)
def predicted(fit: Posterior) -> pd.DataFrame:
    """A row for each survey. One that cannot be scored has the method "none", and only a z."""
    need(fit, "log_likelihood")
    seen, families = fit.inputs.surveyed, {each.observation: each.family for each in observed(fit)}
    logs = observations.stacked(fit, "log_likelihood")[:, observations.table(fit)["is_survey"]]
    log_weights, k = smoothed_weights(fit, logs)
    rows, trusted = list[dict[str, Any]](), k <= good_k(len(logs))
    for each, weights, good in zip(seen.itertuples(), np.exp(log_weights), trusted, strict=True):
        score = families[each.observation][each.row].score(each.observed, weights if good else None)
        # The fit has seen this row, so its miss can only be too small.
        score = score if good else dict.fromkeys(score, np.nan) | {"z": score["z"]}
        rows.append(score | {"method": "PSIS" if good else "none", "mixed": True})

    def doubted(row: int) -> bool:
        return not abs(rows[row]["percentile"] - 50) <= 50 * (1 - _SMALL_TAIL)

    worst_first = sorted(filter(doubted, seen.index), key=lambda row: -abs(rows[row]["z"]))
    for row in worst_first[:_MOST_REFITS]:
        name, survey = f"without {seen['kind'][row]} {seen['name'][row]}", seen.loc[[row]]
        if results.kept(fit, name) or _worth_refitting(fit):
            keep = functools.partial(_all_but, seen["observation"][row], seen["row"][row])
            refit = functools.partial(predictions.quick_refit, fit, keep, survey)
            (score,), mixed = results.once(fit, name, refit)
            rows[row] = score | {"method": "quick refit", "mixed": mixed}
    table = seen[["name", "kind", "year", "observed", "se"]].join(pd.DataFrame(rows))
    share = table["percentile"] / 100
    return table.assign(pareto_k=k, tail=observations.tail(share, share))


def _all_but(left_out: Observation, row: int, observation: Observation, rows: pd.DataFrame) -> Any:
    return (rows.index != row) | (observation is not left_out)


def left_out_surveys(fit: Posterior) -> Check:
    """Predict each survey, or count, from all the other data.

    Parameters
    ----------
    fit : Fit

    Returns
    -------
    Check
        It fails if an estimate is both surprising and far from its prediction, as a mistyped one
        is, and warns of one that is only surprising.
    """
    table = predicted(fit)
    factor = np.maximum(table["ratio"], 1 / table["ratio"].clip(lower=1e-9))
    # Among so many estimates, a tail this small should turn up in one data set of twenty.
    surprising = table["tail"] * len(table) < WARN_P
    # A normal error is far too low much sooner than far too high, so a low one is judged one-sided.
    too_low = table["percentile"] / 100 * len(table) < WARN_P
    wrong = (surprising | too_low) & (factor > _FAR)
    # Among counts of a few seals, a factor of three is nothing.
    wrong |= (table["tail"] < _WILD_TAIL) & (factor > _WILD) & table["se"].notna()
    # One wrong estimate spoils the others' predictions too, so the furthest comes first.
    odd = table.assign(off=-factor, right=~wrong)[wrong | surprising].sort_values(["right", "off"])
    said = [
        f"The {row.name} {row.kind} found {row.observed:,.0f}, "
        + (
            f"{row.ratio:.2g} times the {display.number(row.observed / row.ratio)}"
            if 0 < row.ratio < 1e6
            else f"against the {display.number(row.predicted)}"
        )
        + f" that all the other data predict (z {row.z:+.1f})."
        for row in odd.head(2).itertuples()
    ]
    scored = table[table["method"] != "none"]
    if changed := predictions.change_in_the_herd(table):
        said = [changed, *said, "Check those data against their source too."]
    elif wrong.any():
        said.append("Check it against its source: if it is right, the model is not.")
    elif len(odd):
        said.append(
            "That is too far for chance, but not like a typing error: doubt the model or the SE."
        )
    elif len(scored):
        said.append(
            f"Each of {len(scored)} estimates agrees with its prediction from the other data."
        )
    if len(scored) < len(table):
        unscored = table["year"][table["method"] == "none"]
        said.append(f"Nothing here can predict those of {display.years(unscored)} without them.")
    columns = [
        "year",
        "kind",
        "observed",
        "se",
        "predicted",
        "lower",
        "upper",
        "z",
        "tail",
        "method",
    ]
    return Check(
        "left_out_surveys",
        verdict(
            fail=wrong.any(),
            warn=changed or len(odd) or len(scored) < len(table) or not table["mixed"].all(),
        ),
        " ".join(said) + jobs.unconverged(list(table["name"][~table["mixed"]])),
        table.assign(z=scored["z"])[columns],
        "Each survey against its 95% prediction from all the other data.",
        functools.partial(
            predictions.draw,
            fit.inputs.surveyed,
            table,
            wrong | surprising,
            "Predicted from the rest",
        ),
        {"suspect_years": [int(year) for year in odd["year"]]},
    )
