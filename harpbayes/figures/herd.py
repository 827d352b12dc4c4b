"""Figures of a fit. Each takes an Axes or an empty Figure, or makes one, and returns it."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from harpbayes.advice.projection import draw_levels
from harpbayes.base.errors import InputError
from harpbayes.model.observations.ages import AgeSamples
from harpbayes.model.observations.estimates import Counts
from harpbayes.model.observations.observation import Observation
from harpbayes.posterior import vital_rates
from harpbayes.posterior.observed import Observed, herd_by_row, observed
from harpbayes.posterior.posterior import Posterior
from harpbayes.presentation import plotting

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Room above a share of 1, for the legend.
_HEADROOM = 1.12


def _surveys(fit: Posterior) -> pd.DataFrame:
    """The pup surveys of the fitted years, with their stated SEs."""
    return fit.stock.table("surveys", every_year=True).query("year in @fit.years")


def _named(fit: Posterior, like: Observation) -> Observed:
    for each in observed(fit):
        if each.observation.name == like.name:
            return each
    raise InputError(f"The {fit.model.name} fit has no {like.title} to draw.")


def observed_figure(fit: Posterior, each: Observed, ax: "Axes | None" = None) -> "Axes":
    """Draw one observation against what the fit predicts."""
    ax = plotting.axes(ax)
    each.observation.plot(ax, each.rows, each.drawn(fit, "posterior_predictive"), "Predicted")
    return ax


def trajectory(fit: Posterior, ax: "Axes | None" = None, *, n_max: float | None = None) -> "Axes":
    """Draw the total by year, with the reference levels.

    Parameters
    ----------
    fit : Fit
    ax : matplotlib Axes, optional
        Where to draw; by default a new figure.
    n_max : float, optional
        The abundance that the levels are shares of; by default the mean N_max.

    Returns
    -------
    matplotlib Axes
    """
    ax, totals = plotting.axes(ax), fit.posterior["population"]
    plotting.ribbon(ax, totals, name="Median and 95% interval")
    draw_levels(ax, n_max or float(totals.max("year").mean()))
    plotting.in_seals(ax, "Population")
    plotting.legend(ax)
    return ax


def pups(fit: Posterior, ax: "Axes | None" = None) -> "Axes":
    """Draw pup production, with the surveys.

    Parameters
    ----------
    fit : Fit
    ax : matplotlib Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib Axes
    """
    ax, surveys = plotting.axes(ax), _surveys(fit)
    plotting.ribbon(ax, fit.posterior["pups"], name="Model")
    if len(surveys):
        plotting.estimates(ax, surveys["year"], surveys["pups"], surveys["se"], "Survey")
    plotting.in_seals(ax, "Pups born")
    plotting.legend(ax)
    return ax


def pregnancy(fit: Posterior, figure: "Figure | None" = None) -> "Figure":
    """Draw pregnancy at each age, with the samples. Of many ages, six are shown.

    Parameters
    ----------
    fit : Fit
    figure : matplotlib Figure, optional
        An empty one to draw on; by default a new one.

    Returns
    -------
    matplotlib Figure
    """
    classes, samples = fit.inputs.classes, fit.stock.pregnancy
    shown = (
        classes
        if len(classes) <= 6
        else np.unique(np.geomspace(3, classes[-1], 6).round()).astype(int)
    )
    shown = shown[np.isin(shown, classes)]
    figure, grid = plotting.panels(len(shown), figure=figure)
    for ax, age in zip(grid, shown, strict=True):
        plotting.ribbon(ax, fit.posterior["pregnancy"].sel(pregnancy_age=age))
        seen = samples[samples["age"] == age]
        area = 4 + 50 * seen["examined"] / samples["examined"].max()
        ax.scatter(seen["year"], seen["rate"], area, color="black", alpha=0.6, linewidths=0)
        ax.set(
            title=f"Age {age}+" if age == classes[-1] else f"Age {age}",
            ylim=(-0.04, 1.04),
            ylabel="Share pregnant",
        )
        plotting.by_year(ax)
    return figure


def pup_survival(fit: Posterior, ax: "Axes | None" = None) -> "Axes":
    """Draw the survival of poor ice, and of first-year mortality before crowding.

    Parameters
    ----------
    fit : Fit
    ax : matplotlib Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib Axes
    """
    ax = plotting.axes(ax)
    plotting.ribbon(ax, np.exp(-fit.posterior["pup_mortality"]), name="First year, before crowding")
    plotting.ribbon(ax, fit.posterior["ice_survival"], plotting.ORANGE, "Poor ice")
    ax.set(ylabel="Share of pups surviving", ylim=(0, 1.03))
    plotting.by_year(ax)
    plotting.legend(ax)
    return ax


def first_year_deaths(fit: Posterior, ax: "Axes | None" = None) -> "Axes":
    """Draw the mean share of each year's pups that die of the hunt, ice, crowding and all else.

    Parameters
    ----------
    fit : Fit
    ax : matplotlib Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib Axes
    """
    ax, deaths = plotting.axes(ax), vital_rates.first_year_deaths(fit).set_index("year")
    tints = {"hunt": plotting.RED, "ice": plotting.SKY, "crowding": plotting.ORANGE, "other": "0.6"}
    edges = np.arange(len(deaths) + 1) + deaths.index[0] - 0.5
    tops = deaths[list(tints)].cumsum(axis=1)
    for cause, tint in tints.items():
        below, name = tops[cause] - deaths[cause], cause.capitalize()
        ax.stairs(tops[cause], edges, baseline=below, fill=True, color=tint, label=name)
    unseen, _ = vital_rates.unseen_cohorts(fit)
    if fit.model.parts.pup_variation and len(unseen):
        hatched: Any = {"fill": False, "hatch": "//", "lw": 0, "label": "Not yet seen"}
        ax.axvspan(unseen[0] - 0.5, edges[-1], 0, 1 / _HEADROOM, **hatched)
    ax.set(ylabel="Pups that die in their first year", ylim=(0, _HEADROOM), xlim=edges[[0, -1]])
    ax.set_yticks(np.linspace(0, 1, 6))
    ax.yaxis.set_major_formatter("{x:.0%}")
    plotting.by_year(ax)
    plotting.legend(ax, loc="upper center", ncols=5)
    return ax


def age_samples(fit: Posterior, ax: "Axes | None" = None) -> "Axes":
    """Draw all years' age samples together, against what the fit predicts.

    Parameters
    ----------
    fit : Fit
    ax : matplotlib Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib Axes
    """
    return observed_figure(fit, _named(fit, AgeSamples()), ax)


def counts(fit: Posterior, ax: "Axes | None" = None) -> "Axes":
    """Draw the seals that a count of the herd would see, with the counts.

    Parameters
    ----------
    fit : Fit
    ax : matplotlib Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib Axes
    """
    ax, (observation, rows, *_) = plotting.axes(ax), _named(fit, Counts())
    every_year = herd_by_row(fit, pd.DataFrame({"year": fit.years}))
    seen = xr.DataArray(observation.expected(every_year), {"year": fit.years}, ("year", "draw"))
    plotting.ribbon(ax, seen, name="Model")
    plotting.estimates(ax, rows["year"], observation.observed(rows), rows["se"], "Count")
    plotting.in_seals(ax, "Seen")
    plotting.legend(ax)
    return ax


def models(
    ensemble: Posterior, ax: "Axes | None" = None, *, quantity: str = "population"
) -> "Axes":
    """Draw each converged member of an ensemble by year.

    Parameters
    ----------
    ensemble : Ensemble
    ax : matplotlib Axes, optional
        Where to draw; by default a new figure.
    quantity : "population" or "pups", default "population"
        Pups are drawn with their surveys.

    Returns
    -------
    matplotlib Axes
    """
    ax, surveys = plotting.axes(ax), _surveys(ensemble)
    for index, (name, fit) in enumerate(ensemble.members.items()):
        if fit.converged or not ensemble.converged:
            plotting.ribbon(ax, fit.posterior[quantity], plotting.colour(index), name)
    if quantity == "pups" and len(surveys):
        plotting.estimates(ax, surveys["year"], surveys["pups"], surveys["se"], "Survey")
    plotting.in_seals(ax, quantity.capitalize())
    plotting.legend(ax)
    return ax
