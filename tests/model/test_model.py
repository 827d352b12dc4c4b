"""Model files, and the PyMC model that they give."""

import numpy as np
import pymc as pm
import pytensor
import pytest
from conftest import ROOT, edit, refusal
from pytensor.graph.traversal import applys_between
from pytensor.scan.op import Scan
from scipy import special, stats

import harpbayes as hb
from harpbayes.dynamics.scan import Years
from harpbayes.posterior.posterior import flat

UNCOMPILED = pytensor.compile.mode.Mode("py", "fast_compile")


@pytest.fixture
def copy(tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text((ROOT / "models" / "density-dependent.toml").read_text())
    return path


@pytest.mark.parametrize("path", sorted((ROOT / "models").glob("*.toml")), ids=lambda p: p.stem)
def test_each_shipped_model_gives_the_source_of_every_number(path):
    model = hb.load_model(path.stem)
    assert model.name == path.stem
    assert all(prior.source or prior.prior == "stock" for prior in model.priors.values())
    assert hb.ModelSpec.parse(model.to_dict(), "copy") == model


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "\ngamma =",
            "\ngama =",
            "line 37: parameters.gama: there is no such key. Did you mean 'gamma'?",
        ),
        (
            "median = 0.04",
            "meadian = 0.04",
            "line 34: parameters.M.meadian: there is no such key. Did you mean 'median'?",
        ),
        ("oldest_age", "oldest", "Did you mean 'oldest_age'?"),
        ("oldest_age = 25", "oldest_age = 2500", "limit of 300"),
        ("sigma = 0.6", "sigma = -0.6", "sigma must be above zero"),
        ("sigma = 0.6", "sigma = nan", "finite number"),
        ("median = 0.04", "median = \"__import__('os').getcwd()\"", "valid number"),
        ("value = 0.88", "value = 88", "between 0 and 1"),
        (
            'alpha = { prior = "lognormal"',
            'alpha = { prior = "lognorm"',
            "Did you mean 'lognormal'?",
        ),
        ("\nK = ", "\n# K = ", "parameters.K (carrying capacity, in seals) is missing"),
        ("format = 1", "format = 2", "Upgrade harpbayes"),
        ("10_000_000", "10 000 000", "line 35"),
    ],
)
def test_a_mistake_in_a_model_file_is_named(copy, old, new, message):
    edit(copy, old, new)
    found = refusal(hb.load_model, copy)
    assert message in found
    assert "mine.toml" in found


def test_a_file_frees_and_fixes_parameters(copy):
    edit(
        copy, "\ngamma = { value = 3,", '\ngamma = { prior = "lognormal", median = 3, sigma = 0.3,'
    )
    edit(copy, "theta = { value = 2.4,", 'theta = { prior = "uniform", lower = 1, upper = 4,')
    edit(copy, 'M = { prior = "lognormal", median = 0.04, sigma = 0.6,', "M = { value = 0.05,")
    free = {rv.name for rv in hb.build_model(model=copy).free_RVs}
    assert {"gamma", "theta", "alpha", "K"} <= free
    assert "M" not in free
    assert "K" not in hb.build_model(model="exponential").named_vars


def test_a_model_that_the_stock_cannot_feed_is_refused():
    assert "needs rows of ice_anomalies" in refusal(hb.build_model, None, "state-space")
    assert "takes the prior of N_start from the stock" in refusal(hb.build_model, None, "ices")


@pytest.mark.parametrize(
    "prior",
    [
        hb.Prior("normal", mean=0.02, sd=0.05),
        hb.Prior("lognormal", median=0.04, sigma=0.6),
        hb.Prior("halfnormal", sd=0.1),
        hb.Prior("uniform", lower=0.01, upper=0.2),
        hb.Prior("beta", a=2, b=30),
        hb.Prior("halfcauchy", scale=0.1, upper=0.5),
        hb.Prior("gamma", shape=5, rate=40, upper=0.2),
        hb.Prior("exponential", mean=0.1),
    ],
    ids=str,
)
def test_pymc_and_scipy_agree_on_each_prior(prior):
    model = hb.build_model(model=hb.load_model().with_parameters(M=prior))
    expected = np.log(prior.distribution((0, np.inf)).pdf(0.07))
    assert pm.logp(model["M"], 0.07).eval(mode=UNCOMPILED) == pytest.approx(expected)


@pytest.mark.parametrize("name", ["density-dependent", "state-space", "dfo-2023", "generic"])
def test_the_model_is_plain_pymc_and_holds_a_scan(rich, name):
    model = hb.build_model(rich, name)
    assert type(model) is pm.Model
    assert not model.potentials
    (node,) = (n for n in applys_between([], [model["numbers"]]) if isinstance(n.op, Years))
    assert any(isinstance(inner.op, Scan) for inner in node.op.fgraph.apply_nodes)


@pytest.mark.slow
def test_pymc_samples_the_prior_and_agrees_with_the_stored_predictions(bundled):
    model = hb.build_model()
    prior = pm.sample_prior_predictive(200, model, var_names=["K", "surveyed"], random_seed=1)
    assert (
        stats.ks_2samp(prior["prior"]["K"].values[0], flat(bundled.tree["prior"]["K"])).pvalue
        > 0.001
    )
    assert np.isfinite(prior["prior_predictive"]["surveyed"]).all()

    free = bundled.posterior[[rv.name for rv in model.free_RVs]]
    theirs = pm.sample_posterior_predictive(free, model, random_seed=1, progressbar=False)
    for name in ("surveyed", "pregnant"):
        a, b = (flat(tree["posterior_predictive"][name]) for tree in (theirs, bundled.tree))
        assert (np.abs(a.mean(0) - b.mean(0)) < 5 * (b.std(0) + 0.05) / np.sqrt(len(b) / 2)).all()
        assert a.std(0).sum() == pytest.approx(b.std(0).sum(), rel=0.03)


def test_stored_draws_obey_the_documented_equations(fit_2013):
    draw, stock = fit_2013.posterior.isel(chain=0, draw=7), fit_2013.stock
    n, M, K = draw["numbers"], float(draw["M"]), float(draw["K"])
    kill = stock.removals.groupby("year")[["killed_pups", "killed_older"]].sum().loc[2005]
    now, then = n.sel(year=2005).values, n.sel(year=2006).values
    D = 1 - (now.sum() / K) ** 2.4
    assert then[1] == pytest.approx((now[0] * 0.83 - kill["killed_pups"]) * np.exp(-3 * M) * D)
    left = now[1:] * np.exp(-M / 2) - kill["killed_older"] * now[1:] / now[1:].sum()
    assert then[25] == pytest.approx(left[-2:].sum() * np.exp(-M / 2))
    rates = draw["pregnancy"].sel(year=2006).values
    assert rates[-1] == pytest.approx(
        special.expit(special.logit(0.88 * D) + float(draw["epsilon"].sel(year=2006)))
    )
    assert then[0] == pytest.approx((then[4:8] @ rates[:4] + then[8:].sum() * rates[4]) / 2)
    assert n.values[0, 1] == pytest.approx(656_000 * float(draw["alpha"]))

    seen = fit_2013.tree["log_likelihood"].isel(chain=0, draw=7)
    assert float(seen["pregnant"].sel(sample="2006, age 8+")) == pytest.approx(
        stats.binom.logpmf(57, 119, rates[-1])
    )
    pups = float(draw["pups"].sel(year=2012))
    assert float(seen["surveyed"].sel(survey="2012")) == pytest.approx(
        stats.norm.logpdf(791_043, pups, 69_685)
    )


def test_catches_that_no_herd_could_bear_are_refused_with_their_row(template):
    edit(
        template / "removals.csv", "2014,commercial,100000,9000", "2014,commercial,100000,900000000"
    )
    found = refusal(hb.fit, template, "density-dependent")
    assert (
        "removals.csv, row 10: no herd within the priors could bear the catches up to 2014" in found
    )


def test_too_many_draws_are_refused_at_once():
    assert "over the limit" in refusal(hb.fit, draws=100_000)
