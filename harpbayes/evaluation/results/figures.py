"""An evaluation's figures."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from harpbayes.advice.control import LEVELS
from harpbayes.evaluation.results.wording import HEADS
from harpbayes.evaluation.running.loop import Course
from harpbayes.evaluation.running.search import Tuned
from harpbayes.evaluation.strategies import Tune
from harpbayes.presentation import plotting

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MARKERS = "osD^v<>PX"
# Single replicates that are drawn, as a median is far smoother than any herd.
_SINGLES = 3


def _catch_against(ax: Any, rows: pd.DataFrame, risk: str, **style: Any) -> None:
    errors = {"xerr": 1.96 * rows[f"{risk}_mcse"], "yerr": 1.96 * rows["mean_catch_mcse"]}
    ax.errorbar(rows[risk], rows["mean_catch"], **errors, lw=1, **style)


def _label_risk(ax: Any, risk: str) -> None:
    from matplotlib.ticker import MaxNLocator, PercentFormatter

    ax.set_xlabel(HEADS[risk] + ("" if "ever" in risk else " in the last year"))
    ax.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.set_xlim(-0.01, min(1.01, max(ax.get_xlim()[1], 0.1)))
    plotting.in_seals(ax, "Mean catch", years=False)


def _label_herd(ax: Any, title: Any) -> None:
    for level, style in (("N70", "-"), ("N30", ":")):
        ax.axhline(LEVELS[level], color=plotting.RED, lw=0.8, ls=style)
    ax.set_title(plotting.label(title), fontsize="medium")
    ax.set_ylabel("Share of the reference")
    plotting.by_year(ax)


def _tall() -> "Figure":
    """An empty figure as large as that of a single panel, which leaves room for a legend."""
    figure = plotting.panels(1)[0]
    figure.clear()
    return figure


def trade_offs(table: pd.DataFrame, figure: "Figure | None" = None) -> "Figure":
    """From one trial's rows."""
    figure, grid = plotting.panels(2, 2, figure or _tall())
    for ax, risk in zip(grid, ("p_below_n70", "p_ever_below_n30"), strict=True):
        for index, name in enumerate(table["strategy"]):
            style = {"color": plotting.colour(index), "marker": _MARKERS[index % len(_MARKERS)]}
            row = table.iloc[[index]]
            _catch_against(ax, row, risk, ls="", label=plotting.label(name), **style)
        _label_risk(ax, risk)
    plotting.legend(grid[1])
    return figure


def trajectories(
    courses: Mapping[str, Course],
    reference: np.ndarray,
    years: np.ndarray,
    figure: "Figure | None" = None,
) -> "Figure":
    """A row for each strategy: the median and 90% range, and a few single replicates."""
    figure, grid = plotting.panels(2 * len(courses), 2, figure)
    singles = np.linspace(0, len(reference) - 1, _SINGLES).astype(int)
    for index, (name, course) in enumerate(courses.items()):
        tint, (herd, hunt) = plotting.colour(index), grid[2 * index : 2 * index + 2]
        for ax, values in ((herd, course.population / reference), (hunt, course.catch)):
            low, middle, high = np.quantile(values, [0.05, 0.5, 0.95], axis=1)
            ax.fill_between(years, low, high, color=tint, alpha=0.2, linewidth=0)
            ax.plot(years, values[:, singles], color=plotting.GREY, lw=0.5)
            ax.plot(years, middle, color=tint, lw=2)
        _label_herd(herd, name)
        plotting.in_seals(hunt, "Catch")
    for column in (grid[::2], grid[1::2]):
        top = max(1, *(ax.get_ylim()[1] for ax in column))
        for ax in column:
            ax.set_ylim(0, top)
    return figure


def side_by_side(by_year: pd.DataFrame, figure: "Figure | None" = None) -> "Figure":
    """A row for each trial, with every strategy's median herd and mean catch."""
    trials = by_year.groupby("trial", sort=False)
    if figure is None and len(trials) == 1:
        figure = _tall()
    figure, grid = plotting.panels(2 * len(trials), 2, figure)
    for (trial, rows), herd, hunt in zip(trials, grid[::2], grid[1::2], strict=True):
        for index, (name, own) in enumerate(rows.groupby("strategy", sort=False)):
            dashes = "-" if index < len(plotting.COLOURS) else "--"
            style = {"color": plotting.colour(index), "ls": dashes, "label": plotting.label(name)}
            herd.plot(own["year"], own["depletion"], **style)
            hunt.plot(own["year"], own["catch"], **style)
        _label_herd(herd, trial)
        herd.set_ylim(0, max(1, herd.get_ylim()[1]))
        plotting.in_seals(hunt, "Mean catch")
    grid[0].legend(fontsize="xx-small", ncols=2, framealpha=0.7, edgecolor="0.85")
    return figure


def tuning(tuned: Tuned, tune: Tune, figure: "Figure | None" = None) -> "Figure":
    """The catch and risk of each setting that was tried, by survey interval."""
    figure, (ax,) = plotting.panels(1, 1, figure)
    for index, (interval, rows) in enumerate(tuned.tried.groupby("survey_interval")):
        style = {"color": plotting.colour(index), "marker": _MARKERS[index % len(_MARKERS)]}
        label = f"A survey every {interval} years"
        ax.plot(rows[tune.measure], rows["mean_catch"], ms=4, label=label, **style)
    ax.axvline(tune.risk, color=plotting.RED, lw=0.8)
    _label_risk(ax, tune.measure)
    plotting.legend(ax)
    return figure
