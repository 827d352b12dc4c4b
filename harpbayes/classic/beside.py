"""The posterior beside the refit loop."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from harpbayes import checks
from harpbayes.assessment import Fit
from harpbayes.base.errors import InputError
from harpbayes.plans.plans import PlansLike
from harpbayes.presentation import plotting


def side_by_side(posterior: Fit, refits: Fit, plans: PlansLike | None = None) -> checks.Check:
    """A posterior beside the refit loop: parameters, the last total, the TAC and the time taken.

    Parameters
    ----------
    posterior : Fit
        From `fit`.
    refits : Fit
        From `refit`, of the same data.
    plans : Plans, str or path, optional
        By default, the stock's own.

    Returns
    -------
    Check
    """
    if posterior.stock.to_dict()["tables"] != refits.stock.to_dict()["tables"]:
        raise InputError("The two fits are of different data. Fit both to the same stock.")
    both = {"posterior": posterior, "refit loop": refits}
    comparison = checks.compare(posterior, {"refit loop": refits}, plans=plans)
    tacs = comparison.table["tac"]
    columns: dict[str, pd.Series] = {}
    for index, (name, fit) in enumerate(both.items()):
        rows = fit.parameters().set_index("parameter").reindex(refits.estimated)[["mean", "sd"]]
        rows.loc[f"population {fit.years[-1]}"] = fit.population().iloc[-1][["mean", "sd"]]
        rows.loc[f"pups {fit.years[-1]}"] = fit.pups().iloc[-1][["mean", "sd"]]
        rows.loc["TAC"] = tacs[index], np.nan
        rows.loc["seconds"] = fit.run["seconds"], np.nan
        columns |= {name: rows["mean"], f"{name} sd": rows["sd"]}

    sentence = f"The TAC is {tacs[0]:,.0f} by the posterior and {tacs[1]:,.0f} by the refit loop."
    younger = [name for name, fit in both.items() if fit.model.structure.pregnancy_a_year_younger]
    if len(younger) == 1:
        sentence += f" Only the {younger[0]} applies pregnancy a year younger."

    def draw(figure: Any) -> Any:
        figure, grid = plotting.panels(2, 1, figure)
        for ax, quantity in zip(grid, ("population", "pups"), strict=True):
            for tint, (name, fit) in zip(plotting.COLOURS, both.items(), strict=False):
                plotting.ribbon(ax, fit.posterior[quantity], tint, name.capitalize())
            plotting.in_seals(ax, quantity.capitalize())
        seen = posterior.inputs.surveys
        plotting.estimates(grid[1], seen["year"], seen["pups"], seen["se"], "Survey")
        plotting.legend(grid[1])
        return figure

    return replace(
        comparison,
        name="posterior_against_refits",
        sentence=sentence,
        table=pd.DataFrame(columns).rename_axis("quantity").reset_index(),
        caption="Medians and 95% intervals from the posterior and from the refit loop.",
        _draw=draw,
    )
