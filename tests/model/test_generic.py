"""The generic model, on herds of any size and with any kind of data."""

import numpy as np
import pandas as pd
import pytest
from conftest import fitted, prior_draw
from scipy import special, stats

import harpbayes as hb
from harpbayes.inference import density

pytestmark = pytest.mark.filterwarnings(
    "error::harpbayes.DataWarning", "ignore::harpbayes.ConvergenceWarning"
)
SHORT = {"chains": 2, "draws": 300, "retry": False}
YEARS = np.arange(1990, 2021)


def herd(times=1, *, surveys=True, counts=True, **settings):
    """A made-up herd of about 600 seals, which grows by 3% a year."""
    hunt = {"year": YEARS, "source": "all", "pups": 6 * times, "older": 3 * times}
    tables = {"removals": pd.DataFrame(hunt)}
    size = pd.Series(times * 400 * 1.03 ** (YEARS - 1990), YEARS)
    if surveys:
        pups = (size[[1995, 2003, 2011, 2019]] * [0.2, 0.22, 0.19, 0.21]).rename("pups")
        tables["surveys"] = pups.rename_axis("year").reset_index().assign(cv=0.1)
    if counts:
        seen = (size[[1992, 2000, 2007, 2014, 2020]] * [0.6, 0.7, 0.62, 0.68, 0.65]).rename("count")
        tables["counts"] = seen.rename_axis("year").reset_index().assign(cv=0.1)
    return hb.load_stock(tables, model="generic", **settings)


@pytest.fixture(scope="module")
def small():
    return fitted("small-herd", herd())


def test_it_needs_no_editing_for_a_small_herd_and_says_where_its_priors_came_from(small):
    assert small.converged
    assert small.population()["median"].iloc[-1] == pytest.approx(400 * 1.03**30, rel=0.2)
    assert "from the stock's own counts" in small.model.priors["K"].source
    assert any("every rate is assumed" in text for text in small.inputs.assumptions())


@pytest.mark.parametrize("times", [100, pytest.param(10_000, marks=pytest.mark.slow)])
def test_scaling_a_stock_scales_its_results(small, times):
    large = hb.fit(herd(times), seed=1)
    for name in ("population", "K", "adult_survival", "seen_share"):
        ours, theirs = (fit.values(name).reshape(4000, -1)[:, -1] for fit in (small, large))
        theirs = theirs / (times if name in ("population", "K") else 1)
        assert np.median(theirs) == pytest.approx(np.median(ours), abs=0.12 * ours.std()), name
    assert large.pbr().removals == pytest.approx(times * small.pbr().removals, rel=0.05)


def test_its_life_history_obeys_the_documented_equations():
    stock = herd()
    draw, likelihood = prior_draw(stock, "generic", N_start=500, K=3000, adult_survival=0.93)
    p = {name: float(value) for name, value in draw.items() if not value.ndim}
    now, then = (draw["numbers"].sel(year=year).values for year in (2000, 2001))
    D = 1 - (now.sum() / 3000) ** 2.4
    assert then[1] == pytest.approx((now[0] - 6) * p["first_year_survival"] * D)
    assert then[5] == pytest.approx((now[4] * 0.93**0.5 - 3 * now[4] / now[1:].sum()) * 0.93**0.5)
    ages = np.arange(31)
    mature = special.expit((ages + 0.5 - p["age_at_first_birth"]) / p["maturity_spread"])
    mature = np.where(ages < 3, 0, np.where(ages >= 10, 1, mature))
    adult = special.expit(special.logit(p["max_pregnancy"]) + float(draw["epsilon"].sel(year=2001)))
    assert then[0] == pytest.approx(p["female_share"] * adult * (mature @ then))
    count, expected = stock.counts.iloc[1], p["seen_share"] * now.sum()
    sd = np.hypot(0.1, p["survey_cv"]) * expected
    assert float(likelihood["counted"][1]) == pytest.approx(
        stats.norm.logpdf(count["count"], expected, sd)
    )


def test_with_counts_alone_the_herd_follows_the_share_that_is_seen():
    totals = [
        hb.fit(herd(surveys=False, priors={"seen_share": {"value": share}}), seed=1, **SHORT)
        .population()["median"]
        .iloc[-1]
        for share in (0.4, 0.8)
    ]
    assert totals[0] / totals[1] == pytest.approx(2, rel=0.05)


def test_stock_toml_overrides_a_prior_and_python_overrides_that():
    stock = herd(priors={"adult_survival": {"prior": "beta", "a": 95, "b": 5}})
    model = hb.load_model("generic")
    assert model.for_stock(stock).priors["adult_survival"].a == 95
    assert model.with_parameters(adult_survival=0.9).for_stock(stock).priors["adult_survival"].value


def test_pregnancy_known_for_adults_alone_is_used_and_the_rest_is_called_assumed():
    samples = pd.DataFrame({"year": YEARS[::3], "age": 8, "examined": 60, "pregnant": 36})
    stock = hb.load_stock(herd().tables | {"pregnancy": samples}, model="generic")
    fit = hb.fit(stock, seed=1, **SHORT)
    assert fit.values("max_pregnancy").mean() == pytest.approx(0.61, abs=0.03)
    assert any("aged 3 to 7 was sampled" in text for text in fit.inputs.assumptions())


def test_counts_are_checked_hindcast_and_simulated(small):
    found = small.check()
    assert not [name for name, check in found.items() if check.verdict == "fail"]
    assert found["hindcast"].table["kind"].tolist() == ["count", "survey", "count"]
    assert found["left_out_surveys"].table["kind"].value_counts().tolist() == [5, 4]
    made = hb.simulate(small, seed=1)
    counts, truth = made.stock.counts, made.truth["population"] * made.truth["seen_share"]
    assert not counts.equals(small.stock.counts)
    np.testing.assert_allclose(counts["count"], truth.sel(year=counts["year"].values), rtol=0.6)


def test_priors_far_out_of_scale_are_warned_of_before_compiling(monkeypatch):
    samples = pd.DataFrame({"year": YEARS[::3], "age": 8, "examined": 60, "pregnant": 36})
    monkeypatch.setattr(density, "prepare", None)
    with pytest.raises(hb.DataWarning, match=r"prior for alpha is out of scale.*--model generic"):
        hb.fit(hb.load_stock(herd().tables | {"pregnancy": samples}), "density-dependent")
