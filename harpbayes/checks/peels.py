"""Whether the model would have told the same story with fewer years of data."""

from typing import Any

import pandas as pd

from harpbayes.base import limits
from harpbayes.base.errors import InputError
from harpbayes.base.studies import Study
from harpbayes.checks import jobs
from harpbayes.checks.check import Check, verdict
from harpbayes.posterior.posterior import Posterior, flat
from harpbayes.presentation import plotting

# Hurtado-Ferro et al.'s (2015) range for long-lived species.
RHO_RANGE = (-0.15, 0.20)


def _peel(stock: dict, model: dict, options: dict) -> dict[str, Any]:
    fit = jobs.fit(*jobs.restore(stock, model), options)
    means = {
        name: flat(fit.posterior[name]).mean(axis=0).tolist() for name in ("population", "pups")
    }
    return means | {"converged": fit.converged}


def retrospective(fit: Posterior, study: Study | None = None, *, peels: int = 5) -> Check:
    """Mohn's rho: the mean of (peel - full) / full in each peel's last year.

    Parameters
    ----------
    fit : Fit
    study : Study, optional
        Where the refits run; by default on all cores.
    peels : int, default 5
        How many years to take off, one at a time. A peel must keep a survey, so fewer may be made.

    Returns
    -------
    Check
    """
    limits.check_whole("peels", peels, 1)
    # A peel keeps a row of each kind of data.
    earliest = max(fit.years[1], *(rows["year"].min() for rows in fit.inputs.observed.values()))
    ends = [int(year) for year in fit.years[-2::-1] if year >= earliest][:peels]
    if not ends:
        raise InputError(
            "The retrospective check needs surveys and samples from before the last year. Leave "
            "it out."
        )
    cut = f" Only {len(ends)} peels keep a survey and a sample." if len(ends) < peels else ""
    peels = len(ends)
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
        sentence + cut + jobs.unconverged(doubtful),
        table,
        "The mean total from fits that end in earlier years, against the full fit's 95% interval.",
        draw,
        {"mohns_rho": rho, "mohns_rho_pups": rho_pups},
    )
