"""ArviZ's plots of the chains. Each takes an empty Figure, or makes one, and returns it."""

import warnings
from typing import TYPE_CHECKING, Any

import xarray as xr

from harpbayes.inference.posterior import Posterior
from harpbayes.presentation import plotting

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PARAMETERS = 4
_PAIR_DRAWS = 250


def _arviz(
    fit: Posterior,
    kind: str,
    figure: "Figure | None",
    height: float,
    every: int = 1,
    **options: Any,
) -> "Figure":
    import arviz_plots
    import matplotlib.pyplot as plt

    draws = fit.posterior[fit.estimated[:_MOST_PARAMETERS]]
    for name in {"K", "N_start"} & set(draws.data_vars):
        draws = draws.assign({name: draws[name] / 1e6}).rename({name: f"{name} (millions)"})
    groups = {"posterior": draws, "sample_stats": fit.group("sample_stats")}
    if kind == "energy":
        groups = {"sample_stats": fit.group("sampler_moves").rename(move="draw")}
    tree = xr.DataTree.from_dict(
        {n: g.isel(draw=slice(None, None, every)) for n, g in groups.items()}
    )
    ours = figure or plt.figure(figsize=(8, height), layout="constrained")

    class StandIn(plt.Figure):
        """ArviZ insists on a new figure, so it gets one that draws on ours."""

        subplots, legend = ours.subplots, ours.legend

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Dataset.to_array is deprecated")  # inside ArviZ
        made = getattr(arviz_plots, f"plot_{kind}")(
            tree, backend="matplotlib", figure_kwargs={"FigureClass": StandIn}, **options
        )
    plt.close(made.viz["figure"].item())
    return ours


def _by_chain(fit: Posterior) -> dict[str, Any]:
    return {"color": [plotting.colour(index) for index in range(fit.posterior.sizes["chain"])]}


def trace(fit: Posterior, figure: "Figure | None" = None) -> "Figure":
    """ArviZ's trace plot of the main parameters."""
    thin = {"trace": {"width": 0.4}}
    return _arviz(fit, "trace", figure, 4.5, col_wrap=2, visuals=thin, **_by_chain(fit))


def rank(fit: Posterior, figure: "Figure | None" = None) -> "Figure":
    """ArviZ's rank plot of the main parameters."""
    return _arviz(fit, "rank", figure, 4.5, col_wrap=2, **_by_chain(fit))


def pair(fit: Posterior, figure: "Figure | None" = None) -> "Figure":
    """ArviZ's pair plot of the main parameters."""
    every = max(1, fit.posterior.sizes["draw"] // _PAIR_DRAWS)
    return _arviz(fit, "pair", figure, 6.5, every, visuals={"scatter": {"size": 6}})


def energy(fit: Posterior, figure: "Figure | None" = None) -> "Figure":
    """ArviZ's energy plot."""
    return _arviz(fit, "energy", figure, 3.2)
