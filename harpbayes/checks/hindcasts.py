"""Whether the model would have predicted the last surveys."""

import functools
from typing import Any

import pandas as pd

from harpbayes.base import limits
from harpbayes.base.errors import InputError
from harpbayes.base.studies import Study
from harpbayes.checks import jobs, predictions
from harpbayes.checks.check import FAIL_P, WARN_P, Check, p_value, verdict
from harpbayes.model.inputs import Inputs
from harpbayes.model.observations.observation import Observation
from harpbayes.posterior import results
from harpbayes.posterior.posterior import Posterior
from harpbayes.presentation import display

_USUAL = 3


def predictable_years(fit: Posterior) -> list[int]:
    """The years of surveys that have an earlier one."""
    years = sorted(set(fit.inputs.surveyed["year"]))
    return [int(year) for year in years[1:] if year > fit.years[1]]


def _known_before(year: int, observation: Observation, rows: pd.DataFrame) -> pd.Series:
    """What was known as the year's pups were born: that winter's pregnancy samples, but no more."""
    return rows["year"] < year + observation.precedes_births


def _surveys_of(inputs: Inputs, year: int) -> pd.DataFrame:
    return inputs.surveyed[inputs.surveyed["year"] == year]


def _forecast(stock: dict, model: dict, options: dict, year: int) -> list[Any]:
    """A year's surveys against a whole fit to the data from before them."""
    whole = Inputs(*jobs.restore(stock, model))
    tables = {each.table: whole.table(each.table) for each in whole.observed}
    earlier = {
        each.table: tables[each.table][_known_before(year, each, tables[each.table])]
        for each in whole.observed
    }
    known = whole.stock.until(year).with_tables(earlier, f"before the survey of {year}")
    fit = jobs.fit(known, whole.spec, options)
    return [predictions.scores(fit, whole, _surveys_of(whole, year)), fit.converged]


def _quickly(fit: Posterior, year: int) -> tuple[list[dict[str, float]], bool]:
    keep, surveys = functools.partial(_known_before, year), _surveys_of(fit.inputs, year)
    return results.once(fit, f"before {year}", lambda: predictions.quick_refit(fit, keep, surveys))


def is_kept(fit: Posterior) -> bool:
    """Whether the fit holds the usual hindcast, so that it needs no refit."""
    return all(results.kept(fit, f"before {year}") for year in predictable_years(fit)[-_USUAL:])


def hindcast(fit: Posterior, study: Study | None = None, *, surveys: int = _USUAL) -> Check:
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
    seen, years = fit.inputs.surveyed, predictable_years(fit)[-surveys:]
    if not years:
        raise InputError("A hindcast needs a survey with an earlier one before it. Add a survey.")
    if study is not None or surveys != _USUAL or not is_kept(fit):
        jobs.need_refittable(fit)
    # Without its survey, a last spring is not in a whole new fit.
    whole = [year for year in years if study is not None and year <= fit.stock.years[-1]]
    tasks = [jobs.describe(fit) | {"year": year} for year in whole]
    refits = study.map("Hindcast", _forecast, tasks) if study is not None and tasks else []
    refits += [_quickly(fit, year) for year in years[len(whole) :]]
    table = pd.concat([_surveys_of(fit.inputs, year) for year in years], ignore_index=True)
    table = table[["year", "kind", "observed", "se"]]
    table = table.join(pd.DataFrame(row for rows, _ in refits for row in rows))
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
    said = [*filter(None, [predictions.change_in_the_herd(table)]), *said[:_USUAL]]
    against_last = f", and MASE {mase:.2f} (under 1 beats the last survey)" if len(errors) else ""
    said.append(
        f"The chance of misses so large is {p_value(p)}; the total log score is {score:.1f}"
        f"{against_last}."
    )
    if p < WARN_P:
        said.append("Projections are less certain than they look: compare other models.")
    doubtful = [year for year, (_, mixed) in zip(years, refits, strict=True) if not mixed]
    return Check(
        "hindcast",
        verdict(fail=p < FAIL_P, warn=p < WARN_P or missed.any() or doubtful),
        " ".join(said) + jobs.unconverged(doubtful),
        table.drop(columns="ratio"),
        "The last surveys against their 95% predictions from the data before each.",
        functools.partial(predictions.draw, seen, table, missed, "Predicted from earlier data"),
        {"log_score": score, "mase": mase, "p_value": p, "unconverged": doubtful},
    )
