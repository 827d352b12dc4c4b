"""The look that all figures share."""

from typing import TYPE_CHECKING, Any

import numpy as np

from harpbayes.presentation import fonts
from harpbayes.presentation.display import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which stays distinct under the common colour blindnesses.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#555555")
BLUE, ORANGE, _, RED, _, SKY, GREY = COLOURS


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def label(text: Any) -> str:
    """A user's text as matplotlib will print it: not as mathematics, nor left out of a legend."""
    plain = fonts.drawable(printable(str(text))).replace("$", r"\$")
    return f" {plain}" if plain.startswith("_") else plain


def panels(count: int, columns: int = 2, figure: "Figure | None" = None) -> tuple["Figure", Any]:
    """A figure and `count` axes on it."""
    import matplotlib.pyplot as plt

    columns = min(columns, count)
    rows = -(-count // columns)
    if figure is None:
        figure = plt.figure(
            figsize=(8, 4 if count == 1 else 0.6 + 2.3 * rows), layout="constrained"
        )
    fonts.fill_in_when_drawn(figure)
    grid = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for ax in grid:
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(alpha=0.2)
        ax.locator_params(nbins=6 if count == 1 else 4)
    return figure, grid


def axes(ax: "Axes | None") -> "Axes":
    if ax is None:
        return panels(1)[1][0]
    fonts.fill_in_when_drawn(ax.figure)
    return ax


def by_year(ax: "Axes") -> None:
    from matplotlib.ticker import MaxNLocator

    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    ax.set_xlabel("Year")


def in_seals(ax: "Axes", what: str, *, years: bool = True) -> None:
    """Label the vertical axis in whole seals, from zero."""
    ax.yaxis.set_major_formatter("{x:,.0f}")
    ax.set_ylabel(f"{what} (seals)")
    ax.set_ylim(bottom=0)
    if years:
        by_year(ax)


def ribbon(ax: "Axes", draws: Any, tint: str = BLUE, name: str | None = None) -> None:
    """The median and 95% interval by year of a DataArray of draws."""
    flat = draws.transpose(..., "year").values.reshape(-1, draws.sizes["year"])
    low, middle, high = np.quantile(flat, [0.025, 0.5, 0.975], axis=0)
    ax.fill_between(draws["year"].values, low, high, color=tint, alpha=0.2, linewidth=0)
    ax.plot(draws["year"].values, middle, color=tint, label=name and label(name))


def estimates(ax: "Axes", x: Any, y: Any, se: Any, name: str, tint: str = "black") -> None:
    """Points with 95% intervals."""
    ax.errorbar(x, y, 1.96 * np.asarray(se), fmt="o", color=tint, ms=4, lw=1, label=name)


def against_predictions(ax: "Axes", x: Any, observed: Any, drawn: np.ndarray, name: str) -> None:
    """Points over the 95% intervals of their predictions [draw, point]."""
    low, high = np.nanquantile(drawn, [0.025, 0.975], axis=0)
    crowded = len(low) > 60
    ax.vlines(x, low, high, SKY, lw=1.5 if crowded else 4, label=name)
    ax.plot(x, observed, "ko", ms=2 if crowded else 4, label="Observed")
    # Wide priors can predict a thousand times what was seen.
    if (most := 5 * np.max(observed)) > 0:
        ax.set_ylim(top=min(ax.get_ylim()[1], most))
    by_year(ax)
    legend(ax)


def legend(ax: "Axes", **options: Any) -> None:
    ax.legend(fontsize="small", framealpha=0.7, edgecolor="0.85", **options)
