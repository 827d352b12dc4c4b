"""The generative PyMC model: parameters, the herd's course, and the observations of it."""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from harpbayes.dynamics import scan, start, step
from harpbayes.model import vital
from harpbayes.model.inputs import Inputs
from harpbayes.model.spec import ModelLike, model_for
from harpbayes.model.variables import binomial, data, parameter
from harpbayes.stock import StockLike, load_stock


def build_model(stock: StockLike | None = None, model: ModelLike | None = None) -> pm.Model:
    """The plain PyMC model of a stock, to inspect, simulate from or extend.

    To sample an extended one with the fused kernel, pass it to `fit` as `pymc_model`.
    """
    stock = load_stock(stock)
    return build(Inputs(stock, model_for(stock, model)))


def build(inputs: Inputs) -> pm.Model:
    spec = inputs.spec
    given = partial(parameter, spec)
    coords = {
        "year": inputs.years,
        "age": inputs.ages,
        "older_age": inputs.ages[1:],
        "pregnancy_age": inputs.classes,
        "age_group": ["pups", "older"],
    }
    with pm.Model(coords=coords) as model:
        mortality = _mortality(inputs)
        pup_mortality = _pup_mortality(inputs)
        before, after = vital.split(mortality, spec.structure.older_hunt, pt)
        pup_before, pup_after = vital.split(pup_mortality, spec.structure.pup_hunt, pt)
        crowded = spec.parts.density_dependence
        herd = step.Herd(
            start=_start(inputs, mortality, pup_mortality),
            pregnancy=_pregnancy(inputs),
            kill=_kill(inputs),
            pup_before=pup_before * _ice_survival(inputs),
            pup_after=pup_after,
            before=before,
            after=after,
            inverse_K=1 / given("K") if crowded else 0.0,
            theta=given("theta") if crowded else 1.0,
            max_pregnancy=given("max_pregnancy") if inputs.crowded_pregnancy else -1.0,
            first_age=data("first_age", inputs.first_age),
        )
        numbers, pregnancy = scan.trajectory(herd, by_age=inputs.by_age)
        pm.Deterministic("numbers", numbers, dims=("year", "age"))
        pm.Deterministic("pregnancy", pregnancy, dims=("year", "pregnancy_age"))
        pm.Deterministic("pups", numbers[:, 0], dims="year")
        pm.Deterministic("population", numbers.sum(axis=1), dims="year")
        _observe(inputs)
    return model


def _mortality(inputs: Inputs) -> Any:
    given = partial(parameter, inputs.spec)
    if inputs.spec.parts.age_mortality:
        curves = data("age_shapes", vital.age_shapes(inputs.ages, inputs.spec.structure.prime_age))
        by_age = pt.exp(given("juvenile") * curves[0] + given("senescence") * curves[1])
    else:
        by_age = data("age_shape", np.ones(inputs.oldest))
    return pm.Deterministic("mortality", given("M") * by_age, dims="older_age")


def _climate(inputs: Inputs) -> Any:
    known = pm.modelcontext(None).named_vars
    return (
        known["climate_index"]
        if "climate_index" in known
        else data("climate_index", inputs.climate)
    )


def _pup_mortality(inputs: Inputs) -> Any:
    given, parts = partial(parameter, inputs.spec), inputs.spec.parts
    usual = given("M0") if parts.pup_mortality else given("gamma") * given("M")
    change = pt.zeros(pm.modelcontext(None).dim_lengths["year"])
    if parts.pup_variation:
        change += pm.Normal("pup_effect", 0, given("pup_sigma"), dims="year")
    if parts.climate:
        change += given("climate_pups") * _climate(inputs)[1:]
    varies = parts.pup_variation or parts.climate
    yearly = vital.pup_mortality(usual, change, pt) if varies else usual + change
    return pm.Deterministic("pup_mortality", yearly, dims="year")


def _ice_survival(inputs: Inputs) -> Any:
    given = partial(parameter, inputs.spec)
    if inputs.spec.parts.ice:
        anomaly, share = data("ice_anomaly", inputs.ice[0]), data("area_share", inputs.ice[1])
        w = vital.ice_survival(anomaly, share, given("ice_mortality"), given("ice_power"), pt)
    else:
        w = data("given_ice_survival", inputs.stock.ice_survival[inputs.years], "year")
    return pm.Deterministic("ice_survival", w, dims="year")


def _kill(inputs: Inputs) -> Any:
    given = partial(parameter, inputs.spec)
    if inputs.spec.parts.uncertain_removals:
        pm.modelcontext(None).add_coord("source", inputs.stock.sources)
        dims = ("year", "source", "age_group")
        landed, reported = (
            data("landed", inputs.landed, dims),
            data("reported", inputs.reported, dims),
        )
        loss_error = pm.Normal("loss_error", 0, given("loss_sd"), dims=dims[1:])
        catch_error = pm.Normal("catch_error", 0, given("catch_sd"), dims="year")
        kill = vital.killed(landed, reported, loss_error, pt).sum(1) * pt.exp(catch_error)[:, None]
    else:
        kill = data("given_kill", inputs.kill)
    return pm.Deterministic("kill", kill, dims=("year", "age" if inputs.by_age else "age_group"))


def _start(inputs: Inputs, mortality: Any, pup_mortality: Any) -> Any:
    given, structure = partial(parameter, inputs.spec), inputs.spec.structure
    ages = data("ages", inputs.ages.astype(float), "age")
    if structure.start == "scaled":
        numbers = given("alpha") * data("start_vector", inputs.start_vector, "age")
    else:
        # These two set the year before the first, which the usual step then leaves.
        if structure.start == "stable":
            last = start.stable_ages(given("N_start"), given("M"), pup_mortality[0], ages, pt)
            kill = 0.0
        else:
            names = ("cohort_pup_catch", "cohort_catches", "kill_before")
            pup_catch, earlier, kill = map(data, names, inputs.cohorts)
            spread = pt.arange(pup_catch.shape[0]).astype("float64")
            each = start.from_pup_catch(given("s"), given("M"), pup_catch, earlier, spread, pt)
            last = pt.dot(
                pt.eq(pt.minimum(spread, ages[-1]), ages[:, None]).astype("float64"), each
            )
        pups = vital.split(pup_mortality[:1], structure.pup_hunt, pt)
        older = vital.split(mortality, structure.older_hunt, pt)
        numbers = vital.a_year_on(last, kill, pups, older, pt)
    if inputs.spec.parts.uncertain_start:
        error = pm.Normal("start_error", 0, given("start_sd"), dims="age")
        numbers *= pt.exp(error + given("start_tilt") * (ages / ages[-1] - 0.5))
    return numbers


def _pregnancy(inputs: Inputs) -> Any:
    """Rates by year and class, before the step crowds the mature one.

    mature:  logit p[t]    = logit(max_pregnancy D) + epsilon[t]
    younger: logit p[a, t] = mu[a] + smooth[a](t) + lambda epsilon[t]

    Without density dependence the mature class has a mean and a smooth like the others.
    """
    given = partial(parameter, inputs.spec)
    if inputs.spec.structure.pregnancy != "estimated":
        return data("given_pregnancy", inputs.given_pregnancy, ("year", "pregnancy_age"))

    effect = pm.Normal("epsilon", 0, given("sigma"), dims="year")
    if inputs.spec.parts.climate:
        effect += given("climate_pregnancy") * _climate(inputs)[:-1]
    smoothed = inputs.classes[:-1] if inputs.crowded_pregnancy else inputs.classes
    columns = []
    if len(smoothed):
        terms = np.arange(1, inputs.spec.structure.smooth_terms + 1)
        pm.modelcontext(None).add_coords({"smoothed_age": smoothed, "term": terms})
        weights = pm.Normal("smooth", 0, given("smooth_sd"), dims=("term", "smoothed_age"))
        basis = data("smooth_basis", inputs.smooth_basis, ("year", "term"))
        young = data("is_young", (smoothed < inputs.classes[-1]) * 1.0, "smoothed_age")
        loading = 1 + young * (given("lambda") - 1)
        trend = given("mu", dims="smoothed_age") + pt.dot(basis, weights)
        columns.append(trend + loading * effect[:, None])
    if inputs.crowded_pregnancy:
        columns.append((pm.math.logit(given("max_pregnancy")) + effect)[:, None])
    return pt.sigmoid(pt.concatenate(columns, axis=1))


def _observe(inputs: Inputs) -> None:
    model, first = pm.modelcontext(None), inputs.years[0]

    surveys = inputs.surveys
    model.add_coord("survey", surveys["name"].tolist())
    pups = model["pups"][data("survey_index", surveys["year"] - first, "survey")]
    se, seen = (data(f"survey_{name}", surveys[name], "survey") for name in ("se", "pups"))
    pm.Normal("surveyed", pups, se, observed=seen, dims="survey")

    if inputs.spec.structure.pregnancy == "estimated":
        samples = inputs.samples
        model.add_coord("sample", samples["name"].tolist())
        cell = (samples["year"] - first) * len(inputs.classes) + samples["age"] - inputs.classes[0]
        rate = model["pregnancy"].ravel()[data("sample_index", cell, "sample")]
        examined, seen = (
            data(f"sample_{n}", samples[n], "sample") for n in ("examined", "pregnant")
        )
        binomial("pregnant", examined, rate, seen, "sample")

    if inputs.spec.parts.age_samples:
        counts = inputs.age_samples
        dims = ("aged_year", "sampled_age")
        model.add_coords(dict(zip(dims, (counts.index, counts.columns), strict=True)))
        rows = data("aged_index", counts.index - first, "aged_year")
        numbers = model["numbers"][:, data("aged_from", counts.columns[0]) :][rows]
        # The floor lets a cohort that the hunt wiped out still be seen, by an ageing error.
        share = numbers / (numbers.sum(axis=1, keepdims=True) + step.TINY) + 1e-4
        seen = data("aged_counts", counts, dims)
        weight = parameter(inputs.spec, "age_precision") * share
        total = data("aged_total", counts.sum(axis=1), "aged_year")
        pm.DirichletMultinomial("aged", total, weight, observed=seen, dims=dims)
