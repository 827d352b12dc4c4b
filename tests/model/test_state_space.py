"""The state-space model and the ICES stocks."""

import numpy as np
import pytest
from conftest import fitted
from scipy import special, stats

import harpbayes as hb
from harpbayes.inference.herds import replay
from harpbayes.inference.posterior import flat
from harpbayes.model.inputs import Inputs

pytestmark = pytest.mark.filterwarnings("ignore::harpbayes.DataWarning")


@pytest.fixture(scope="module")
def fit(shared):
    return fitted("state-space", "nw-atlantic-2019", "state-space")


def test_it_converges_with_the_defaults(fit):
    numbers = hb.checks.convergence(fit).numbers
    assert numbers["divergences"] == 0
    assert numbers["max_rhat"] <= 1.01
    assert numbers["min_ess_bulk"] >= 400


def test_each_part_obeys_its_documented_equation(fit):
    draw, stock = fit.posterior.isel(chain=1, draw=3), fit.stock
    p = {name: float(draw[name]) for name in fit.estimated}
    year, climate = draw.sel(year=2012), stock.table("climate").set_index("year")["index"]

    anomaly = stock.table("ice_anomalies").query("year == 2012")["anomaly"].to_numpy()
    share = np.array([626_200, 195_600]) / 821_800
    assert float(year["ice_survival"]) == pytest.approx(
        share @ np.exp(p["ice_mortality"] * anomaly**3)
    )

    odds = (
        special.logit(1 - np.exp(-p["M0"]))
        + float(year["pup_effect"])
        + p["climate_pups"] * climate[2012]
    )
    assert np.exp(-float(year["pup_mortality"])) == pytest.approx(1 - special.expit(odds))
    expected = p["M"] * np.exp([p["juvenile"], 0, p["senescence"] / 4, p["senescence"]])
    assert draw["mortality"].sel(older_age=[1, 8, 19, 30]).values == pytest.approx(expected)

    D = 1 - (float(draw["population"].sel(year=2011)) / p["K"]) ** p["theta"]
    odds = special.logit(0.88 * D) + float(year["epsilon"]) + p["climate_pregnancy"] * climate[2011]
    assert float(year["pregnancy"][-1]) == pytest.approx(special.expit(odds))

    rows = stock.removals.query("year == 2012")
    lost = (rows["killed_older"] - rows["older"]) * np.exp(draw["loss_error"].values[:, 1])
    assert float(year["kill"][1]) == pytest.approx(
        (rows["older"] + lost).sum() * np.exp(float(year["catch_error"]))
    )
    error = float(draw["start_error"][3]) + p["start_tilt"] * (0.1 - 0.5)
    assert float(draw["numbers"][0, 3]) == pytest.approx(
        p["alpha"] * 656_000 * 0.94**2 * np.exp(error)
    )

    counts = stock.table("age_samples").query("year == 2012 and age >= 8")
    counts = counts.groupby(counts["age"].clip(upper=30))["count"].sum().to_numpy()
    weights = p["age_precision"] * (
        year["numbers"].values[8:] / year["numbers"].values[8:].sum() + 1e-4
    )
    stored = float(fit.tree["log_likelihood"]["aged"].sel(aged_year=2012)[1, 3])
    assert stored == pytest.approx(
        stats.dirichlet_multinomial.logpmf(counts, weights, counts.sum())
    )


def test_projections_replay_the_fit_and_carry_its_noise_forward(fit):
    again = np.moveaxis(replay(fit, 1990).numbers, -1, 0)
    np.testing.assert_allclose(
        again, flat(fit.posterior["numbers"].sel(year=slice(1990, None))), rtol=1e-8, atol=1e-3
    )
    future = fit._forecast(None, None, {}).future
    noise = special.logit(1 - future.herd.pup_after).std(axis=0, ddof=1)
    assert noise.mean() == pytest.approx(float(fit.posterior["pup_sigma"].mean()), rel=0.1)
    assert np.log(future.killed_per_landed[:, 0]).std(axis=0, ddof=1).mean() == pytest.approx(
        0.1, rel=0.05
    )


def test_ice_and_climate_scenarios(fit):
    def end(**change):
        return flat(fit.project(1e5, **change).draws["population"])[:, -1]

    assert end(ice_anomaly_shift=-0.2).mean() < end().mean() < end(ice_anomaly_shift=0.2).mean()
    harm = flat(fit.posterior["climate_pups"])
    usual, shifted = end(), end(climate_shift=1)
    lasts = usual > 0
    assert np.corrcoef(harm[lasts], shifted[lasts] / usual[lasts])[0, 1] < -0.3


def test_runs_of_bad_years_are_found_and_can_be_carried_forward(fit):
    found = hb.checks.persistence(fit)
    assert found.verdict == "fail"
    assert "pup_autocorrelation = 0.6" in found.sentence
    shuffled = fit.tree.copy()
    effects = fit.posterior["pup_effect"]
    mixed = np.random.default_rng(0).permuted(effects.values, axis=-1)
    shuffled["posterior/pup_effect"] = effects.copy(data=mixed)
    assert hb.checks.persistence(hb.Fit(shuffled)).verdict == "pass"

    def log_odds(kept):
        herd = fit._forecast(None, None, {"pup_autocorrelation": kept}).future.herd
        return special.logit(1 - herd.pup_after)[5:]

    apart, in_runs = log_odds(0), log_odds(0.6)
    assert in_runs.std() == pytest.approx(apart.std(), rel=0.03)
    for series, expected in ((apart, 0), (in_runs, 0.6)):
        lagged = np.corrcoef(series[1:].ravel(), series[:-1].ravel())[0, 1]
        assert lagged == pytest.approx(expected, abs=0.06)


def test_advice_checks_and_the_report_work_unchanged(fit, tmp_path):
    fit.report(tmp_path / "report.html", "ice-and-climate")
    text = (tmp_path / "report.html").read_text()
    assert all(
        words in text
        for words in ("Advice for 2020", "less ice", "age samples", "ice_anomalies is missing")
    )


@pytest.mark.slow
def test_it_recovers_a_simulated_truth(fit):
    made = hb.simulate(fit, seed=1)
    # These two truths lie 3 or 4 SDs into their priors' tails, which would rightly pull them back.
    M, senescence = fit.model.priors["M"], fit.model.priors["senescence"]
    wide = fit.model.with_parameters(
        M=M.replace(sigma=3 * M.sigma), senescence=senescence.replace(sd=3 * senescence.sd)
    )
    again = hb.fit(made.stock, wide, seed=2)
    found = again.parameters().set_index("parameter")
    scores = {
        name: (found["mean"][name] - made.parameters[name]) / found["sd"][name]
        for name in found.index
    }
    totals = again.population()
    inside = (
        (totals["lower"] < made.truth["population"].values)
        & (made.truth["population"].values < totals["upper"])
    ).mean()
    assert again.converged
    assert max(map(abs, scores.values())) < 3.5
    assert inside > 0.8


@pytest.mark.parametrize("name", ["white-sea", "greenland-sea-hooded"])
def test_ices_stocks_converge_near_their_mode(shared, name):
    fit = fitted("hooded" if "hooded" in name else name, name)
    assert fit.model.name == "ices"
    assert hb.checks.convergence(fit).verdict == "pass"
    table = hb.classic.ices(name).beside(fit)
    assert (abs(table["posterior_median"] - table["mode"]) < table["se"]).all()
    x = np.array([[float(fit.posterior[n][0, 0])] for n in ("N_start", "M", "M0")])
    theirs = hb.classic.ices_mode._numbers(fit.inputs, x)[:-1, :, 0]
    np.testing.assert_allclose(fit.posterior["numbers"][0, 0], theirs, rtol=1e-8)


def test_the_three_catch_options(shared, hooded):
    fit = fitted("white-sea", "white-sea")
    options = fit.catch_options().set_index("option")["catch"]
    older = flat(fit.project(options["equilibrium"], years=16).draws["numbers"])[..., 1:].sum(
        axis=-1
    )
    assert np.median(older[:, -1] / older[:, 0]) == pytest.approx(1, abs=0.01)
    assert fit.project(options["N70"]).table()["p_N70"].iloc[-1] == pytest.approx(0.8, abs=0.02)
    assert options["PBR"] == pytest.approx(0.03 * fit.pbr().n_min, abs=1)
    assert (fit.advise().basis, hooded.advise().basis) == ("PBR", "closure")
    assert "PBR allows more than the model would" in str(fit.advise())
    assert not fit.stock.warnings


def test_another_stock_in_the_ices_layout(tmp_path):
    files = {
        "catch_data.dat": "".join(f"{year} 400 150\r" for year in range(1990, 2021)),
        "pup_production.dat": "# year estimate cv\n2000 2600 .15\n2010 2900 .12\n2019 3300 .1\n",
        "fecundity.dat": "2005 0.8 0.05\n",
        "grey.ogi": "Age P1\n"
        + "".join(f"{age} {min(max(age - 3, 0) / 3, 1):.2f}\n" for age in range(1, 11)),
        "grey.ogp": "Pstart Pstop\n2000 2005\n",
        "priors.dat": "10000 5000\n0.1 0.04\n0.3 0.1\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    fit = hb.fit(tmp_path, seed=1)
    assert fit.converged
    assert fit.pups()["mean"].iloc[-2] == pytest.approx(3300, rel=0.1)
    fit.report(tmp_path / "report.html")
    assert not any(
        word in (tmp_path / "report.html").read_text()
        for word in ("Greenland", "canada", "Atlantic")
    )


def test_a_missing_age_count_is_a_stated_zero(shared):
    stock, model = hb.load_stock("nw-atlantic-2019"), hb.load_model("state-space")
    holed = stock.table("age_samples").query("not (year == 1995 and age == 12)")
    inputs = Inputs(hb.load_stock(stock.tables | {"age_samples": holed}), model)
    assert inputs.age_samples.loc[1995, 12] == 0
    assert any("no count for some ages in 1995," in text for text in inputs.assumptions())
    assert not any("no count" in text for text in Inputs(stock, model).assumptions())
