"""The core of DFO's 2023 model, in which hazards compete and catches are data (hazards.py)."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from harpbayes.dynamics import hazards, scan
from harpbayes.dynamics.herd import TINY
from harpbayes.model import vital
from harpbayes.model.fitted import FittedYears
from harpbayes.model.parts.part import Terms

_GROUPS = ("pups", "older")


def course(terms: Terms, years: FittedYears) -> list[Any]:
    """Numbers and pregnancy rates by year. The kill that goes with them is observed."""
    inputs, given = years.inputs, years.parameter
    natural = vital.natural_hazard(inputs.ages, given("a0"), given("a1"), given("a2"), pt)
    pup_hazard = vital.pup_hazard(natural[0], terms.pup_change, pt) * np.ones(len(inputs.years))
    logit_rates = vital.logit_by_age(inputs.classes, given("b1"), given("b2"))
    log_hunting = [
        pm.Normal(f"hunting_{group}", given(f"hunt_{group}"), given("hunt_sd"), dims="year")
        for group in _GROUPS
    ]
    herd = hazards.CompetingHazards(
        start=np.zeros(len(inputs.ages)),
        pregnancy=pt.sigmoid(logit_rates + terms.pregnancy_change[:, None]),
        # A year with no catch had no hunt.
        kill=pt.exp(pt.stack(log_hunting, axis=1)) * inputs.hunted,
        pup_hazard=years.record("pup_mortality", pup_hazard, "year"),
        ice_hazard=hazards.hazard_of(years.model["ice_survival"], pt),
        natural=years.record("mortality", natural[1:], "older_age"),
        first_age=inputs.first_age,
        pups_per_pregnancy=terms.pups_per_pregnancy,
        **vital.crowding_of_hazards(given, inputs.ages, pt),
    )
    start = _stable_start(years, herd) * terms.start_by_age
    numbers, rates, kill = scan.trajectory(herd.replace(start=start[None]))
    _observe_catches(years, years.record("kill", kill, "year", "age_group"))
    return [numbers[:, 0], rates]


def _stable_start(years: FittedYears, herd: hazards.CompetingHazards) -> Any:
    """N_start seals in the ages of a herd that keeps its size, under an average hunt."""
    inputs, given = years.inputs, years.parameter
    hunting = pt.exp(given("hunt_older")) * inputs.hunted[0, 1]
    shares = herd.stable_ages(given("N_start"), hunting, pt)
    return pt.concatenate([np.zeros(1), given("N_start") * shares])


def _observe_catches(years: FittedYears, kill: Any) -> None:
    inputs = years.inputs
    rows, groups = np.nonzero(inputs.kill > 0)
    if not len(rows):
        return
    labels = zip(inputs.years[rows], groups, strict=True)
    years.model.add_coord("catch", [f"{year}, {_GROUPS[group]}" for year, group in labels])
    # Log-normal, with the model's kill as its mean.
    variance = pt.log1p(years.parameter("catch_cv") ** 2)
    median = pt.log(kill[rows, groups] + TINY) - variance / 2
    seen = years.data("catch_killed", inputs.kill[rows, groups], "catch")
    pm.LogNormal("caught", median, pt.sqrt(variance), observed=seen, dims="catch")
