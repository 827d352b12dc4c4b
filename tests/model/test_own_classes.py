"""A user's own part and observation are treated as the shipped ones are."""

import inspect
import subprocess
import sys

import numpy as np
import own
import pandas as pd
import pymc as pm
import pytest
from conftest import ROOT, refusal, short_fit
from scipy import stats

import harpbayes as hb
from harpbayes.checks import Study
from harpbayes.future.future import draw_future
from harpbayes.future.years import ProjectedYears
from harpbayes.model.inputs import Inputs
from harpbayes.posterior.draws import PlainDraws
from harpbayes.posterior.observed import herd_by_row

pytestmark = pytest.mark.filterwarnings("ignore::harpbayes.DataWarning")
CLASSES, HERE = [own.Arrivals, own.Moult], Study(workers=0, progress=False)


@pytest.fixture(scope="module")
def bare():
    """As it is opened where its classes are not defined."""
    return short_fit("own", own.stock(), own.model(), draws=500, chains=4, tune=300)


@pytest.fixture(scope="module")
def path(bare, tmp_path_factory):
    bare.save(path := tmp_path_factory.mktemp("own") / "fit.nc")
    return path


@pytest.fixture(scope="module")
def fit(path):
    return hb.load_fit(path, own=CLASSES)


def test_the_fit_finds_the_truth_of_a_plain_loop(fit):
    found = fit.parameters().set_index("parameter")
    assert found["lower"]["arriving"] < own.ARRIVING < found["upper"]["arriving"] < 0.03
    true, population = own.true_herd()[0].sum(axis=1), fit.population()
    assert ((population["lower"] < true) & (true < population["upper"])).all()


def test_its_likelihood_is_the_stated_one(fit):
    rows, draw = fit.stock.table("moult"), fit.tree["posterior"].dataset.isel(chain=0, draw=0)
    expected = draw["ashore"] * (draw["population"] - draw["pups"]).sel(year=rows["year"].values)
    spread = 1 + 0.05**2
    np.testing.assert_allclose(
        fit.tree["log_likelihood"]["moult"][0, 0],
        stats.lognorm.logpdf(rows["seen"], np.log(spread) ** 0.5, scale=expected / spread**0.5),
        atol=1e-3,
    )


def test_every_check_is_made_and_the_hindcast_predicts_its_rows(fit):
    checks = fit.check()
    assert [name for name, check in checks.items() if "error" in check.numbers] == []
    assert checks["hindcast"].table["year"].tolist()[-3:] == [2018, 2020, 2020]
    for name in ("posterior_predictive", "loo", "left_out_surveys", "hindcast", "residuals"):
        assert "moult" in checks[name].table.to_string(), name


def test_a_mistyped_row_of_its_table_fails_a_check_that_names_it():
    rows = own.stock().table("moult")
    wrong = own.stock().with_table(
        "moult", rows.assign(seen=rows["seen"].mask(rows["year"] == 2008, 3 * rows["seen"]))
    )
    fit = hb.fit(wrong, own.model(), draws=300, tune=200, chains=2, cores=1, seed=1, progress=False)
    check = hb.checks.posterior_predictive(fit)
    assert check.verdict == "fail" and "moult" in check.sentence


def test_the_arrivals_go_on_in_a_projection(fit):
    first = fit.project(0, years=1, seed=1, recent_years=1).table()["mean"][0]
    last, arriving = fit.values("numbers")[:, -1], fit.values("arriving")
    alive = (last - [50, 0, 0, 0, 0, 0, 0]) * np.exp([-0.6] + [-0.2] * 6)
    by_hand = alive.sum(axis=1) + 0.4 * alive[:, 5:].sum(axis=1) + arriving * 32_000
    assert first == pytest.approx(by_hand.mean(), rel=1e-3)


def test_simulations_triggers_and_the_loop_ask_the_class(fit):
    made = hb.simulate(fit, seed=1)
    older = (made.truth["population"] - made.truth["pups"]).sel(year=own.YEARS[::2])
    errors = np.log(made.stock.table("moult")["seen"] / (made.parameters["ashore"] * older.values))
    assert 0.02 < errors.std() < 0.08 and abs(errors.mean()) < 0.05

    low = pd.DataFrame({"year": [2021], "seen": 300, "error": 0.05})
    newer = fit.stock.with_table("moult", pd.concat([fit.stock.table("moult"), low]))
    assert fit.triggers(newer, seed=1).surveys["percentile"].item() < 0.1

    closed = hb.Strategy(name="closed", rule="none")
    totals = hb.evaluate(fit, closed, replicates=50, years=3, study=HERE).draws["population"]
    projected = fit.project(0, years=3, seed=1).table()["mean"]
    np.testing.assert_allclose(totals.mean("replicate").values.ravel()[:3], projected, rtol=0.05)


def test_without_its_classes_it_reports_and_says_what_it_needs(path, tmp_path):
    script = f"""
import harpbayes as hb
fit = hb.load_fit({str(path)!r})
fit.report({str(tmp_path / "report.html")!r})
try:
    fit.project(0)
except hb.InputError as error:
    print(error)
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert "Arrivals" in done.stdout and "own=" in done.stdout
    page = (tmp_path / "report.html").read_text()
    assert all(
        words in page for words in ("share that arrives", "share ashore", "moult", "Arrivals")
    )


def test_the_report_shows_it_beside_the_advice(fit, tmp_path):
    fit.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert all(words in page for words in ("share that arrives", "moult: the data", "TAC"))


def test_a_class_that_was_edited_since_the_fit_is_refused(path):
    class Arrivals(own.Arrivals):
        def yearly(self, terms, years):
            terms.add_arrivals(years.parameter("arriving") * years.column("abroad", "pups"), age=2)

    said = refusal(lambda: hb.load_fit(path, own=[Arrivals, own.Moult]).project(0))
    assert "Arrivals does not give the numbers of this fit" in said


def as_in_a_notebook(path):
    """The fit, with classes that no other process can import."""
    scope = {"__name__": "__main__"}
    exec(inspect.getsource(own), scope)
    return hb.load_fit(path, own=[scope["Arrivals"], scope["Moult"]])


def test_the_retrospective_refits_it_on_a_worker_process(path):
    study = Study(workers=1, progress=False)
    check = hb.checks.retrospective(as_in_a_notebook(path), study, peels=1)
    assert abs(check.numbers["mohns_rho"]) < 0.1


@pytest.mark.slow
def test_the_hindcast_refits_it_on_dask(path):
    distributed = pytest.importorskip("distributed")
    fit = as_in_a_notebook(path)
    with distributed.LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None) as cluster:
        study = Study(scheduler=cluster.scheduler_address, progress=False)
        there = hb.checks.hindcast(fit, study, surveys=1)
    assert there.table.equals(hb.checks.hindcast(fit, HERE, surveys=1).table)


def test_a_datum_added_in_pymc_is_checked_and_reported(tmp_path):
    with hb.build_model(own.stock(), own.model()) as model:
        tags = pm.Normal("tag_loss", 0.1, 0.01)
        pm.Normal("tag_study", tags, 0.05, observed=0.1 + 6 * np.hypot(0.05, 0.01))
    short = {"draws": 300, "tune": 200, "chains": 2, "cores": 1, "progress": False}
    fit = hb.fit(own.stock(), own.model(), pymc_model=model, seed=1, **short)
    check = hb.checks.posterior_predictive(fit)
    assert check.verdict == "fail" and "tag_study" in check.sentence
    assert "tag_loss" in fit.parameters()["parameter"].tolist()
    fit.report(tmp_path / "report.html")
    assert all(name in (tmp_path / "report.html").read_text() for name in ("tag_loss", "tag_study"))


def test_a_column_and_a_parameter_may_have_the_same_name():
    class Moult(own.Moult):
        parameters = {"moult_error": own.Moult.parameters["ashore"]}

        def expected(self, herd):
            return herd.column("error") * 0 + herd.parameter("moult_error") * herd.population

    model = hb.build_model(own.stock(), own.model().replace(extensions=[own.Arrivals, Moult]))
    assert model["moult_error"] in model.free_RVs
    assert model["moult_error_data"].get_value().tolist() == [0.05] * 13


@pytest.mark.parametrize(
    "abroad",
    [lambda years: 20_000 + 500 * (years - years[0]), lambda _: own.true_herd()[1]],
    ids=["counted from the first year at hand", "of the fitted years alone"],
)
def test_a_series_that_would_begin_again_in_a_projection_is_refused(path, abroad):
    class Arrivals(own.Arrivals):
        def yearly(self, terms, years):
            terms.add_arrivals(years.parameter("arriving") * years.data(abroad(years.years)), age=1)

    assert "each year or row by itself" in refusal(hb.load_fit, path, own=[Arrivals, own.Moult])


def test_a_row_that_depends_on_the_other_rows_is_refused(path):
    class Moult(own.Moult):
        def expected(self, herd):
            return super().expected(herd) * herd.column("year")[0] / 1996

    assert "Moult does not give" in refusal(hb.load_fit, path, own=[own.Arrivals, Moult])


def test_a_change_to_pregnancy_that_was_edited_in_since_the_fit_is_refused(path):
    class Arrivals(own.Arrivals):
        def yearly(self, terms, years):
            super().yearly(terms, years)
            terms.add_to_pregnancy(-0.5)

    assert "Arrivals does not give" in refusal(hb.load_fit, path, own=[Arrivals, own.Moult])


@pytest.mark.parametrize("lag", [1, -2])
def test_a_lagged_column_is_never_taken_as_zero(fit, lag):
    stock = fit.stock.with_table("abroad", pd.DataFrame({"year": own.YEARS - lag, "pups": 7.0}))
    plans = hb.load_plans().changed(recent_years=25).assumptions
    years = ProjectedYears(PlainDraws(Inputs(stock, fit.model), fit.arrays), plans, 5, 1)
    assert (years.column("abroad", "pups", lag) == 7).all()


def test_one_ice_survival_for_all_draws_can_be_projected_for_some(fit):
    class Arrivals(own.Arrivals):
        def yearly(self, terms, years):
            terms.ice_survival = 0.9

    draws = PlainDraws(Inputs(fit.stock, fit.model.with_own(Arrivals)), fit.arrays)
    future = draw_future(draws, hb.load_plans().assumptions, 3, 1).take(np.array([4, 5]))
    assert future.ice_survival.tolist() == [[0.9, 0.9]] * 3


def test_a_part_must_list_the_table_that_it_reads():
    class Arrivals(own.Arrivals):
        tables = ()

    said = refusal(hb.build_model, own.stock(), own.model().with_own(Arrivals))
    assert 'tables = ("abroad",)' in said


@pytest.mark.parametrize("shared_table", ["moult", "surveys"])
def test_two_observations_may_not_share_a_table(shared_table):
    class Summer(own.Moult):
        name, table, parameters = "summer", shared_table, {}

    assert "a table of its own" in refusal(own.model().with_own, Summer)


def test_an_observation_sees_the_kill_of_all_older_seals_where_the_catch_is_by_age():
    stored = hb.load_fit(ROOT / "tests" / "released" / "23c651f" / "fits" / "cadigan-shelton.nc")
    kill = herd_by_row(stored, pd.DataFrame({"year": stored.years})).kill
    np.testing.assert_allclose(kill[1].T, stored.values("kill")[..., 1:].sum(axis=-1))


def test_a_part_that_leaves_the_terms_alone_by_mistake_is_refused():
    class Misspelt(hb.extend.Part):
        name = "misspelt"

        def each_year(self, terms, years):
            terms.add_deaths(0.1)

    class Arrivals(own.Arrivals):
        def yearly(self, terms, years):
            return years.parameter("arriving") * years.column("abroad", "pups")

    assert "yearly(self, terms, years)" in refusal(own.model().with_own, Misspelt)
    assert "in terms" in refusal(hb.build_model, own.stock(), own.model().with_own(Arrivals))
