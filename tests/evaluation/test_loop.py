"""The loop against projections, a plain loop, and what each rule and trial must do."""

import numpy as np
import pytest
from conftest import ROOT, fitted, refusal

import harpbayes as hb
from harpbayes.advice import control
from harpbayes.checks import Study
from harpbayes.dynamics.herd import with_births
from harpbayes.evaluation import wade
from harpbayes.evaluation.herds.truth import TrueHerds
from harpbayes.evaluation.running import jobs, measures
from harpbayes.evaluation.running.loop import Course
from harpbayes.evaluation.running.search import Curve

HERE = Study(workers=0, progress=False)
CONSTANT = hb.Strategy(name="constant", rule="constant", catch=150_000)


def evaluate(fit, strategies, **options):
    return hb.evaluate(fit, strategies, **{"replicates": 40, "years": 12, "study": HERE} | options)


def base(found, name):
    """[strategy, year, replicate]."""
    return found.draws[name].sel(trial="base").values


@pytest.fixture(scope="module")
def with_every_part():
    return hb.load_fit(ROOT / "tests" / "released" / "state-space.nc")


@pytest.fixture(scope="module")
def competing(rich):
    """Too short a run to converge, which its dynamics do not need."""
    model = hb.load_model("dfo-2023").with_structure(oldest_age=20)
    settings = {"draws": 15, "tune": 30, "chains": 2, "max_depth": 4, "retry": False}
    return fitted("competing-briefly", rich.since(2005), model, **settings)


@pytest.fixture(params=["bundled", "with_every_part", "competing"])
def truth(request):
    return request.getfixturevalue(request.param)


@pytest.mark.parametrize(
    "changes", [{}, {"pregnancy": "model", "make_up_with_older": True, "ice_survival": [0.1, 1]}]
)
def test_with_a_fixed_catch_the_loop_is_a_projection(truth, changes):
    plans = hb.load_plans().changed(years=12, implementation_error=[1, 1.2], **changes)
    projected = truth.project(hb.Plan.constant(150_000), plans)
    count = len(truth.values("population"))
    found = evaluate(truth, CONSTANT, replicates=count, plans=plans)
    for name in ("population", "catch"):
        expected = projected.draws[name].values.reshape(count, -1).T
        np.testing.assert_allclose(base(found, name)[0], expected, rtol=1e-10)
    last = 1 - projected.above("N70")[..., -1].mean()
    assert found.summary()["strategies"]["constant"]["p_below_n70"] == pytest.approx(last)


def test_the_first_years_pregnancy_rates_give_its_pups(truth):
    from harpbayes.evaluation.herds.sources import sources

    plans = hb.load_plans().changed(pregnancy="model")
    herds = sources({"truth": truth}, plans, 10, 3, 1)[0].herds
    herd = herds.future.herd
    born = with_births(
        herd.start[0, 1:], herds.future.first_rates, herd.first_age, herd.pups_per_pregnancy
    )
    np.testing.assert_allclose(born[0], herd.start[0, 0], rtol=1e-6)  # draws are kept to 7 digits


def test_strategies_and_trials_share_their_random_numbers(bundled, monkeypatch):
    monkeypatch.setattr(jobs, "_PROJECTED", 19 * 40)  # so that they span several jobs
    same = hb.Strategy(name="same", rule=lambda _: 150_000, survey_interval=3)
    found = evaluate(bundled, [CONSTANT, same], replicates=90, trials=[hb.Trial(name="nothing")])
    totals = found.draws["population"].values.reshape(4, -1)
    assert (totals == totals[0]).all()
    other = evaluate(bundled, CONSTANT, replicates=90, seed=2)
    assert (base(other, "population")[0, -1] != base(found, "population")[0, -1]).all()


TRIALS = [
    hb.Trial(name="kill", kill=1.5, from_year=4),
    hb.Trial(name="pups", pup_survival=0.7, from_year=4),
    hb.Trial(name="K", K=0.7, from_year=4),
    hb.Trial(name="ice", poor_ice_chance=1, poor_ice_survival=0.6, from_year=4),
    hb.Trial(name="die-off", die_off=0.3, from_year=5),
]


def test_each_trial_harms_the_herd_from_its_year_on(truth):
    totals = evaluate(truth, CONSTANT, trials=TRIALS).draws["population"].values[:, 0]
    assert (totals[1:, :4] == totals[0, :4]).all()
    assert (totals[1:, 4] < totals[0, 4]).all()
    np.testing.assert_allclose(totals[-1, 4], 0.7 * totals[0, 4])


def test_a_hidden_kill_is_a_larger_catch_that_is_not_landed(bundled):
    larger = CONSTANT.replace(name="larger", catch=180_000)
    found = evaluate(bundled, [CONSTANT, larger], trials=[hb.Trial(name="hidden", kill=1.2)]).draws
    hidden, open_ = (found.isel(trial=t, strategy=s) for t, s in ((1, 0), (0, 1)))
    np.testing.assert_allclose(hidden["population"], open_["population"])
    np.testing.assert_allclose(hidden["catch"] * 1.2, open_["catch"])


def test_an_estimate_has_the_stated_error_and_the_trials_bias(bundled):
    seen = []

    def rule(assessed):
        seen.append(assessed)
        return 0

    strategy = hb.Strategy(name="look", rule=rule, survey_cv=0.3, survey_interval=1)
    found = evaluate(bundled, strategy, replicates=200, trials=[hb.Trial(name="b", survey_bias=2)])
    estimates = np.reshape([each.population for each in seen], (2, 12, 200))
    # Each estimate is of the year before, and the first year's survey came before the trial.
    ratios = estimates[:, 1:] / found.draws["population"].values[:, 0, :-1]
    np.testing.assert_array_equal(estimates[1, 0], estimates[0, 0])
    assert ratios[0].mean() == pytest.approx(1, abs=0.02)
    assert ratios[0].std() == pytest.approx(0.3, abs=0.02)
    np.testing.assert_allclose(ratios[1], 2 * ratios[0])
    assert seen[0].n_min == pytest.approx(control.n_min_of_estimate(seen[0].population, 0.3))
    assert (seen[0].year, seen[0].last_tac, seen[200].last_tac) == (1991, None, 0)
    bias, wrong = found.table()[["bias", "wrong_zone"]].to_numpy().T
    first = estimates[:, :1] / bundled.values("population")[10::20, -1]
    np.testing.assert_allclose(1 + bias, np.exp(np.log(np.hstack([first, ratios])).mean((1, 2))))
    assert wrong[0] > 0


def test_perfect_knowledge_never_errs_and_pbr_is_wades_formula(bundled):
    strategy = hb.Strategy(
        name="pbr", rule="pbr", assessment="perfect", objective={"recovery_factor": 0.5}
    )
    plans = hb.load_plans().changed(reported_pups=1, reported_older=1)
    found = evaluate(bundled, strategy, plans=plans)
    assert found.table()[["bias", "wrong_zone"]].abs().max(axis=None) < 1e-12
    tac, totals = base(found, "tac")[0], base(found, "population")[0]
    # The last real survey was in 1990, so the next bear on the TACs of 1996 and 2001.
    assessed_in = [0] * 5 + [5] * 5 + [10] * 2
    np.testing.assert_allclose(tac, 0.5 * 0.12 * 0.5 * totals[assessed_in], rtol=0.011)


def test_a_control_rule_takes_what_its_objective_allows(bundled):
    """One assessment, with perfect knowledge, must run just the risk that it is allowed."""
    once = {"rule": "recent", "assessment": "perfect", "survey_interval": 100, "draws": 49}
    # Such a PBR never binds, and such a recovery is never the laxer test.
    objective = {"probability": 0.6, "years": 10, "r_max": 1, "recovery_years": 2}
    strategy = hb.Strategy(name="once", objective=objective, **once)
    # N_max would grow with this herd for the manager, and not for the judge.
    plans = hb.load_plans().changed(n_max=3e6)
    strategy = strategy.replace(objective=objective | {"n_max": 3e6})
    row = evaluate(bundled, strategy, replicates=400, years=10, plans=plans).table().iloc[0]
    assert row["p_ever_below_n70"] == pytest.approx(0.4, abs=3 * row["p_ever_below_n70_mcse"])


def test_the_tac_changes_within_its_limit_unless_the_hunt_closes(bundled):
    free = hb.Strategy(name="free", rule="dfo-2014", survey_interval=2, survey_cv=0.3)
    strategies = [free, free.replace(name="limited", max_change=0.1)]
    found = evaluate(bundled, strategies, trials=[hb.Trial(name="d", die_off=0.95, from_year=6)])
    tac = base(found, "tac")
    steps = [np.abs(t[1:] / np.where(t[:-1] > 0, t[:-1], np.nan) - 1)[t[1:] > 0] for t in tac]
    assert np.nanmax(steps[0]) > 0.3
    assert np.nanmax(steps[1]) == pytest.approx(0.1)
    assert not found.draws["tac"].values[1, :, 6].any()


def test_a_stock_that_turns_data_poor_is_held_to_pbr(bundled):
    rule = hb.Strategy(name="rule", rule="recent", assessment="perfect", survey_interval=12)
    rule = rule.replace(objective={"recovery_factor": 0.1})
    found = evaluate(bundled, [rule, rule.replace(name="pbr", rule="pbr")])
    by_rule, by_pbr = base(found, "tac")
    assert np.median(by_rule[4] / by_pbr[4]) > 2
    # From 1996 the survey of 1990 is over five years old, and the smaller of the two holds.
    np.testing.assert_array_equal(by_rule[5:], np.minimum(by_rule[4], by_pbr[5:]))


def test_measures_of_courses_worked_by_hand():
    totals = np.array([[8, 8, 8, 8], [6, 2, 8, 6], [8, 8, 6, 2]], float).T
    catch = np.array([[10, 20, 20, 10], [0, 0, 0, 0], [5, 5, 5, 0]], float).T
    estimated, wrong, failed = np.full((3, 4, 3), np.nan)
    estimated[0], wrong[0], failed[0], failed[2] = [2, 2, 2], [1, 0, 0], 0, [0, 1, 0]
    course = Course(totals, catch, catch, estimated, wrong, failed)
    found = measures.summary(measures.scores(course, np.full(3, 10), np.full(3, "one")))
    expected = {
        "p_below_n70": 2 / 3, "p_below_n30": 1 / 3, "p_ever_below_n30": 2 / 3, "p_recovered": 0.5,
        "years_to_recover": 2, "mean_catch": 6.25, "catch_variation": 4 / 9, "years_closed": 5 / 3,
        "bias": 1, "wrong_zone": 1 / 3, "assessments": 6, "failed_refits": 1,
        "mean_catch_mcse": np.std([15, 0, 3.75], ddof=1) / np.sqrt(3),
    }  # fmt: skip
    assert {name: found[name] for name in expected} == pytest.approx(expected)


def test_the_error_is_that_of_repeating_the_run_with_the_same_shares_of_models():
    truths = np.repeat([0, 1], 20)
    runs = np.random.default_rng(1).normal(10 * truths, 1, size=(2000, 40))
    means, errors = np.transpose([measures.mean_and_error(run, truths) for run in runs])
    assert errors.mean() == pytest.approx(means.std(), rel=0.06)


def test_wades_herd_is_logistic():
    future, trial = wade.logistic_future(2, 30), hb.Trial(name="base")
    herds, kill = TrueHerds.of(future, np.ones(2), 1), np.array([0.0, 2e5])
    numbers, rates, plain = future.herd.start, future.first_rates, np.full(2, 3e6)
    for t in range(30):
        _, numbers, rates = herds.step(t, numbers, rates, kill, trial)
        plain = plain + 0.12 * plain * (1 - plain / 1e7) - kill
    np.testing.assert_allclose(numbers.sum(axis=(0, 1)), plain, rtol=1e-6)


def test_validate_reproduces_wades_trials():
    table = hb.classic.validate(["pbr-trials"], progress=False)
    assert table["verdict"].tolist() == ["pass"] * 16


def test_the_tuned_setting_runs_the_stated_risk(bundled):
    tune = hb.Tune(strategy="constant", setting="catch", between=[0, 6e5], survey_intervals=[3, 8])
    best = evaluate(bundled, CONSTANT, tune=tune, replicates=200).tuning
    tuned = CONSTANT.replace(catch=best["setting"][0])
    again = evaluate(bundled, tuned, replicates=200).table().iloc[0]
    assert again["p_below_n70"] == pytest.approx(0.2, abs=0.03)
    assert again["mean_catch"] == pytest.approx(best["mean_catch"][0], rel=0.005)
    assert best["limited_by"].tolist() == ["the risk"] * 2
    # A constant catch has no use for surveys.
    assert best[["catch_gained", "catch_gained_mcse"]].abs().max(axis=None) == 0


def test_noisy_surveys_are_worth_more_when_frequent(bundled):
    strategy = hb.Strategy(name="pbr", rule="pbr", survey_cv=0.5)
    tune = hb.Tune(strategy="pbr", between=[0.5, 4], risk=0.1, survey_intervals=[1, 10])
    best = evaluate(bundled, strategy, tune=tune, replicates=200, years=20).tuning.iloc[0]
    assert best["catch_gained"] > 3 * best["catch_gained_mcse"] > 0


def test_the_best_setting_may_lie_inside_the_safe_range_or_nowhere():
    catch, risk = np.array([[1.0], [3], [2], [1]]), np.array([[0.1], [0.1], [0.1], [0.9]])
    curve = Curve(np.arange(4.0), catch, risk)
    assert curve.best(0.5) == (1, 3, 0.1)
    assert np.isnan(curve.best(0.05)).all()


def test_fits_share_the_replicates_equally_and_members_by_weight(bundled, with_every_part):
    def shares(fits):
        table = evaluate(fits, CONSTANT).table(by_truth=True)
        return dict(zip(table["truth"], table["replicates"], strict=True))

    ensemble = hb.fit(model={"a": bundled, "b": bundled}, weights=[3, 1], progress=False)
    assert shares(ensemble) == {"a": 30, "b": 10}
    assert shares([ensemble, bundled]) == {
        "ensemble: a": 15,
        "ensemble: b": 5,
        "density-dependent": 20,
    }
    assert "end in different years" in refusal(shares, [bundled, with_every_part])


def test_a_functions_bad_answer_is_refused(bundled):
    for answer in (None, -1, np.nan, "many", np.ones(2)):
        strategy = hb.Strategy(name="odd", rule=lambda _, answer=answer: answer)
        assert "Return a number of seals" in refusal(evaluate, bundled, strategy, replicates=2)
