"""A stock's data, drawn: one panel for each kind that it has."""

from functools import partial
from typing import TYPE_CHECKING

from harpbayes.presentation import plotting
from harpbayes.stock.schema import ESTIMATES

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from pandas import DataFrame

    from harpbayes.stock.stock import Stock


def draw(stock: "Stock", figure: "Figure | None") -> "Figure":
    panels = [partial(_kill, stock)]
    panels += [partial(_estimates, stock, name) for name in ESTIMATES if len(_seen(stock, name))]
    if len(stock.pregnancy) or len(stock.table("fecundity")):
        panels.append(partial(_pregnancy, stock))
    if len(stock.table("ice")):
        panels.append(partial(_ice, stock))
    if len(stock.table("ice_anomalies")):
        panels.append(partial(_anomalies, stock))
    panels += [partial(_covariate, stock, n) for n in stock.table("covariates")["name"].unique()]
    figure, axes = plotting.panels(len(panels), figure=figure)
    last = max(
        year for name in ESTIMATES for year in (stock.years[-1], *_seen(stock, name)["year"])
    )
    for panel, ax in zip(panels, axes, strict=True):
        panel(ax)
        ax.set_xlim(stock.years[0] - 1, last + 1)
        plotting.by_year(ax)
    return figure


def _seen(stock: "Stock", name: str) -> "DataFrame":
    table = stock.table(name, every_year=True)
    return table[table["year"].between(stock.years[0], stock.years[-1] + 1)]


def _kill(stock: "Stock", ax: "Axes") -> None:
    killed = stock.removals.eval("killed = killed_pups + killed_older")
    by_source = killed.pivot(index="year", columns="source", values="killed")
    names = [plotting.label(source) for source in by_source]
    ax.stackplot(stock.years, by_source.to_numpy().T, labels=names, colors=plotting.COLOURS)
    plotting.in_seals(ax, "Killed")
    ax.set_ylim(top=max(1.3 * ax.get_ylim()[1], 5))
    plotting.legend(ax, ncols=2, loc="upper center")


def _estimates(stock: "Stock", name: str, ax: "Axes") -> None:
    seen = _seen(stock, name)
    plotting.estimates(ax, seen["year"], seen[ESTIMATES[name]], seen["se"], "Survey")
    plotting.in_seals(ax, "Pups surveyed" if name == "surveys" else "Counted")


def _pregnancy(stock: "Stock", ax: "Axes") -> None:
    if len(samples := stock.pregnancy):
        oldest = samples[samples["age"] == samples["age"].max()]
        area = 5 + 50 * oldest["examined"] / oldest["examined"].max()
        ax.scatter(oldest["year"], oldest["rate"], area, color=plotting.BLUE)
        ax.set_ylabel(f"Pregnancy rate, age {samples['age'].max()}+")
    else:
        ax.scatter(*stock.table("fecundity").to_numpy().T, color=plotting.BLUE)
        ax.set_ylabel("Pregnancy rate when mature")
    ax.set_ylim(0, 1.05)


def _ice(stock: "Stock", ax: "Axes") -> None:
    ax.plot(stock.years, stock.ice_survival, color=plotting.BLUE)
    ax.set(ylabel="Ice survival of pups", ylim=(0, 1.05))


def _anomalies(stock: "Stock", ax: "Axes") -> None:
    for index, (area, rows) in enumerate(stock.table("ice_anomalies").groupby("area")):
        tint = plotting.colour(index)
        ax.plot(rows["year"], rows["anomaly"], color=tint, label=plotting.label(area))
    ax.set_ylabel("Ice anomaly (-1 is no ice)")
    plotting.legend(ax)


def _covariate(stock: "Stock", name: str, ax: "Axes") -> None:
    table = stock.table("covariates")
    rows = table[table["name"] == name]
    ax.plot(rows["year"], rows["value"], ".-", color=plotting.BLUE)
    ax.set_ylabel(plotting.label(name))
