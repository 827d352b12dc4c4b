"""The past years that the future resembles."""

import numpy as np

from harpbayes.base.errors import InputError
from harpbayes.model.inputs import Inputs
from harpbayes.plans.assumptions import Assumptions
from harpbayes.presentation import display

# "recent" reaches further back if it would otherwise hold fewer usable years than this.
_FEWEST_RECENT = 10


def _evidence(inputs: Inputs, assumptions: Assumptions) -> list[tuple[np.ndarray, str]]:
    """For each thing that is taken from the period: the years that tell of it, and their lack."""
    own_effects, evidence = assumptions.yearly_effects == "period", []
    for part in inputs.spec.parts_on:
        evidence.append((part.measured(inputs), f"{part.name} data are missing"))
        if own_effects:
            evidence.append((part.seen(inputs), "no data have seen the pups' survival"))
    from_period = assumptions.pregnancy == "period" or (
        assumptions.pregnancy == "model" and own_effects
    )
    if from_period and any(each.is_fecundity for each in inputs.observed):
        rows = [rows["year"] for each, rows in inputs.observed.items() if each.shows_births]
        seen = np.isin(inputs.years, np.concatenate(rows))
        evidence.append((seen, "pregnancy was not sampled"))
    whole = ~inputs.is_spring
    return [(np.broadcast_to(years, whole.shape)[whole], lack) for years, lack in evidence]


def period_years(inputs: Inputs, assumptions: Assumptions) -> tuple[np.ndarray, str]:
    """The years to draw from, and in words which they are. A year unseen by data is no evidence."""
    period, years, note = assumptions.period or "recent", inputs.years[~inputs.is_spring], ""
    evidence = _evidence(inputs, assumptions)
    usable = np.all([np.ones(len(years), bool), *(told for told, _ in evidence)], axis=0)
    if isinstance(period, tuple) and len(period) == 1 and not usable[years >= period[0]].any():
        period, note = (
            "recent",
            f"; the fit has no usable year from {period[0]}, so the last are taken",
        )
    if not usable.any() and not isinstance(period, tuple):
        usable[:], evidence = True, []
        note += "; no year has all its data, so these rest largely on the priors"

    if isinstance(period, tuple):
        named = (years >= period[0]) & (years <= (period[1] if len(period) == 2 else years[-1]))
    elif period == "recent":
        fewest = min(assumptions.recent_years, _FEWEST_RECENT)
        named = years >= min(years[-assumptions.recent_years :][0], years[usable][-fewest:][0])
    else:
        named = np.ones(len(years), bool)
    for told, lack in evidence:
        if (named & ~told).any():
            note += f"; not {display.years(years[named & ~told])}, for which {lack}"
    if not (named & usable).any():
        raise InputError(
            f"assumptions.period: the {inputs.spec.name} fit has no year to draw from in "
            f"{list(period)}{note}. Choose years among {display.years(years[usable])}, or set "
            'yearly_effects = "model".'
        )
    return years[named & usable], display.years(years[named & usable]) + note
