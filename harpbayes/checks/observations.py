"""The rows of all of a fit's observations side by side, as the checks of fit need them."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from harpbayes.model.observations.families import Family
from harpbayes.posterior.observed import Observed, observed
from harpbayes.posterior.posterior import Posterior
from harpbayes.presentation import plotting

# The columns of `table` that a check shows.
SHOWN = ["observation", "series", "year", "observed", "size"]


def pointwise(fit: Posterior) -> list[Observed]:
    """The observations whose rows are judged one by one."""
    return [each for each in observed(fit) if each.pointwise]


def table(fit: Posterior) -> pd.DataFrame:
    """A row for each of theirs. `size` is a stated SE or a number examined.

    `source` is the observation's place in `pointwise`, and `row` the place among its own rows.
    """
    tables = [
        pd.DataFrame(
            {
                "observation": [f"{kind.kind} {label}".strip() for label in kind.labels(rows)],
                "series": kind.series(rows),
                "year": rows["year"],
                "observed": kind.observed(rows) * 1.0,
                "size": rows.get(kind.size_column, np.nan),
                "data": kind.pool,
                "is_survey": kind.is_survey,
                "source": source,
                "row": rows.index,
            }
        )
        for source, (kind, rows, *_) in enumerate(pointwise(fit))
    ]
    return pd.concat(tables, ignore_index=True)


def stacked(fit: Posterior, group: str) -> np.ndarray:
    """[draw, row] from a group of the tree."""
    return np.hstack([each.drawn(fit, group) for each in pointwise(fit)])


def tails(fit: Posterior, chosen: Callable[[Family, slice], Family]) -> list[np.ndarray]:
    """Each row's chance of a value below the observed, and of one at or below it.

    `chosen` gives the draws to average over, from a family and its place in `table`.
    """
    pairs, first = [], 0
    for each in pointwise(fit):
        family = chosen(each.family, slice(first, first := first + len(each.rows)))
        pairs.append([cdf.mean(axis=1) for cdf in family.tails(each.values)])
    return [np.concatenate(column) for column in zip(*pairs, strict=True)]


def tail(below: np.ndarray, at_most: np.ndarray) -> np.ndarray:
    """The two-sided chance of a value at least as extreme."""
    return np.minimum(1, 2 * np.minimum(at_most, 1 - below))


def draw_intervals(fit: Posterior, group: str, figure: Any, label: str) -> Any:
    """Each observation against its predictive intervals."""
    shown = [each for each in pointwise(fit) if each.observation.name in fit.group(group)]
    figure, grid = plotting.panels(len(shown), 1, figure)
    for ax, each in zip(grid, shown, strict=True):
        each.observation.plot(ax, each.rows, each.drawn(fit, group), label)
    return figure
