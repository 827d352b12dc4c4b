"""Surveys and pregnancy samples side by side, as the checks of fit need them."""

from typing import Any

import numpy as np
import pandas as pd

from harpbayes.inference import predictive
from harpbayes.inference.posterior import Posterior, flat
from harpbayes.presentation import plotting

SURVEY = "survey"


def table(fit: Posterior) -> pd.DataFrame:
    """A row an observation: the surveys, then the samples. `size` is an SE or a number examined."""
    inputs = fit.inputs
    surveys, samples = inputs.surveys, inputs.samples
    columns = ["observation", "series", "year", "observed", "size"]
    rows = [(f"survey {r.name}", SURVEY, r.year, r.pups, r.se) for r in surveys.itertuples()]
    if fit.model.structure.pregnancy == "estimated":
        rows += [
            (f"pregnancy {r.name}", r.name.split(", ")[1], r.year, r.pregnant, r.examined)
            for r in samples.itertuples()
        ]
    return pd.DataFrame(rows, columns=columns)


def stacked(fit: Posterior, group: str) -> np.ndarray:
    """[draw, observation] from a group of the tree."""
    found = fit.group(group)
    return np.hstack([flat(found[name]) for name in ("surveyed", "pregnant") if name in found])


def expected(fit: Posterior) -> np.ndarray:
    """[draw, observation]: pups for a survey, and the rate for a sample."""
    inputs, draws = fit.inputs, fit.posterior
    parts = [predictive.expected_pups(inputs, flat(draws["pups"]))]
    if fit.model.structure.pregnancy == "estimated":
        parts.append(predictive.expected_rates(inputs, flat(draws["pregnancy"])))
    return np.hstack(parts)


def cdfs(rows: pd.DataFrame, means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each draw, the chance of a value below the observed, and of one at or below it."""
    from scipy import special

    survey = (rows["series"] == SURVEY).to_numpy()
    seen, size = rows["observed"].to_numpy(), rows["size"].to_numpy()
    below, at_most = np.empty(means.shape), np.empty(means.shape)
    below[:, survey] = at_most[:, survey] = special.ndtr((seen - means)[:, survey] / size[survey])
    count, examined = seen[~survey].round(), size[~survey].astype(int)
    at_most[:, ~survey] = special.bdtr(count, examined, means[:, ~survey])
    below[:, ~survey] = special.bdtr(np.maximum(count - 1, 0), examined, means[:, ~survey]) * (
        count > 0
    )
    return below, at_most


def tail(below: np.ndarray, at_most: np.ndarray) -> np.ndarray:
    """The two-sided chance of a value at least as extreme."""
    return np.minimum(1, 2 * np.minimum(at_most, 1 - below))


def draw_intervals(rows: pd.DataFrame, figure: Any, name: str) -> Any:
    """Observed values against predictive intervals: the surveys, and the oldest females."""
    series = [SURVEY, *(each for each in rows["series"].unique() if each.endswith("+"))]
    figure, grid = plotting.panels(len(series), 1, figure)
    for ax, each in zip(grid, series, strict=True):
        part = rows[rows["series"] == each]
        unit = 1 if each == SURVEY else part["size"]
        ax.vlines(
            part["year"], part["lower"] / unit, part["upper"] / unit, plotting.SKY, lw=4, label=name
        )
        ax.plot(part["year"], part["observed"] / unit, "ko", ms=4, label="Observed")
        if each == SURVEY:
            plotting.in_seals(ax, "Pups")
            # Wide priors can predict a thousand times the pups that were seen.
            ax.set_ylim(top=min(ax.get_ylim()[1], 5 * part["observed"].max()))
            plotting.legend(ax)
        else:
            ax.set(ylabel=f"Share pregnant, {each}", ylim=(0, 1.03))
            plotting.by_year(ax)
    return figure
