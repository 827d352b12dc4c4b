"""How far the herd follows the youngest age that is taken from the age samples."""

from typing import Any

import numpy as np
import pandas as pd

from harpbayes.checks import jobs
from harpbayes.checks.check import Check, verdict
from harpbayes.model.inputs import Inputs
from harpbayes.posterior import results
from harpbayes.posterior.posterior import Posterior, summarise
from harpbayes.presentation import display, plotting

# Those of DFO's two versions.
_FIRST_AGES = (8, 4)
# The share of the last total by which the two may differ without a warning.
_ALIKE = 0.1


def other_first_age(fit: Posterior) -> int:
    return _FIRST_AGES[fit.model.structure.age_samples_from == _FIRST_AGES[0]]


def can_compare(fit: Posterior) -> bool:
    """Whether the model fixes its selectivity as DFO's does, and the stock has the younger ages."""
    sampled = fit.stock.table("age_samples").query("count > 0")["age"]
    return fit.model.competing and fit.model.parts.age_samples and sampled.min() < max(_FIRST_AGES)


def _refit(fit: Posterior) -> dict[str, Any]:
    from harpbayes.inference.density import prepare

    model = fit.model.with_structure(age_samples_from=other_first_age(fit))
    found, mixed = prepare(Inputs(fit.stock, model)).quick(fit.seed)
    totals = np.concatenate(found["posterior"]["population"])
    return {"mixed": mixed, "totals": {n: v.tolist() for n, v in summarise(totals).items()}}


def first_sampled_age(fit: Posterior) -> Check:
    """Set the total beside that of a quick refit whose age samples begin at 4, or else at 8.

    Parameters
    ----------
    fit : Fit

    Returns
    -------
    Check
        It warns if the last totals differ by more than a tenth.
    """
    jobs.need_refittable(fit)
    own, other = fit.model.structure.age_samples_from, other_first_age(fit)
    refit = results.once(fit, "first sampled age", lambda: _refit(fit))
    totals = {own: fit.population(), other: pd.DataFrame({"year": fit.years} | refit["totals"])}
    table = pd.concat([each.tail(1).assign(first_age=age) for age, each in totals.items()])
    table = table[["first_age", "year", "median", "lower", "upper"]].reset_index(drop=True)
    ours, theirs = table["median"]
    apart = abs(theirs / ours - 1) > _ALIKE
    sentence = (
        f"With the age samples from age {other}, and not {own}, the herd in {fit.years[-1]} would "
        f"be {display.number(theirs)}, and not {display.number(ours)}."
    )
    if apart:
        sentence += " That choice is an assumption: --check comparison carries it on to the TAC."

    def draw(figure: Any) -> Any:
        figure, (ax,) = plotting.panels(1, figure=figure)
        for index, (age, each) in enumerate(totals.items()):
            tint = plotting.colour(index)
            ax.fill_between("year", "lower", "upper", data=each, color=tint, alpha=0.2, lw=0)
            ax.plot("year", "median", data=each, color=tint, label=f"Age samples from {age}")
        plotting.in_seals(ax, "Population")
        plotting.legend(ax)
        return figure

    return Check(
        "first_sampled_age",
        verdict(warn=apart or not refit["mixed"]),
        sentence + jobs.unconverged([] if refit["mixed"] else [f"from age {other}"]),
        table,
        "The total with each first sampled age: medians with 95% intervals.",
        draw,
        {"other_total": float(theirs)},
    )
