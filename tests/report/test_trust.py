"""What stands beside the advice, and that no later failure costs the fit."""

import html
import json
import re

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT, fitted

import harpbayes as hb
from harpbayes.advice import answer
from harpbayes.report import page, pictures
from harpbayes.report.checked import Checked
from harpbayes.report.contents import Contents

DOUBT = "fails to predict its surveys"


@pytest.fixture(autouse=True)
def _no_pictures(monkeypatch):
    monkeypatch.setattr(pictures, "drawn", lambda draws: [pictures.Picture("data:")] * len(draws))


def sections(fit, path):
    fit.report(path / "report.html")
    parts = re.split(r'<h2 id="(\w+)">', (path / "report.html").read_text(encoding="utf-8"))
    return dict(zip(parts[1::2], map(html.unescape, parts[2::2]), strict=True))


@pytest.fixture(scope="module")
def mistyped(bundled):
    surveys = bundled.stock.surveys
    surveys.loc[surveys["year"] == 1990, "pups"] *= 3
    return fitted("survey-tripled", bundled.stock.with_tables({"surveys": surveys}, "mistyped"))


def test_a_model_that_misses_its_surveys_never_shows_its_tac_alone(mistyped, bundled, tmp_path):
    assert "has not been checked" in str(mistyped.tac())
    said = sections(mistyped, tmp_path)
    assert DOUBT in re.search(r'class="headline">.*', said["summary"]).group()
    assert "1990" in re.search(r'class="limits"><li>.*?</li>', said["summary"]).group()
    mistyped.save(tmp_path / "fit.nc")
    again = hb.load_fit(tmp_path / "fit.nc")
    for shown in (again.tac(), again.advise(), again.project(1e5), said["projections"]):
        assert DOUBT in str(shown)
    assert DOUBT not in "".join(sections(bundled, tmp_path).values()) + str(bundled.advise())


def test_an_ensemble_names_the_member_that_misses(mistyped, bundled, tmp_path):
    members = {"right": bundled, "mistyped": mistyped}
    mixed = hb.fit(None, members, weights=[3, 1], seed=1, progress=False)
    summary = sections(mixed, tmp_path)["summary"]
    assert f"mistyped (25% of the weight) {DOUBT}" in summary
    assert "mistyped was fitted to other data" in summary
    assert "The models advise from" in re.search(r'class="limits"><li>.*?</li>', summary).group()


@pytest.mark.filterwarnings("ignore::harpbayes.ConvergenceWarning")
def test_a_model_that_ignores_data_names_the_command_that_would_use_them(rich):
    fit = hb.fit(rich, "density-dependent", seed=1, draws=20, tune=20, chains=2, progress=False)
    said = " ".join(Contents(fit.advise(), Checked(fit, {}), stock_words="mine").first_page())
    assert "ignores the stock's age_samples, climate, ice_anomalies" in said
    assert "harpbayes assess mine --model dfo-2023 --model state-space" in said


def test_the_report_names_unseen_cohorts_and_both_mortalities(tmp_path):
    fit = hb.load_fit(ROOT / "tests" / "released" / "state-space.nc")
    said, last = sections(fit, tmp_path)["fit"], fit.years[-1]
    young = fit.values("numbers")[:, -1, :8].sum(axis=1) / fit.values("population")[:, -1]
    assert (
        f"born in {last - 7} to {last} survived. Those cohorts are {np.median(young):.0%}" in said
    )
    assert f"{np.median(fit.values('M')):.2g} a year in the prime of life" in said
    assert "weighted by their numbers" in said


@pytest.mark.filterwarnings("ignore::harpbayes.ConvergenceWarning")
def test_a_thin_stock_gets_pbr_from_its_count_and_is_told_what_is_prior(tmp_path):
    tables = {
        "removals": {"year": range(2010, 2021), "source": "hunt", "pups": 0, "older": 5},
        "counts": {"year": [2019], "count": 1000, "se": 200},
    }
    stock = hb.load_stock({name: pd.DataFrame(rows) for name, rows in tables.items()})
    fit = hb.fit(stock, "generic", seed=1, draws=40, tune=40, chains=2, progress=False)
    said = sections(fit, tmp_path)
    # N_min = 1000 / exp(0.842 sqrt(ln 1.04)) = 846, and 6% of that is 50.8.
    assert "by PBR as the stock is data poor: a landed catch of at most 50" in said["summary"]
    assert "are the priors', and not findings" in said["summary"]
    for words in ("stock's own counts", "every rate is assumed", "largely their priors", "a count"):
        assert words in said["fit"]


@pytest.mark.parametrize(
    ("module", "name", "lost"),
    [(hb.checks, "quick", None), (answer, "advise", "advice"), (page, "render", "report")],
)
def test_no_later_failure_costs_the_fit(run, bundled, tmp_path, monkeypatch, module, name, lost):
    bundled.save(tmp_path / "earlier.nc")
    monkeypatch.setattr(module, name, lambda *_, **__: 1 / 0)
    out = tmp_path / "out"
    status, _, errors = run("assess", "--model", tmp_path / "earlier.nc", "--out", out)
    found = json.loads((out / "summary.json").read_text())
    assert (status, "Traceback" in errors) == (4, False)
    assert "ZeroDivisionError" in found["errors"][0]
    assert hb.load_fit(out / "fit.nc").population().equals(bundled.population())
    assert ("advice" in found, (out / "report.html").exists()) == (lost != "advice", lost is None)
