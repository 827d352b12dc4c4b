"""DFO's 2023 model, in which hazards compete and catches are data (dynamics/hazards.py)."""

from collections.abc import Callable
from typing import ClassVar

import numpy as np

from harpbayes.dynamics.arrays import Array, Scalar
from harpbayes.dynamics.hazards import CompetingHazards, hazard_of
from harpbayes.model import vital
from harpbayes.model.cores.core import Core, Rates
from harpbayes.model.parameter import REAL, Parameter
from harpbayes.model.parts.ice import LEAST_LOG_HAZARD
from harpbayes.model.setup import AGE_GROUPS, Spec
from harpbayes.model.years import Terms, Years

# The age of the lowest hazard.
PRIME_AGE = 10
_ONE_FORM = {"start": "stable", "catch": "proportional", "pregnancy": "estimated"}


def _natural_hazard(years: Years, ages: np.ndarray) -> Array:
    """exp(-7 + a0 + a1 max(0, 10 - age) + a2 max(0, age - 10)^2), before crowding."""
    youth, old_age = (years.data(np.maximum(sign * (PRIME_AGE - ages), 0)) for sign in (1, -1))
    a0, a1, a2 = map(years.parameter, ("a0", "a1", "a2"))
    # No seal outlives the cap, and wide priors would overflow without it.
    return years.xp.exp(
        years.xp.minimum(LEAST_LOG_HAZARD + a0 + a1 * youth + a2 * old_age**2, 50.0)
    )


def _logit_pregnancy(years: Years) -> Array:
    """By class, before crowding: b1 - b2 (years short of the oldest class)^2."""
    short = years.data(years.setup.classes[-1] - years.setup.classes)
    return years.parameter("b1") - years.parameter("b2") * short**2


class Competing(Core):
    name = "competing"
    parameters: ClassVar = {
        "a0": Parameter("log natural hazard at age 10, plus 7", main=True),
        "a1": Parameter("rise in the log hazard for each year under age 10", may_be_zero=True),
        "a2": Parameter(
            "rise in the log hazard with the square of the years past 10", may_be_zero=True
        ),
        "phiS": Parameter("strength of crowding on survival, per million seals aged 1+", main=True),
        "thetaS": Parameter("how late crowding sets in on survival"),
        "zeta": Parameter(
            "how fast crowding's effect on survival fades with age", may_be_zero=True
        ),
        "b1": Parameter("logit pregnancy of mature females in a small herd", REAL),
        "b2": Parameter(
            "fall in that with the square of the years short of maturity", may_be_zero=True
        ),
        "phiF": Parameter(
            "strength of crowding on pregnancy, per million seals aged 1+", main=True
        ),
        "thetaF": Parameter("how late crowding sets in on pregnancy"),
        "hunt_pups": Parameter("mean log hazard of the hunt to pups", REAL),
        "hunt_older": Parameter("mean log hazard of the hunt to older seals", REAL),
        "hunt_sd": Parameter("SD of those log hazards from year to year"),
    }
    excludes = (
        "life_history", "density_dependence", "pup_mortality", "age_mortality",
        "uncertain_removals",
    )  # fmt: skip
    ignores = (
        "mortality", "mortality_by_age", "pup_mortality", "inverse_K", "theta", "loss_error",
        "catch_error",
    )  # fmt: skip

    def needed(self, spec: Spec) -> list[str]:
        return ["N_start", *self.parameters, "sigma"]

    def idle_settings(self, spec: Spec) -> list[str]:
        return ["pup_hunt", "older_hunt", "smooth_terms", "start_vector"]

    def clashes(self, spec: Spec, switched_on: list[str]) -> list[str]:
        return [
            f'hunt = "competing" has one form. Set {key} = "{value}"'
            for key, value in _ONE_FORM.items()
            if getattr(spec.structure, key) != value
        ] + [
            f'{name} does not go with hunt = "competing". Switch it off'
            for name in switched_on
            if name in self.excludes
        ]

    def has_equilibrium(self, spec: Spec) -> bool:
        return True

    def fitted(self, terms: Terms, years: Years, ice_survival: Array) -> CompetingHazards:
        setup, given, xp = years.setup, years.parameter, years.xp
        log_hunting = [
            years.error(f"hunting_{group}", given("hunt_sd"), given(f"hunt_{group}"))
            for group in AGE_GROUPS
        ]
        change = self.by_year(terms.pregnancy_change, years)
        rates = Rates(
            start=np.zeros(len(setup.ages)),
            pregnancy=xp.sigmoid(_logit_pregnancy(years) + change[:, None]),
            # A year with no catch had no hunt.
            kill=xp.exp(xp.stack(log_hunting, axis=1)) * setup.hunted,
            mortality=years.record(
                "mortality", _natural_hazard(years, setup.ages[1:]), "older_age"
            ),
            pup_mortality=years.record("pup_mortality", self.pup_mortality(terms, years), "year"),
            ice_survival=ice_survival,
        )
        herd = self.herd(rates, terms, years, crowded=True).replace(in_seals=False)
        # N_start seals in the ages of a herd that keeps its size, under an average hunt.
        hunting = xp.exp(given("hunt_older")) * setup.hunted[0, 1]
        older = given("N_start") * herd.stable_ages(given("N_start"), hunting, xp)
        return herd.replace(start=(xp.concatenate([np.zeros(1), older]) * terms.start_by_age)[None])

    def pup_mortality(self, terms: Terms, years: Years, scale: Scalar = 1.0) -> Array:
        usual = self.by_year(_natural_hazard(years, np.zeros(1))[0], years)
        return usual if terms.pup_change is None else usual * years.xp.exp(terms.pup_change)

    def usual_pregnancy(self, years: Years, last: Callable[[], Array]) -> tuple[Array, str]:
        return vital.shifted(0.5, _logit_pregnancy(years))[None], "crowded"

    def herd(self, rates: Rates, terms: Terms, years: Years, *, crowded: bool) -> CompetingHazards:
        given, xp = years.parameter, years.xp
        return CompetingHazards(
            **self.common(rates, terms, years),
            pup_hazard=rates.pup_mortality,
            ice_hazard=hazard_of(rates.ice_survival, xp),
            natural=rates.mortality,
            sensitivity=xp.exp(-given("zeta") * years.data(np.log(years.setup.ages[1:] + 0.5))),
            # DFO's phi are per million seals.
            phi_survival=given("phiS") / 1e6,
            theta_survival=given("thetaS"),
            phi_pregnancy=given("phiF") / 1e6 if crowded else 0.0,
            theta_pregnancy=given("thetaF") if crowded else 1.0,
            in_seals=True,
        )
