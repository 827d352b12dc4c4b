"""Every key of a model file changes the model, or else it is refused or named as idle.

The keys come from the classes themselves, so a new one fails here until it has an example.
"""

from functools import cache

import numpy as np
import pandas as pd
import pytensor
import pytest
from conftest import ROOT

import harpbayes as hb
from harpbayes.model.feasible import doubts, idle_keys
from harpbayes.model.inputs import Inputs
from harpbayes.model.keys import PARAMETERS, Parts, Structure

pytestmark = pytest.mark.filterwarnings("ignore::harpbayes.DataWarning")
MODELS = ["density-dependent", "generic", "dfo-2023"]
VALUES = {
    "hunt": ["known", "competing"],
    "oldest_age": [12],
    "start": ["scaled", "stable"],
    "start_vector": [{"pups": 7, "yearlings": 5, "ratio": 0.5}],
    "pup_hunt": ["start", "mid-year"],
    "older_hunt": ["start", "mid-year"],
    "catch": ["proportional", "by-age"],
    "pregnancy": ["estimated", "maturity"],
    "pregnancy_a_year_younger": [True, False],
    "smooth_terms": [4],
    "spring_survey": [True, False],
    "prime_age": [5],
    "fully_sampled_age": [5],
    "selectivity_changes_in": [1995],
    "selectivity_shape": ["line", "step"],
    "survey_se_doubled": [(1950, 2050)],
    "survey_max_cv": [0.11],
    "survey_cv_of": ["true number", "estimate"],
    "age_samples_from": [3],
}


@cache
def stock():
    """It has every table but a starting vector, and a survey of the last spring with a CV."""
    rich = hb.load_stock(ROOT / "tests" / "released" / "rich-stock")
    spring = pd.DataFrame({"year": [rich.years[-1] + 1], "pups": 500_000, "cv": 0.3})
    surveys = rich.surveys.assign(cv=lambda rows: rows["se"] / rows["pups"])
    tables = rich.tables | {"surveys": pd.concat([surveys[spring.columns], spring])}
    return hb.load_stock(tables, **rich.settings.to_dict())


def inputs(spec):
    return Inputs(stock(), spec.for_stock(stock()))


def graph(spec):
    """The model's equations and all its numbers, with nothing compiled."""
    model = hb.build_model(stock(), spec)
    outputs = model.basic_RVs + model.deterministics + model.potentials
    return (
        [
            str(np.asarray(each.data).tolist())
            if hasattr(each, "data")
            else str(each.owner and each.owner.op)
            for each in pytensor.graph.ancestors(outputs)
        ]
        + [str(each.get_value().tolist()) for each in model.data_vars]
        + [pytensor.dprint(model["numbers"], file="str")]
    )


@cache
def usual(model):
    return graph(hb.load_model(model))


@pytest.mark.parametrize("key", Structure.model_fields)
@pytest.mark.parametrize("model", MODELS)
def test_a_key_of_the_structure_acts_or_is_said_not_to(model, key):
    spec = hb.load_model(model)
    value = next(each for each in VALUES[key] if each != getattr(spec.structure, key))
    try:
        changed = spec.with_structure(**{key: value})
        acts = graph(changed) != usual(model)
    except hb.InputError:
        return
    said = f"{key} would do nothing" in " ".join(doubts(inputs(changed)))
    # A key's default cannot be told from its absence.
    assert acts != said or (value == getattr(Structure(), key) and not said)


@pytest.mark.parametrize("switch", Parts.model_fields)
@pytest.mark.parametrize("model", MODELS)
def test_a_switch_acts_or_is_said_not_to(model, switch):
    spec = hb.load_model(model)
    try:
        changed = spec.with_parts(**{switch: True})
        acts = graph(changed) != usual(model)
    except hb.InputError:
        return
    assert acts != (changed == spec or switch in idle_keys(inputs(changed)))


@pytest.mark.parametrize("model", MODELS)
def test_a_parameter_is_in_the_model_or_is_said_not_to_be(model):
    spec = hb.load_model(model)
    built = hb.build_model(stock(), spec)
    names = [each.name for each in built.free_RVs + built.data_vars]
    for name, parameter in PARAMETERS.items():
        low, high = np.clip(parameter.limits, -2, 2)
        changed = spec.replace(
            parameters=dict(spec.parameters) | {name: low + 0.4321 * (high - low)}
        )
        assert (name in names) != (name in idle_keys(inputs(changed))), name


@pytest.mark.parametrize("model", [*MODELS, "exponential", "state-space"])
def test_a_copy_of_a_shipped_model_has_no_idle_key(model):
    assert idle_keys(inputs(hb.load_model(model).replace(name="mine"))) == []
