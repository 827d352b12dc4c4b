"""Pregnancy by year and age class, before the step crowds it."""

from typing import TYPE_CHECKING, Any

from harpbayes.model import vital
from harpbayes.model.parts.part import Terms, Years

if TYPE_CHECKING:
    from harpbayes.model.fitted import FittedYears


def add_yearly_effect(terms: Terms, years: Years) -> None:
    """Add epsilon, in a model whose pregnancy varies by year."""
    if "sigma" in years.inputs.spec.needed:
        effect = years.effect("epsilon", years.parameter("sigma"), terms.pregnancy_rho)
        terms.pregnancy_change = effect + terms.pregnancy_change


def rates(terms: Terms, years: "FittedYears") -> Any:
    """[year, class], for the papers' step."""
    inputs, given, xp, change = years.inputs, years.parameter, years.xp, terms.pregnancy_change
    if inputs.spec.structure.pregnancy == "estimated":
        return _smoothed(change, years)
    if inputs.spec.structure.pregnancy == "maturity":
        adult = vital.shifted(given("max_pregnancy"), change, xp)
        first_birth, spread = given("age_at_first_birth"), given("maturity_spread")
        return adult[:, None] * vital.share_mature(inputs.classes, first_birth, spread, xp)
    stated = years.data("given_pregnancy", inputs.given_pregnancy, ("year", "pregnancy_age"))
    if not inputs.spec.pregnancy_varies:
        return stated
    return vital.in_proportion(stated, stated.max(axis=1, keepdims=True), change[:, None], xp)


def _smoothed(change: Any, years: "FittedYears") -> Any:
    """With change[t] the year's effect and its covariates' terms:

    mature:  logit p[t]    = logit(max_pregnancy D) + change[t]
    younger: logit p[a, t] = mu[a] + smooth[a](t) + lambda change[t]

    Without density dependence the mature class has a mean and a smooth like the others.
    """
    inputs, given, xp = years.inputs, years.parameter, years.xp
    crowded = inputs.spec.crowded_pregnancy
    smoothed = inputs.classes[:-1] if crowded else inputs.classes
    columns = []
    if len(smoothed):
        axes = {
            "term": list(range(1, inputs.spec.structure.smooth_terms + 1)),
            "smoothed_age": list(smoothed),
        }
        weights = years.lasting_error("smooth", given("smooth_sd"), axes)
        basis = years.data("smooth_basis", inputs.smooth_basis, ("year", "term"))
        young = years.data("is_young", (smoothed < inputs.classes[-1]) * 1.0, "smoothed_age")
        loading = 1 + young * (given("lambda") - 1) if len(inputs.classes) > 1 else 1.0
        trend = given("mu", ("smoothed_age", list(smoothed))) + xp.dot(basis, weights)
        columns.append(trend + loading * change[:, None])
    if crowded:
        columns.append((vital.logit(given("max_pregnancy"), xp) + change)[:, None])
    return xp.sigmoid(xp.concatenate(columns, axis=1))
