"""Models that a user might write, on the tape and in PyMC."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from conftest import refusal
from hypothesis import given, settings
from hypothesis import strategies as st
from pytensor.compile.mode import Mode
from pytensor.graph.op import Op
from pytensor.scan.utils import until

import harpbayes as hb
from harpbayes.dynamics.scan import Years
from harpbayes.inference.additions import checked_layout
from harpbayes.model.inputs import Inputs
from harpbayes.tape import elementwise
from harpbayes.tape.agreement import hold_to_pymc
from harpbayes.tape.cells import Tape
from harpbayes.tape.graphs import Derived, Layout

SEEN = np.array([0.3, 1.2, 2.5])
COVARIANCE = np.eye(3) + 0.4


def shifted(mu, size):
    return pt.exp(pm.Normal.dist(mu, 0.5, size=size)) + 0.1


# Each takes three numbers to three others.
EXPRESSIONS = {
    "itself": lambda x: x,
    "an unused branch": lambda x: pt.switch(x > 0, pt.tanh(pt.sqrt(x)), x),
    "a sum of truths": lambda x: x * ((x > 0) + (x > -1)) + ((x > 0) ^ (x > 0.4)),
    "whole numbers": lambda x: x + (3 * x).astype("int64") + pt.ceil(x) * pt.sign(x[0]),
    "softmax": lambda x: pt.special.softmax(x) + pt.special.log_softmax(x),
    "logsumexp": lambda x: x - pt.logsumexp(x) + pt.logaddexp(x, x[0]),
    "set and add": lambda x: pt.set_subtensor(pt.inc_subtensor(x[[0, 0]], x[1:])[1], x[0] ** 2),
    "products": lambda x: pt.cumprod(x) + pt.outer(x, x + 1).cumsum(axis=0).prod(axis=1) / 50,
    "extremes": lambda x: x * x.max() - pt.outer(x, x + 3).min(axis=0),
    "tails": lambda x: pt.erf(x) + pt.erfcx(abs(40 * x)) + pt.log1mexp(-pt.erfc(x)),
    "waves": lambda x: pt.sin(x) * pt.cos(x[::-1]) + pt.gammaln(x - 7.3) / 9,
    "a scan": lambda x: pytensor.scan(
        lambda a, b: a + b / 2, sequences=[x], outputs_info=[x[0]], return_updates=False
    ),
}
# Each adds to a model, given three numbers.
ADDITIONS = {
    "censored": lambda x: pm.Censored("y", pm.Normal.dist(x, 1), lower=0.3, observed=SEEN),
    "censored above": lambda x: pm.Censored("y", pm.Normal.dist(x, 1), upper=2.5, observed=SEEN),
    "truncated": lambda x: pm.Truncated("y", pm.Laplace.dist(x, 1), 0, 4, observed=SEEN),
    "one-sided": lambda x: pm.TruncatedNormal("y", x, 1, lower=0, observed=SEEN),
    "one-sided unknown": lambda x: pm.TruncatedNormal("y", x, 1, upper=np.ones(3)),
    "gaussian walk": lambda x: pm.GaussianRandomWalk(
        "y", x[0], 1, init_dist=pm.Normal.dist(x[1]), observed=SEEN
    ),
    "walk": lambda x: pm.RandomWalk(
        "y", init_dist=pm.Normal.dist(x[0]), innovation_dist=pm.Laplace.dist(x[1], 1), steps=3
    ),
    "autoregression": lambda x: pm.AR("y", x[:1], init_dist=pm.Normal.dist(), observed=SEEN),
    "custom graph": lambda x: pm.CustomDist("y", x, dist=shifted, observed=SEEN),
    "custom density": lambda x: pm.CustomDist(
        "y",
        x,
        logp=lambda value, mu: pm.logp(pm.Normal.dist(mu) * 2, value),
        random=lambda mu, rng, size: 2 * rng.normal(mu, size=size),
        observed=SEEN,
    ),
    "mixture": lambda x: pm.NormalMixture("y", pm.Dirichlet("w", np.ones(3)), x, observed=SEEN),
    "zero-inflated": lambda x: pm.ZeroInflatedPoisson("y", 0.7, pt.softplus(x), observed=[0, 1, 4]),
    "multinomial": lambda x: pm.Multinomial("y", 6, pt.special.softmax(x), observed=[1, 0, 5]),
    "saturated": lambda x: pm.Binomial("y", 10, logit_p=40 + x, observed=[10, 9, 3]),
    "overdispersed": lambda x: pm.NegativeBinomial("y", pt.softplus(x), 3, observed=[0, 1, 4]),
    "heavy tails": lambda x: pm.StudentT("y", pm.Gamma("nu", 2, 0.1), mu=x, observed=SEEN),
    "correlated": lambda x: pm.MvNormal(
        "y", x, COVARIANCE + pt.diag(x**2), observed=[SEEN, SEEN[::-1]]
    ),
    "unknown correlations": lambda x: pm.MvNormal(
        "y",
        x,
        chol=pm.LKJCholeskyCov("L", n=3, eta=2, sd_dist=pm.Exponential.dist(1))[0],
        observed=SEEN,
    ),
    "zero sum": lambda x: pm.Normal("y", x + pm.ZeroSumNormal("z", shape=3), observed=SEEN),
    "moving bounds": lambda x: pm.Uniform("y", x - 1, x + pm.HalfNormal("width")),
    "a gap": lambda x: pm.Normal("y", x, observed=np.array([0.3, np.nan, 1])),
    "a potential": lambda x: pm.Potential("y", -(x**2)),
}
pytestmark = pytest.mark.filterwarnings("ignore::pymc.exceptions.ImputationWarning")


def small_model(add):
    with pm.Model() as model:
        add(pm.Normal("x", 0, pm.LogNormal("sd", 0, 0.3), shape=3))
    return model


def held(model):
    layout = Layout(model)
    hold_to_pymc(layout)
    return layout


def density(layout):
    """As the sampler plays it."""
    model, tape = layout.model, Tape(layout.size)
    tracer = layout.tracer(tape, layout.usual)
    layout.give(tracer, layout.split(tape.point))
    terms = [layout.log_density(tracer, each) for each in (*model.basic_RVs, *model.potentials)]
    played = tape.finish([tape.join([*terms, layout.log_jacobian(tracer)]).sum()], gradient=True)
    return lambda point: played(point, layout.size)


def assert_equals_pymc(layout, seed=0):
    """The whole model's `logp`, and its slope by differences."""
    model, point = layout.model, np.random.default_rng(seed).normal(0, 0.7, layout.size)
    with pytensor.config.change_flags(cxx=""):
        logp = model.compile_logp(mode=Mode("py", "stabilize"))

    def theirs(flat):
        with np.errstate(all="ignore"):
            values = layout.split(flat).items()
            return logp({model.rvs_to_values[model[name]].name: each for name, each in values})

    value, gradient = density(layout)(point)
    assert np.isfinite(value)
    assert value == pytest.approx(theirs(point), rel=1e-7)
    slopes = [(theirs(point + h) - theirs(point - h)) / 2e-6 for h in 1e-6 * np.eye(layout.size)]
    np.testing.assert_allclose(gradient, slopes, rtol=1e-5, atol=1e-7 * (1 + abs(value)))


@pytest.mark.parametrize("name", ADDITIONS)
def test_a_distribution_is_on_the_tape_and_can_be_drawn(name):
    layout = held(small_model(ADDITIONS[name]))
    assert_equals_pymc(layout)
    derived = Derived(layout)
    drawn = derived.predict(derived(np.tile(layout.usual, (2, 4, 1))), np.random.default_rng(0))
    for rv in layout.model.observed_RVs:
        observed = pm.pytensorf.extract_obs_data(layout.model.rvs_to_values[rv])
        assert drawn[rv.name].shape == (2, 4, *observed.shape)
        assert drawn[rv.name].std(axis=(0, 1)).max() > 0 or name == "saturated"
    assert layout.notes == []


@pytest.mark.parametrize("name", EXPRESSIONS)
def test_an_expression_is_on_the_tape(name):
    layout = held(small_model(lambda x: pm.Normal("y", EXPRESSIONS[name](x), observed=SEEN)))
    assert_equals_pymc(layout)
    assert layout.notes == []


@settings(max_examples=10)
@given(
    st.lists(st.sampled_from(sorted(EXPRESSIONS)), min_size=1, max_size=2),
    st.sampled_from(sorted(ADDITIONS)),
    st.integers(0, 2**32),
)
def test_any_expression_in_any_distribution_has_pymcs_density(expressions, addition, seed):
    def add(x):
        for name in expressions:
            x = 2 * pt.tanh(EXPRESSIONS[name](x) / 4)
        ADDITIONS[addition](x)

    layout = held(small_model(add))
    assert_equals_pymc(layout, seed)
    assert layout.notes == []


@pytest.mark.parametrize("name", ["censored", "gaussian walk", "custom graph"])
def test_a_derived_distribution_is_right_even_without_the_comparison(name):
    assert_equals_pymc(Layout(small_model(ADDITIONS[name])))


def test_predictive_draws_of_a_derived_distribution_follow_each_draws_parameters():
    derived = Derived(Layout(small_model(ADDITIONS["custom graph"])))
    values = np.random.default_rng(0).normal(0, 2, (400, 4))
    drawn = derived.predict(derived(values), np.random.default_rng(1))["y"]
    errors = np.log(drawn - 0.1) - values[:, 1:]
    assert (errors.mean(), errors.std()) == pytest.approx((0, 0.5), abs=0.05)


def test_the_maximum_with_nan_is_nan():
    model = small_model(lambda x: pm.Deterministic("y", pt.maximum(0.5, pt.log(x))))
    y = Derived(Layout(model))(np.array([[0, -1, 1, np.e]]))["posterior"]["y"]
    np.testing.assert_allclose(y[0], [np.nan, 0.5, 1])


def test_an_operation_that_the_tape_lacks_is_named_and_its_unused_branch_does_no_harm():
    layout = held(
        small_model(lambda x: pm.Normal("y", pt.switch(x > 0, pt.arctan(pt.sqrt(x)), x), shape=3))
    )
    assert_equals_pymc(layout)
    (note,) = layout.notes
    assert "arctan" in note.lower() and "slower" in note


def test_what_the_tape_gets_wrong_is_left_to_pymc_in_the_density_and_in_the_draws(monkeypatch):
    monkeypatch.setitem(elementwise._NUMERIC, type(pytensor.scalar.tanh), np.sin)
    layout = held(
        small_model(lambda x: pm.Potential("y", pm.Deterministic("bent", pt.tanh(x)).sum()))
    )
    assert_equals_pymc(layout)
    bent = Derived(layout)(np.array([[0, 1, 2, 3.0]]))["posterior"]["bent"]
    np.testing.assert_allclose(bent[0], np.tanh([1, 2, 3]))
    assert sorted(note.split(",")[0] for note in layout.notes) == [
        "PyMC itself works out 'bent'",
        "PyMC itself works out 'y'",
    ]


def test_a_loop_that_the_parameters_stop_is_left_to_pymc():
    def doubled(x):
        sizes = pytensor.scan(
            lambda n: (2 * n, until(2 * n > 9)),
            outputs_info=[pt.exp(x[0])],
            n_steps=30,
            return_updates=False,
        )
        pm.Deterministic("y", sizes[-1])

    layout = held(small_model(doubled))
    y = Derived(layout)(np.log([[1, 1, 1, 1], [1, 3, 1, 1]]))["posterior"]["y"]
    np.testing.assert_allclose(y, [16, 12])
    assert "the parameters decide the size" in layout.notes[0]


class Fussy(Op):
    itypes = otypes = (pt.dvector,)

    def __init__(self, error):
        self.error = error

    def perform(self, node, inputs, outputs):
        if inputs[0].max() > 8:
            raise self.error("too large")
        outputs[0][0] = inputs[0].copy()

    def pullback(self, inputs, outputs, cotangents):
        return cotangents


def test_an_exception_in_a_users_operation_is_raised_or_noted():
    layout = held(small_model(lambda x: pm.Potential("y", Fussy(KeyError)(x))))
    assert "'Fussy' raised KeyError" in refusal(density(layout), np.full(4, 9.0))
    layout = held(small_model(lambda x: pm.Potential("y", Fussy(OverflowError)(x))))
    assert np.isnan(density(layout)(np.full(4, 9.0))[0])
    assert "raised OverflowError were taken as impossible" in layout.notes[-1]


def test_an_operation_without_a_gradient_may_be_stored_but_not_sampled():
    opaque = pytensor.wrap_py([pt.dvector], [pt.dvector])(lambda x: np.sort(x))
    layout = held(small_model(lambda x: pm.Deterministic("y", opaque(x))))
    assert Derived(layout)(np.array([[0, 3, 1, 2.0]]))["posterior"]["y"].tolist() == [[1, 2, 3]]
    model = small_model(lambda x: pm.Normal("y", opaque(x), observed=SEEN))
    assert "needs the gradient of the log density of 'y'" in refusal(held, model)


@pytest.mark.parametrize("kind", [pm.Deterministic, pm.Potential, pm.Normal])
def test_a_random_variable_from_outside_the_model_is_never_drawn_as_a_constant(kind):
    model = small_model(lambda x: kind("y", x + pm.Normal.dist()))
    assert "random variable" in refusal(held, model).lower()


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (
            lambda model: model.with_parameters(M=hb.Prior("uniform", lower=0.02, upper=0.3)),
            "prior of",
        ),
        (lambda model: model.with_structure(catch="by-age"), "its '"),
    ],
)
def test_a_pymc_model_built_from_another_model_file_is_refused(change, named):
    message = refusal(hb.fit, pymc_model=hb.build_model(None, change(hb.load_model())))
    assert named in message and "is not that of this stock and model" in message


def test_the_unrolled_years_agree_with_pytensors_scan():
    stock = hb.load_stock().until(1980)
    inputs = Inputs(stock, hb.load_model())
    with hb.build_model(stock) as model:
        pm.Normal("count", model["population"][-1], 1e5, observed=2.5e6)
        assert checked_layout(inputs, "scan", model).notes == []


def test_a_prior_that_depends_on_the_herd_is_drawn_from_each_draws_own_herd():
    with hb.build_model() as model:
        pm.Normal("index", model["population"][-1], 1)
        # A derived distribution must share its parents with the herd.
        pm.GaussianRandomWalk("walk", model["M"], init_dist=pm.Normal.dist(), observed=SEEN)
    layout = Layout(model)
    drawn = Derived(layout)(layout.prior_draws(100, np.random.default_rng(0)), "posterior")
    herd = drawn["posterior"]["population"][:, -1]
    assert herd.std() > 1e5
    assert (drawn["posterior"]["index"] - herd).std() == pytest.approx(1, abs=0.25)


def test_years_that_the_tape_gets_wrong_are_left_to_pymc(monkeypatch):
    monkeypatch.setitem(elementwise._NUMERIC, type(pytensor.scalar.tanh), np.sin)
    rates = pt.dvector()
    years = Years([rates], [EXPRESSIONS["a scan"](pt.tanh(rates))], inline=True)
    with pm.Model() as model:
        pm.Normal("y", years(pm.Normal("x", shape=3)), observed=SEEN)
    layout = Layout(model, "scan")
    hold_to_pymc(layout)
    assert_equals_pymc(layout)
    (note,) = layout.notes
    assert note.startswith("PyMC itself works out the herd's years")


def test_a_censored_count_is_heeded_and_an_observation_without_random_keeps_the_fit():
    with hb.build_model() as model:
        count = pm.Normal.dist(model["population"][-1], 1e5)
        pm.Censored("count", count, lower=0, observed=2.5e6)
        pm.CustomDist("mute", model["M"], logp=lambda seen, M: -((seen - M) ** 2), observed=0.1)
    fit = hb.fit(pymc_model=model, seed=1, chains=2, draws=150, retry=False, progress=False)
    # With a plain Normal it is 2.64 million, and without the count 3.34.
    assert fit.population()["mean"].iloc[-1] == pytest.approx(2.64e6, rel=0.02)
    assert {"count", "mute"} <= set(fit.tree["log_likelihood"])
    assert {"count", "mute"} & set(fit.tree["posterior_predictive"]) == {"count"}
    assert any("No predictive draws of 'mute'" in note for note in fit.run["notes"])
