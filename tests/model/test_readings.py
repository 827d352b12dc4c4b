"""Inputs that could be read in two ways, and herds that change all at once."""

import re

import numpy as np
import pytest
from conftest import CASES, ROOT, longer, prior_draw, refusal, short_fit, unfitted
from scipy import stats

import harpbayes as hb
from harpbayes.advice.data_poor import least_herd
from harpbayes.advice.forecast import Forecast
from harpbayes.model.feasible import doubts
from harpbayes.posterior.draws import PlainDraws

pytestmark = pytest.mark.filterwarnings("ignore::harpbayes.DataWarning")
STORED = ROOT / "tests" / "released" / "23c651f" / "fits"


def assumptions(fit):
    return " ".join(fit.inputs.assumptions())


def test_counts_with_a_cv_give_the_true_herd():
    fit = short_fit("cv", CASES / "cv-biases-low")
    assert fit.population()["mean"].mean() == pytest.approx(20_000, rel=0.05)
    assert "share of the true number" in assumptions(fit)


def test_the_papers_models_and_stored_fits_keep_the_cv_of_the_estimate():
    assert hb.load_model("density-dependent").structure.survey_cv_of == "estimate"
    assert hb.load_fit(STORED / "generic.nc").model.structure.survey_cv_of is None
    unsaid = hb.load_model("generic").with_structure(survey_cv_of=None)
    (warning,) = doubts(unfitted(hb.load_stock(CASES / "cv-biases-low"), unsaid).inputs)
    assert "about 16% too low" in warning


def test_a_prior_in_per_cent_is_refused_by_every_command(run, tmp_path):
    for command in ("fit", "simulate"):
        status, _, errors = run(command, CASES / "prior-in-percent", "--out", tmp_path / "out")
        assert status == 2 and "seen_share" in errors and "divide its mean and sd by 100" in errors
    survival = hb.Prior("normal", mean=92, sd=2)
    assert "adult_survival" in refusal(
        lambda: hb.simulate(
            CASES / "die-off", hb.load_model("generic").with_parameters(adult_survival=survival)
        )
    )


def test_a_covariates_missing_year_takes_its_mean():
    stock = hb.load_stock(CASES / "covariate-gap-zero")
    mean = stock.table("covariates").query("year < 2020")["value"].mean()
    filled = longer(stock, covariates={"year": [2019], "name": "prey", "value": mean})
    gap, full = (
        prior_draw(each, CASES / "covariate-gap-zero" / "model.toml")[0]["pups"].values
        for each in (stock, filled)
    )
    np.testing.assert_allclose(gap, full)


def test_a_simulated_stock_names_the_model_that_made_it(run, tmp_path):
    case, out = CASES / "simulate-other-model", tmp_path / "out"
    assert run("simulate", case / "stock", "--model", case / "mine.toml", "--out", out)[0] == 0
    assert "herring_pups" in hb.build_model(out).named_vars
    ours, theirs = (hb.load_stock(each) for each in (out, case / "stock"))
    invented, real = ours.settings.assumptions[0].split("unchanged")
    for name, table in ours.tables.items():
        assert name in (real if table.equals(theirs.table(name)) else invented)


@pytest.mark.parametrize("name", ["herring_pups", "K", "seen_share"])
def test_a_truth_that_is_not_a_number_is_refused_at_once(name):
    case = CASES / "simulate-other-model"
    said = refusal(hb.simulate, case / "stock", case / "mine.toml", truth={name: np.nan})
    assert name in said and "outlasted" not in said


def test_a_count_of_no_seals_is_fitted():
    stock = hb.load_stock(CASES / "zero-count")
    model = hb.load_model("generic").with_parameters(survey_cv=0.1, seen_share=0.5)
    draw, logs = prior_draw(stock, model)
    seen = 0.5 * draw["population"].sel(year=2020).item()
    assert logs["counted"].values[-1] == pytest.approx(
        stats.norm.logpdf(0, seen, np.hypot(5, 0.1 * seen))
    )


def with_die_off(**keys):
    return hb.load_model("generic").replace(die_offs=[{"year": 2017, **keys}])


@pytest.mark.parametrize("share", [{"share": 0.5}, {}], ids=["stated", "estimated"])
def test_a_die_off_brings_the_herd_to_its_true_size(share):
    fit = short_fit(f"die-off-{len(share)}", CASES / "die-off", with_die_off(**share))
    last = fit.population().iloc[-1]
    assert last["lower"] < 8440 < last["upper"] and last["mean"] < 11_000
    assert fit.values("die_off_2017").mean() == pytest.approx(0.5, abs=0.1)
    assert "A die-off strikes" in assumptions(fit)


@pytest.mark.parametrize("model", ["density-dependent", "ices", "state-space", "dfo-2023"])
def test_a_die_off_strikes_only_its_ages_in_any_model(model):
    fit = hb.load_fit(STORED / f"{model}.nc")
    year, draw = int(fit.years[-3]), {name: fit.values(name)[0] for name in fit.estimated}
    usual, struck = (
        prior_draw(
            fit.stock,
            fit.model.replace(die_offs=[{"year": year, "share": share, "ages": [3, 4]}]),
            **draw,
        )[0]
        for share in (0.0, 0.4)
    )
    ratio = (struck["numbers"] / usual["numbers"]).sel(year=[year, year + 1], age=slice(6))
    np.testing.assert_allclose(ratio[0], 1)
    # The same kill then falls on fewer seals.
    np.testing.assert_allclose(ratio[1].sel(age=[4, 5]), 0.6, atol=0.02)
    np.testing.assert_allclose(ratio[1].sel(age=[2, 3, 6]), 1, atol=0.02)


def test_a_run_of_low_counts_is_said_to_suggest_a_change_in_the_herd():
    fit = short_fit("die-off-unstated", CASES / "die-off")
    sentence = hb.checks.left_out_surveys(fit).sentence
    assert "herd may have changed" in sentence and "die_offs" in sentence


def test_a_check_with_nothing_to_test_prints_no_nan(tmp_path):
    fit = short_fit("two-data", CASES / "loo-pit-nan")
    checks = fit.check()
    assert not any("error" in check.numbers for check in checks.values())
    assert not re.search(r"\bnan\b", " ".join(check.sentence for check in checks.values()))
    assert "do not fall evenly" not in checks["loo_pit"].sentence


def stating(*die_offs):
    stock = hb.load_stock(CASES / "die-off")
    return hb.load_stock(stock.tables, **stock.settings.to_dict() | {"die_offs": die_offs})


def test_a_stocks_die_off_goes_with_the_years_that_are_dropped():
    stock = stating({"year": 2017})
    cut = stock.until(2016), stock.until(2017), stock.since(2017), stock.since(2018)
    assert [len(unfitted(each).model.die_offs) for each in cut] == [0, 1, 1, 0]


@pytest.mark.parametrize(
    ("keys", "warned"),
    [
        ({"year": 2017}, 0),
        ({"year": 2020}, 1),
        ({"year": 2071}, 1),
        ({"year": 2020, "share": 0.2}, 0),
    ],
)
def test_a_die_off_that_nothing_has_measured_is_warned_of(keys, warned):
    said = doubts(unfitted(stating(keys)).inputs)
    assert sum("cannot be estimated" in each for each in said) == warned


def test_a_stocks_stated_die_off_may_be_given_another_truth():
    made = hb.simulate(stating({"year": 2017, "share": 0.5}), truth={"die_off_2017": 0.3}, seed=1)
    assert unfitted(made.stock).model.priors["die_off_2017"].value == 0.3


def test_pbr_from_the_last_count_allows_for_a_die_off_since():
    stock = stating({"year": 2017, "share": 0.4})
    counts = stock.counts.query("year <= 2017").tail(2)
    inputs = unfitted(stock.with_tables({"counts": counts}, "with two counts")).inputs
    arrays = {"numbers": np.ones((4, 1, 31)), "population": np.ones((4, 1))}
    least = least_herd(Forecast(PlainDraws(inputs, arrays), hb.load_plans(), 1))
    count, se = counts.iloc[-1][["count", "se"]]
    assert least == pytest.approx(
        0.6 * count / np.exp(0.8416 * np.log1p((se / count) ** 2) ** 0.5), 1e-3
    )
