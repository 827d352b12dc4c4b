"""One coherent future: a year to come is like one whole year that the data have seen."""

import numpy as np
import pytest
from conftest import ROOT, refusal

import harpbayes as hb
from harpbayes.posterior.posterior import flat

# The first year's pregnancy follows the last climate index, and so is that of no past year.
pytestmark = pytest.mark.usefixtures("last_climate_set_aside")


@pytest.fixture(scope="module")
def fit():
    return hb.load_fit(ROOT / "tests" / "released" / "state-space.nc")


def years_drawn(fit, future, draw):
    """The fitted year whose pregnancy rates each projected year has."""
    own = flat(fit.posterior["pregnancy"])[draw]
    same = (future.herd.pregnancy[:, None, :, draw] == own).all(axis=-1)
    assert (same.sum(axis=1) == 1).all()
    return same.argmax(axis=1)


@pytest.mark.parametrize("plans", ["recent", "dfo-2025"])
def test_ice_pregnancy_and_pup_survival_come_from_one_year(fit, plans):
    future = fit.advise(plans).forecast.future
    for draw in (0, 7):
        rows = years_drawn(fit, future, draw)
        ice, mortality = (fit.values(n)[draw, rows] for n in ("ice_survival", "pup_mortality"))
        assert len(set(rows)) > 3
        np.testing.assert_allclose(future.ice_survival[:, draw], ice, rtol=1e-5)
        survival = future.herd.pup_before[:, draw] * future.herd.pup_after[:, draw]
        np.testing.assert_allclose(survival, ice * np.exp(-mortality), rtol=1e-5)


def test_years_that_no_data_have_seen_are_not_drawn(fit):
    advice = fit.advise()
    last_seen = fit.stock.table("age_samples")["year"].max() - 8
    drawn = fit.years[
        np.concatenate([years_drawn(fit, advice.forecast.future, d) for d in range(9)])
    ]
    sampled = {*fit.stock.pregnancy["year"], *fit.stock.surveys["year"]}
    assert set(drawn) == set(sorted(year for year in sampled if year <= last_seen)[-10:])
    assert "no data have seen the pups' survival" in " ".join(advice.assumptions["assumed"])
    assert "no year to draw from" in refusal(fit.tac, period=[last_seen + 1, fit.years[-1]])


def test_a_named_period_is_kept_to(fit):
    future = fit.advise(period=[1998, 2000]).forecast.future
    # This stock has no pregnancy sample or survey in 1999.
    assert set(fit.years[years_drawn(fit, future, 3)]) == {1998, 2000}
