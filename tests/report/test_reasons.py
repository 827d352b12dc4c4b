"""An ensemble says whose risk it is, and advice of no catch still informs."""

import html
import json
from dataclasses import replace

import numpy as np
import pytest
from conftest import ROOT

import harpbayes as hb
from harpbayes.report import pictures
from harpbayes.report.checked import Checked
from harpbayes.report.contents import Contents

FITS = ROOT / "tests" / "released" / "23c651f" / "fits"
# No herd here can reach 70% of this, and none is below 30% of it.
FAR = 2.8e7
pytestmark = pytest.mark.filterwarnings("ignore::harpbayes.DataWarning")


@pytest.fixture(scope="module")
def ensemble():
    return hb.load_fit(FITS / "ensemble.nc")


@pytest.fixture(scope="module")
def single(ensemble):
    return ensemble.members["density-dependent"]


def test_each_members_risks_are_those_of_its_own_projection(ensemble):
    advice = ensemble.advise(n_max=FAR, ice_survival=0.3)
    table = advice.risk_by_member.set_index("model")
    assert table["weight"].tolist() == pytest.approx([0.6, 0.4, 1])
    for name, member in ensemble.members.items():
        totals = member.project(0, ice_survival=0.3).draws["population"]
        below = float((totals < 0.3 * FAR).any("year").mean())
        assert table["p_below_n30"][name] == pytest.approx(below)
    assert table["p_below_n30"].nunique() == 3
    said = Contents(advice, Checked(ensemble, {})).beside_the_catch[-1]
    assert "below N30" in said and all(name in said for name in ensemble.members)
    assert len(hb.figures.member_projections(advice).collections) == 2


def test_with_one_of_two_members_left_out_the_answer_is_the_others(ensemble):
    advice = ensemble.advise()
    table = Contents(advice, Checked(ensemble, {})).other_weights.set_index("weights")["advised"]
    assert table["as weighed"] == advice.advised
    assert table["without dfo-2023"] == advice.members["density-dependent"].advised
    assert table["without density-dependent"] == advice.members["dfo-2023"].advised
    with pytest.warns(hb.ConvergenceWarning):
        equal = hb.fit(None, ensemble.members, weights="equal", seed=ensemble.seed, progress=False)
    assert table["equal weights"] == equal.advise().advised


def test_a_refit_that_did_not_converge_gives_no_weight_and_no_predicted(bundled, monkeypatch):
    other, real = hb.Fit(bundled.tree.copy()), hb.checks.hindcast
    usual = real(bundled)
    last = int(usual.table["year"].max())

    def hindcast(fit, **_):
        if fit is not other:
            return usual
        lucky = usual.table["log_score"] + 50 * (usual.table["year"] == last)
        table = usual.table.assign(log_score=lucky, lower=0.0, upper=np.inf)
        return replace(usual, table=table, numbers={**usual.numbers, "unconverged": [last]})

    monkeypatch.setattr(hb.checks, "hindcast", hindcast)
    mixed = hb.fit(None, {"sound": bundled, "lucky": other}, seed=1, progress=False)
    assert mixed.weights["weight"].tolist() == pytest.approx([0.5, 0.5], abs=0.005)
    assert f"The refit of lucky for {last} did not converge" in mixed.run["weighing"]
    checked = Checked(mixed, {name: {"hindcast": hindcast(f)} for name, f in mixed.members.items()})
    assert Contents(mixed.advise(), checked).models["Surveys"][1] == f"{last} untested"


def test_advice_of_no_catch_gives_its_reasons_and_the_risks_of_others(
    run, single, tmp_path, monkeypatch
):
    monkeypatch.setattr(pictures, "drawn", lambda draws: [pictures.Picture("data:")] * len(draws))
    out = run("advise", FITS / "density-dependent.nc", "--n-max", FAR, "--out", tmp_path)[1]
    first_page = html.unescape((tmp_path / "report.html").read_text().split('id="data"')[0])
    for words in (
        "N70 (19,600,000 seals)",
        "assumed to go on, landing each year: subsistence 10,000",
    ):
        assert words in out and words in first_page
    assert "PBR would leave a catch of" in first_page and "years to come are like" in first_page

    summary = json.loads((tmp_path / "summary.json").read_text())
    other = summary["advice"]["hunts"][-1]
    # It lands 10,000, which is half of what it kills.
    assert (other["hunt"], other["killed"]) == ("subsistence", pytest.approx(20_000))
    assert other["share_of_herd"] == pytest.approx(20_000 / single.population()["median"].iloc[-1])
    rows = summary["risk_by_pup_share"]
    assert len({row["p_below_n30"] for row in rows}) > 2
    for row in rows[3::4]:
        totals = single.project(row["catch"], pup_share=row["pup_share"]).draws["population"]
        assert row["p_below_n30"] == pytest.approx(float((totals < 0.3 * FAR).any("year").mean()))


def test_a_table_of_tacs_that_are_all_zero_has_the_risks_of_fixed_catches(single):
    table = single.tac_table(n_max=FAR, pup_shares=[0, 1], pregnancy=[5, "model"])
    largest = table.columns[-1]
    catch = float(largest.removeprefix("p_below_n30_at_"))
    for row, rates in zip(table.to_dict("records"), [5, 5, "model", "model"], strict=True):
        totals = single.project(catch, pup_share=row["pup_share"], pregnancy=rates).draws[
            "population"
        ]
        assert row[largest] == pytest.approx(float((totals < 0.3 * FAR).any("year").mean()))
    assert not table["tac"].any() and table[largest].nunique() > 1
    assert single.tac_table(pup_shares=[1], pregnancy=[5]).shape == (1, 5)


def test_a_herd_that_is_healthy_by_being_at_its_largest_is_sized_against_k(single):
    share = np.median(single.values("population")[:, -1] / single.values("K"))
    assert f"whatever its size. Its share of the carrying capacity (K) is {share:.0%}" in str(
        single.advise()
    )
    assert "(K) is not estimated" in str(hb.load_fit(FITS / "ices.nc").advise())
    for changes in ({"n_max": 5e6}, {"reference": "equilibrium"}):
        assert "at its largest" not in str(single.advise(**changes))
