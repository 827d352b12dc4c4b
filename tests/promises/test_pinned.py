"""Each shipped model still gives the densities, projections and advice of release 23c651f.

The log densities and gradients are PyMC's own, with the Jacobians, at unconstrained values.
"""

import json
from functools import cache

import numpy as np
import pinned
import pytest
from conftest import ROOT

import harpbayes as hb
from harpbayes.tape.cells import Tape
from harpbayes.tape.graphs import Layout

FOLDER = ROOT / "tests" / "released" / "23c651f"
PINNED = json.loads((FOLDER / "pinned.json").read_text())
MODELS = [name for name in PINNED if name != "ensemble"]
pytestmark = pytest.mark.filterwarnings("ignore::harpbayes.DataWarning")


@cache
def stored(name):
    return hb.load_fit(FOLDER / "fits" / f"{name}.nc")


def cases(kind):
    return [(name, plans) for name, results in PINNED.items() for plans in results[kind]]


def assert_same_density(name, model):
    layout = Layout(hb.build_model(stored(name).stock, model))
    tape = Tape(layout.size)
    tracer = layout.tracer(tape, layout.usual)
    layout.give(tracer, layout.split(tape.point))
    terms = [*layout.model.basic_RVs, *layout.model.potentials]
    total = layout.log_jacobian(tracer) + sum(layout.log_density(tracer, t).sum() for t in terms)
    density = tape.finish([total], gradient=True)
    for expected in PINNED[name]["densities"]:
        assert set(layout.slices) == set(expected["point"])
        point = np.concatenate([np.ravel(expected["point"][each]) for each in layout.slices])
        value, gradient = density(point, layout.size)
        assert value == pytest.approx(expected["log_density"], rel=1e-9)
        for variable, slope in layout.split(gradient).items():
            np.testing.assert_allclose(
                slope, expected["gradient"][variable], rtol=1e-6, atol=1e-7, err_msg=variable
            )


@pytest.mark.parametrize("name", MODELS)
def test_a_released_model_file_has_the_density_that_it_had(name):
    assert_same_density(name, FOLDER / "models" / f"{name}.toml")


@pytest.mark.parametrize("name", MODELS)
def test_a_shipped_model_has_the_density_that_it_had(name):
    assert_same_density(name, name)


@pytest.mark.parametrize(("name", "plans"), cases("projections"))
def test_a_stored_fit_projects_as_it_did(name, plans, last_climate_set_aside):
    for quantity, means in pinned.projection(stored(name), plans).items():
        assert means == pytest.approx(PINNED[name]["projections"][plans][quantity]), quantity


@pytest.mark.parametrize(("name", "plans"), cases("advice"))
def test_a_stored_fit_advises_as_it_did(name, plans, last_climate_set_aside):
    assert pinned.advice(stored(name), plans) == pytest.approx(PINNED[name]["advice"][plans])


@pytest.mark.parametrize("name", PINNED)
def test_a_stored_fit_is_managed_with_perfect_knowledge_as_it_was(name, last_climate_set_aside):
    means = pinned.evaluation(stored(name), FOLDER / "strategies" / "pinned.toml")
    for quantity, expected in PINNED[name]["evaluation"].items():
        assert means[quantity] == pytest.approx(expected), quantity
