"""The strategies file, the command and its report, and where the work runs."""

import json
import re

import pandas as pd
import pytest
from conftest import refusal

import harpbayes as hb
from harpbayes.checks import Study
from harpbayes.evaluation.running import jobs

HERE = Study(workers=0, progress=False)
RULE = '[[strategies]]\nname = "a"\nrule = "pbr"\n'


@pytest.fixture(scope="module")
def saved(bundled, tmp_path_factory):
    folder = tmp_path_factory.mktemp("fit")
    bundled.save(folder / "fit.nc")
    return folder


@pytest.mark.parametrize("name", ["default", "refits", "robustness", "surveys"])
def test_shipped_strategies_can_be_printed_and_read_back(run, tmp_path, name):
    assert f"{name}: " in run("strategies")[1]
    (tmp_path / "copy.toml").write_text(run("strategies", name)[1])
    assert hb.load_strategies(tmp_path / "copy.toml") == hb.load_strategies(name)
    keys = hb.load_strategies(name).to_dict()
    assert hb.evaluation.Strategies(**keys).to_dict() == keys


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (RULE + "survey_intervall = 3", "line 4: strategies.0.survey_intervall: there is no such"),
        (RULE + "survey_cv = 10", "line 4"),
        (RULE + "objective = { probabilty = 0.9 }", "Did you mean 'probability'?"),
        (RULE + "catch = 1000", 'catch is for rule = "constant"'),
        (RULE + 'model = "generic"', 'model is for assessment = "refit"'),
        (RULE + "pregnancy_samples = -1", "a whole number of seals"),
        (
            RULE.replace("pbr", "recent") + "pregnancy_samples = [1, 2]",
            "a number for each of the ages",
        ),
        (RULE + RULE, "two strategies are called 'a'"),
        (RULE.replace("pbr", "dfo-2024"), "Did you mean 'dfo-20"),
        (RULE + '[[trials]]\nname = "base"', "two trials are called 'base'"),
        (RULE + '[[trials]]\nname = "x"\ndie_off = 30', "line 6"),
        (
            RULE + '[[trials]]\nname = "x"\nkill = 2\nfrom_year = 31',
            "after the 30 that are simulated",
        ),
        (RULE + '[tune]\nstrategy = "b"\nbetween = [0, 1]', "there is no 'b'"),
        (RULE + '[tune]\nstrategy = "a"\nbetween = [2, 1]', "[lowest, highest]"),
        (
            RULE + '[tune]\nstrategy = "a"\nsetting = "years"\nbetween = [5, 9]',
            "does not use years",
        ),
        (RULE + '[tune]\nstrategy = "a"\nsetting = "recovery_factor"\nbetween = [0, 1]', "between"),
        ("strategies = []", "the list is empty"),
        ('name = "empty"', "strategies: this key is missing"),
    ],
)
def test_a_bad_strategies_file_gets_one_clear_message(bundled, tmp_path, text, words):
    (tmp_path / "s.toml").write_text(text)
    assert words in refusal(hb.evaluate, bundled, tmp_path / "s.toml", study=HERE)


def test_files_are_found_beside_the_strategies_file(bundled, tmp_path):
    (tmp_path / "strict.toml").write_text("[objective]\nprobability = 0.95\n")
    (tmp_path / "s.toml").write_text(RULE.replace("pbr", "strict.toml"))
    (named,) = hb.load_strategies(tmp_path / "s.toml").strategies
    same = hb.Strategy(name="b", rule="recent", objective={"probability": 0.95})
    lax = same.replace(name="c", objective={"probability": 0.5})
    found = hb.evaluate(bundled, [named, same, lax], replicates=10, years=3, study=HERE)
    first, second, third = found.table()["mean_catch"]
    assert first == second < third


@pytest.mark.parametrize(
    ("strategies", "size", "words"),
    [
        ("default", {"replicates": 10**9}, "the limit of 20,000"),
        ("default", {"years": 10**6}, "the limit of 500"),
        ("default", {"replicates": 0}, "from 2 to"),
        ("default", {"replicates": 20_000, "years": 500}, "at most 4,000"),
        ("robustness", {"replicates": 10_000, "years": 100}, "simulated years in all"),
        ("refits", {"replicates": 10_000}, "180,000 refits, over the limit of 100,000"),
        ("default", {"verify": 2}, "verify needs a strategy"),
    ],
)
def test_sizes_past_the_limits_are_refused_before_a_fit_is_read(strategies, size, words):
    assert words in refusal(hb.evaluate, "no such fit", strategies, **size)


def test_the_command_writes_tables_a_summary_and_a_report(run, saved, tmp_path):
    flags = ("--replicates", 30, "--years", 10, "--seed", 3, "--out", tmp_path)
    status, out, errors = run("evaluate", saved, *flags)
    assert status == 0 and "30 true herds" in out and "Managing [" in errors
    summary = json.loads((tmp_path / "summary.json").read_text())
    found = summary["strategies"]
    assert list(found) == ["no-catch", "constant", "pbr", "dfo-2014", "dfo-2025"]
    assert found["no-catch"]["mean_catch"] == 0 < found["pbr"]["mean_catch"]
    assert all(found["no-catch"]["p_below_n70"] <= each["p_below_n70"] for each in found.values())
    assert all(each["p_below_n30"] <= each["p_below_n70"] for each in found.values())
    rows = pd.read_csv(tmp_path / "tables" / "replicates.csv").query("strategy == 'pbr'")
    assert rows["mean_catch"].mean() == pytest.approx(found["pbr"]["mean_catch"])
    assert len(pd.read_csv(tmp_path / "tables" / "trajectories.csv")) == 5 * 10
    html = (tmp_path / "report.html").read_text()
    assert html.count('<img src="data:') == 2 and "could not be drawn" not in html
    assert not (tmp_path / "studies").exists()
    # Its own results may be replaced, and a fit's may not.
    assert run("evaluate", saved / "fit.nc", *flags, "--quiet")[::2] == (0, "")
    assert json.loads((tmp_path / "summary.json").read_text()) == summary
    status, _, errors = run("evaluate", saved, "--out", saved)
    assert status == 2 and "this holds a fit" in errors
    assert "has no such model" in run("evaluate", saved, "--member", "x", "--out", tmp_path)[2]


def test_the_report_has_every_section_and_escapes_names(bundled, tmp_path):
    hostile = "<script>x</script> $\\frac{x$ {{ 7*7 }}"
    found = hb.evaluate(
        {"one": bundled, hostile: bundled},
        hb.Strategy(name=hostile, rule="pbr"),
        trials=[hb.Trial(name=hostile, K=0.5)],
        tune=hb.Tune(strategy=hostile, between=[0.5, 6], survey_intervals=[2, 4]),
        replicates=20,
        years=8,
        study=HERE,
    )
    found.report(tmp_path / "report.html", findings=[hostile])
    html = (tmp_path / "report.html").read_text()
    assert re.findall('<h2 id="(.*?)"', html) == [
        "results",
        "truths",
        "trials",
        "surveys",
        "assumptions",
    ]
    assert html.count('<img src="data:') == 5 and "<script" not in html and "{{ 7*7 }}" in html
    assert "Did you mean 'base'?" in refusal(found.plot, trial="Base")
    assert len(found.trajectories("one")) == 2 * 8


def test_an_interrupted_run_resumes_with_the_same_results(bundled, tmp_path, monkeypatch):
    def run(study, **changes):
        return hb.evaluate(bundled, **{"replicates": 6, "years": 7, "study": study} | changes)

    real, done = jobs.loop.run, []

    def counted(*arguments):
        done.append(1)
        if len(done) == 3:
            raise KeyboardInterrupt
        return real(*arguments)

    whole, study = run(HERE), Study(workers=0, folder=tmp_path, progress=False)
    monkeypatch.setattr(jobs.loop, "run", counted)
    with pytest.raises(KeyboardInterrupt):
        run(study)
    assert run(study).draws.identical(whole.draws)
    assert len(done) == 3 + 3
    # Nothing is taken over by a run that differs, or by a function, which may have changed.
    for changes in ({"seed": 9}, {"replicates": 5}, {"plans": "dfo-2025"}):
        done[:] = [1] * 3
        run(study, **changes)
        assert len(done) == 3 + 5
    for catch in (1, 2):
        own = hb.Strategy(name="own", rule=lambda _, catch=catch: catch)
        assert run(study, strategies=own).table()["mean_catch"][0] == pytest.approx(catch)


@pytest.mark.slow
def test_processes_and_dask_give_the_same_results(bundled):
    distributed = pytest.importorskip("distributed")
    strategies = [
        hb.Strategy(name="own", rule=lambda assessed: 0.02 * assessed.n_min),
        hb.Strategy(name="estimate", rule="dfo-2025"),
        hb.Strategy(name="refit", rule="dfo-2014", assessment="refit"),
    ]

    def run(**where):
        study = Study(progress=False, **where)
        return hb.evaluate(bundled, strategies, replicates=5, years=6, study=study).draws

    here = run(workers=0)
    assert run(workers=1).identical(here)
    local = {
        "n_workers": 1,
        "threads_per_worker": 2,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with distributed.LocalCluster(**local) as cluster:
        assert run(scheduler=cluster.scheduler_address).identical(here)
