"""When a run is repeated, with what, and when a fit gives up."""

import numpy as np
import pymc as pm
import pytest

import harpbayes as hb
from harpbayes.inference import misfit, nuts, retries

PLAIN = {"tune": 300, "target_accept": 0.95, "maxdepth": 10, "thin": 1}


@pytest.fixture
def runs(monkeypatch):
    """The settings of each run of a fit's own chains, as against the pilot and the trial."""
    real, seen = nuts.run, []

    def watched(*arguments, **settings):
        if "on_progress" in settings:
            seen.append(settings)
        return real(*arguments, **settings)

    monkeypatch.setattr(nuts, "run", watched)
    return seen


def tried(first, deepest, **outcome):
    seen = []

    def run(settings):
        seen.append(tuple(settings[key] for key in PLAIN))
        return retries.Attempt(None, **{"faults": ["it failed"], "diverged": False} | outcome)

    retries.until_mixed(run, first, deepest)
    return seen


def test_divergences_shorten_the_steps_and_poor_mixing_lengthens_the_run():
    assert tried(PLAIN, 10, diverged=True)[1:] == [(600, 0.99, 10, 1), (1200, 0.998, 10, 1)]
    assert tried(PLAIN, 10)[1:] == [(600, 0.95, 10, 2), (1200, 0.95, 10, 4)]
    short = {"tune": 30, "target_accept": 0.7, "maxdepth": 3, "thin": 1}
    assert tried(short, 6)[1:] == [(60, 0.95, 5, 1), (120, 0.95, 6, 2)]
    assert len(tried(PLAIN, 10, faults=[])) == len(tried(PLAIN, 10, hopeless=True)) == 1


def test_a_run_that_diverges_is_retried_and_says_so(runs):
    fit = hb.fit(seed=1, chains=2, target_accept=0.3)
    assert "stricter settings" in fit.run["notes"][0]
    assert fit.run["used"]["target_accept"] >= 0.95
    assert fit.converged and not fit.convergence.divergences
    assert len(runs) == len(fit.run["notes"]) + 1


def test_one_divergence_in_one_chain_runs_them_all_again(runs, monkeypatch):
    watched, made = nuts.run, []

    def diverging_once(*arguments, **settings):
        chains = watched(*arguments, **settings)
        if "on_progress" in settings:
            chains.statistics["diverging"][0, 0] = not made
            made.append(chains.statistics["lp"])
        return chains

    monkeypatch.setattr(nuts, "run", diverging_once)
    fit = hb.fit(None, "cadigan-shelton", seed=1)
    assert [(each["chains"], each["target_accept"]) for each in runs] == [(4, 0.95), (4, 0.99)]
    np.testing.assert_allclose(fit.tree["sample_stats"]["lp"], made[1], rtol=1e-6)


@pytest.mark.filterwarnings("ignore::harpbayes.DataWarning")
def test_a_fit_that_cannot_converge_gives_up_and_names_the_datum(runs):
    stock = hb.load_stock()
    surveys = stock.surveys
    surveys.loc[surveys["year"] == 1978, ["pups", "se"]] *= 3
    mistyped = stock.with_tables({"surveys": surveys}, "mistyped")
    with pytest.warns(hb.ConvergenceWarning, match="fits worst is survey 1978.* conflicts"):
        fit = hb.fit(mistyped, seed=1, chains=2, draws=400)
    assert "survey 1978" in hb.checks.convergence(fit).sentence
    assert len(runs) <= 2
    assert all(each["maxdepth"] <= 7 and each["thin"] <= 2 for each in runs)


@pytest.mark.parametrize(("outlier", "conflicts"), [(0, False), (7, True)])
def test_the_worst_datum_is_found_whatever_its_units(outlier, conflicts):
    """Normal means, whose posterior is known. The grams have by far the lower log likelihoods."""
    rng, sd = np.random.default_rng(0), {"kilos": 1.0, "grams": 1e3}
    scores = {name: rng.normal(size=6) for name in sd}
    scores["kilos"][2] += outlier
    mean = rng.normal(np.mean([*scores.values()]), 12**-0.5, (2, 500, 1))
    log_likelihood = {name: -((scores[name] - mean) ** 2) / 2 - np.log(sd[name]) for name in sd}
    with pm.Model(coords={"year": range(2000, 2006)}) as model:
        pm.Normal("kilos", observed=scores["kilos"], dims="year")
        pm.Normal("grams", 0, 1e3, observed=1e3 * scores["grams"])
    worst = misfit.worst_datum(model, log_likelihood)
    assert worst.conflicts == conflicts
    assert not conflicts or worst.label == "year 2002 (in 'kilos')"
    assert misfit.worst_datum(model, {}) is None
