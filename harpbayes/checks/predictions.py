"""Surveys predicted by a fit that has not seen them."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from harpbayes.model.observations.observation import Observation
from harpbayes.posterior.draws import Draws, PlainDraws
from harpbayes.posterior.observed import predicted
from harpbayes.posterior.posterior import Posterior
from harpbayes.presentation import display, plotting

# From an observation and its rows, to those that are kept.
type Keep = Callable[[Observation, pd.DataFrame], Any]
# A run of misses on one side is a change in the herd if together they are this many SDs off.
_CHANGED, _LONGEST_RUN = 3.0, 5


def scores(draws: Draws, whole: Any, surveys: pd.DataFrame) -> list[dict[str, float]]:
    """Of some rows of `surveyed` in the `whole` inputs, by draws that have not seen them."""
    return [
        predicted(draws, kind, whole.observed[kind].iloc[[row]])[0].score(seen)
        for kind, row, seen in surveys[["observation", "row", "observed"]].to_numpy()
    ]


def can_refit(fit: Posterior) -> bool:
    """Whether the stored model is all that a refit needs."""
    return fit.convergence is not None and not (fit.run["extended"] or fit.model.lacking())


def quick_refit(fit: Posterior, keep: Keep, surveys: pd.DataFrame) -> tuple[list[dict], bool]:
    """The scores of these rows of `inputs.surveyed` after a quick refit, and whether it mixed."""
    from harpbayes.inference.density import prepare

    weights = {
        each.name: np.asarray(keep(each, rows), float) for each, rows in fit.inputs.observed.items()
    }
    groups, mixed = prepare(fit.inputs).quick(fit.seed, "posterior", weights=weights)
    arrays = {name: np.concatenate(each) for name, each in groups["posterior"].items()}
    return scores(PlainDraws(fit.inputs, arrays), fit.inputs, surveys), mixed


def change_in_the_herd(table: pd.DataFrame) -> str:
    """What to say if the last few surveys all miss their predictions on one side."""
    z = table.groupby("year")["z"].mean().dropna()
    runs = [z.tail(count) for count in range(2, min(len(z), _LONGEST_RUN) + 1)]
    runs = [
        run
        for run in runs
        if ((run > 1).all() or (run < -1).all()) and abs(run.sum()) > _CHANGED * len(run) ** 0.5
    ]
    if not runs:
        return ""
    years = runs[-1].index
    if runs[-1].sum() > 0:
        side, cause = "more", "by immigration or better survival, or the surveys' method may have"
    else:
        side, cause = (
            "fewer",
            "as by a die-off, which [[die_offs]] in stock.toml can state or estimate",
        )
    return (
        f"The herd may have changed: the surveys of {display.years(years)} all found {side} seals "
        f"than the model predicts. It may have {'grown' if side == 'more' else 'dropped'} {cause}"
        f"{' changed' if side == 'more' else ''}."
    )


def draw(seen: pd.DataFrame, table: pd.DataFrame, missed: Any, name: str, figure: Any) -> Any:
    """The surveys that were `seen` beside a `table` of their predictions."""
    kinds = list(table["kind"].unique())
    figure, grid = plotting.panels(len(kinds), 1, figure)
    for ax, kind in zip(grid, kinds, strict=True):
        rows, every = table[table["kind"] == kind], seen[seen["kind"] == kind]
        at, label = rows["year"] - 0.3, plotting.label(kind.capitalize())
        ax.vlines(at, rows["lower"], rows["upper"], plotting.SKY, lw=5, label=name)
        ax.plot(at, rows["predicted"], "_", color=plotting.BLUE, ms=8)
        plotting.estimates(ax, every["year"], every["observed"], every["se"].fillna(0), label)
        if len(rows := rows[missed[rows.index]]):
            ring = {"ms": 13, "mfc": "none", "mec": plotting.RED, "mew": 2}
            ax.plot(rows["year"], rows["observed"], "o", label="Missed", **ring)
        plotting.in_seals(ax, every["observation"].iloc[0].axis_label)
        plotting.legend(ax)
    return figure
