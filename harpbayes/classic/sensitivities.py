"""The 1977 sensitivity analysis: the change in the herd, in per cent, for 1% in each parameter."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from harpbayes.advice import rule
from harpbayes.advice.forecast import Forecast
from harpbayes.classic.models_1977 import Guelph, LettBenjaminsen, printed, starting_herd
from harpbayes.dynamics.projection import project
from harpbayes.dynamics.step import KnownKill
from harpbayes.inference.options import new_seed
from harpbayes.model import vital
from harpbayes.plans.plans import Plan, PlansLike, plans_for
from harpbayes.posterior.posterior import Posterior, summarise
from harpbayes.presentation import display

# A printed column's state variable, years and change.
_TABLE_4 = {
    "dd_20y_plus": ("total", 20, 0.01),
    "dd_20y_minus": ("total", 20, -0.01),
    "dd_4y_plus": ("total", 4, 0.01),
}
_TABLE_5 = {
    "total_20y_plus": ("total", 20, 0.01),
    "total_20y_minus": ("total", 20, -0.01),
    "total_4y_plus": ("total", 4, 0.01),
    "breeding_20y_plus": ("breeding", 20, 0.01),
    "breeding_4y_plus": ("breeding", 4, 0.01),
}
_STOCHASTIC_RUNS = 20

LIMITS = (
    "The paper prints too little to reproduce the following.",
    "- Its reference totals: it does not say which seals the total counts, or when in the year.",
    "- Table 4's last column: Sergeant's 1976 pregnancy rates are not printed. Ours "
    "holds the rates at those of Table 1.",
    "- Table 5's stochastic column: the SDs of mortality and of the harvests are not printed. Ours "
    "is shown only if you give them.",
    "- The Lett-Benjaminsen sex ratio, which is inferred from Table 1, so that agreement with that "
    "column proves nothing.",
)


def _column(model: Any, count: int, name: str, case: tuple, number: int, runs: int = 1) -> list:
    state, years, change = case
    reference = model.run(years, runs)[state].mean()
    rows = []
    for index, field in enumerate(fields(model)[:count], start=1):
        moved = replace(model, **{field.name: getattr(model, field.name) * (1 + change)})
        ours = 100 * (moved.run(years, runs)[state].mean() / reference - 1)
        rows.append((name, field.name, printed(number)[name][str(index)], ours))
    return [*rows, (name, "reference", printed(number)[name]["reference"], reference)]


@dataclass(frozen=True, repr=False, eq=False)
class Analysis1977(display.Shown):
    """The paper's tables beside ours. Tables 4 and 5 have a row for each printed cell."""

    table1: pd.DataFrame
    table4: pd.DataFrame
    table5: pd.DataFrame

    def describe(self) -> list[str | pd.DataFrame]:
        def wide(table: pd.DataFrame) -> pd.DataFrame:
            cells = [
                f"{display.number(r.ours, 3)} ({display.number(r.published, 3)})"
                for r in table.itertuples()
            ]
            turned = table.assign(cell=cells).pivot_table(
                "cell", "parameter", "column", "first", sort=False
            )
            return turned.rename_axis(columns=None).reset_index()

        totals = self.table1.sum()
        return [
            f"Table 1: {totals['guelph']:,.0f} pups by the Guelph model "
            f"({totals['guelph_published']:,.0f} published), and "
            f"{totals['lett_benjaminsen']:,.0f} by Lett-Benjaminsen "
            f"({totals['lett_benjaminsen_published']:,.0f}).",
            "Table 4, Guelph: ours (published), in per cent.",
            wide(self.table4),
            "Table 5, Lett-Benjaminsen: ours (published), in per cent.",
            wide(self.table5),
            *LIMITS,
        ]


def sensitivity_1977(
    *, mortality_sd: float = 0.0, harvest_cv: float = 0.0, seed: int = 0
) -> Analysis1977:
    """Tables 1, 4 and 5 of the 1977 sensitivity analysis.

    Parameters
    ----------
    mortality_sd, harvest_cv : float, default 0
        The yearly scatter of mortality and of the catch. The paper leaves them out; they turn on
        its stochastic column.
    seed : int, default 0

    Returns
    -------
    Analysis1977
        With `table1`, `table4` and `table5`.
    """
    guelph, other = Guelph(), LettBenjaminsen(seed=new_seed(seed))
    table1 = pd.DataFrame(
        {
            "population": printed(1)["population"],
            "guelph": guelph.pups_by_age(),
            "guelph_published": printed(1)["pups_guelph"],
            "lett_benjaminsen": np.pad(other.pups_by_age(), (0, 5)),
            "lett_benjaminsen_published": printed(1)["pups_lb"],
        }
    ).reset_index()
    held = Guelph(rates=tuple(guelph.pregnancy(starting_herd(30))[:, 0]))
    four = [row for name, case in _TABLE_4.items() for row in _column(guelph, 9, name, case, 4)]
    four += _column(held, 9, "nodd_20y_plusminus", ("total", 20, 0.01), 4)
    five = [row for name, case in _TABLE_5.items() for row in _column(other, 8, name, case, 5)]
    if mortality_sd or harvest_cv:
        random = LettBenjaminsen(mortality_sd=mortality_sd, harvest_cv=harvest_cv, seed=seed)
        five += _column(
            random, 8, "stochastic_total_20y_plus", ("total", 20, 0.01), 5, _STOCHASTIC_RUNS
        )
    columns = ["column", "parameter", "published", "ours"]
    return Analysis1977(table1, *(pd.DataFrame(rows, columns=columns) for rows in (four, five)))


def _perturbations(fit: Posterior) -> dict[str, Callable[[KnownKill, float], KnownKill]]:
    hunt = fit.model.structure.pup_hunt

    def pups(herd: KnownKill, by: float) -> KnownKill:
        mortality = -np.log(herd.pup_after) * (1 if hunt == "start" else 2)
        before, after = vital.split(mortality * (by - 1), hunt)
        return herd.replace(pup_before=herd.pup_before * before, pup_after=herd.pup_after * after)

    def older(herd: KnownKill, by: float) -> KnownKill:
        return herd.replace(before=herd.before**by, after=herd.after**by)

    tied = not fit.model.parts.pup_mortality
    changes: dict[str, Callable[[KnownKill, float], KnownKill]] = {
        "pup kill": lambda herd, by: herd.replace(kill=herd.kill * np.array([[by], [1]])),
        "older kill": lambda herd, by: herd.replace(kill=herd.kill * np.array([[1], [by]])),
        "M": (lambda herd, by: pups(older(herd, by), by)) if tied else older,
        "gamma" if tied else "M0": pups,
        "survival at ages 1+": lambda herd, by: herd.replace(after=herd.after * by),
        "ice survival": lambda herd, by: herd.replace(pup_before=herd.pup_before * by),
        "pregnancy": lambda herd, by: herd.replace(pregnancy=(herd.pregnancy * by).clip(0, 1)),
    }
    if fit.model.parts.density_dependence:
        changes["K"] = lambda herd, by: herd.replace(inverse_K=herd.inverse_K / by)
        changes["theta"] = lambda herd, by: herd.replace(theta=herd.theta * by)
    return changes


def sensitivity(
    fit: Posterior,
    catch: float | None = None,
    plans: PlansLike | None = None,
    *,
    seed: int | None = None,
) -> pd.DataFrame:
    """The 1977 paper's sensitivity analysis, of a fit's projection in every draw.

    Parameters
    ----------
    fit : Fit
    catch : float, optional
        Seals a year. By default, the advised catch.
    plans : Plans, str or path, optional
        By default, the stock's own.
    seed : int, optional
        By default, the fit's own.

    Returns
    -------
    pandas.DataFrame
        Draws in which the herd is lost have no relative change; `draws` counts the others.
    """
    forecast = Forecast.of(fit, plans_for(fit.stock, plans), seed)
    plan = Plan.constant(rule.ruling(forecast).advised if catch is None else catch)
    ahead: Any = forecast.ahead(20)
    herd = ahead.herd.replace(kill=ahead.run(plan.schedule(ahead.years))[0].asked)
    reference = project(herd).numbers.sum(axis=1)
    rows = []
    for name, perturb in _perturbations(fit).items():
        for change in (1, -1):
            moved = project(perturb(herd, 1 + change / 100)).numbers.sum(axis=1)
            for years in (4, 20):
                alive = reference[years - 1] > 0
                relative = 100 * (moved[years - 1, alive] / reference[years - 1, alive] - 1)
                summary = summarise(relative) if alive.sum() > 1 else {}
                case = {"parameter": name, "change": change, "years": years}
                rows.append({**case, **summary, "draws": alive.sum()})
    return pd.DataFrame(rows).assign(catch=plan.catch[0])
