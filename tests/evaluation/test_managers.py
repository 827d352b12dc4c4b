"""What a manager can know and when, the error of its surveys, and the limit on its TAC."""

import json
import re
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT, fitted
from hypothesis import given, settings
from hypothesis import strategies as st

import harpbayes as hb
from harpbayes.checks import Study
from harpbayes.evaluation.herds.sources import sources
from harpbayes.evaluation.managers.rules import Verdict
from harpbayes.evaluation.running import jobs, loop

HERE = Study(workers=0, progress=False)
CASES, FITS = ROOT / "tests" / "cases", ROOT / "tests" / "released" / "23c651f" / "fits"
MODELS = sorted(path.stem for path in FITS.glob("*.nc") if path.stem != "ensemble")
YEARS = 9
pytestmark = pytest.mark.filterwarnings("ignore::harpbayes.DataWarning")


@cache
def stored(name):
    return hb.load_fit(FITS / f"{name}.nc")


@pytest.fixture(scope="module")
def herd():
    """About 60,000 seals, surveyed in 2020, of which 1,000 a year are landed."""
    short = {"draws": 50, "tune": 100, "chains": 2, "cores": 1, "retry": False}
    return fitted("made-up-herd", CASES / "die-off-seen-early" / "herd", **short)


def evaluate(fit, strategies, **options):
    return hb.evaluate(fit, strategies, **{"replicates": 20, "years": 8, "study": HERE} | options)


class Spy:
    """A manager who notes all that it is told, and hands it on or keeps to one catch."""

    def __init__(self, manager=None):
        self.manager, self.told = manager, []

    def assess(self, data, year, last_tac):
        self.told.append(data)
        if self.manager is None:
            return Verdict.fixed(100.0, len(last_tac))
        return self.manager.assess(data, year, last_tac)


@cache
def job(model, strategy):
    source = sources({model: stored(model)}, hb.load_plans(), 2, YEARS, 1)[0]
    ((_, part),) = jobs.Runner([source], HERE).parts(source, strategy)
    return part, jobs.Setup.of(strategy, source), source.levels(source.plans)


def managed(model, strategy, trial, other_luck_from=YEARS):
    """The course, and what was told. From one row on, the true years may be other ones."""
    part, setup, levels = job(model, strategy)
    rows = [*range(other_luck_from), *range(YEARS - 1, other_luck_from - 1, -1)]
    future = part.herds.future
    herds = replace(part.herds, future=replace(future, herd=future.herd.during(rows)))
    observer, manager = jobs.watchers(part._replace(herds=herds), setup, trial)
    spy = Spy(None if strategy.refits else manager)
    return loop.run(herds, trial, strategy, setup.timetable, levels, (observer, spy)), spy.told


def first_row_that_could_know(model, strategy, trial):
    surveyed = np.flatnonzero(job(model, strategy)[1].timetable.surveyed)
    return min([*(surveyed[surveyed >= trial.from_year - 1] + 1), YEARS])


TRIALS = st.builds(
    hb.Trial,
    name=st.just("unseen"),
    from_year=st.just(1) | st.integers(1, YEARS),
    die_off=st.sampled_from([0.3, 0.6]),
    survey_bias=st.sampled_from([0.5, 1.0]),
    kill=st.sampled_from([1.0, 2.0]),
    pup_survival=st.sampled_from([0.5, 1.0]),
    poor_ice_chance=st.sampled_from([0.0, 1.0]),
)
BASE = hb.Trial(name="base")


def two_percent(assessed):
    return 0.02 * assessed.population


@pytest.mark.parametrize("model", MODELS)
@settings(max_examples=12)
@given(st.sampled_from(["pbr", "recent", two_percent]), st.sampled_from([1, 4]), TRIALS)
def test_no_tac_changes_before_a_survey_could_have_shown_why(model, rule, interval, trial):
    strategy = hb.Strategy(name="a", rule=rule, survey_interval=interval)
    usual, other = (
        managed(model, strategy, BASE)[0],
        managed(model, strategy, trial, trial.from_year - 1)[0],
    )
    row = first_row_that_could_know(model, strategy, trial)
    np.testing.assert_array_equal(other.tac[:row], usual.tac[:row])
    assert row == YEARS or (other.tac[row] != usual.tac[row]).all()


@pytest.mark.parametrize("model", MODELS)
@settings(max_examples=4)
@given(TRIALS)
def test_no_data_for_a_refit_change_before_a_survey_could_have_shown_why(model, trial):
    refitted = "density-dependent" if model == "cadigan-shelton" else model
    strategy = hb.Strategy(name="a", rule="pbr", assessment="refit", survey_interval=4)
    strategy = strategy.replace(model=refitted)
    usual, other = (managed(model, strategy, each)[1] for each in (BASE, trial))
    assessed = np.flatnonzero(job(model, strategy)[1].timetable.assessed)
    row = first_row_that_could_know(model, strategy, trial)
    same = [ours[0] == theirs[0] for ours, theirs in zip(usual, other, strict=True)]
    assert same == (assessed < row).tolist()


def test_a_trial_that_begins_after_the_survey_leaves_the_next_tac_as_it_was(herd):
    tac = evaluate(herd, CASES / "die-off-seen-early" / "rules.toml", years=11).draws["tac"]
    base, die_off, doubled = tac.isel(strategy=0)
    for trial in (die_off, doubled):
        np.testing.assert_array_equal(trial.sel(year=slice(2030)), base.sel(year=slice(2030)))
    assert (die_off.sel(year=2031) < base.sel(year=2031)).all()
    np.testing.assert_allclose(doubled.sel(year=2031), 2 * base.sel(year=2031), rtol=0.02)


def test_an_exact_estimate_carried_forward_gives_the_tac_of_perfect_knowledge():
    """Nothing in this future is random, and this model adds no error to a survey."""
    plans = hb.load_plans().changed(pregnancy=1, ice_survival=1.0, n_max=4e6)
    rule = hb.Strategy(name="estimate", rule="recent", objective={"n_max": 4e6, "r_max": 1})
    both = [rule.replace(survey_cv=1e-9), rule.replace(name="perfect", assessment="perfect")]
    estimate, perfect = evaluate(stored("exponential"), both, plans=plans).draws["tac"].values[0]
    assert (perfect[0] != perfect[-1]).any()
    np.testing.assert_allclose(estimate, perfect, atol=1000)


def test_an_estimate_has_the_whole_error_of_the_models_surveys(herd):
    seen = []
    strategy = hb.Strategy(
        name="look", rule=lambda told: seen.append(told) or 0, survey_cv=0.05, survey_interval=1
    )
    true = evaluate(herd, strategy, replicates=100, years=41).draws["population"].values[0, 0]
    totals, least = np.reshape([(a.population, a.n_min) for a in seen], (41, 100, 2)).T
    whole = np.hypot(0.05, herd.values("survey_cv"))
    assert ((totals.T[1:] / true[:-1] - 1) / whole).std() == pytest.approx(1, abs=0.04)
    # The manager allows for it: 0.8416 SDs below the median is the 20th percentile.
    np.testing.assert_allclose(
        np.log(totals / least)[:, 0], 0.8416 * np.sqrt(np.log1p(whole**2)), 1e-4
    )


def test_a_refit_of_a_herd_that_was_counted_once_takes_pbr_from_the_count():
    tables = {
        "removals": {"year": range(2010, 2021), "source": "hunt", "pups": 0, "older": 5},
        "counts": {"year": [2019], "count": 1000, "se": 200},
    }
    stock = hb.load_stock({name: pd.DataFrame(rows) for name, rows in tables.items()})
    fit = fitted(
        "counted-once", stock, "generic", draws=20, tune=40, chains=2, cores=1, retry=False
    )
    refit = {"assessment": "refit", "model": "generic"}
    strategies = [hb.Strategy(name=rule, rule=rule, **refit) for rule in ("pbr", "recent")]
    # N_min = 1000 / exp(0.842 sqrt(ln 1.04)) = 846, and 6% of that is 50.8.
    assert (evaluate(fit, strategies, replicates=2, years=2).draws["tac"] == 50).all()


def test_a_catch_that_varies_has_the_tac_as_its_mean_and_the_stated_cv(herd):
    found = evaluate(herd, CASES / "catch-cv" / "rules.toml", replicates=1000, years=20)
    for catch, cv in zip(found.draws["catch"].values[1:, 0], (0.8, 1), strict=True):
        assert catch.mean() == pytest.approx(500, abs=3 * 500 * cv / np.sqrt(catch.size))
        assert catch.std() / 500 == pytest.approx(cv, rel=0.06)
        assert catch.min() > 0


def test_no_limit_on_change_holds_back_any_rules_closure_in_the_critical_zone(herd):
    limited = {"max_change": 0.1, "assessment": "perfect", "survey_interval": 1}
    strategies = [
        hb.Strategy(name="own", rule=lambda a: 0 if a.zone == "Critical" else 2000, **limited),
        hb.Strategy(name="shipped", rule="recent", **limited),
        hb.Strategy(name="whim", rule=lambda a: 0 if a.year == 2023 else 2000, **limited),
    ]
    crash = hb.Trial(name="crash", die_off=0.85, from_year=3)
    tac = evaluate(herd, strategies, trials=[crash]).draws["tac"]
    assert not tac.sel(trial="crash", year=2023).any()
    # A healthy herd's TAC still falls by only a tenth.
    np.testing.assert_allclose(tac.sel(trial="base", strategy="whim")[:3, 0], [1100, 1210, 1089])


@pytest.mark.parametrize("rule", ["constant", "pbr", "recent"])
def test_the_first_tac_is_within_its_limit_of_the_last_real_catch(herd, rule):
    strategy = hb.Strategy(name="a", rule=rule, max_change=0.1, multiplier=3)
    first = evaluate(herd, strategy).draws["tac"].values[0, 0, 0]
    assert first.min() >= 900 and first.max() == pytest.approx(1100)


def test_fits_of_different_data_are_warned_of_wherever_results_are_shown(run, herd, tmp_path):
    herd.save(tmp_path / "fit.nc")
    flags = ("--replicates", 4, "--years", 3, "--workers", 0, "--out", tmp_path / "out")
    _, out, errors = run("evaluate", tmp_path, FITS / "ices.nc", *flags)
    warnings = json.loads((tmp_path / "out" / "summary.json").read_text())["warnings"]
    for text in (out, errors, " ".join(warnings), (tmp_path / "out" / "report.html").read_text()):
        assert "The fits are of different data: generic is of made-up herd" in text
    same = evaluate([stored("state-space"), stored("dfo-2023")], hb.Strategy(name="a", rule="none"))
    assert "different data" not in str(same)


def test_a_dead_herd_and_a_closed_hunt_print_no_nan(tmp_path):
    strategies = [hb.Strategy(name=rule, rule=rule) for rule in ("none", "pbr", "recent")]
    tune = hb.Tune(strategy="pbr", between=[1, 2], trial="gone", survey_intervals=[3])
    gone = hb.Trial(name="gone", die_off=1)
    fits = [stored("state-space"), stored("dfo-2023")]
    found = evaluate(fits, strategies, trials=[gone], tune=tune, replicates=2)
    found.save(tmp_path)
    shown = [str(found), *((tmp_path / n).read_text() for n in ("summary.json", "report.html"))]
    assert not re.search(r"(?i)\bnan\b", re.sub("<img.*?>", "", " ".join(shown)))
