"""The papers' models, in which the hunt takes a known number of seals (dynamics/step.py)."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from harpbayes.dynamics import start
from harpbayes.dynamics.arrays import Array, Scalar
from harpbayes.dynamics.step import KnownKill
from harpbayes.model import vital
from harpbayes.model.cores import pregnancy
from harpbayes.model.cores.core import Core, Rates
from harpbayes.model.parameter import Parameter
from harpbayes.model.setup import Spec
from harpbayes.model.years import Terms, Years

# The parameter that sets the size of each kind of start.
SCALES = {"scaled": "alpha", "stable": "N_start", "pup-catch": "s"}


def _mortality(terms: Terms, years: Years) -> Array:
    return years.parameter("M") if terms.mortality is None else terms.mortality


class KnownHunt(Core):
    name = "known"
    parameters: ClassVar = {
        "alpha": Parameter("multiplier of the starting numbers at age", main=True),
        "N_start": Parameter("seals aged 1+ in the year before the first catch", main=True),
        "s": Parameter("pups born for each pup caught, before the first year", main=True),
        "M": Parameter("natural mortality at ages 1+, a year", may_be_zero=True, main=True),
        "gamma": Parameter("first-year mortality as a multiple of M", may_be_zero=True, main=True),
        **pregnancy.PARAMETERS,
    }

    def needed(self, spec: Spec) -> list[str]:
        crowded = ["max_pregnancy"] if spec.crowded_pregnancy else []
        of_pregnancy = pregnancy.NEEDED.get(spec.structure.pregnancy, ())
        return [SCALES[spec.structure.start], "M", "gamma", *of_pregnancy, *crowded]

    def idle_settings(self, spec: Spec) -> list[str]:
        idle = [] if spec.structure.start == "scaled" else ["start_vector"]
        return idle if spec.structure.pregnancy == "estimated" else [*idle, "smooth_terms"]

    def clashes(self, spec: Spec, switched_on: list[str]) -> list[str]:
        by_age, said = spec.structure.catch == "by-age", []
        if spec.structure.start == "pup-catch" and not by_age:
            said.append('start = "pup-catch" needs the catch at age. Set catch = "by-age"')
        if spec.parts.uncertain_removals and by_age:
            said.append('uncertain_removals works by source. Set catch = "proportional"')
        return said

    def has_equilibrium(self, spec: Spec) -> bool:
        return spec.parts.density_dependence

    def fitted(self, terms: Terms, years: Years, ice_survival: Array) -> KnownKill:
        if terms.mortality is not None:
            years.record("M", terms.mortality)
        by_age = _mortality(terms, years) * terms.mortality_by_age * np.ones(years.setup.oldest)
        mortality = years.record("mortality", by_age, "older_age")
        pup_mortality = years.record("pup_mortality", self.pup_mortality(terms, years), "year")
        rates = Rates(
            start=_start(terms, years, mortality, pup_mortality) * terms.start_by_age,
            pregnancy=pregnancy.rates(self.by_year(terms.pregnancy_change, years), years),
            kill=_kill(terms, years),
            mortality=mortality,
            pup_mortality=pup_mortality,
            ice_survival=ice_survival,
        )
        return self.herd(rates, terms, years, crowded=True)

    def pup_mortality(self, terms: Terms, years: Years, scale: Scalar = 1.0) -> Array:
        usual, xp = terms.pup_mortality, years.xp
        if usual is None:
            usual = years.parameter("gamma") * _mortality(terms, years) * scale
        if terms.pup_change is None:
            return self.by_year(usual, years)
        # The change is in the log odds of dying.
        return self.by_year(xp.log1p(xp.expm1(usual) * xp.exp(terms.pup_change)), years)

    def usual_pregnancy(self, years: Years, last: Callable[[], Array]) -> tuple[Array, str]:
        usual, text = last(), f"at its level of {years.setup.years[-1]}"
        if years.setup.spec.crowded_pregnancy:
            usual[:, -1] = years.parameter("max_pregnancy")
            text = f"crowded when mature, and otherwise {text}"
        return usual, text

    def herd(self, rates: Rates, terms: Terms, years: Years, *, crowded: bool) -> KnownKill:
        spec = years.setup.spec
        before, after = vital.split(rates.mortality, spec.structure.older_hunt, years.xp)
        pup_before, pup_after = vital.split(rates.pup_mortality, spec.structure.pup_hunt, years.xp)
        crowded = crowded and spec.crowded_pregnancy
        return KnownKill(
            **self.common(rates, terms, years),
            pup_before=pup_before * rates.ice_survival,
            pup_after=pup_after,
            before=before,
            after=after,
            inverse_K=terms.inverse_K,
            theta=terms.theta,
            max_pregnancy=years.parameter("max_pregnancy") if crowded else None,
            # Projected kills are of pups and older seals, whatever the fitted ones were.
            by_age=bool(years.setup.by_age and years.years[0] <= years.setup.stock.years[-1]),
        )


def _kill(terms: Terms, years: Years) -> Any:
    setup = years.setup
    if terms.loss_error is None:
        kill = years.data(setup.kill, "given_kill")
    else:
        dims = ("year", "source", "age_group")
        landed = years.data(setup.landed, "landed", *dims)
        reported = years.data(setup.reported, "reported", *dims)
        kill = vital.killed(landed, reported, terms.loss_error, years.xp).sum(axis=1)
        kill = kill * years.xp.exp(terms.catch_error)[:, None]
    return years.record("kill", kill, "year", "age" if setup.by_age else "age_group")


def _start(terms: Terms, years: Years, mortality: Any, pup_mortality: Any) -> Any:
    setup, given, structure, xp = years.setup, years.parameter, years.setup.spec.structure, years.xp
    ages, M = years.data(setup.ages, "ages", "age"), _mortality(terms, years)
    if structure.start == "scaled":
        return given("alpha") * years.data(setup.start_vector, "start_vector", "age")
    # These two set the year before the first, which the usual step then leaves.
    if structure.start == "stable":
        last = start.stable_ages(given("N_start"), M, pup_mortality[0], ages, xp)
        kill: Any = 0.0
    else:
        pup_catch, earlier, kill = setup.cohorts
        caught = np.arange(len(pup_catch), dtype=float)
        each = start.from_pup_catch(given("s"), M, pup_catch, earlier, caught, xp)
        last = xp.concatenate([each, np.zeros(max(0, len(setup.ages) - len(caught)))])
        last = xp.concatenate([last[: setup.oldest], last[setup.oldest :].sum()[None]])
    pups = vital.split(pup_mortality[:1], structure.pup_hunt, xp)
    older = vital.split(mortality, structure.older_hunt, xp)
    return vital.a_year_on(last, kill, pups, older, xp)
