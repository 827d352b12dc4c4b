"""How a strategy did: each replicate's scores, and their means with Monte Carlo errors."""

import math
from typing import Any

import numpy as np
import pandas as pd

from harpbayes.advice.control import LEVELS
from harpbayes.evaluation.running.loop import Course

# Each measure, and the score of a replicate that it is the mean of. NaN is no score.
MEASURES = {
    "p_below_n70": "below_n70",
    "p_below_n30": "below_n30",
    "p_ever_below_n70": "ever_below_n70",
    "p_ever_below_n30": "ever_below_n30",
    "p_recovered": "recovered",
    "years_to_recover": "years_to_recover",
    "final_depletion": "final_depletion",
    "mean_catch": "mean_catch",
    "catch_variation": "catch_variation",
    "years_closed": "years_closed",
    "bias": "log_error",
    "wrong_zone": "wrong_zone",
}


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return np.divide(top, bottom, np.full(top.shape, np.nan), where=bottom > 0)


def _mean_of_known(values: np.ndarray) -> np.ndarray:
    return _ratio(np.nansum(values, axis=0), (~np.isnan(values)).sum(axis=0))


def scores(course: Course, reference: np.ndarray, truths: np.ndarray) -> pd.DataFrame:
    """A row for each replicate. `truths` names the model of each."""
    depletion, catch = course.population / reference, course.catch
    low, critical = depletion < LEVELS["N70"], depletion < LEVELS["N30"]
    # Recovery is from the first year below N70 to the first year after it that is above.
    back = np.maximum.accumulate(low) & ~low
    waited = back.argmax(axis=0) - low.argmax(axis=0)
    changes = np.abs(np.diff(catch, axis=0)).sum(axis=0)
    return pd.DataFrame(
        {
            "truth": truths,
            "replicate": np.arange(len(truths)),
            "below_n70": low[-1],
            "below_n30": critical[-1],
            "ever_below_n70": low.any(axis=0),
            "ever_below_n30": critical.any(axis=0),
            "recovered": np.where(low.any(axis=0), back.any(axis=0), np.nan),
            "years_to_recover": np.where(back.any(axis=0), waited, np.nan),
            "final_depletion": depletion[-1],
            "mean_catch": catch.mean(axis=0),
            "catch_variation": _ratio(changes / max(len(catch) - 1, 1), catch.mean(axis=0)),
            "years_closed": (course.tac == 0).sum(axis=0),
            "log_error": _mean_of_known(np.log(np.maximum(course.estimated, 1e-9))),
            "wrong_zone": _mean_of_known(course.wrong_zone),
            "assessments": (~np.isnan(course.failed)).sum(axis=0),
            "failed_refits": np.nansum(course.failed, axis=0).astype(int),
        }
    )


def mean_and_error(values: Any, truths: np.ndarray, *, chance: bool = False) -> tuple[float, float]:
    """Each true model's share of the replicates is fixed, so only the spread within it is error.

    What none or all of the replicates did is known only to one in so many.
    """
    values = np.asarray(values, float)
    known = ~np.isnan(values)
    if not known.any():
        return math.nan, math.nan
    values, group = values[known], np.unique(truths[known], return_inverse=True)[1]
    sizes = np.bincount(group)
    squares = np.sum((values - (np.bincount(group, values) / sizes)[group]) ** 2)
    free = len(values) - len(sizes)
    error = math.sqrt(squares / free / len(values)) if free else math.nan
    return float(values.mean()), float(np.fmax(error, 1 / len(values)) if chance else error)


def summary(scored: pd.DataFrame) -> dict[str, float]:
    """Each measure and its Monte Carlo error, over these replicates."""
    row: dict[str, float] = {"replicates": len(scored)}
    truths = pd.factorize(scored["truth"])[0]
    for name, score in MEASURES.items():
        found = mean_and_error(scored[score], truths, chance=name.startswith("p_"))
        row[name], row[f"{name}_mcse"] = found
    row["bias_mcse"] *= math.exp(row["bias"])
    row["bias"] = math.expm1(row["bias"])
    return row | {name: int(scored[name].sum()) for name in ("assessments", "failed_refits")}


def by_year(
    course: Course, reference: np.ndarray, truths: np.ndarray, years: np.ndarray
) -> pd.DataFrame:
    """The herd's median and 90% range, the chance of being below each level, and mean catches."""
    table, depletion = {"year": years}, course.population / reference
    for name, values in (("population", course.population), ("depletion", depletion)):
        low, middle, high = np.quantile(values, [0.05, 0.5, 0.95], axis=1)
        table |= {name: middle, f"{name}_lower": low, f"{name}_upper": high}
    groups = pd.factorize(truths)[0]
    for level in ("N70", "N30"):
        each = [mean_and_error(below, groups, chance=True) for below in depletion < LEVELS[level]]
        share, error = np.transpose(each)
        table |= {f"p_below_{level.lower()}": share, f"p_below_{level.lower()}_mcse": error}
    return pd.DataFrame(
        table | {"tac": course.tac.mean(axis=1), "catch": course.catch.mean(axis=1)}
    )
