"""The state-space model: each part's equation, its future, and its fit to DFO's data."""

import numpy as np
import pytest
from conftest import prior_draw, replay
from scipy import special, stats

import harpbayes as hb
from harpbayes.advice.forecast import Forecast
from harpbayes.model.inputs import Inputs
from harpbayes.model.observations.ages import AgeSamples
from harpbayes.posterior import vital_rates
from harpbayes.posterior.posterior import flat

pytestmark = pytest.mark.filterwarnings("ignore::harpbayes.DataWarning")


def future_of(fit, **changes):
    return Forecast.of(fit, hb.load_plans("dfo-2014").changed(**changes), None).future


def assert_converged(fit):
    numbers = hb.checks.convergence(fit).numbers
    assert numbers["divergences"] == 0
    assert numbers["max_rhat"] <= 1.01
    assert numbers["min_ess_bulk"] >= 400


def test_it_converges_with_the_defaults(state_space):
    assert_converged(state_space)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2, 6))
@pytest.mark.parametrize("model", ["state-space", "dfo-2023"])
def test_both_large_models_converge_on_four_more_seeds(shared, model, seed):
    assert_converged(hb.fit("nw-atlantic", model, seed=seed))


def test_each_part_obeys_its_documented_equation(rich):
    draw, likelihood = prior_draw(rich, "state-space", alpha=0.6, K=2e7, M0=0.3, pup_sigma=0.3)
    p = {name: float(value) for name, value in draw.items() if not value.ndim}
    t = 2010
    year, climate = draw.sel(year=t), rich.table("climate").set_index("year")["index"]

    anomaly = rich.table("ice_anomalies").query("year == @t")["anomaly"].to_numpy()
    births = rich.table("whelping")["births"].to_numpy()
    assert float(year["ice_survival"]) == pytest.approx(
        births / births.sum() @ np.exp(p["ice_mortality"] * anomaly.clip(max=0) ** 3)
    )

    odds = special.logit(1 - np.exp(-p["M0"])) + float(year["pup_effect"])
    odds += p["climate_pups"] * climate[t]
    assert np.exp(-float(year["pup_mortality"])) == pytest.approx(1 - special.expit(odds))
    expected = p["M"] * np.exp([p["juvenile"], 0, p["senescence"] / 4, p["senescence"]])
    assert draw["mortality"].sel(older_age=[1, 8, 19, 30]).values == pytest.approx(expected)

    D = 1 - (float(draw["population"].sel(year=t - 1)) / p["K"]) ** p["theta"]
    odds = special.logit(0.88 * D) + float(year["epsilon"])
    rates, n = year["pregnancy"].values, year["numbers"].values
    assert rates[-1] == pytest.approx(special.expit(odds + p["climate_pregnancy"] * climate[t - 1]))
    youngest = 9 - len(rates)
    assert n[0] == pytest.approx(0.95 * (n[youngest:8] @ rates[:-1] + n[8:].sum() * rates[-1]) / 2)

    rows = rich.removals.query("year == @t")
    lost = (rows["killed_older"] - rows["older"]) * np.exp(draw["loss_error"].values[:, 1])
    assert float(year["kill"][1]) == pytest.approx(
        (rows["older"] + lost).sum() * np.exp(float(year["catch_error"]))
    )
    error = float(draw["start_error"][3]) + p["start_tilt"] * (0.1 - 0.5)
    assert float(draw["numbers"][0, 3]) == pytest.approx(0.6 * 656_000 * 0.94**2 * np.exp(error))

    survey = rich.surveys.iloc[-1]
    pups = float(draw["pups"].sel(year=survey["year"]))
    assert float(likelihood["surveyed"][-1]) == pytest.approx(
        stats.norm.logpdf(survey["pups"], pups, np.hypot(survey["se"], p["survey_cv"] * pups))
    )
    for sampled in likelihood["aged_year"].values[[0, -1]]:
        counts = rich.table("age_samples").query("year == @sampled and age >= 4")
        counts = counts.groupby(counts["age"].clip(upper=30))["count"].sum().to_numpy()
        bias = p["selectivity_early" if sampled < 2001 else "selectivity_late"]
        there = draw["numbers"].sel(year=sampled).values[4:].copy()
        there[:4] *= np.exp(bias * np.array([1, 0.75, 0.5, 0.25]))
        weights = p["age_precision"] * (there / there.sum() + 1e-4)
        assert float(likelihood["aged"].sel(aged_year=sampled)) == pytest.approx(
            stats.dirichlet_multinomial.logpmf(counts, weights, counts.sum())
        )


def test_projections_replay_the_fit_and_carry_its_noise_forward(state_space):
    again = np.moveaxis(replay(state_space, 1990).numbers, -1, 0)
    stored = flat(state_space.posterior["numbers"].sel(year=slice(1990, None)))
    # The draws are stored to seven digits.
    np.testing.assert_allclose(again, stored, rtol=1e-3, atol=1)
    spread = np.log(future_of(state_space).killed_per_landed[:, 0]).std(axis=0, ddof=1)
    assert spread.mean() == pytest.approx(0.1, rel=0.05)


def test_projected_pup_effects_go_on_from_the_last_fitted_year(state_space):
    rho, sd, M0 = map(state_space.values, ("pup_rho", "pup_sigma", "M0"))
    odds = special.logit(1 - future_of(state_space).herd.pup_after)
    # The climate's small part is left in.
    effects = np.vstack([state_space.values("pup_effect")[:, -1], odds - np.log(np.expm1(M0))])
    surprises = (effects[1:] - rho * effects[:-1]) / (sd * np.sqrt(1 - rho**2))
    assert surprises[0].mean() == pytest.approx(0, abs=0.1)
    assert surprises.std() == pytest.approx(1, abs=0.1)
    assert np.median(rho) > 0.8


def test_ice_and_climate_scenarios(state_space):
    def end(**change):
        return flat(state_space.project(0, "recent", **change).draws["population"])[:, 5]

    assert end(ice_anomaly_shift=-0.2).mean() < end().mean() < end(ice_anomaly_shift=0.2).mean()
    harm = state_space.values("climate_pups")
    assert np.corrcoef(harm, end(climate_shift=1) / end())[0, 1] < -0.3


def test_the_ar1_explains_the_runs_of_bad_years_that_fail_a_model_without_it(state_space):
    assert hb.checks.persistence(state_space).table["p"][0] > 0.05
    tree = state_space.tree.copy()
    tree.attrs["model"] = state_space.model.with_parts(pup_persistence=False).model_dump_json(
        exclude_none=True
    )
    found = hb.checks.persistence(hb.Fit(tree))
    assert found.verdict == "fail"
    assert "switch on pup_persistence" in found.sentence


@pytest.mark.slow
def test_first_year_deaths_add_up_to_the_pups_that_are_not_yearlings(state_space, dfo_2023):
    for fit in (state_space, dfo_2023):
        deaths = vital_rates.first_year_deaths(fit).set_index("year")
        numbers = fit.values("numbers")
        lived = (numbers[:, 1:, 1] / numbers[:, :-1, 0]).mean(axis=0)
        assert (deaths > -1e-9).all(axis=None)
        np.testing.assert_allclose(deaths.sum(axis=1)[:-1], 1 - lived, atol=0.02)


@pytest.mark.slow
def test_the_unseen_cohorts_follow_the_first_sampled_age(state_space, dfo_2023):
    for fit, first in ((state_space, 2016), (dfo_2023, 2012)):
        years, share = vital_rates.unseen_cohorts(fit)
        assert years.tolist() == list(range(first, 2020))
        young = fit.posterior["numbers"].sel(year=2019, age=slice(0, 2019 - first)).sum("age")
        assert share == pytest.approx(flat(young) / fit.values("population")[:, -1], rel=1e-5)


@pytest.mark.slow
def test_it_recovers_a_simulated_truth_under_the_shipped_priors(shared):
    made = hb.simulate("nw-atlantic", "state-space", seed=1)
    fit = hb.fit(made.stock, "state-space", seed=2)
    assert fit.converged
    ranks = [(fit.values(name) < made.parameters[name]).mean() for name in fit.estimated]
    # All of them lie in their 1 - 0.05 / count intervals in 19 data sets of 20.
    assert np.abs(np.array(ranks) - 0.5).max() < 0.5 - 0.025 / len(ranks)
    last = fit.population().iloc[-1]
    assert last["lower"] < made.truth["population"][-1] < last["upper"]


def test_a_missing_age_count_is_a_stated_zero(rich):
    model, year = hb.load_model("state-space"), rich.table("age_samples")["year"].min()
    holed = rich.table("age_samples").query("not (year == @year and age == 12)")
    inputs = Inputs(hb.load_stock(rich.tables | {"age_samples": holed}), model)
    assert AgeSamples().rows(inputs).set_index("year").loc[year, 12] == 0
    assert any(f"no count for some ages in {year}," in text for text in inputs.assumptions())
    assert not any("no count" in text for text in Inputs(rich, model).assumptions())
