"""The report's figures. Each takes an Axes or an empty Figure, or makes one, and returns it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from harpbayes.advice.projection import Projection, draw_levels
from harpbayes.inference.posterior import Posterior, flat
from harpbayes.presentation import plotting

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def trajectory(fit: Posterior, ax: "Axes | None" = None, *, n_max: float | None = None) -> "Axes":
    """The total by year, with the reference levels."""
    ax, totals = plotting.axes(ax), fit.posterior["population"]
    plotting.ribbon(ax, totals, name="Median and 95% interval")
    draw_levels(ax, n_max or float(totals.max("year").mean()))
    plotting.in_seals(ax, "Population")
    plotting.legend(ax)
    return ax


def pups(fit: Posterior, ax: "Axes | None" = None) -> "Axes":
    """Pup production, with the surveys."""
    ax, surveys = plotting.axes(ax), fit.inputs.surveys
    plotting.ribbon(ax, fit.posterior["pups"], name="Model")
    plotting.estimates(ax, surveys["year"], surveys["pups"], surveys["se"], "Survey")
    plotting.in_seals(ax, "Pups born")
    plotting.legend(ax)
    return ax


def pregnancy(fit: Posterior, figure: "Figure | None" = None) -> "Figure":
    """Pregnancy at each age, with the samples. Of many ages, six are shown."""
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
            title=f"Age {age}{'+' * int(age == classes[-1])}",
            ylim=(-0.04, 1.04),
            ylabel="Share pregnant",
        )
        plotting.by_year(ax)
    return figure


def pup_survival(fit: Posterior, ax: "Axes | None" = None) -> "Axes":
    """Survival of poor ice, and of first-year mortality before crowding."""
    ax = plotting.axes(ax)
    plotting.ribbon(ax, np.exp(-fit.posterior["pup_mortality"]), name="First year, before crowding")
    plotting.ribbon(ax, fit.posterior["ice_survival"], plotting.ORANGE, "Poor ice")
    ax.set(ylabel="Share of pups surviving", ylim=(0, 1.03))
    plotting.by_year(ax)
    plotting.legend(ax)
    return ax


def age_samples(fit: Posterior, ax: "Axes | None" = None) -> "Axes":
    """All years' age samples together, against what the fit predicts."""
    ax, seen = plotting.axes(ax), fit.group("observed_data")["aged"].sum("aged_year")
    drawn = flat(fit.group("posterior_predictive")["aged"].sum("aged_year"))
    low, high = np.quantile(drawn, [0.025, 0.975], axis=0)
    ax.vlines(seen["sampled_age"], low, high, plotting.SKY, lw=6, label="Predicted")
    ax.plot(seen["sampled_age"], seen, "ko", ms=4, label="Observed")
    plotting.in_seals(ax, "Sampled", years=False)
    ax.set_xlabel("Age (the last is a plus group)")
    plotting.legend(ax)
    return ax


def projections(plans: Sequence[Projection], figure: "Figure | None" = None) -> "Figure":
    """Mean totals and L20 against the reference levels, mean pups, and the chance of N70."""
    figure, (total, born, above) = plotting.panels(3, 1, figure)
    forecast = plans[0].forecast
    recent = forecast.fit.posterior.isel(year=slice(-15, None))
    for ax, name in ((total, "population"), (born, "pups")):
        plotting.ribbon(ax, recent[name], plotting.GREY)
    for index, plan in enumerate(plans):
        years, totals, tint = (
            plan.draws["year"],
            flat(plan.draws["population"]),
            plotting.colour(index),
        )
        total.plot(years, totals.mean(axis=0), color=tint)
        total.plot(years, np.quantile(totals, 0.2, axis=0), "--", color=tint, lw=0.8)
        born.plot(years, flat(plan.draws["pups"]).mean(axis=0), color=tint)
        style = {"color": tint, "marker": "osD^v<>"[index % 7], "ms": 3}
        above.plot(
            years,
            plan.above("N70").mean(axis=(0, 1)),
            label=plotting.label(plan.plan.label),
            **style,
        )
    draw_levels(total, float(forecast.reference.used.mean()))
    plotting.in_seals(total, "Population")
    plotting.in_seals(born, "Pups born")
    above.axhline(forecast.plans.objective.probability, color="black", lw=0.8, ls=":")
    above.set(ylabel="Probability above N70", ylim=(0, 1.03), xlim=total.get_xlim())
    plotting.by_year(above)
    plotting.legend(above)
    return figure


def tac_by_pup_share(table: pd.DataFrame, ax: "Axes | None" = None) -> "Axes":
    """The result of `Fit.tac_table` (Figure 6 of the 2014 paper)."""
    ax = plotting.axes(ax)
    for index, (name, rows) in enumerate(table.groupby("pregnancy", sort=False)):
        style: Any = {"color": plotting.colour(index), "marker": "osD^"[index % 4]}
        ax.errorbar(
            100 * rows["pup_share"], rows["tac"], rows["mcse"], label=f"Pregnancy: {name}", **style
        )
    plotting.in_seals(ax, "TAC", years=False)
    ax.set_xlabel("Pups in the catch (%)")
    plotting.legend(ax)
    return ax
