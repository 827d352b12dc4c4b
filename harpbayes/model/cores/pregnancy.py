"""Pregnancy by year and age class, before the step crowds it."""

from typing import Any

from harpbayes.model import vital
from harpbayes.model.parameter import REAL, UNIT, Parameter
from harpbayes.model.years import Years

PARAMETERS = {
    "max_pregnancy": Parameter("mature pregnancy rate in a small herd", UNIT),
    "age_at_first_birth": Parameter("mean age of a female at her first birth"),
    "maturity_spread": Parameter("years over which females come of age (a logistic's scale)"),
    "sigma": Parameter("SD of the yearly effect on logit pregnancy"),
    "lambda": Parameter("share of the yearly effect felt by young females", REAL),
    "mu": Parameter("mean logit pregnancy of each smoothed age class", REAL),
    "smooth_sd": Parameter("SD of the slow trend in logit pregnancy"),
}
# For each kind of pregnancy that is estimated from samples.
NEEDED = {
    "estimated": ("sigma", "lambda", "mu", "smooth_sd"),
    "maturity": ("max_pregnancy", "age_at_first_birth", "maturity_spread", "sigma"),
}


def rates(change: Any, years: Years) -> Any:
    """[year, class], with `change` added to each year's logit."""
    setup, given, xp = years.setup, years.parameter, years.xp
    if setup.spec.structure.pregnancy == "estimated":
        return _smoothed(change, years)
    if setup.spec.structure.pregnancy == "maturity":
        adult = vital.shifted(given("max_pregnancy"), change, xp)
        first_birth, spread = given("age_at_first_birth"), given("maturity_spread")
        return adult[:, None] * vital.share_mature(setup.classes, first_birth, spread, xp)
    stated = years.data(setup.given_pregnancy, "given_pregnancy", "year", "pregnancy_age")
    if not setup.spec.pregnancy_varies:
        return stated
    return vital.in_proportion(stated, stated.max(axis=1, keepdims=True), change[:, None], xp)


def _smoothed(change: Any, years: Years) -> Any:
    """With change[t] the year's effect and its covariates' terms:

    mature:  logit p[t]    = logit(max_pregnancy D) + change[t]
    younger: logit p[a, t] = mu[a] + smooth[a](t) + lambda change[t]

    Without density dependence the mature class has a mean and a smooth like the others.
    """
    setup, given, xp = years.setup, years.parameter, years.xp
    crowded = setup.spec.crowded_pregnancy
    smoothed = setup.classes[:-1] if crowded else setup.classes
    columns = []
    if len(smoothed):
        axes = {
            "term": list(range(1, setup.spec.structure.smooth_terms + 1)),
            "smoothed_age": list(smoothed),
        }
        weights = years.lasting_error("smooth", given("smooth_sd"), axes)
        basis = years.data(setup.smooth_basis, "smooth_basis", "year", "term")
        young = years.data(smoothed < setup.classes[-1], "is_young", "smoothed_age")
        loading = 1 + young * (given("lambda") - 1) if len(setup.classes) > 1 else 1.0
        trend = given("mu", ("smoothed_age", list(smoothed))) + xp.dot(basis, weights)
        columns.append(trend + loading * change[:, None])
    if crowded:
        columns.append((vital.logit(given("max_pregnancy"), xp) + change)[:, None])
    return xp.sigmoid(xp.concatenate(columns, axis=1))
