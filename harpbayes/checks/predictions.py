"""Surveys and counts predicted by a fit that has not seen them."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from harpbayes.checks.observations import ESTIMATES, in_seals
from harpbayes.model import vital
from harpbayes.posterior.posterior import Posterior
from harpbayes.presentation import plotting

# From an observed variable's name and its observations' years, to those that are kept.
type Keep = Callable[[str, np.ndarray], np.ndarray]


def score(
    seen: float, means: np.ndarray, sds: np.ndarray, weights: np.ndarray | None = None
) -> dict[str, float]:
    """Where an estimate falls among draws of the true number, once its own error is added."""
    from scipy import special

    means, sds = np.ravel(means), np.ravel(sds)
    weights = np.full(len(means), 1 / len(means)) if weights is None else weights
    mean, misses = weights @ means, (seen - means) / sds
    variance = weights @ (means - mean) ** 2
    sd = np.sqrt(variance + weights @ sds**2)
    # The interval is read off the predictive distribution on a grid.
    grid = mean + sd * np.linspace(-6, 6, 97)
    cdf = special.ndtr((grid[:, None] - means) / sds) @ weights
    lower, median, upper = np.interp([0.025, 0.5, 0.975], cdf, grid)
    densities = -(misses**2) / 2 - np.log(np.sqrt(2 * np.pi) * sds)
    return {
        "predicted": float(mean),
        "predicted_sd": float(np.sqrt(variance)),
        "z": float((seen - mean) / sd),
        "percentile": float(100 * weights @ special.ndtr(misses)),
        "log_score": float(special.logsumexp(densities, b=weights)),
        "lower": float(lower),
        "upper": float(upper),
        "ratio": float(seen / max(median, 1e-9)),
    }


def by_whole_fit(fit: Posterior, kind: str, year: int, seen: float, se: float) -> dict[str, float]:
    """The score of an estimate that was left out of the fit's stock."""
    seals = fit.values("pups" if kind == "survey" else "population")[:, year - fit.years[0]]
    seals = seals if kind == "survey" else seals * fit.values("seen_share")
    further = fit.values("survey_cv") if fit.model.parts.survey_error else 0.0
    return score(seen, seals, vital.survey_sd(se, seals, further))


def can_refit(fit: Posterior) -> bool:
    return fit.convergence is not None and fit.converged and not fit.run["extended"]


def quick_refit(fit: Posterior, keep: Keep, rows: list[int]) -> tuple[list[dict[str, float]], bool]:
    """The scores of these rows of `inputs.abundance` after a quick refit, and whether it mixed."""
    from harpbayes.inference.density import prepare

    density, seen = prepare(fit.inputs), fit.inputs.abundance
    weights = {name: keep(name, years) * 1.0 for name, years in density.observed_years.items()}
    found, mixed = density.quick(fit.seed, "arguments", weights=weights)
    names = [name for name in ESTIMATES.values() if name in weights]
    means, sds = (np.dstack([found["arguments"][name, i] for name in names]) for i in (0, 1))
    return [score(seen["observed"][row], means[..., row], sds[..., row]) for row in rows], mixed


def draw(seen: pd.DataFrame, table: pd.DataFrame, missed: Any, name: str, figure: Any) -> Any:
    """The estimates that were `seen` beside a `table` of their predictions."""
    kinds = list(table["kind"].unique())
    figure, grid = plotting.panels(len(kinds), 1, figure)
    for ax, kind in zip(grid, kinds, strict=True):
        rows, every = table[table["kind"] == kind], seen[seen["kind"] == kind]
        at = rows["year"] - 0.3
        ax.vlines(at, rows["lower"], rows["upper"], plotting.SKY, lw=5, label=name)
        ax.plot(at, rows["predicted"], "_", color=plotting.BLUE, ms=8)
        plotting.estimates(ax, every["year"], every["observed"], every["se"], kind.capitalize())
        if len(rows := rows[missed[rows.index]]):
            ring = {"ms": 13, "mfc": "none", "mec": plotting.RED, "mew": 2}
            ax.plot(rows["year"], rows["observed"], "o", label="Missed", **ring)
        in_seals(ax, kind)
        plotting.legend(ax)
    return figure
