"""Surveys, counts and pregnancy samples side by side, as the checks of fit need them."""

from typing import Any

import numpy as np
import pandas as pd

from harpbayes.model import vital
from harpbayes.posterior.posterior import Posterior, flat
from harpbayes.presentation import plotting

# The kinds of estimate of abundance, each with its variable in the model.
ESTIMATES = {"survey": "surveyed", "count": "counted"}


def table(fit: Posterior) -> pd.DataFrame:
    """A row an observation: surveys, counts, then samples. `size` is an SE or a number examined."""
    rows = [
        (f"{r.kind} {r.name}", r.kind, r.year, r.observed, r.se)
        for r in fit.inputs.abundance.itertuples()
    ] + [
        (f"pregnancy {r.name}", r.name.split(", ")[1], r.year, r.pregnant, r.examined)
        for r in fit.inputs.samples.itertuples()
    ]
    return pd.DataFrame(rows, columns=["observation", "series", "year", "observed", "size"])


def is_estimate(rows: pd.DataFrame) -> np.ndarray:
    return rows["series"].isin(ESTIMATES).to_numpy()


def stacked(fit: Posterior, group: str) -> np.ndarray:
    """[draw, observation] from a group of the tree."""
    found = fit.group(group)
    names = (*ESTIMATES.values(), "pregnant")
    return np.hstack([flat(found[name]) for name in names if name in found])


def expected(fit: Posterior) -> tuple[np.ndarray, np.ndarray]:
    """[draw, observation]: the seals or the rate expected, and the SD or the number examined."""
    inputs, first = fit.inputs, fit.years[0]
    seals = fit.values("pups")[:, inputs.surveys["year"] - first]
    if len(inputs.counts):
        totals = fit.values("population")[:, inputs.counts["year"] - first]
        seals = np.hstack([seals, fit.values("seen_share")[:, None] * totals])
    further = fit.values("survey_cv")[:, None] if fit.model.parts.survey_error else 0.0
    sd = vital.survey_sd(inputs.abundance["se"].to_numpy(), seals, further)
    samples = inputs.samples
    rates = fit.values("pregnancy")[:, samples["year"] - first, samples["age"] - inputs.classes[0]]
    examined = np.broadcast_to(samples["examined"].to_numpy(), rates.shape)
    return np.hstack([seals, rates.clip(0, 1)]), np.hstack([sd, examined])


def cdfs(rows: pd.DataFrame, means: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each draw, the chance of a value below the observed, and of one at or below it."""
    from scipy import special

    normal, seen = is_estimate(rows), rows["observed"].to_numpy()
    below, at_most = np.empty(means.shape), np.empty(means.shape)
    below[:, normal] = at_most[:, normal] = special.ndtr(((seen - means) / sizes)[:, normal])
    count, rates = seen[~normal].round(), means[:, ~normal]
    examined = rows["size"].to_numpy()[~normal].astype(int)
    at_most[:, ~normal] = special.bdtr(count, examined, rates)
    below[:, ~normal] = special.bdtr(np.maximum(count - 1, 0), examined, rates) * (count > 0)
    return below, at_most


def tail(below: np.ndarray, at_most: np.ndarray) -> np.ndarray:
    """The two-sided chance of a value at least as extreme."""
    return np.minimum(1, 2 * np.minimum(at_most, 1 - below))


def in_seals(ax: Any, kind: str) -> None:
    plotting.in_seals(ax, "Pups" if kind == "survey" else "Counted")


def draw_intervals(rows: pd.DataFrame, figure: Any, name: str) -> Any:
    """Observed values against predictive intervals: the surveys, counts and oldest females."""
    series = [each for each in rows["series"].unique() if each in ESTIMATES or each.endswith("+")]
    figure, grid = plotting.panels(len(series), 1, figure)
    for ax, each in zip(grid, series, strict=True):
        part = rows[rows["series"] == each]
        unit = 1 if each in ESTIMATES else part["size"]
        ax.vlines(
            part["year"], part["lower"] / unit, part["upper"] / unit, plotting.SKY, lw=4, label=name
        )
        ax.plot(part["year"], part["observed"] / unit, "ko", ms=4, label="Observed")
        if each in ESTIMATES:
            in_seals(ax, each)
            # Wide priors can predict a thousand times the seals that were seen.
            ax.set_ylim(top=min(ax.get_ylim()[1], 5 * part["observed"].max()))
            plotting.legend(ax)
        else:
            ax.set(ylabel=f"Share pregnant, {each}", ylim=(0, 1.03))
            plotting.by_year(ax)
    return figure
