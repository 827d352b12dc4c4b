"""The ICES model and its stocks."""

import numpy as np
import pytest
from conftest import fitted

import harpbayes as hb
from harpbayes.posterior.posterior import flat

pytestmark = pytest.mark.filterwarnings("ignore::harpbayes.DataWarning")


@pytest.mark.parametrize("name", ["white-sea", "greenland-sea-hooded"])
def test_ices_stocks_converge_near_their_mode(shared, name):
    fit = fitted("hooded" if "hooded" in name else name, name)
    assert fit.model.name == "ices"
    assert hb.checks.convergence(fit).verdict == "pass"
    table = hb.classic.ices(name).beside(fit)
    assert (abs(table["posterior_median"] - table["mode"]) < table["se"]).all()
    x = np.array([[float(fit.posterior[n][0, 0])] for n in ("N_start", "M", "M0")])
    theirs = hb.classic.ices_mode._numbers(fit.inputs, x)[:-1, :, 0]
    np.testing.assert_allclose(fit.posterior["numbers"][0, 0], theirs, rtol=1e-5)


def test_the_three_catch_options(shared, hooded):
    fit = fitted("white-sea", "white-sea")
    options = fit.catch_options().set_index("option")["catch"]
    older = flat(fit.project(options["equilibrium"], years=16).draws["numbers"])[..., 1:].sum(
        axis=-1
    )
    assert np.median(older[:, -1] / older[:, 0]) == pytest.approx(1, abs=0.01)
    assert fit.project(options["N70"]).table()["p_N70"].iloc[-1] == pytest.approx(0.8, abs=0.02)
    assert options["PBR"] == pytest.approx(0.03 * fit.pbr().n_min, abs=1)
    assert (fit.advise().basis, hooded.advise().basis) == ("recovery", "closure")
    # The stock is data poor, so it gets the smaller of PBR and the model's catch.
    assert fit.advise().advised < options["PBR"]
    assert not fit.stock.warnings


def test_another_stock_in_the_ices_layout(tmp_path):
    files = {
        "catch_data.dat": "".join(f"{year} 400 150\r" for year in range(1990, 2021)),
        "pup_production.dat": "# year estimate cv\n2000 2600 .15\n2010 2900 .12\n2019 3300 .1\n",
        "fecundity.dat": "2005 0.8 0.05\n",
        "grey.ogi": "Age P1\n"
        + "".join(f"{age} {min(max(age - 3, 0) / 3, 1):.2f}\n" for age in range(1, 11)),
        "grey.ogp": "Pstart Pstop\n2000 2005\n",
        "priors.dat": "10000 5000\n0.1 0.04\n0.3 0.1\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    fit = hb.fit(tmp_path, seed=1)
    assert fit.converged
    assert fit.pups()["mean"].iloc[-2] == pytest.approx(3300, rel=0.1)
    fit.report(tmp_path / "report.html")
    assert not any(
        word in (tmp_path / "report.html").read_text()
        for word in ("Greenland", "canada", "Atlantic")
    )


def test_an_ar1_in_pregnancy_lets_the_white_sea_fit_follow_its_fall(shared):
    def late_misses(fit):
        late = fit.stock.surveys.query("year > 2003")
        fitted_pups = fit.pups().set_index("year")["median"][late["year"]].to_numpy()
        return np.abs(fitted_pups / late["pups"] - 1).mean()

    model = hb.load_model("ices").with_parts(pregnancy_persistence=True)
    in_runs = hb.fit("white-sea", model, seed=1, chains=2, draws=300, retry=False)
    assert late_misses(in_runs) < 0.1 < late_misses(fitted("white-sea", "white-sea"))


@pytest.mark.slow
def test_an_ar1_in_pregnancy_converges_though_no_sample_fixes_the_rates(shared):
    model = hb.load_model("ices").with_parts(pregnancy_persistence=True)
    assert hb.fit("greenland-sea-harp", model, seed=2).converged
