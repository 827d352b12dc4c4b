"""DFO's 2023 model against its published equations and figures."""

import math

import numpy as np
import pytest
from conftest import prior_draw, refusal, replay
from scipy import special, stats

import harpbayes as hb
from harpbayes.inference import density
from harpbayes.model.inputs import Inputs

pytestmark = pytest.mark.filterwarnings("ignore::harpbayes.DataWarning")
LIKELY = {
    "N_start": 4e6, "a0": 1.3, "a1": 0.1, "a2": 0.008, "phiS": 2.5, "thetaS": 0.6, "zeta": 2.0,
    "b1": 2.4, "b2": 0.3, "phiF": 0.5, "thetaF": 0.7, "pup_sigma": 0.5, "sigma": 0.5,
    "hunt_sd": 0.5, "climate_pups": 0.5, "climate_pregnancy": -0.3, "hunt_older": -4.0,
}  # fmt: skip


def test_a_year_obeys_the_published_equations(rich):
    draw, likelihood = prior_draw(rich, "dfo-2023", **LIKELY)
    p, t = {name: float(value) for name, value in draw.items() if not value.ndim}, 2005
    year, climate = draw.sel(year=t), rich.table("climate").set_index("year")["index"]
    n, e, u = year["numbers"].values, float(year["epsilon"]), float(year["pup_effect"])
    N, youngest = n[1:].sum() / 1e6, rich.pregnancy["age"].min()

    def F(a):
        crowding = (p["phiF"] * N) ** p["thetaF"]
        logit = p["b1"] - p["b2"] * max(0, 8 - a) ** 2 - crowding
        return special.expit(logit + p["climate_pregnancy"] * climate[t] + e)

    def g(a):
        return p["a0"] + p["a1"] * max(0, 10 - a) + p["a2"] * max(0, a - 10) ** 2

    assert n[0] == pytest.approx(0.5 * 0.95 * sum(F(a) * n[a] for a in range(youngest, 37)))
    D, births = (p["phiS"] * N) ** p["thetaS"], rich.table("whelping")["births"].to_numpy()
    anomaly = rich.table("ice_anomalies").query("year == @t")["anomaly"].to_numpy()
    ice = np.exp(-7 + 8 * special.expit(draw["psi1"].values - p["psi2"] * anomaly))
    pups = math.exp(-7 + g(0) + D + p["climate_pups"] * climate[t + 1] + u)
    other = [pups + births / births.sum() @ ice]
    other += [math.exp(-7 + g(a) + D * (a + 0.5) ** -p["zeta"]) for a in range(1, 37)]
    hunt = np.exp([float(year["hunting_pups"])] + [float(year["hunting_older"])] * 36)
    left = n * np.exp(-hunt - other)
    np.testing.assert_allclose(
        draw["numbers"].sel(year=t + 1)[1:], [*left[:35], left[35:].sum()], rtol=1e-6
    )

    hunted = (n - left) * hunt / (hunt + other)
    killed = rich.removals.query("year == @t")[["killed_pups", "killed_older"]].sum()
    sd = math.sqrt(math.log(1 + 0.1**2))
    for group, mean in (("pups", hunted[0]), ("older", hunted[1:].sum())):
        seen = stats.lognorm(sd, scale=mean * math.exp(-(sd**2) / 2))
        assert float(likelihood["caught"].sel(catch=f"{t}, {group}")) == pytest.approx(
            seen.logpdf(killed[f"killed_{group}"])
        )
    first = draw["numbers"].sel(year=rich.years[0] - 1, age=slice(1, None))
    assert float(first.sum()) == pytest.approx(4e6)


def test_the_surveys_errors_are_dfos(shared):
    surveys = Inputs(hb.load_stock("nw-atlantic"), hb.load_model("dfo-2023")).surveys
    se = surveys.set_index("year")["se"]
    assert se[[1951, 1960, 1978, 1983, 1990]].tolist() == [129_000, 47_000, 68_000, 66_000, 38_800]


@pytest.mark.slow
def test_it_converges_and_meets_dfos_figures(dfo_2023):
    numbers, totals = dfo_2023.convergence.numbers, dfo_2023.population().set_index("year")
    assert dfo_2023.converged
    assert numbers["divergences"] == 0
    assert totals["mean"][2019] == pytest.approx(4.7e6, abs=0.3e6)
    assert totals.loc[2019, ["lower", "upper"]].tolist() == pytest.approx([3.7e6, 5.7e6], abs=0.4e6)
    assert abs(totals["mean"].idxmax() - 1997) <= 1
    # A rerun of DFO's own code, which is itself above the published peak of 6.6 million.
    assert totals["mean"][1997] == pytest.approx(7.0e6, abs=0.3e6)


@pytest.mark.slow
def test_its_kills_in_seals_give_back_its_herd(dfo_2023):
    again = replay(dfo_2023, 2000).totals.T
    np.testing.assert_allclose(again, dfo_2023.values("population")[:, -20:], rtol=1e-4)


@pytest.mark.slow
def test_its_tac_is_a_number_of_seals(dfo_2023):
    hunted, spared = (dfo_2023.project(catch, "dfo-2014", years=2) for catch in (50_000, 0))
    assert hunted.table()["mean"].iloc[0] == spared.table()["mean"].iloc[0]
    assert float(hunted.draws["catch"][..., 0].mean()) == pytest.approx(50_000, rel=0.01)
    # Most of those pups would have died anyway.
    assert 0 < (spared.table()["mean"] - hunted.table()["mean"]).iloc[1] < 50_000


def test_a_stock_that_lacks_a_table_is_refused_before_compiling(rich, monkeypatch):
    monkeypatch.setattr(density, "prepare", None)
    for table in ("age_samples", "climate", "ice_anomalies"):
        stock = hb.load_stock({name: rows for name, rows in rich.tables.items() if name != table})
        for model in ("dfo-2023", "state-space"):
            assert f"needs rows of {table}" in refusal(hb.fit, stock, model)


def test_a_simulation_makes_new_catches_about_the_true_kill(rich):
    made = hb.simulate(rich, "dfo-2023", truth=LIKELY, seed=1)
    killed = made.stock.removals.groupby("year")[["killed_pups", "killed_older"]].sum()
    errors = np.log(killed.to_numpy() / made.truth["kill"].values[1:])
    assert errors.std() == pytest.approx(0.1, rel=0.3)
