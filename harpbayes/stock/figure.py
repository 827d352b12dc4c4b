"""A stock's data, drawn: one panel for each kind that it has."""

from collections.abc import Hashable
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from harpbayes.presentation import plotting
from harpbayes.stock.schema import ESTIMATES

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def draw(tables: dict[str, pd.DataFrame], ice: pd.Series, figure: "Figure | None") -> "Figure":
    panels = [partial(_kill, tables["removals"])]
    panels += [partial(_estimates, tables[name], name) for name in ESTIMATES if len(tables[name])]
    if len(tables["pregnancy"]) or len(tables["fecundity"]):
        panels.append(partial(_pregnancy, tables["pregnancy"], tables["fecundity"]))
    if len(tables["ice"]):
        panels.append(partial(_ice, ice))
    if len(tables["ice_anomalies"]):
        panels.append(partial(_anomalies, tables["ice_anomalies"]))
    panels += [
        partial(_covariate, *each) for each in tables["covariates"].groupby("name", sort=False)
    ]
    figure, axes = plotting.panels(len(panels), figure=figure)
    years = pd.concat([tables[name]["year"] for name in ("removals", *ESTIMATES)])
    for panel, ax in zip(panels, axes, strict=True):
        panel(ax)
        ax.set_xlim(years.min() - 1, years.max() + 1)
        plotting.by_year(ax)
    return figure


def _kill(removals: pd.DataFrame, ax: "Axes") -> None:
    killed = removals.eval("killed = killed_pups + killed_older")
    by_source = killed.pivot(index="year", columns="source", values="killed")
    names = [plotting.label(source) for source in by_source]
    ax.stackplot(by_source.index, by_source.to_numpy().T, labels=names, colors=plotting.COLOURS)
    plotting.in_seals(ax, "Killed")
    ax.set_ylim(top=max(1.3 * ax.get_ylim()[1], 5))
    plotting.legend(ax, ncols=2, loc="upper center")


def _estimates(seen: pd.DataFrame, name: str, ax: "Axes") -> None:
    plotting.estimates(ax, seen["year"], seen[ESTIMATES[name]], seen["se"], "Survey")
    plotting.in_seals(ax, "Pups surveyed" if name == "surveys" else "Counted")


def _pregnancy(samples: pd.DataFrame, fecundity: pd.DataFrame, ax: "Axes") -> None:
    if len(samples):
        oldest = samples[samples["age"] == samples["age"].max()]
        area = 5 + 50 * oldest["examined"] / oldest["examined"].max()
        ax.scatter(oldest["year"], oldest["rate"], area, color=plotting.BLUE)
        ax.set_ylabel(f"Pregnancy rate, age {samples['age'].max()}+")
    else:
        ax.scatter(*fecundity.to_numpy().T, color=plotting.BLUE)
        ax.set_ylabel("Pregnancy rate when mature")
    ax.set_ylim(0, 1.05)


def _ice(survival: pd.Series, ax: "Axes") -> None:
    ax.plot(survival.index, survival, color=plotting.BLUE)
    ax.set(ylabel="Ice survival of pups", ylim=(0, 1.05))


def _anomalies(table: pd.DataFrame, ax: "Axes") -> None:
    for index, (area, rows) in enumerate(table.groupby("area")):
        tint = plotting.colour(index)
        ax.plot(rows["year"], rows["anomaly"], color=tint, label=plotting.label(area))
    ax.set_ylabel("Ice anomaly (-1 is no ice)")
    plotting.legend(ax)


def _covariate(name: Hashable, rows: pd.DataFrame, ax: "Axes") -> None:
    ax.plot(rows["year"], rows["value"], ".-", color=plotting.BLUE)
    ax.set_ylabel(plotting.label(str(name)))
