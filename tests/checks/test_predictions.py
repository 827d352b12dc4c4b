"""Quick refits, and the checks that predict surveys with them."""

import warnings

import numpy as np
import pytest
from conftest import fitted

import harpbayes as hb
from harpbayes import checks

pytestmark = pytest.mark.filterwarnings(
    "ignore::harpbayes.DataWarning", "ignore::harpbayes.ConvergenceWarning"
)
HERE = checks.Study(workers=0, progress=False)
SURVEYS = [1952, 1960, 1978, 1979, 1980, 1983, 1990, 1994, 1999, 2004, 2008, 2012]
WITHIN_THEIR_ERROR = [(1952, 1 / 3, False), (1952, 3, True), (1960, 3, True)]


def test_quick_hindcasts_equal_those_of_whole_refits(fit_2013):
    quick, whole = (checks.hindcast(fit_2013, study, surveys=2).table for study in (None, HERE))
    assert quick["year"].tolist() == [2008, 2012]
    assert (abs(quick["predicted"] - whole["predicted"]) < 0.2 * whole["predicted_sd"]).all()
    np.testing.assert_allclose(quick["predicted_sd"], whole["predicted_sd"], rtol=0.15)
    np.testing.assert_allclose(quick["log_score"], whole["log_score"], atol=0.35)


def test_a_left_out_survey_is_predicted_as_by_a_whole_refit(fit_2013):
    row = checks.left_out_surveys(fit_2013).table.query("method == 'quick refit'").iloc[-1]
    whole = hb.fit(fit_2013.stock.without_survey(row["year"]), seed=2).pups().set_index("year")
    mean, sd = whole.loc[row["year"], ["mean", "sd"]]
    assert row["predicted"] == pytest.approx(mean, abs=0.2 * sd)


def assert_caught(stock, year, times, keep_cv):
    surveys = stock.surveys
    surveys.loc[surveys["year"] == year, ["pups", "se"] if keep_cv else ["pups"]] *= times
    fit = hb.fit(stock.with_tables({"surveys": surveys}, "mistyped"), seed=1)
    found = checks.left_out_surveys(fit)
    assert found.verdict == "fail", found.sentence
    assert found.sentence.startswith(f"The {year} survey")


@pytest.mark.parametrize(("year", "times"), [(1994, 3), (2012, 1 / 3)])
def test_a_survey_three_times_wrong_fails_a_check_that_names_it(dfo, year, times):
    assert_caught(dfo.until(2013), year, times, keep_cv=False)


@pytest.mark.slow
@pytest.mark.parametrize("keep_cv", [False, True])
@pytest.mark.parametrize("times", [3, 1 / 3])
@pytest.mark.parametrize("year", SURVEYS)
def test_so_does_any_other(request, dfo, year, times, keep_cv):
    if (year, times, keep_cv) in WITHIN_THEIR_ERROR:
        request.applymarker(pytest.mark.xfail(reason="its CV of 40% allows this", strict=True))
    assert_caught(dfo.until(2013), year, times, keep_cv)


def test_the_default_model_misses_the_2017_survey(shared):
    fit = fitted("nw-atlantic-2019", "nw-atlantic-2019")
    found = checks.hindcast(fit)
    assert found.table["z"].iloc[-1] < -2
    assert "misses the 2017 survey" in found.sentence


def failures(path, seed):
    made = hb.simulate(hb.load_fit(path), seed=seed)
    with warnings.catch_warnings(action="ignore"):
        found = hb.fit(made.stock, seed=seed + 1000, cores=1, progress=False).check()
    return [name for name, check in found.items() if check.verdict == "fail"]


@pytest.mark.slow
def test_the_checks_together_seldom_fail_data_from_the_model_itself(fit_2013, tmp_path):
    fit_2013.save(tmp_path / "fit.nc")
    design = {"path": str(tmp_path / "fit.nc")}
    failed = checks.Study().map("Stocks", failures, [design | {"seed": n} for n in range(100)])
    assert sum(map(bool, failed)) < 5, [each for each in failed if each]
