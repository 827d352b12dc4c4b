"""What a stock's tables already say of the projected years, and what the triggers make of news."""

import shutil

import numpy as np
import pytest
from conftest import CASES, ROOT, longer, short_fit

import harpbayes as hb
from harpbayes.advice.data_poor import least_herd
from harpbayes.advice.forecast import Forecast
from harpbayes.future.future import draw_future
from harpbayes.model.inputs import Inputs
from harpbayes.posterior.draws import PlainDraws

pytestmark = pytest.mark.filterwarnings("ignore::harpbayes.DataWarning")


def hunted(*years):
    return {"year": years, "source": "hunt", "pups": 2000, "older": 200}


def test_a_reporting_rate_for_the_advice_year_halves_the_tac():
    fit = short_fit("reporting-ahead", CASES / "reporting-ahead" / "herd")
    stated = fit.advise(CASES / "reporting-ahead" / "stated.toml", seed=1)
    all_reported = fit.advise(seed=1, reported_pups=1, reported_older=1).tac.catch
    assert fit.advise(seed=1).tac.catch == stated.tac.catch
    assert stated.tac.catch == pytest.approx(all_reported / 2, rel=0.01)
    assert stated.tac.catch == pytest.approx(2210, rel=0.15)


def test_a_reporting_rate_for_a_later_year_holds_from_that_year(tmp_path):
    folder = shutil.copytree(CASES / "reporting-ahead" / "herd", tmp_path / "herd")
    table = folder / "reporting.csv"
    table.write_text(table.read_text().replace("2021", "2023"))
    fit = short_fit("reporting-later", folder)
    ours = fit.project(2000, years=5, seed=1)
    doubled = fit.project([2000, 2000, 4000], years=5, seed=1, reported_pups=1, reported_older=1)
    np.testing.assert_allclose(ours.table()["mean"], doubled.table()["mean"])


@pytest.mark.parametrize("pregnancy", [{}, {"pregnancy": "model"}])
def test_last_years_prey_sets_the_first_projected_pups_whatever_the_plans(prey, pregnancy):
    pups = prey.project(2200, years=3, seed=1, **pregnancy).table()["pups"]
    assert pups[0] == pytest.approx(1766, rel=0.15)
    assert pups[1] > 15_000


def test_prey_measured_after_the_last_catch_acts_in_its_years(prey):
    stock = longer(prey.stock, covariates={"year": [2021, 2022], "name": "prey", "value": 35})
    fit = short_fit("prey-ahead", stock, prey.model)
    for plans in ({}, {"pregnancy": "model"}):
        pups = fit.project(2200, years=4, seed=1, **plans).table()["pups"]
        assert (pups[:3] < 2200).all() and pups[3] > 10_000


def test_a_low_survey_that_the_known_prey_implies_fires_no_trigger(prey):
    survey = {"year": [2021], "pups": 1800, "se": 300}
    for newer in ({"removals": hunted(2021)}, {}):
        found = prey.triggers(longer(prey.stock, surveys=survey, **newer), seed=1)
        assert 20 < found.surveys["percentile"].item() < 80


def test_a_new_survey_is_judged_with_the_whole_error_of_the_likelihood(prey):
    newer = longer(
        prey.stock,
        removals=hunted(2021, 2022),
        covariates={"year": [2021, 2022], "name": "prey", "value": 100},
        surveys={"year": [2022], "pups": 17_500, "se": 500},
    )
    found = prey.triggers(newer, seed=1)
    row = next(found.surveys.itertuples())
    least = np.hypot(500, np.sqrt((prey.values("survey_cv") ** 2).mean()) * row.predicted)
    assert least < (row.observed - row.predicted) / row.z == pytest.approx(4059, rel=0.15)
    assert row.percentile > 2.5
    assert found.table.set_index("trigger")["fired"]["new survey"] == "no"


def test_the_survey_of_the_spring_after_the_last_catch_is_fitted(prey):
    stock = longer(prey.stock, surveys={"year": [2021], "pups": 3500, "se": 100})
    fit = short_fit("prey-spring", stock, prey.model)
    assert len(fit.tree["observed_data"]["surveyed"]) == len(prey.stock.surveys) + 1
    # Without it, about 1,800 pups are expected.
    pups = fit.project(2200, years=2, seed=1).table().set_index("year")["pups"]
    assert pups[2021] > 2400
    assert pups[2021] == pytest.approx(fit.pups().set_index("year")["mean"][2021])


def test_a_fit_that_was_stored_without_its_spring_survey_still_ends_with_the_catches():
    stored = hb.load_fit(ROOT / "tests" / "released" / "23c651f" / "spring-survey.nc")
    assert (stored.stock.table("surveys", every_year=True)["year"].max(), stored.years[-1]) == (
        2021,
        2020,
    )
    assert stored.project(2200, years=2, seed=1).table()["year"].tolist() == [2021, 2022]


def test_newer_data_that_leave_out_a_covariates_old_rows_are_judged_with_the_fits(prey):
    whole = longer(prey.stock, surveys={"year": [2021], "pups": 1800, "se": 300})
    tables = whole.tables
    early = tables.pop("covariates").query("year < 2015")
    expected = prey.triggers(whole, seed=1).surveys
    for kept in (tables, tables | {"covariates": early}):
        assert prey.triggers(hb.load_stock(kept), seed=1).surveys.equals(expected)


def test_a_die_off_that_only_the_newer_data_state_fires_a_trigger(prey):
    tables = longer(prey.stock, removals=hunted(2021)).tables
    newer = hb.load_stock(tables, die_offs=[{"year": 2021, "share": 0.5}])
    found = prey.triggers(newer, seed=1).table.set_index("trigger").loc["unusual mortality"]
    assert found["fired"] == "yes" and "die-off of 2021" in found["finding"]


def test_a_late_pregnancy_sample_of_a_fitted_spring_is_noticed(prey):
    stock = longer(prey.stock, surveys={"year": [2021], "pups": 3500, "se": 100})
    fit = short_fit("prey-spring", stock, prey.model)
    sample = {"year": [2021], "age": 8, "examined": 50, "pregnant": 1}
    tables = stock.tables | longer(stock, pregnancy=sample, removals=hunted(2021)).tables
    assert "pregnancy in 2021" in str(fit.triggers(hb.load_stock(tables), seed=1))


def test_a_die_off_after_the_last_catch_is_known_of_its_own_year_alone(prey):
    """The closed loop's managers pass over the foreseen years, or would expect it every time."""
    model = prey.model.replace(die_offs=[{"year": 2023, "share": 0.5}])
    draws = PlainDraws(Inputs(prey.stock, model), prey.arrays)
    future = draw_future(draws, hb.load_plans().assumptions, 5, 1)
    assert future.foreseen == 3 and "a die-off in 2023" in future.assumed["quantity"].tolist()


def test_an_ensemble_shows_each_member_in_the_year_that_all_have(prey):
    stock = longer(prey.stock, surveys={"year": [2021], "pups": 3500, "se": 100})
    spring = short_fit("prey-spring", stock, prey.model)
    both = hb.Ensemble.of(stock, {"spring": spring, "autumn": prey}, "equal", 1)
    shown = both.describe()[-2]["seals in 2020"][0]
    assert shown == spring.population().set_index("year")["median"][2020]


@pytest.mark.parametrize(("year", "left"), [(2019, 1), (2020, 0.5), (2021, 0.5), (2022, 1)])
def test_pbr_allows_for_a_die_off_that_the_last_total_does_not_show(prey, year, left):
    def n_min(*die_offs):
        draws = PlainDraws(Inputs(prey.stock, prey.model.replace(die_offs=die_offs)), prey.arrays)
        return least_herd(Forecast(draws, hb.load_plans(), 1))

    assert n_min({"year": year, "share": 0.5}) == pytest.approx(left * n_min())
