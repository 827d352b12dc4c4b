"""The core of the papers' models, in which the hunt takes a known number of seals (step.py)."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from harpbayes.dynamics import scan, start, step
from harpbayes.model import pregnancy, vital
from harpbayes.model.fitted import FittedYears
from harpbayes.model.parts.part import Terms


def course(terms: Terms, years: FittedYears) -> list[Any]:
    """Numbers and pregnancy rates by year."""
    inputs, given, structure = years.inputs, years.parameter, years.inputs.spec.structure
    by_age = given("M") * terms.mortality_by_age * np.ones(inputs.oldest)
    mortality = years.record("mortality", by_age, "older_age")
    usual = given("gamma") * given("M") if terms.pup_mortality is None else terms.pup_mortality
    yearly = vital.pup_mortality(usual, terms.pup_change, pt) * np.ones(len(inputs.years))
    pup_mortality = years.record("pup_mortality", yearly, "year")
    before, after = vital.split(mortality, structure.older_hunt, pt)
    pup_before, pup_after = vital.split(pup_mortality, structure.pup_hunt, pt)
    herd = step.KnownKill(
        start=(_start(years, mortality, pup_mortality) * terms.start_by_age)[None],
        pregnancy=pregnancy.rates(terms, years),
        kill=_kill(terms, years),
        pup_before=pup_before * terms.ice_survival,
        pup_after=pup_after,
        before=before,
        after=after,
        inverse_K=terms.inverse_K,
        theta=terms.theta,
        max_pregnancy=given("max_pregnancy") if inputs.spec.crowded_pregnancy else None,
        first_age=inputs.first_age,
        pups_per_pregnancy=terms.pups_per_pregnancy,
        by_age=inputs.by_age,
    )
    numbers, rates = scan.trajectory(herd)
    return [numbers[:, 0], rates]


def _kill(terms: Terms, years: FittedYears) -> Any:
    inputs = years.inputs
    if terms.loss_error is None:
        kill = years.data("given_kill", inputs.kill)
    else:
        dims = ("year", "source", "age_group")
        landed = years.data("landed", inputs.landed, dims)
        reported = years.data("reported", inputs.reported, dims)
        kill = vital.killed(landed, reported, terms.loss_error, pt).sum(axis=1)
        kill = kill * pt.exp(terms.catch_error)[:, None]
    return years.record("kill", kill, "year", "age" if inputs.by_age else "age_group")


def _start(years: FittedYears, mortality: Any, pup_mortality: Any) -> Any:
    inputs, given, structure = years.inputs, years.parameter, years.inputs.spec.structure
    ages = years.data("ages", inputs.ages.astype(float), "age")
    if structure.start == "scaled":
        return given("alpha") * years.data("start_vector", inputs.start_vector, "age")
    # These two set the year before the first, which the usual step then leaves.
    if structure.start == "stable":
        last = start.stable_ages(given("N_start"), given("M"), pup_mortality[0], ages, pt)
        kill: Any = 0.0
    else:
        pup_catch, earlier, kill = inputs.cohorts
        caught = np.arange(len(pup_catch), dtype=float)
        each = start.from_pup_catch(given("s"), given("M"), pup_catch, earlier, caught, pt)
        last = pt.concatenate([each, np.zeros(max(0, len(inputs.ages) - len(caught)))])
        last = pt.concatenate([last[: inputs.oldest], last[inputs.oldest :].sum()[None]])
    pups = vital.split(pup_mortality[:1], structure.pup_hunt, pt)
    older = vital.split(mortality, structure.older_hunt, pt)
    return vital.a_year_on(last, kill, pups, older, pt)
