"""Whether the model would have told the same story earlier, and whether it predicts."""

from typing import Any

import numpy as np
import pandas as pd

from harpbayes.advice.triggers import predict_survey
from harpbayes.base.errors import InputError
from harpbayes.checks import jobs
from harpbayes.checks.check import Check, verdict
from harpbayes.inference.posterior import Posterior, flat
from harpbayes.inference.studies import Study
from harpbayes.presentation import display, plotting
from harpbayes.stock import Stock

# Hurtado-Ferro et al.'s (2015) range for long-lived species.
RHO_RANGE = (-0.15, 0.20)


def _peel(stock: dict, model: dict, options: dict) -> dict[str, Any]:
    fit = jobs.fit(*jobs.restore(stock, model), options)
    means = {
        name: flat(fit.posterior[name]).mean(axis=0).tolist() for name in ("population", "pups")
    }
    return means | {"converged": fit.converged}


def retrospective(fit: Posterior, study: Study | None = None, *, peels: int = 5) -> Check:
    """Mohn's rho: the mean of (peel - full) / full in each peel's last year."""
    if not 1 <= peels < len(fit.years) - 1:
        raise InputError(f"peels: {peels} will not do. Give 1 to {len(fit.years) - 2}.")
    ends = [int(year) for year in fit.years[-2 : -peels - 2 : -1]]
    tasks = [jobs.describe(fit, fit.stock.until(end)) for end in ends]
    found = (study or Study()).map("Retrospective", _peel, tasks)

    table = pd.DataFrame({"last_year": ends})
    for name in ("population", "pups"):
        table[name] = [peel[name][-1] for peel in found]
        table[f"{name}_full"] = flat(fit.posterior[name].sel(year=ends)).mean(axis=0)
        table[f"{name}_error"] = table[name] / table[f"{name}_full"] - 1
    rho, rho_pups = (float(table[f"{name}_error"].mean()) for name in ("population", "pups"))
    inside = RHO_RANGE[0] <= rho <= RHO_RANGE[1]
    sentence = (
        f"Mohn's rho over {peels} peels is {rho:+.3f} for the total ({rho_pups:+.3f} for pups), "
        f"{'inside' if inside else 'outside'} {RHO_RANGE[0]} to {RHO_RANGE[1]}."
    )
    if not inside:
        way = "over" if rho > 0 else "under"
        sentence += f" Earlier fits {way}estimated the herd, and this one may too: allow for that."
    doubtful = [end for end, peel in zip(ends, found, strict=True) if not peel["converged"]]

    def draw(figure: Any) -> Any:
        figure, (ax,) = plotting.panels(1, figure=figure)
        plotting.ribbon(ax, fit.posterior["population"], plotting.GREY, "All data")
        for index, (end, peel) in enumerate(zip(ends, found, strict=True)):
            years = fit.years[fit.years <= end]
            ax.plot(
                years,
                peel["population"],
                "-o",
                markevery=[-1],
                color=plotting.colour(index),
                lw=1,
                label=f"To {end}",
            )
        plotting.in_seals(ax, "Population")
        plotting.legend(ax)
        return figure

    return Check(
        "retrospective",
        verdict(fail=not inside, warn=doubtful),
        sentence + jobs.unconverged(doubtful),
        table,
        "The mean total from fits that end in earlier years, against the full fit's 95% interval.",
        draw,
        {"mohns_rho": rho, "mohns_rho_pups": rho_pups},
    )


def _before_survey(stock: Stock, year: int) -> Stock:
    """What was known as the year's pups were born: that winter's pregnancy samples, but no more."""
    known = stock.until(year).without_survey(year)
    return known.with_tables({"age_samples": known.table("age_samples").query("year < @year")}, "")


def _forecast(stock: dict, model: dict, options: dict, surveys: list) -> dict[str, Any]:
    """The last year's pups against that year's surveys, which the fit has not seen."""
    fit = jobs.fit(*jobs.restore(stock, model), options)
    pups = flat(fit.posterior["pups"])[:, -1]
    rows = []
    for seen, se in surveys:
        noise = np.random.default_rng(fit.seed).normal(0, se, len(pups))
        lower, upper = np.quantile(pups + noise, [0.025, 0.975])
        rows.append(predict_survey(pups, seen, se) | {"lower": lower, "upper": upper})
    return {"rows": rows, "converged": fit.converged}


def hindcast(fit: Posterior, study: Study | None = None, *, surveys: int = 3) -> Check:
    """Predict each of the last surveys from the data gathered before it."""
    seen = fit.inputs.surveys
    usable = [int(year) for year in seen["year"].unique()[1:] if year > fit.years[1]]
    if not usable or surveys < 1:
        raise InputError("A hindcast needs a survey with an earlier one before it. Add a survey.")
    years = usable[-surveys:]
    tasks = [
        jobs.describe(fit, _before_survey(fit.stock, year))
        | {"surveys": seen[seen["year"] == year][["pups", "se"]].to_numpy().tolist()}
        for year in years
    ]
    found = (study or Study()).map("Hindcast", _forecast, tasks)
    naive = seen.groupby("year")["pups"].mean().shift()
    table = pd.DataFrame(
        {"year": year, **row, "previous_survey": naive[year]}
        for year, result in zip(years, found, strict=True)
        for row in result["rows"]
    )
    errors = table[["predicted", "previous_survey"]].sub(table["observed"], axis=0).abs().mean()
    mase, score = (
        float(errors["predicted"] / errors["previous_survey"]),
        float(table["log_score"].sum()),
    )
    missed = table[~table["observed"].between(table["lower"], table["upper"])]
    said = [
        f"It misses the {row.year} survey: it predicted {display.number(row.predicted)} pups (SD "
        f"{display.number(row.predicted_sd, 2)}), and {row.observed:,.0f} were found (z "
        f"{row.z:+.1f})."
        for row in missed.itertuples()
    ] or [f"All {len(table)} surveys fall inside their 95% predictions."]
    said.append(
        f"The total log score is {score:.1f}, and MASE {mase:.2f} (under 1 beats the last survey)."
    )
    if len(missed) or mase > 1:
        said.append("Projections are less certain than they look: compare other models.")
    doubtful = [year for year, result in zip(years, found, strict=True) if not result["converged"]]

    def draw(figure: Any) -> Any:
        figure, (ax,) = plotting.panels(1, figure=figure)
        at = table["year"] - 0.4
        ax.vlines(
            at,
            table["lower"],
            table["upper"],
            plotting.SKY,
            lw=6,
            label="Predicted from earlier data",
        )
        ax.plot(at, table["predicted"], "_", color=plotting.BLUE, ms=10)
        plotting.estimates(ax, seen["year"], seen["pups"], seen["se"], "Survey")
        if len(missed):
            ax.plot(
                missed["year"],
                missed["observed"],
                "o",
                ms=13,
                mfc="none",
                mec=plotting.RED,
                mew=2,
                label="Missed",
            )
        plotting.in_seals(ax, "Pups")
        plotting.legend(ax)
        return figure

    return Check(
        "hindcast",
        verdict(fail=len(missed), warn=mase > 1 or doubtful),
        " ".join(said) + jobs.unconverged(doubtful),
        table,
        "The last surveys against their 95% predictions from the data before each.",
        draw,
        {"log_score": score, "mase": mase},
    )
