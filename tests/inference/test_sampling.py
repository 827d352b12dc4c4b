"""The sampler: its convergence, and the answers that it gives."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from conftest import fitted, refusal

import harpbayes as hb
from harpbayes.inference import nuts
from harpbayes.posterior.posterior import flat

# Hammill and Stenson (2014): estimate and SE.
PUBLISHED = {
    "M": (0.025, 0.007),
    "K": (10.8e6, 0.564e6),
    "total": (7.4e6, 0.698e6),
    "pups": (929e3, 148e3),
    "N_max": (7.8e6, 0.85e6),
}
SHORT = {"chains": 2, "draws": 500, "retry": False}
quiet = pytest.mark.filterwarnings("ignore::harpbayes.ConvergenceWarning")


def assert_near_the_paper(fit):
    draws = fit.posterior
    ours = {
        "M": draws["M"],
        "K": draws["K"],
        "total": draws["population"].sel(year=2012),
        "pups": draws["pups"].sel(year=2012),
        "N_max": draws["population"].max("year"),
    }
    for name, (published, se) in PUBLISHED.items():
        assert abs(float(ours[name].mean()) - published) < 1.5 * se, name


def assert_well_mixed(fit):
    table = hb.checks.convergence(fit).table.set_index("quantity")
    main = table[table.index.isin(["alpha", "M", "K"]) | table.index.str.startswith("population")]
    assert not fit.tree["sample_stats"]["diverging"].any()
    assert table["r_hat"].max() <= 1.01
    assert main["ess_bulk"].min() >= 1000


def test_the_2014_assessment_is_reproduced(fit_2013):
    assert_near_the_paper(fit_2013)


@quiet
@pytest.mark.parametrize(("m", "k"), [(0.5, 0.5), (1.5, 1.5), (0.5, 1.5), (1.5, 0.5)])
def test_it_stays_so_when_the_prior_medians_move_by_half(dfo, m, k):
    model = hb.load_model().with_parameters(
        M=hb.Prior("lognormal", median=0.04 * m, sigma=0.6),
        K=hb.Prior("lognormal", median=1e7 * k, sigma=0.4),
    )
    assert_near_the_paper(hb.fit(dfo.until(2013), model, seed=1, **SHORT))


@pytest.mark.parametrize("name", ["bundled", "fit_2013", "exponential"])
def test_the_defaults_converge(request, name):
    assert_well_mixed(request.getfixturevalue(name))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1, 11))
@pytest.mark.parametrize(
    ("until", "model"), [(None, None), (2013, None), (2017, None), (2013, "exponential")]
)
def test_the_defaults_converge_on_ten_seeds(dfo, until, model, seed):
    assert_well_mixed(hb.fit(dfo.until(until) if until else None, model, seed=seed))


@pytest.mark.slow
def test_a_simulated_truth_is_recovered(bundled):
    design = bundled.stock.tables
    design["surveys"] = pd.DataFrame({"year": range(1955, 1991, 5), "pups": 1, "se": 20_000})
    design["pregnancy"] = design["pregnancy"].assign(examined=80)
    truth = {"alpha": 0.3, "M": 0.04, "K": 6e6, "sigma": 0.3}
    with pytest.warns(hb.DataWarning):
        stock = hb.load_stock(design)
    made = hb.simulate(stock, truth=truth, seed=1)
    fit = hb.fit(made.stock, seed=2)
    # This herd stays near K, where a few draws diverge; the chains must agree all the same.
    assert hb.checks.convergence(fit).numbers["max_rhat"] <= 1.01
    found = fit.parameters().set_index("parameter")
    for name, value in truth.items():
        assert made.parameters[name] == pytest.approx(value)
        assert abs(found["mean"][name] - value) < 3 * found["sd"][name], name
    assert found["sd"]["K"] < 1e6
    totals = fit.population()
    assert (abs(totals["mean"] - made.truth["population"].values) < 3.5 * totals["sd"]).all()


@quiet
def test_the_same_seed_gives_the_same_fit_on_any_number_of_cores():
    a, b, other = (hb.fit(seed=s, cores=c, draws=30, tune=60) for s, c in ((5, 1), (5, 2), (6, 2)))
    for group in ("posterior", "posterior_predictive", "prior"):
        assert a.tree[group].equals(b.tree[group])
        assert not a.tree[group].equals(other.tree[group])


def test_the_answer_does_not_depend_on_the_scale_of_the_herd(bundled):
    tables = bundled.stock.tables
    for name, columns in {
        "removals": ["pups", "older"],
        "surveys": ["pups", "se"],
        "catch_at_age": ["catch"],
    }.items():
        tables[name][columns] /= 100
    model = hb.load_model().with_parameters(
        alpha=hb.Prior("lognormal", median=0.002, sigma=0.5),
        K=hb.Prior("lognormal", median=1e5, sigma=0.4),
    )
    small = hb.fit(hb.load_stock(tables), model, seed=1)
    M = bundled.posterior["M"]
    assert float(small.posterior["M"].mean()) == pytest.approx(
        float(M.mean()), abs=0.1 * float(M.std())
    )
    assert 100 * small.tac().catch == pytest.approx(bundled.tac().catch, rel=0.08)


@pytest.mark.slow  # compiling the scan takes minutes
@quiet
def test_the_scan_engine_samples_the_same_posterior(bundled):
    fit = hb.fit(engine="scan", seed=3, chains=2, draws=100, tune=100)
    assert fit.run["engine"] == "scan"
    for name in ("alpha", "M"):
        ours, theirs = fit.posterior[name], bundled.posterior[name]
        assert abs(float(ours.mean() - theirs.mean())) < 0.4 * float(theirs.std())


def test_a_herd_that_stays_near_k_mixes_well(rich):
    truth = {"alpha": 0.5, "M": 0.02, "K": 6e6, "sigma": 0.5}
    made = hb.simulate(rich, truth=truth, seed=1)
    assert made.truth["population"][-15:].mean() > 0.75 * 6e6
    fit = hb.fit(made.stock, seed=1, retry=False)
    assert_well_mixed(fit)
    found = fit.parameters().set_index("parameter")
    for name, value in truth.items():
        assert abs(found["mean"][name] - value) < 3 * found["sd"][name], name


def test_ctrl_c_gives_no_partial_fit(monkeypatch):
    real = nuts.nutpie.sample

    def interrupted(*arguments, **settings):
        sampler = real(*arguments, **settings)
        sampler.wait = lambda timeout: (_ for _ in ()).throw(KeyboardInterrupt)
        return sampler

    monkeypatch.setattr(nuts.nutpie, "sample", interrupted)
    with pytest.raises(KeyboardInterrupt):
        hb.fit(seed=1)


def test_an_extended_model_must_come_from_the_same_stock():
    model = hb.build_model(hb.load_stock().until(1985))
    assert "is not that of this stock and model" in refusal(hb.fit, pymc_model=model)


def test_an_added_observation_moves_the_posterior_as_importance_weights_say(hooded):
    with hb.build_model(hooded.stock) as model:
        bias = pm.Normal("bias", 0, 3000)
        pm.Normal("count", model["population"][-1] + bias, 4000, observed=90_000)
    fit = hb.fit(hooded.stock, pymc_model=model, seed=1)
    before = flat(hooded.posterior["population"])[:, -1]
    expected = np.average(before, weights=np.exp(-0.5 * ((before - 90_000) / 5000) ** 2))
    assert fit.population()["mean"].iloc[-1] == pytest.approx(expected, rel=0.01)
    error = fit.tree["posterior_predictive"]["count"] - fit.posterior["bias"]
    error -= fit.posterior["population"].isel(year=-1, drop=True)
    assert float(error.mean()) == pytest.approx(0, abs=250)
    assert float(error.std()) == pytest.approx(4000, rel=0.05)
    assert "extended in Python" in refusal(hb.checks.retrospective, fit)


def test_rates_a_year_younger_lower_the_total_by_about_six_per_cent(dfo, fit_2013):
    model = hb.load_model().with_structure(pregnancy_a_year_younger=True)
    younger = fitted("younger", dfo.until(2013), model, **SHORT)
    totals = [
        float(fit.posterior["population"].sel(year=2012).mean()) for fit in (younger, fit_2013)
    ]
    assert totals[0] / totals[1] == pytest.approx(0.94, abs=0.02)
