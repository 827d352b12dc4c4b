"""A check that was asked for has a result, or else says why not wherever results are shown."""

import json
import re

import pytest
from conftest import ROOT

import harpbayes as hb
from harpbayes.cli.parser import STUDIES

FITS = ROOT / "tests" / "released" / "23c651f" / "fits"


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def test_every_check_that_an_unconverged_fit_skips_says_so_in_all_three_places(run, tmp_path):
    status, out, errors = run("advise", FITS / "ices.nc", "--check", "all", "--out", tmp_path)
    skipped, html = summary(tmp_path)["skipped_checks"], (tmp_path / "report.html").read_text()
    assert status == 3 and set(skipped) == set(STUDIES)
    for sentence in skipped.values():
        assert "has not converged" in sentence and sentence in errors and sentence in html
    assert not re.search(r"(?i)\bnan\b", out + errors + re.sub("<img.*?>", "", html))


def test_an_ensemble_names_each_member_that_skipped_a_comparison(run, tmp_path):
    errors = run("check", FITS / "ensemble.nc", "--against", "exponential", "--out", tmp_path)[2]
    (sentence,) = summary(tmp_path)["skipped_checks"].values()
    for member in ("density-dependent", "dfo-2023"):
        said = f"{member}: The comparison check was skipped"
        assert said in sentence and said in errors


@pytest.mark.filterwarnings("ignore::harpbayes.DataWarning")
def test_a_check_that_fails_says_why_and_costs_no_other(run, tmp_path, monkeypatch):
    def failing(*_):
        raise hb.InputError("There are too few surveys.")

    monkeypatch.setattr(hb.checks, "retrospective", failing)
    words = ("--check", "retrospective", "--out", tmp_path)
    status, _, errors = run("check", ROOT / "tests" / "released" / "refits.nc", *words)
    said = "The retrospective check could not be made: There are too few surveys."
    assert status == 4 and said in errors
    assert summary(tmp_path)["skipped_checks"] == {"retrospective": said}
    assert "residuals" in summary(tmp_path)["checks"]
