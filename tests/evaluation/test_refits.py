"""The manager who refits: what it is shown, what it cannot see, and how good its quick fits are."""

from dataclasses import replace

import numpy as np
import pytest
from conftest import ROOT, refusal

import harpbayes as hb
from harpbayes.checks import Study
from harpbayes.evaluation.herds.sources import sources
from harpbayes.evaluation.managers import refit
from harpbayes.evaluation.managers.rules import Verdict
from harpbayes.evaluation.running import jobs, loop
from harpbayes.inference import warm
from harpbayes.model.inputs import Inputs

HERE = Study(workers=0, progress=False)
REFIT = hb.Strategy(name="refit", rule="recent", assessment="refit")
BASE = hb.Trial(name="base")


class Bench:
    """One job of the loop, taken apart."""

    def __init__(self, fit, strategy, replicates=2, years=12, plans="recent"):
        self.source = sources({"true": fit}, hb.load_plans(plans), replicates, years, 1)[0]
        self.setup = jobs.Setup.of(strategy, self.source)
        ((_, self.part),) = jobs.Runner([self.source], HERE).parts(self.source, strategy)

    def run(self, trial=BASE, herds=None, manager=None):
        part, setup = self.part._replace(herds=herds or self.part.herds), self.setup
        observer, own = jobs.watchers(part, setup, trial)
        levels = self.source.levels(setup.rule.plans)
        watching = observer, manager or own
        return loop.run(part.herds, trial, setup.strategy, setup.timetable, levels, watching)


class Clerk:
    """A manager who files the data, and leaves the advice to another or keeps to one catch."""

    def __init__(self, manager=None):
        self.manager, self.filed = manager, []

    def assess(self, data, year, last_tac):
        self.filed.append((data, year, last_tac))
        if self.manager is None:
            return Verdict.fixed(100_000.0, len(last_tac))
        return self.manager.assess(data, year, last_tac)


def with_another_future(herds, first):
    """The same herds until row `first`, and then other luck in everything."""

    def changed(array):
        return np.concatenate([array[:first], 0.8 * array[first:][::-1]])

    herd = herds.future.herd
    yearly = {name: changed(each) for name, each in herd.arrays.items() if name in herd.YEARLY}
    future = replace(herds.future, herd=herd.replace(**yearly))
    return replace(herds, future=future, survey_luck=changed(herds.survey_luck))


@pytest.mark.parametrize("assessment", ["perfect", "estimate", "refit"])
def test_the_manager_cannot_see_the_future(bundled, assessment):
    bench = Bench(bundled, REFIT.replace(assessment=assessment))
    usual = bench.run()
    # TACs are set in rows 0, 5 and 10.
    trial = hb.Trial(name="later", from_year=7, kill=2, K=0.8, die_off=0.3, survey_bias=0.7)
    other = bench.run(trial, with_another_future(bench.part.herds, 6))
    np.testing.assert_array_equal(other.tac[:10], usual.tac[:10])
    assert (usual.tac[5] != usual.tac[0]).any()
    assert (other.tac[10] < usual.tac[10]).all()


def test_the_manager_cannot_see_the_truth(bundled, tmp_path):
    bench = Bench(bundled, REFIT, years=7)
    clerk = Clerk(jobs.watchers(bench.part, bench.setup, BASE)[1])
    usual = bench.run(manager=clerk)

    # Half the herd dies after the last survey, which no data show.
    unseen = bench.run(hb.Trial(name="unseen", die_off=0.5, from_year=6))
    np.testing.assert_array_equal(unseen.tac, usual.tac)
    assert (unseen.population[5] < 0.6 * usual.population[5]).all()

    # Another manager, who has only files of the data, gives the same advice.
    own = clerk.manager
    outsider = refit.Refitter(own.rule, own.model, own.first_seed, own.seeds)
    for row, (stocks, year, last_tac) in zip((0, 5), clerk.filed, strict=True):
        for index, stock in enumerate(stocks):
            assert max(t["year"].max() for t in stock.tables.values() if "year" in t) == year - 1
            stock.save(tmp_path / f"{year}-{index}")
        read = [hb.load_stock(tmp_path / f"{year}-{index}") for index in range(len(stocks))]
        verdict = outsider.assess(read, year, last_tac)
        np.testing.assert_array_equal(verdict.if_rich, usual.tac[row])


@pytest.mark.filterwarnings("ignore::harpbayes.DataWarning")
def test_the_data_are_the_truth_as_sampled(tmp_path):
    fit = hb.load_fit(ROOT / "tests" / "released" / "state-space.nc")
    sizes = {"pregnancy_samples": 50_000, "age_samples": 700, "survey_cv": 0.001}
    strategy = REFIT.replace(model=fit.model, survey_interval=4, **sizes)
    bench, clerk = Bench(fit, strategy, plans="dfo-2014"), Clerk()
    trial = hb.Trial(name="hidden", kill=1.3, survey_bias=1.5)
    course = bench.run(trial, manager=clerk)
    earlier, (stock, _), first = clerk.filed[-2][0][0], clerk.filed[-1][0], fit.years[-1] + 1
    count = stock.years[-1] - first + 1

    for name in ("removals", "surveys", "pregnancy", "age_samples", "climate", "ice_anomalies"):
        assert stock.until(earlier.years[-1]).table(name).equals(earlier.table(name))
        assert stock.table(name)["year"].max() == stock.years[-1]
    removals = stock.removals.query("year >= @first")
    quota = removals[removals["source"] == stock.quota_source]
    np.testing.assert_allclose(quota["pups"] + quota["older"], course.catch[:count, 0], atol=1)
    greenland = removals.query("source == 'greenland'")
    assert (greenland["pups"] + greenland["older"]).between(66_000, 92_000).all()
    assert (greenland["reported_older"] == 0.5).all()
    assert (
        stock.table("age_samples").query("year >= @first").groupby("year")["count"].sum() == 700
    ).all()
    # The true rates are a past year's, so crowding leaves them as they are.
    rates = stock.pregnancy.query("year >= @first")["rate"].to_numpy().reshape(count, -1)
    np.testing.assert_allclose(
        rates, bench.part.herds.future.herd.pregnancy[:count, :, 0], atol=0.01
    )

    # It is a stock like any other, which the model takes.
    stock.save(tmp_path)
    assert len(Inputs(hb.load_stock(tmp_path), fit.model).years) == len(fit.years) + count


def test_surveys_find_the_pups_with_the_trials_bias(bundled):
    bench, clerk = Bench(bundled, REFIT.replace(survey_cv=0.001)), Clerk()
    bench.run(hb.Trial(name="high", survey_bias=1.5), manager=clerk)
    surveys = clerk.filed[-1][0][1].surveys.query("year > 1990")
    pups = bench.part.herds.future.run(np.full(12, 100_000.0))[0].numbers[[4, 9], 0, 1]
    assert surveys["year"].tolist() == [1995, 2000]
    np.testing.assert_allclose(surveys["pups"], 1.5 * pups, rtol=0.005)
    np.testing.assert_allclose(surveys["se"], 0.001 * 1.5 * pups, rtol=1e-5)


def test_the_first_tac_is_the_advice(bundled):
    advice = bundled.advise("recent")
    tac = hb.evaluate(bundled, REFIT, replicates=2, years=2, study=HERE).draws["tac"]
    # The refit has a quarter of the fit's draws, and so twice its error.
    assert float(tac.mean()) == pytest.approx(
        advice.tac.catch, abs=3 * np.sqrt(5) * advice.tac.mcse
    )


@pytest.mark.slow
def test_quick_refits_give_the_tacs_of_full_ones(bundled):
    found = hb.evaluate(bundled, REFIT, replicates=3, years=11, verify=3, study=HERE)
    rows = found.verification
    assert len(rows) == 3 and rows["full_converged"].all()
    np.testing.assert_array_equal(rows["quick_tac"], found.draws["tac"].values[0, 0, -1])
    for name in ("tac", "total"):
        error = np.hypot(rows[f"quick_{name}_mcse"], rows[f"full_{name}_mcse"])
        assert ((rows[f"quick_{name}"] - rows[f"full_{name}"]).abs() < 3 * error).all()
        assert (error < 0.15 * rows[f"full_{name}"]).all()


@pytest.mark.parametrize("fault", ["does not mix", "raises"])
def test_failed_refits_are_counted_and_handled_as_stated(bundled, monkeypatch, fault):
    real = warm.refit

    def failing(inputs, seed, draws, start):
        if inputs.years[-1] != 1995:
            return real(inputs, seed, draws, start)
        if fault == "raises":
            raise hb.InputError("the data are impossible")
        return warm.WarmDraws({}, False, start)

    monkeypatch.setattr(warm, "refit", failing)
    strategies = [REFIT, REFIT.replace(name="close", on_failure="close", max_change=0.1)]
    found = hb.evaluate(bundled, strategies, replicates=2, years=7, study=HERE)
    kept, closed = found.draws["tac"].values[0]
    assert kept[0].all() and (kept == kept[0]).all()
    assert closed[:5].all() and not closed[5:].any()
    assert found.table()["failed_refits"].tolist() == [2, 2]
    assert "2 of 4 refits failed" in str(found)


def test_a_survey_that_finds_no_herd_closes_the_hunt(bundled):
    course = Bench(bundled, REFIT, years=7).run(hb.Trial(name="gone", die_off=1, from_year=2))
    assert course.tac[4].all() and not course.tac[5:].any()
    assert not course.failed[5].any()


def test_a_chain_that_drifts_or_diverges_has_not_mixed():
    totals, calm = np.exp(np.random.default_rng(1).normal(size=(199, 30))), np.zeros(199, bool)
    assert warm.has_mixed(totals, calm)
    assert not warm.has_mixed(totals * np.exp(np.linspace(0, 3, 199))[:, None], calm)
    assert not warm.has_mixed(totals, np.arange(199) < 20)
    assert not warm.has_mixed(np.ones((199, 30)), calm)


def test_the_managers_model_may_be_another(bundled):
    other = REFIT.replace(name="other", model="exponential")
    found = hb.evaluate(bundled, [REFIT, other], replicates=2, years=6, study=HERE)
    assert not found.table()["failed_refits"].any()
    # Both saw the same data at first, and drew the same random numbers.
    assert found.replicates().groupby("replicate")["log_error"].nunique().tolist() == [2, 2]
    for model, words in (
        ("state-space", "needs rows of"),
        ("cadigan-shelton", "does not simulate"),
    ):
        assert words in refusal(hb.evaluate, bundled, REFIT.replace(model=model), study=HERE)
