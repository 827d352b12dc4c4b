"""Each survey predicted from all the other data, which catches one that was mistyped."""

import functools
import warnings

import numpy as np
import pandas as pd

from harpbayes.checks import jobs, observations, predictions
from harpbayes.checks.check import WARN_P, Check, need, verdict
from harpbayes.posterior import results
from harpbayes.posterior.convergence import MIN_DRAWS
from harpbayes.posterior.posterior import Posterior
from harpbayes.presentation import display

# On a log scale, halfway between right and three times wrong.
_FAR = 3**0.5
# An estimate with a wide SE is never very surprising, but one this far off is still implausible.
_WILD, _WILD_TAIL = 3.0, 0.05
# Importance sampling is not trusted with a tail this small.
_SMALL_TAIL = 0.005


def good_k(draws: int) -> float:
    """ArviZ's limit for Pareto k, above which importance sampling cannot be trusted."""
    return min(1 - 1 / np.log10(draws), 0.7)


def smoothed_weights(log_likelihood: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Log weights [observation, draw] that leave each one out, and their Pareto k."""
    from arviz_stats.base import array_stats

    by_observation = np.ascontiguousarray(log_likelihood.T)
    try:
        with warnings.catch_warnings(action="ignore"):
            return array_stats.psislw(by_observation)
    except ValueError:  # too few draws to fit a tail to
        return np.full(by_observation.shape, -np.log(len(log_likelihood))), np.full(
            len(by_observation), np.inf
        )


def _worth_refitting(fit: Posterior) -> bool:
    """A long run may have failed to converge just because of a mistyped survey."""
    long = fit.convergence is not None and fit.convergence.draws >= MIN_DRAWS
    return predictions.can_refit(fit) or (long and not fit.run["extended"])


@functools.lru_cache(maxsize=4)
def predicted(fit: Posterior) -> pd.DataFrame:
    """A row for each survey and count. One that cannot be scored has the method "none"."""
    need(fit, "log_likelihood")
    seen, rows = fit.inputs.abundance, []
    means, sds = observations.expected(fit)
    log_weights, k = smoothed_weights(observations.stacked(fit, "log_likelihood")[:, : len(seen)])
    for row, each in enumerate(seen.itertuples()):
        found = predictions.score(
            each.observed, means[:, row], sds[:, row], np.exp(log_weights[row])
        )
        method, mixed = "PSIS", True
        if k[row] > good_k(len(means)) or abs(found["percentile"] - 50) > 50 * (1 - _SMALL_TAIL):
            if _worth_refitting(fit) and len(seen) > 1:
                keep = functools.partial(_others, seen, row)
                refit = functools.partial(predictions.quick_refit, fit, keep, [row])
                (found,), mixed = results.once(fit, f"without {each.kind} {each.name}", refit)
                method = "quick refit"
            elif k[row] > good_k(len(means)):
                found, method = dict.fromkeys(found, np.nan), "none"
        rows.append(found | {"pareto_k": k[row], "method": method, "mixed": mixed})
    table = seen[["name", "kind", "year", "observed", "se"]].join(pd.DataFrame(rows))
    share = table["percentile"] / 100
    return table.assign(tail=observations.tail(share, share))


def _others(seen: pd.DataFrame, row: int, name: str, years: np.ndarray) -> np.ndarray:
    kept = np.ones(len(years), bool)
    if name == observations.ESTIMATES[seen["kind"][row]]:
        kept[row - (seen["kind"] == seen["kind"][row]).argmax()] = False
    return kept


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
    factor = np.maximum(table["ratio"], 1 / table["ratio"])
    # Among so many estimates, a tail this small should turn up in one data set of twenty.
    surprising = table["tail"] * len(table) < WARN_P
    # A normal error is far too low much sooner than far too high, so a low one is judged one-sided.
    too_low = table["percentile"] / 100 * len(table) < WARN_P
    wrong = (surprising | too_low) & (factor > _FAR)
    wrong |= (table["tail"] < _WILD_TAIL) & (factor > _WILD)
    # One wrong estimate spoils the others' predictions too, so the furthest comes first.
    odd = table.assign(off=-factor, right=~wrong)[wrong | surprising].sort_values(["right", "off"])
    said = [
        f"The {row.name} {row.kind} found {row.observed:,.0f}, {row.ratio:.2g} times the "
        f"{display.number(row.observed / row.ratio)} that all the other data predict "
        f"(z {row.z:+.1f})."
        for row in odd.head(2).itertuples()
    ]
    scored = table[table["method"] != "none"]
    if wrong.any():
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
            fail=wrong.any(), warn=len(odd) or len(scored) < len(table) or not table["mixed"].all()
        ),
        " ".join(said) + jobs.unconverged(list(table["name"][~table["mixed"]])),
        table[columns],
        "Each survey against its 95% prediction from all the other data.",
        functools.partial(
            predictions.draw,
            fit.inputs.abundance,
            table,
            wrong | surprising,
            "Predicted from the rest",
        ),
        {"suspect_years": [int(year) for year in odd["year"]]},
    )
