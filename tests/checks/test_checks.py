"""Each check passes where it should, and fails on a case that must fail it."""

import itertools
import warnings

import arviz as az
import numpy as np
import pandas as pd
import pytest
from conftest import fitted
from matplotlib.figure import Figure

import harpbayes as hb
from harpbayes import checks
from harpbayes.checks import left_out
from harpbayes.checks.goodness import runs_test

pytestmark = pytest.mark.filterwarnings(
    "ignore::harpbayes.DataWarning", "ignore::harpbayes.ConvergenceWarning"
)
HERE = checks.Study(workers=0, progress=False)
SHORT = {"chains": 2, "draws": 400, "retry": False}


def test_the_2014_fit_fails_only_its_hindcast_and_each_draws_its_figure(fit_2013):
    found = fit_2013.check("dfo-2014")
    assert {name for name, check in found.items() if check.verdict != "pass"} <= {
        "removals",
        "hindcast",
        "left_out_surveys",
        "persistence",
    }
    assert "1969, 1981" in found["removals"].sentence
    for check in found.values():
        figure = Figure()
        assert check.plot(figure) is figure
        assert figure.axes
        assert len(check.table)
        assert (check.verdict == "fail") == (check.name == "hindcast")


def test_convergence_matches_arviz_and_fails_on_short_chains(bundled):
    row = checks.convergence(bundled).table.set_index("quantity").loc["M"]
    theirs = az.summary(bundled.tree, var_names=["M"], round_to="none").iloc[0]
    for column in ("r_hat", "ess_bulk", "mcse_mean"):
        assert row[column] == pytest.approx(theirs[column])
    found = checks.convergence(hb.fit(seed=1, draws=20, tune=15))
    assert found.verdict == "fail"
    assert "Do not use" in found.sentence


@pytest.fixture(scope="module")
def zigzag():
    """Precise surveys that swing more slowly than chance and faster than any herd can."""
    years = np.arange(1955, 1991)
    surveys = pd.DataFrame({"year": years, "pups": 5e5 + 1.5e5 * np.sin(years / 2), "se": 1e4})
    tables = hb.load_stock().tables | {"surveys": surveys}
    return fitted("zigzag", hb.load_stock(tables), "cadigan-shelton")


def test_a_misfit_fails_the_predictive_check_the_runs_test_and_loo_pit(zigzag):
    for check in (checks.posterior_predictive, checks.residuals):
        assert check(zigzag).verdict == "fail"
    assert checks.loo(zigzag).verdict == "fail"
    assert checks.loo_pit(zigzag).verdict != "pass"


def test_overstated_errors_fail_loo_pit():
    years = np.arange(1965, 1991)
    pups = hb.classic.sas().trajectory["pups"]
    tables = hb.load_stock().tables | {
        "surveys": pd.DataFrame({"year": years, "pups": pups, "se": 1e5})
    }
    assert (
        checks.loo_pit(hb.fit(hb.load_stock(tables), "cadigan-shelton", seed=1)).verdict == "fail"
    )


def test_the_runs_test_equals_an_enumeration():
    def runs(signs):
        return len(list(itertools.groupby(signs)))

    orders = set(itertools.permutations([True] * 4 + [False] * 3))
    for signs in orders:
        expected = np.mean([runs(other) <= runs(signs) for other in orders])
        assert runs_test(np.array(signs)) == pytest.approx(expected)


def test_priors_that_the_data_contradict_fail_three_checks(shared):
    model = hb.load_model("ices").with_parameters(
        N_start=hb.Prior("normal", mean=3e6, sd=1e5),
        M=hb.Prior("normal", mean=0.1, sd=0.002),
        M0=hb.Prior("normal", mean=0.27, sd=0.01),
    )
    fit = hb.fit("white-sea", model, seed=1)
    assert checks.prior_predictive(fit).verdict == "fail"
    assert checks.prior_influence(fit).verdict == "fail"
    # Just above N70, the TAC hangs on small changes in the herd.
    n_max = fit.population()["median"].iloc[-1] / 0.8
    plans = hb.load_plans("ices").changed(n_max=n_max)
    assert checks.prior_sensitivity(fit, plans).verdict == "fail"


def test_k_is_flagged_on_the_bundled_stock_and_not_on_the_full_series(bundled, fit_2013):
    influence = checks.prior_influence(bundled)
    assert influence.numbers["uninformed"] == ["K"]
    assert "nw-atlantic-2017" in influence.sentence
    found = checks.prior_sensitivity(bundled)
    assert "K" in found.numbers["sensitive"]
    assert not checks.prior_sensitivity(fit_2013).numbers["sensitive"]
    table = found.table.set_index("quantity")
    theirs = az.psense(bundled.tree, var_names=["K"], group_var_names=bundled.model.free)
    assert table["prior"]["K"] == pytest.approx(float(theirs["K"]), rel=1e-3)
    assert table["as_stated"]["TAC"] == pytest.approx(bundled.tac().catch, rel=0.03)


def test_a_kill_that_the_herd_cannot_supply_fails():
    ice = pd.DataFrame({"year": range(1960, 1968), "survival": 0.2})
    fit = hb.fit(hb.load_stock(hb.load_stock().tables | {"ice": ice}), seed=1, **SHORT)
    assert checks.removals(fit).verdict == "fail"


def test_the_mistyped_1989_row_stands_out(shared):
    found = checks.loo(fitted("mistyped", shared / "data" / "dfo-2017"))
    assert found.verdict == "fail"
    assert found.numbers["outliers"][0] == "pregnancy 1989, age 8+"
    first, second = found.table.query("observation.str.startswith('pregnancy')")["tail"][:2]
    assert first < second / 4


def test_no_unreliable_loo_number_is_shown_and_the_reliable_ones_are_arviz_own(fit_2013):
    found = checks.loo(fit_2013)
    table = found.table.set_index("observation")
    assert found.numbers["elpd"] is None
    # Surveys are scored by quick refits instead.
    samples = table[table.index.str.startswith("pregnancy")]
    assert samples["elpd"].isna().equals(samples["pareto_k"] > 0.7)
    with pytest.warns(UserWarning, match="Pareto"):
        theirs = az.loo(fit_2013.tree, var_name="surveyed", pointwise=True)
    reliable = theirs.elpd_i.to_series()[theirs.pareto_k.values <= 0.7]
    assert len(reliable) >= 3
    assert table["elpd"]["survey " + reliable.index].tolist() == pytest.approx(reliable.tolist())


def test_the_limit_for_pareto_k_is_arviz_own():
    fit = hb.fit(seed=1, chains=2, draws=100, tune=100, retry=False)
    with warnings.catch_warnings(action="ignore"):
        theirs = az.loo(fit.tree, var_name="surveyed")
    assert left_out.good_k(200) == pytest.approx(theirs.good_k)
    assert theirs.good_k < 0.6


@pytest.mark.slow
def test_refits_score_the_rows_that_importance_sampling_cannot(bundled, monkeypatch):
    from harpbayes.checks import leave_one_out

    usual = leave_one_out._pointwise(bundled)
    rows = [2, usual.index[usual["observation"] == "pregnancy 1967, age 6"].item()]
    doubted = usual.assign(method="PSIS", elpd=usual["elpd"].fillna(-1))
    doubted.loc[rows, ["method", "elpd"]] = "mixed", np.nan
    monkeypatch.setattr(leave_one_out, "_pointwise", lambda fit: doubted)
    exact = leave_one_out.pointwise(bundled, HERE).loc[rows]
    assert exact["method"].tolist() == ["refit"] * 2
    for column, tolerance in (("elpd", 0.1), ("at_most", 0.03)):
        assert exact[column].tolist() == pytest.approx(usual[column][rows].tolist(), abs=tolerance)


def with_last_surveys(stock, pups):
    added = pd.DataFrame(
        {"year": range(2020 - len(pups), 2020), "pups": pups, "se": np.array(pups) / 20}
    )
    surveys = pd.concat([stock.surveys.query("year < 2015"), added])
    return hb.load_stock(stock.tables | {"surveys": surveys}, **stock.settings.to_dict())


@pytest.mark.slow
def test_retrospective_and_hindcast_pass_on_a_steady_stock(hooded):
    found = checks.retrospective(hooded, HERE)
    assert found.verdict == "pass"
    peel = hb.fit(hooded.stock.until(2016), seed=1).population().iloc[-1]["mean"]
    full = hooded.population().set_index("year")["mean"][2016]
    assert found.table.set_index("last_year")["population_error"][2016] == pytest.approx(
        (peel - full) / full
    )
    assert found.numbers["mohns_rho"] == pytest.approx(found.table["population_error"].mean())
    assert checks.hindcast(hooded, HERE, surveys=2).table["z"].abs().max() < 2
    assert found.plot().axes


def test_a_late_collapse_fails_retrospective_and_hindcast(hooded):
    fit = hb.fit(with_last_surveys(hooded.stock, [5000.0]), seed=1, **SHORT)
    assert checks.retrospective(fit, HERE, peels=2).verdict == "fail"
    found = checks.hindcast(fit, HERE, surveys=1)
    row = found.table.iloc[0]
    assert found.verdict == "fail"
    assert "misses the 2019 survey" in found.sentence
    assert found.numbers["mase"] == pytest.approx(abs(row["predicted"] - 5000) / (13_655 - 5000))
    assert found.plot().axes


def test_comparison_goes_down_to_the_tac(bundled, fit_2013):
    names = list(checks.variants(fit_2013))
    assert names[:4] == ["gamma = 2", "gamma = 4.5", "theta = 1.6", "theta = 3.6"]
    assert names[4:] == [
        "struck and lost halved",
        "struck and lost up by half",
        "without the 2012 survey",
    ]
    same = checks.compare(bundled, {"again": bundled.model}, HERE)
    assert same.verdict == "pass"
    assert same.table["tac"].tolist() == [bundled.tac().catch] * 2
    other = checks.compare(bundled, {"the full series": fit_2013})
    assert other.verdict != "pass"
    assert other.plot().axes


def test_a_case_in_another_zone_fails_the_comparison(bundled, hooded):
    found = checks.compare(bundled, {"a depleted herd": hooded})
    assert found.verdict == "fail"
    assert "above N70 as fitted, but not in 'a depleted herd'" in found.sentence


def test_struck_and_lost_cases_change_the_losses_and_not_the_catch(fit_2013):
    usual, halved = (
        stock.removals
        for stock in (fit_2013.stock, checks.variants(fit_2013)["struck and lost halved"])
    )
    for age in ("pups", "older"):
        assert halved[age].equals(usual[age])
        lost, fewer = ((each[f"killed_{age}"] - each[age]).to_numpy() for each in (usual, halved))
        assert lost.any()
        assert fewer == pytest.approx(lost / 2)


def test_calibration_passes_the_right_model_and_fails_a_wrong_prior():
    right = hb.load_model("cadigan-shelton").with_parameters(
        M=hb.Prior("uniform", lower=0.1, upper=0.13), s=hb.Prior("uniform", lower=3, upper=3.6)
    )
    wrong = right.with_parameters(M=hb.Prior("uniform", lower=0.08, upper=0.09))
    settings = {"fits": 8, "seed": 1, "chains": 2, "draws": 100, "tune": 100}
    assert checks.calibration(None, right, HERE, **settings).table["uniform_p"].min() > 0.01
    found = checks.calibration(None, wrong, HERE, truth_model=right, **settings | {"fits": 6})
    assert found.verdict == "fail"
    assert found.plot().axes


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "model", "fits"),
    [
        ("nw-atlantic-2017", "density-dependent", 200),
        ("grey-gulf", "generic", 200),
        ("nw-atlantic", "state-space", 40),
        ("nw-atlantic", "dfo-2023", 40),
    ],
)
def test_each_model_is_calibrated(shared, name, model, fits):
    stock = hb.load_stock(name)
    found = checks.calibration(
        stock.until(2013) if "2017" in name else stock, model, fits=fits, seed=1
    )
    assert found.verdict != "fail", found.sentence
    if fits == 200:
        assert found.table["inside_95"].min() > 0.9
        assert found.numbers["mixed_poorly"] < 0.05 * fits


def test_a_check_that_raises_costs_only_itself(bundled, monkeypatch):
    def residuals(fit):
        raise ZeroDivisionError("no luck")

    monkeypatch.setattr(hb.checks, "residuals", residuals)
    checks = hb.checks.quick(bundled)
    assert checks["residuals"].verdict == "warn" and "no luck" in checks["residuals"].sentence
    assert [name for name, check in checks.items() if "error" in check.numbers] == ["residuals"]
    assert {"convergence", "loo", "prior_sensitivity"} <= set(checks)


def test_pareto_k_is_that_of_arviz(bundled):
    theirs = az.loo(bundled.tree, var_name="surveyed", pointwise=True).pareto_k
    np.testing.assert_allclose(left_out.predicted(bundled)["pareto_k"], theirs, atol=0.01)
