"""Several models as one: their weights, their mixture, and what is saved and said."""

import json
import subprocess
import sys

import arviz as az
import numpy as np
import pandas as pd
import pytest
from conftest import edit, fitted, refusal
from scipy import integrate, stats

import harpbayes as hb
from harpbayes.assessment.weights import stacked
from harpbayes.inference import sample
from harpbayes.posterior.posterior import flat

BOTH = ["density-dependent", "exponential"]
SHORT = {"seed": 1, "draws": 40, "tune": 40, "chains": 2, "progress": False}


@pytest.fixture(scope="module")
def other():
    model = hb.load_model().with_structure(oldest_age=20).with_parameters(gamma=6, theta=1)
    return fitted("bundled-other", None, model.replace(name="other"))


@pytest.fixture(scope="module")
def pair(bundled, other):
    return hb.fit(None, [bundled, other], seed=1, progress=False)


@pytest.fixture(scope="module")
def folder(pair, tmp_path_factory):
    pair.check()
    path = tmp_path_factory.mktemp("ensemble")
    pair.save(path / "fit.nc")
    return path


def test_stacking_equals_the_integral():
    scores = np.array([[-10.0, -11.0], [-12.0, -9.5], [-8.0, -14.0], [-7.0, -7.5]])

    def support(w):
        return np.prod(np.exp(scores + 10) @ [w, 1 - w])

    whole = integrate.quad(support, 0, 1)[0]
    found = stacked(scores).iloc[0]
    assert found["weight"] == pytest.approx(
        integrate.quad(lambda w: w * support(w), 0, 1)[0] / whole, abs=0.003
    )
    assert integrate.quad(support, 0, found["lower"])[0] / whole == pytest.approx(0.025, abs=0.003)


@pytest.mark.parametrize("surveys", [3, 20])
def test_a_model_that_misses_every_survey_is_silenced_only_slowly(surveys):
    found = stacked(np.tile([-10.0, -500.0], (surveys, 1))).iloc[1]
    exact = stats.beta(1, surveys + 1)
    assert found.tolist() == pytest.approx([exact.mean(), *exact.interval(0.95)], abs=0.005)


def test_the_weights_come_from_the_members_hindcasts(pair):
    table = pair.weights.set_index("model")
    for name, member in pair.members.items():
        hindcast = hb.checks.hindcast(member).numbers["log_score"]
        assert table["log_score"][name] == pytest.approx(hindcast)
        assert len(pair.sources[name][0]) / 4000 == pytest.approx(table["weight"][name], abs=0.001)
    assert table["weight"].sum() == pytest.approx(1)
    assert (table["upper"] - table["lower"] > 0.5).all()


def test_each_draw_keeps_its_own_dynamics_and_reference(pair):
    mixed = pair.project(150_000, "dfo-2025").draws
    for name, (places, own) in pair.sources.items():
        alone = pair.members[name].project(150_000, "dfo-2025", seed=pair.seed).draws
        for quantity in ("population", "pups", "catch", "reference"):
            np.testing.assert_allclose(flat(mixed[quantity])[places], flat(alone[quantity])[own])
    assert len(np.unique(mixed["reference"])) == 2


def test_the_mixtures_risk_is_the_weighted_risk_of_its_members(bundled, other):
    mixed = hb.fit(None, [bundled, other], weights=[3, 1], seed=1, progress=False)
    catch = mixed.tac().catch
    each = [member.project(catch).probability().value for member in (bundled, other)]
    assert 0.75 * each[0] + 0.25 * each[1] == pytest.approx(0.8, abs=0.015)
    only = hb.fit(None, [bundled, other], weights=[0, 1], seed=1, progress=False)
    assert only.advise().advised == other.advise().advised


def test_each_advice_is_risked_under_each_model(pair):
    advice = pair.advise()
    assert len(advice.cross_risk) == 3 * 2
    for row in advice.cross_risk.itertuples():
        kept = pair.members[row.true_model].project(row.catch).probability()
        assert row.p_miss_objective == pytest.approx(1 - kept.value, abs=0.006)
        assert row.catch == advice.members.get(row.advice_of, advice).advised


@pytest.mark.filterwarnings("ignore::harpbayes.DataWarning")
def test_an_ensembles_other_advice_lies_between_its_members(pair):
    tables = pair.stock.tables
    del tables["catch_at_age"]
    rows = {"removals": tables["removals"].tail(1), "surveys": tables["surveys"].tail(1)}
    tables |= {n: pd.concat([tables[n], row.assign(year=1991)]) for n, row in rows.items()}
    newer = hb.load_stock(tables)
    for figure in (
        lambda fit: fit.triggers(newer).surveys["predicted"].item(),
        lambda fit: fit.catch_options()["catch"][0],
        lambda fit: fit.tac_table(pup_shares=[0.5], pregnancy=[5])["tac"].item(),
        lambda fit: fit.pbr().removals,
    ):
        low, high = sorted(map(figure, pair.members.values()))
        assert 0.98 * low <= figure(pair) <= 1.02 * high


@pytest.mark.filterwarnings("ignore::harpbayes.ConvergenceWarning")
def test_a_member_that_has_not_converged_gets_no_weight(bundled, tmp_path):
    failed = hb.fit(None, "exponential", **SHORT)
    with pytest.warns(hb.ConvergenceWarning, match="gets no weight"):
        mixed = hb.fit(None, [bundled, failed], weights="equal", seed=1, progress=False)
    assert (mixed.weights["weight"].tolist(), mixed.converged) == ([1, 0], True)
    assert mixed.tac().catch == bundled.tac().catch
    mixed.report(tmp_path / "report.html")
    summary = (tmp_path / "report.html").read_text(encoding="utf-8").split('id="data"')[0]
    assert "exponential has not converged, and so gets no weight" in summary


def test_an_ensemble_is_saved_whole_and_arviz_opens_each_member(pair, folder):
    again = hb.load_fit(folder / "fit.nc")
    assert isinstance(again, hb.Ensemble)
    pd.testing.assert_frame_equal(again.weights, pair.weights)
    assert again.advise("dfo-2025").numbers() == pair.advise("dfo-2025").numbers()
    for name, member in again.members.items():
        mean = az.summary(member.tree, var_names=["M"], round_to="none")["mean"].item()
        assert mean == pytest.approx(pair.members[name].values("M").mean())


def test_advice_from_a_saved_ensemble_needs_no_sampler(pair, folder, tmp_path, monkeypatch):
    monkeypatch.setenv("COLUMNS", "100")
    code = (
        "import sys; from harpbayes.cli import main\n"
        "status = main(['advise', sys.argv[1], '--out', sys.argv[2]])\n"
        "sys.exit(status or 'pymc' in sys.modules)"
    )
    done = subprocess.run(
        [sys.executable, "-c", code, folder, tmp_path], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    first_page = done.stdout.split("\n\n")[0]
    assert len(first_page.splitlines()) <= 16
    assert all(
        words in first_page for words in (*pair.members, "Advice for 1991", "Zone", "limits trust")
    )
    found = json.loads((tmp_path / "summary.json").read_text())
    assert found["advice"]["advised"] == pair.advise().advised
    for name, member in found["members"].items():
        assert {"weight", "population", "advice", "checks"} <= member.keys()
        assert member["advice"]["advised"] == pair.members[name].advise().advised


def test_the_command_line_projects_an_ensemble_or_one_member(run, pair, folder, tmp_path):
    for fit, words in ((pair, ()), (pair.members["other"], ("--member", "other"))):
        assert run("project", folder, "--catch", 1e5, *words, "--out", tmp_path)[0] == 0
        found = json.loads((tmp_path / "summary.json").read_text())["pups"]["2005"]["mean"]
        assert found == pytest.approx(fit.project(1e5).table()["pups"].iloc[-1])
    errors = run("project", folder, "--catch", 1, "--member", "othr", "--out", tmp_path)[2]
    assert "Did you mean 'other'?" in errors


def test_stock_toml_names_models_and_weights(run, template, tmp_path):
    named = 'model = ["generic", "exponential"]\nweights = [1, 3]'
    edit(template / "stock.toml", 'model = "generic"', named)
    out = tmp_path / "out"
    assert run("fit", template, "--draws", 20, "--tune", 20, "--workers", 0, "--out", out)[0] == 3
    assert hb.load_fit(out / "fit.nc").weights["weight"].tolist() == [0.25, 0.75]
    assert not (out / "studies").exists()


@pytest.mark.filterwarnings("ignore::harpbayes.ConvergenceWarning")
def test_an_interrupted_run_resumes_with_the_same_seed(run, tmp_path, monkeypatch):
    usual, begun = sample.sample, []

    def interrupted_once(kind, inputs, options, **others):
        begun.append((inputs.spec.name, options.seed))
        if len(begun) == 2:
            raise KeyboardInterrupt
        return usual(kind, inputs, options, **others)

    monkeypatch.setattr(sample, "sample", interrupted_once)
    words = ["fit", "--model", BOTH[0], "--model", BOTH[1], "--draws", 20, "--tune", 20]
    words += ["--workers", 0, "--out", tmp_path]
    assert [run(*words)[0], run(*words)[0]] == [130, 3]
    seed = hb.load_fit(tmp_path / "fit.nc").seed
    assert begun == [(name, seed) for name in (*BOTH, BOTH[1])]


@pytest.mark.filterwarnings("ignore::harpbayes.ConvergenceWarning")
@pytest.mark.parametrize("where", ["processes", "dask"])
def test_members_fitted_side_by_side_are_as_if_fitted_alone(where):
    if where == "processes":
        mixed = hb.fit(None, BOTH, **SHORT)
    else:
        distributed = pytest.importorskip("distributed")
        local = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
        with distributed.LocalCluster(n_workers=1, **local) as cluster:
            study = hb.checks.Study(scheduler=cluster.scheduler_address, progress=False)
            mixed = hb.fit(None, BOTH, study=study, **SHORT)
    alone = hb.fit(None, "exponential", **SHORT)
    assert np.array_equal(mixed.members["exponential"].values("M"), alone.values("M"))
    assert not mixed.converged
    assert "HAS NOT CONVERGED" in str(mixed.advise())


def test_what_cannot_be_an_ensemble_is_refused_before_sampling(bundled, pair, monkeypatch):
    monkeypatch.setattr(sample, "sample", pytest.fail)
    assert "named twice" in refusal(hb.fit, None, ["exponential", "exponential"])
    assert "a number for each" in refusal(hb.fit, None, BOTH, weights=[1])
    assert "none below 0" in refusal(hb.fit, None, BOTH, weights=[-1, 2])
    assert "Did you mean 'exponential'?" in refusal(hb.fit, None, BOTH, weights={"exponental": 1})
    assert "for an ensemble" in refusal(hb.fit, None, "exponential", weights="equal")
    assert "ends in 1990" in refusal(hb.fit, bundled.stock.until(1985), [bundled, "exponential"])
    assert "age_samples" in refusal(hb.fit, None, ["exponential", "state-space"])
    assert "--member" in refusal(hb.checks.retrospective, pair)


def test_a_refused_ensemble_leaves_no_folder(run, tmp_path):
    words = ("--model", "exponential", "--model", "state-space", "--out", tmp_path / "out")
    assert run("assess", *words)[0] == 2
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::harpbayes.DataWarning")
def test_the_true_model_gains_weight_as_surveys_are_added():
    """Two models whose herds grow at different rates, each the truth of two stocks."""
    years = np.arange(1981, 2021)
    base = hb.load_model("exponential").replace(
        structure={"pregnancy": "rates", "start": "stable", "oldest_age": 10},
        parameters={"N_start": hb.Prior(prior="normal", mean=1e6, sd=2e5), "M": 0.1, "gamma": 3},
    )
    models = {f"M = {M}": base.with_parameters(M=M) for M in (0.1, 0.105)}
    tables = {
        "removals": pd.DataFrame({"year": years, "source": "hunt", "pups": 1000, "older": 100}),
        "pregnancy": pd.DataFrame({"year": years, "age": 5, "examined": 50, "rate": 0.5}),
    }
    weights = {}
    for count in (4, 16, 40):
        surveyed = np.linspace(1981, 2020, count).round()
        surveys = pd.DataFrame({"year": surveyed, "pups": 2e5, "se": 1e4})
        design, found = hb.load_stock(tables | {"surveys": surveys}), []
        for seed, truth in enumerate([*models] * 2):
            made = hb.simulate(design, models[truth], seed=seed).stock
            fits = {n: hb.fit(made, m, seed=seed, progress=False) for n, m in models.items()}
            mixed = hb.fit(made, fits, seed=seed, progress=False)
            found.append(mixed.weights.set_index("model")["weight"][truth])
        weights[count] = np.mean(found)
    assert 0.5 < weights[4] < weights[16] < weights[40] > 0.75, weights
