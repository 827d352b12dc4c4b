"""Figures of the years to come. Each takes an Axes or an empty Figure, or makes one."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from harpbayes.advice.answer import Advice
from harpbayes.advice.control import LEVELS
from harpbayes.advice.projection import Projection, draw_levels, project
from harpbayes.plans.plans import Plan
from harpbayes.posterior.posterior import flat
from harpbayes.presentation import plotting

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SOURCES = {"period": "as in the period", "model": "as modelled"}


def risk_by_catch(advice: Advice, ax: "Axes | None" = None) -> "Axes":
    """Draw the chances of missing the objective and of falling below N30, against the catch.

    Parameters
    ----------
    advice : Advice
        The result of `Fit.advise`.
    ax : matplotlib Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib Axes
    """
    ax, risk = plotting.axes(ax), advice.risk
    accepted = 1 - advice.forecast.objective.probability
    for column, line, tint, name in (
        ("p_miss_objective", "-o", plotting.BLUE, "Misses the objective"),
        ("p_below_n30", "-s", plotting.RED, "Falls below N30"),
    ):
        ax.plot(risk["catch"], risk[column], line, color=tint, label=name, ms=4, clip_on=False)
    ax.axhline(accepted, color="black", lw=0.8, ls=":", label=f"Accepted risk, {accepted:.0%}")
    ax.axvline(
        advice.advised, color=plotting.GREY, ls="--", label=f"Advised, {advice.advised:,.0f}"
    )
    ax.set(xlabel="Catch (seals a year)", ylabel="Risk", ylim=(0, 1))
    ax.locator_params("x", nbins=6)
    ax.xaxis.set_major_formatter("{x:,.0f}")
    ax.yaxis.set_major_formatter("{x:.0%}")
    plotting.legend(ax)
    return ax


def projections(plans: Sequence[Projection], figure: "Figure | None" = None) -> "Figure":
    """Draw mean totals and L20 against the reference levels, mean pups, and the chance of N70.

    Parameters
    ----------
    plans : list of Projection
    figure : matplotlib Figure, optional
        An empty one to draw on; by default a new one.

    Returns
    -------
    matplotlib Figure
    """
    figure, (total, born, above) = plotting.panels(3, 1, figure)
    forecast = plans[0].forecast
    recent = forecast.fit.posterior.isel(year=slice(-15, None))
    for ax, name in ((total, "population"), (born, "pups")):
        plotting.ribbon(ax, recent[name], plotting.GREY)
    for index, plan in enumerate(plans):
        years, totals = plan.draws["year"], flat(plan.draws["population"])
        tint, marker = plotting.colour(index), "osD^v<>"[index % 7]
        total.plot(years, totals.mean(axis=0), color=tint)
        total.plot(years, np.quantile(totals, 0.2, axis=0), "--", color=tint, lw=0.8)
        born.plot(years, flat(plan.draws["pups"]).mean(axis=0), color=tint)
        chance, label = plan.above("N70").mean(axis=(0, 1)), plotting.label(plan.plan.label)
        above.plot(years, chance, label=label, color=tint, marker=marker, ms=3)
    draw_levels(total, float(forecast.reference.used.mean()))
    plotting.in_seals(total, "Population")
    plotting.in_seals(born, "Pups born")
    above.axhline(forecast.plans.objective.probability, color="black", lw=0.8, ls=":")
    above.set(ylabel="Chance above N70", ylim=(0, 1.03), xlim=total.get_xlim())
    plotting.by_year(above)
    plotting.legend(above)
    return figure


def member_projections(advice: Advice, ax: "Axes | None" = None) -> "Axes":
    """Draw each model's herd as fitted and under the advised catch, with its own N30.

    Parameters
    ----------
    advice : Advice
        The result of `Ensemble.advise`.
    ax : matplotlib Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib Axes
    """
    ax, forecast = plotting.axes(ax), advice.forecast
    for name, one in forecast.models.items():
        tint = plotting.colour(list(forecast.members).index(name))
        ahead = project(one, Plan.constant(advice.advised)).draws["population"]
        totals = xr.concat([one.fit.posterior["population"], ahead], "year")
        plotting.ribbon(ax, totals, tint, name)
        ax.axhline(LEVELS["N30"] * one.reference.used.mean(), color=tint, lw=0.8, ls=":")
    ax.axvline(forecast.fit.years[-1], color=plotting.GREY, lw=0.8, ls="--")
    plotting.in_seals(ax, "Population")
    plotting.legend(ax)
    return ax


def tac_by_pup_share(table: pd.DataFrame, ax: "Axes | None" = None) -> "Axes":
    """Draw the TAC against the share of pups in the catch (Figure 6 of the 2014 paper).

    Parameters
    ----------
    table : pandas.DataFrame
        The result of `Fit.tac_table`.
    ax : matplotlib Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib Axes
    """
    ax = plotting.axes(ax)
    for index, (name, rows) in enumerate(table.groupby("pregnancy", sort=False)):
        style: Any = {"color": plotting.colour(index), "marker": "osD^"[index % 4]}
        label = f"Pregnancy: {_SOURCES.get(name, name)}"
        ax.errorbar(100 * rows["pup_share"], rows["tac"], rows["mcse"], label=label, **style)
    plotting.in_seals(ax, "TAC", years=False)
    ax.set_xlabel("Pups in the catch (%)")
    plotting.legend(ax)
    return ax
