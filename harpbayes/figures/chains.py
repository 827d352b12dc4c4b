"""Plots of the chains. Each takes an empty Figure, or makes one, and returns it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from harpbayes.base.errors import InputError
from harpbayes.base.settings import suggest
from harpbayes.posterior.posterior import Posterior
from harpbayes.presentation import plotting

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PARAMETERS = 4
_PAIR_DRAWS = 1000
_MOST_TRACED = 1000


def _main(fit: Posterior, names: Sequence[str] | None = None) -> dict[str, np.ndarray]:
    """These parameters [chain, draw], or else the first few, by their labels."""
    labelled = {}
    for name in names or fit.estimated[:_MOST_PARAMETERS]:
        if name not in fit.estimated:
            raise InputError(f"'{name}' is not estimated. {suggest(name, fit.estimated)}")
        draws = fit.posterior[name].values
        large = np.median(draws) >= 1e5
        labelled[f"{name} (millions)" if large else name] = draws / 1e6 if large else draws
    return labelled


def trace(fit: Posterior, figure: "Figure | None" = None) -> "Figure":
    """Draw each chain of the main parameters, in order.

    Parameters
    ----------
    fit : Fit
    figure : matplotlib Figure, optional
        An empty one to draw on; by default a new one.

    Returns
    -------
    matplotlib Figure
    """
    main = _main(fit)
    figure, grid = plotting.panels(len(main), figure=figure)
    for ax, (name, chains) in zip(grid, main.items(), strict=True):
        shown = np.arange(0, chains.shape[1], -(-chains.shape[1] // _MOST_TRACED))
        for index, chain in enumerate(chains):
            ax.plot(shown, chain[shown], color=plotting.colour(index), lw=0.4)
        ax.set(xlabel="Draw", ylabel=name)
        ax.locator_params(nbins=4)
    return figure


def rank(fit: Posterior, figure: "Figure | None" = None) -> "Figure":
    """Draw each chain's distribution of ranks less the uniform one, which all should follow.

    The band holds 99% of such chains at each rank, given their effective sample size
    (Vehtari et al. 2021 explain rank plots).

    Parameters
    ----------
    fit : Fit
    figure : matplotlib Figure, optional
        An empty one to draw on; by default a new one.

    Returns
    -------
    matplotlib Figure
    """
    main, shares = _main(fit), np.linspace(0, 1, 101)
    figure, grid = plotting.panels(len(main), figure=figure)
    health = fit.convergence
    sizes = {} if health is None else health.table.set_index("quantity")["ess_bulk"]
    for ax, name, (label, chains) in zip(grid, fit.estimated, main.items(), strict=False):
        effective = min(sizes.get(name, chains.size), chains.size)
        band = 2.58 * np.sqrt(shares * (1 - shares) * (len(chains) - 1) / effective)
        ax.fill_between(shares, -band, band, color="0.88", linewidth=0)
        cuts = np.quantile(chains, shares)
        for index, chain in enumerate(np.sort(chains)):
            below = np.searchsorted(chain, cuts, side="right") / len(chain)
            ax.plot(shares, below - shares, color=plotting.colour(index), lw=0.9)
        ax.set(xlabel="Fractional rank", ylabel="Difference", title=label)
        ax.locator_params(nbins=4)
    return figure


def pair(
    fit: Posterior, figure: "Figure | None" = None, *, names: Sequence[str] | None = None
) -> "Figure":
    """Draw the main parameters against each other, with each one's own distribution.

    Parameters
    ----------
    fit : Fit
    figure : matplotlib Figure, optional
        An empty one to draw on; by default a new one.
    names : list of str, optional
        The parameters to draw; by default the first four.

    Returns
    -------
    matplotlib Figure
    """
    import matplotlib.pyplot as plt

    main = {name: draws.ravel() for name, draws in _main(fit, names).items()}
    figure, count = figure or plt.figure(figsize=(8, 6.5), layout="constrained"), len(main)
    grid = figure.add_gridspec(count, count)
    for row, (up, y) in enumerate(main.items()):
        every = max(1, len(y) // _PAIR_DRAWS)
        for column, (across, x) in enumerate(list(main.items())[: row + 1]):
            ax = figure.add_subplot(grid[row, column])
            ax.spines[["top", "right"]].set_visible(False)
            if row == column:
                ax.stairs(*np.histogram(x, 30), fill=True, color=plotting.SKY)
            else:
                ax.plot(x[::every], y[::every], ".", ms=2, alpha=0.5, color=plotting.BLUE)
            ax.locator_params(nbins=3)
            ax.set(xlabel=across) if row == count - 1 else ax.set(xticks=[])
            ax.set(ylabel=up) if column == 0 < row else ax.set(yticks=[])
    return figure


def energy(fit: Posterior, figure: "Figure | None" = None) -> "Figure":
    """Draw each chain's BFMI, and the spread of energies beside that of their changes.

    Parameters
    ----------
    fit : Fit
    figure : matplotlib Figure, optional
        An empty one to draw on; by default a new one.

    Returns
    -------
    matplotlib Figure
    """
    energies = fit.group("sampler_moves")["energy"].values
    changes = np.diff(energies)
    figure, (by_chain, spread) = plotting.panels(2, figure=figure)
    bfmi = np.square(changes).mean(axis=1) / energies.var(axis=1, ddof=1)
    by_chain.plot(bfmi, np.arange(len(bfmi)), "o", color=plotting.BLUE)
    by_chain.axvline(0.3, color=plotting.RED, ls="--")
    by_chain.set(xlabel="BFMI", ylabel="Chain", xlim=(0, None), yticks=range(len(bfmi)))
    curves = {"Energy": energies - energies.mean(), "Its change in a move": changes}
    for index, (name, values) in enumerate(curves.items()):
        density = np.histogram(values, 40, density=True)
        spread.stairs(*density, fill=True, alpha=0.5, color=plotting.colour(index), label=name)
    spread.set(xlabel="Energy, about its mean", yticks=[])
    figure.legend(loc="upper right", fontsize="small", frameon=False)
    return figure
