"""Whether the model would have predicted the last surveys."""

import functools
from typing import Any

import numpy as np
import pandas as pd

from harpbayes.base import limits
from harpbayes.base.errors import InputError
from harpbayes.base.studies import Study
from harpbayes.checks import jobs, predictions
from harpbayes.checks.check import FAIL_P, WARN_P, Check, p_value, verdict
from harpbayes.posterior import results
from harpbayes.posterior.posterior import Posterior
from harpbayes.presentation import display
from harpbayes.stock import Stock


def predictable_years(fit: Posterior) -> list[int]:
    """The years of surveys or counts that have an earlier one."""
    years = sorted(set(fit.inputs.abundance["year"]))
    return [int(year) for year in years[1:] if year > fit.years[1]]


def _known_before(year: int, name: str, years: np.ndarray) -> np.ndarray:
    """What was known as the year's pups were born: that winter's pregnancy samples, but no more."""
    return years <= year if name in ("pregnant", "caught") else years < year


def _before_survey(stock: Stock, year: int) -> Stock:
    known = stock.until(year).without_survey(year)
    return known.with_tables({"age_samples": known.table("age_samples").query("year < @year")}, "")


def _forecast(stock: dict, model: dict, options: dict, surveys: list) -> list[Any]:
    """The last year's estimates against a whole fit that has not seen them."""
    fit = jobs.fit(*jobs.restore(stock, model), options)
    rows = [
        predictions.by_whole_fit(fit, kind, fit.years[-1], seen, se) for kind, seen, se in surveys
    ]
    return [rows, fit.converged]


def _quickly(fit: Posterior, year: int) -> tuple[list[dict[str, float]], bool]:
    rows = np.flatnonzero(fit.inputs.abundance["year"] == year).tolist()
    keep = functools.partial(_known_before, year)
    return results.once(fit, f"before {year}", lambda: predictions.quick_refit(fit, keep, rows))


def hindcast(fit: Posterior, study: Study | None = None, *, surveys: int = 3) -> Check:
    """Predict each of the last surveys, or counts, from the data gathered before it.

    Parameters
    ----------
    fit : Fit
    study : Study, optional
        With one, each prediction comes from a whole new fit; without, from a quick refit.
    surveys : int, default 3
        How many of the last survey years to predict.

    Returns
    -------
    Check
        It fails if the misses together are too large for chance, and warns of any one.
    """
    from scipy import special

    limits.check_whole("surveys", surveys, 1)
    seen, years = fit.inputs.abundance, predictable_years(fit)[-surveys:]
    if not years:
        raise InputError("A hindcast needs a survey with an earlier one before it. Add a survey.")
    jobs.need_refittable(fit)
    parts = [seen[seen["year"] == year] for year in years]
    if study is None:
        found: list[Any] = [_quickly(fit, year) for year in years]
    else:
        tasks = [
            jobs.describe(fit, _before_survey(fit.stock, year))
            | {"surveys": part[["kind", "observed", "se"]].to_numpy().tolist()}
            for year, part in zip(years, parts, strict=True)
        ]
        found = study.map("Hindcast", _forecast, tasks)
    table = pd.concat(parts, ignore_index=True)[["year", "kind", "observed", "se"]]
    table = table.join(pd.DataFrame(row for rows, _ in found for row in rows))
    naive = seen.groupby(["kind", "year"])["observed"].mean().groupby("kind").shift()
    table["previous_survey"] = naive[
        list(zip(table["kind"], table["year"], strict=True))
    ].to_numpy()

    errors = table[["predicted", "previous_survey"]].sub(table["observed"], axis=0).abs().dropna()
    mase = float(errors["predicted"].mean() / max(errors["previous_survey"].mean(), 1e-9))
    score = float(table["log_score"].sum())
    # Each prediction uses all that came before, so under the model the misses are independent.
    normal = special.ndtri((table["percentile"] / 100).clip(1e-12, 1 - 1e-12))
    p = float(special.chdtrc(len(years), (normal**2).groupby(table["year"]).mean().sum()))
    missed = ~table["observed"].between(table["lower"], table["upper"])
    said = [
        f"It misses the {row.year} {row.kind}: it predicted {display.number(row.predicted)} (SD "
        f"{display.number(row.predicted_sd, 2)}), and {row.observed:,.0f} were found (z "
        f"{row.z:+.1f})."
        for row in table[missed].itertuples()
    ] or [f"All {len(table)} fall inside their 95% predictions."]
    said.append(
        f"The chance of misses so large is {p_value(p)}; the total log score is {score:.1f}, and "
        f"MASE {mase:.2f} (under 1 beats the last survey)."
    )
    if p < WARN_P:
        said.append("Projections are less certain than they look: compare other models.")
    doubtful = [year for year, (_, mixed) in zip(years, found, strict=True) if not mixed]
    return Check(
        "hindcast",
        verdict(fail=p < FAIL_P, warn=p < WARN_P or missed.any() or doubtful),
        " ".join(said) + jobs.unconverged(doubtful),
        table.drop(columns="ratio"),
        "The last surveys against their 95% predictions from the data before each.",
        functools.partial(predictions.draw, seen, table, missed, "Predicted from earlier data"),
        {"log_score": score, "mase": mase, "p_value": p},
    )
