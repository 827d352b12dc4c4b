"""Parts that any model can switch on."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from conftest import prior_draw, refusal
from scipy import special, stats

import harpbayes as hb
from harpbayes.advice.forecast import Forecast
from harpbayes.model import distributions
from harpbayes.model.parts import PARTS
from harpbayes.tape.tracing import UNCOMPILED

pytestmark = pytest.mark.filterwarnings(
    "ignore::harpbayes.DataWarning", "ignore::harpbayes.ConvergenceWarning"
)
GIVEN = {"alpha": 0.6, "K": 2e7, "M": 0.03}


@pytest.fixture(scope="module")
def fed(rich):
    years = np.arange(rich.years[0] - 5, rich.years[-1] + 1)
    prey = pd.DataFrame({"year": years, "name": "capelin", "value": 50 + 10 * np.sin(years)})
    return hb.load_stock(rich.tables | {"covariates": prey})


def with_covariate(**keys):
    return hb.load_model().replace(covariates=[{"name": "capelin", **keys}])


@pytest.mark.parametrize("lag", [0, 3])
def test_a_covariate_acts_after_its_lag_in_standard_deviations(fed, lag):
    felt = np.sin(fed.years - lag)
    change = 0.4 * (felt - felt.mean()) / felt.std(ddof=1)
    draw = prior_draw(fed, with_covariate(on="pups", lag=lag), capelin_pups=0.4, **GIVEN)[0]
    odds = special.logit(1 - np.exp(-draw["pup_mortality"].values))
    np.testing.assert_allclose(odds, special.logit(1 - np.exp(-0.09)) + change, atol=1e-9)

    model = with_covariate(on="pregnancy", lag=lag)
    draw = prior_draw(fed, model, capelin_pregnancy=0.4, **GIVEN)[0]
    D = 1 - (draw["population"].values[:-1] / 2e7) ** 2.4
    expected = special.logit(0.88 * D) + (draw["epsilon"].values + change)[1:]
    np.testing.assert_allclose(special.logit(draw["pregnancy"][1:, -1]), expected, atol=1e-7)


def test_the_climate_part_is_two_covariates(rich):
    slope = hb.Prior("normal", mean=0, sd=0.5)
    by_part = hb.load_model().with_parameters(climate_pregnancy=slope, climate_pups=slope)
    listed = [
        {"name": "climate", "on": on, "lag": lag, "standardise": False}
        for on, lag in (("pregnancy", 1), ("pups", 0))
    ]
    given = GIVEN | {"climate_pregnancy": 0.3, "climate_pups": -0.2, "sigma": 1e-9, "mu": 0.0}
    first, second = (
        prior_draw(rich, model, smooth_sd=1e-9, **given)[0]["numbers"]
        for model in (by_part.with_parts(climate=True), hb.load_model().replace(covariates=listed))
    )
    np.testing.assert_allclose(first, second, rtol=1e-6)


def test_a_covariate_that_the_stock_lacks_is_named(fed):
    model = with_covariate(name="capelan", on="pups")
    assert "Did you mean 'capelin'?" in refusal(hb.fit, fed, model)


def test_a_covariates_slope_is_recovered_and_a_lag_reaches_into_the_projection(fed):
    model = with_covariate(on="pregnancy", lag=2)
    made = hb.simulate(fed, model, truth=GIVEN | {"capelin_pregnancy": 0.6, "sigma": 0.1}, seed=1)
    fit = hb.fit(made.stock, model, seed=2, chains=2, draws=300, retry=False)
    slope = fit.values("capelin_pregnancy")
    assert abs(slope.mean() - 0.6) < 3 * slope.std() < 0.3
    plans = hb.load_plans("dfo-2014").changed(pregnancy="model")
    odds = special.logit(Forecast.of(fit, plans, None).future.herd.pregnancy[:, -1])
    # The first projected row is the last fitted year or the next; either way its prey is known.
    assert odds[0].std() < odds[5].std() / 2


def test_the_ar1_is_a_multivariate_normal_with_decaying_correlations():
    covariance = 0.7**2 * 0.8 ** np.abs(np.subtract.outer(range(6), range(6)))
    effects, value = distributions.AR1.dist(np.zeros(6), 0.7, 0.8), np.sin(np.arange(6.0))
    assert pm.logp(effects, value).eval(mode=UNCOMPILED) == pytest.approx(
        stats.multivariate_normal(cov=covariance).logpdf(value)
    )
    draws = pm.draw(effects, 4000, random_seed=1, mode=UNCOMPILED)
    np.testing.assert_allclose(np.cov(draws.T), covariance, atol=0.04)


def test_every_new_part_is_off_unless_a_file_turns_it_on():
    bare = hb.ModelSpec.parse(hb.load_model("exponential").to_dict() | {"parts": {}}, "copy")
    # Good and bad years for pregnancy have been in the model from the first.
    assert [part.name for part in PARTS if part.is_on(bare)] == ["pregnancy_variation"]


def test_parts_that_clash_are_refused_with_the_cure():
    assert "Switch it on" in refusal(hb.load_model().with_parts, selectivity=True)
    assert "Switch one off" in refusal(hb.load_model("dfo-2023").with_parts, ice=True)
