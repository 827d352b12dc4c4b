"""The sampler's coordinates change its path and not the posterior, in any model."""

import ast

import numpy as np
import pymc as pm
import pytest
from conftest import ROOT
from pytensor.compile.mode import Mode

import harpbayes as hb
from harpbayes.inference import nuts
from harpbayes.inference.density import prepare
from harpbayes.inference.geometry import Geometry
from harpbayes.inference.tuning import Tuning
from harpbayes.model.inputs import Inputs
from harpbayes.model.keys import PARAMETERS
from harpbayes.tape.graphs import Derived, Layout

AT_WORK = {
    "known": ["Loading", "Anchor", "Damping"],
    "crowded": ["Loading", "Anchor", "Damping"],
    "competing": ["Levels", "ByCohort", "FirstHunt"],
}


@pytest.fixture(scope="module", params=["known", "crowded", "competing"])
def coordinates(request, rich):
    """The sampler's coordinates with every one of their changes at work."""
    if request.param == "competing":
        inputs = Inputs(rich.since(2005), hb.load_model("dfo-2023").with_structure(oldest_age=20))
    elif request.param == "crowded":
        truth = {"alpha": 0.5, "M": 0.02, "K": 6e6, "sigma": 0.5}
        inputs = Inputs(hb.simulate(rich.since(2000), truth=truth, seed=1).stock, hb.load_model())
    else:
        spec = hb.load_model().with_parameters(
            theta=hb.Prior("lognormal", median=2.4, sigma=0.4),
            gamma=hb.Prior("uniform", lower=1, upper=5),
            pregnancy_rho=hb.Prior("beta", a=4, b=2),
        )
        inputs = Inputs(hb.load_stock().since(1965), spec.with_parts(pregnancy_persistence=True))
    density = prepare(inputs)
    spread = density.tuning.run()
    own = {type(each).__name__: each for each in density.geometry.coordinates}
    assert list(own) == AT_WORK[request.param]
    assert ("Damping" in own and own["Damping"].damped.any()) == (request.param == "crowded")
    return density.geometry, np.random.default_rng(0).normal(size=(4, len(spread))) @ spread.T / 2


def test_the_coordinates_leave_the_pymc_density_unchanged(coordinates):
    geometry, points = coordinates
    model, steps = geometry.layout.model, 1e-4 * np.eye(geometry.size)
    logp = model.compile_logp(mode=Mode("py", "fast_compile"))
    gaps = []
    for point in points:
        jacobian = (geometry.values(point + steps) - geometry.values(point - steps)) / 2e-4
        values = geometry.layout.split(geometry.values(point))
        theirs = logp({model.rvs_to_values[model[name]].name: v for name, v in values.items()})
        gaps.append(geometry.logp(point)[0] - theirs - np.linalg.slogdet(jacobian)[1])
    assert np.ptp(gaps) < 1e-3


def test_the_gradient_in_those_coordinates_equals_finite_differences(coordinates):
    geometry, points = coordinates
    steps = 1e-3 * np.eye(geometry.size)
    up, down = (geometry.function.rows(points[0] + sign * steps, 0)[0] for sign in (1, -1))
    np.testing.assert_allclose(geometry.logp(points[0])[1], (up - down) / 2e-3, atol=5e-3)


def test_a_model_with_no_kernel_and_names_of_its_own_gets_the_general_coordinates(rich):
    """Eight schools' funnel, whose exact posterior is a sum over a grid."""
    seen, se = (
        np.array([28, 8, -3, 7, -1, 1, 18, 12.0]),
        np.array([15, 10, 16, 11, 9, 11, 10, 18.0]),
    )
    with pm.Model() as model:
        spread = pm.HalfNormal("spread", 10)
        numbers = pm.Deterministic("numbers", pm.Normal("arrivals", 5, spread, shape=8))
        pm.Normal("seen", numbers, se, observed=seen)
    inputs, layout = Inputs(rich, hb.load_model()), Layout(model)
    geometry = Geometry(layout, inputs)
    assert not geometry.coordinates and [rv.name for rv in geometry.effects] == ["arrivals"]
    start = Tuning(geometry, Derived(layout), inputs).run(pilot=True)
    chains = nuts.run(geometry, start, seed=1, draws=1500, tune=300, chains=2, target_accept=0.95)
    assert not chains.statistics["diverging"].any()

    grid = np.linspace(0, 60, 2000)
    variance = grid[:, None] ** 2 + se**2
    density = np.exp(-(grid**2 / 100 + (np.log(variance) + (seen - 5) ** 2 / variance).sum(1)) / 2)
    drawn = np.exp(geometry.values(chains.points)[..., 0])
    assert drawn.mean() == pytest.approx(np.average(grid, weights=density), rel=0.08)


def test_the_sampler_knows_no_variable_by_name(rich):
    names = set(PARAMETERS)
    for name in ("density-dependent", "state-space", "dfo-2023"):
        names |= {rv.name for rv in hb.build_model(rich, name).basic_RVs}
    assert {"K", "epsilon", "surveyed"} <= names
    for path in (ROOT / "harpbayes" / "inference").glob("*.py"):
        # A simulated stock is written from the observations, and its code does no sampling.
        if path.name != "simulate.py":
            nodes = ast.walk(ast.parse(path.read_text()))
            texts = {node.value for node in nodes if isinstance(node, ast.Constant)}
            assert not texts & names, path.name
