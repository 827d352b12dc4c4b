"""The data of a managed herd are drawn from the likelihood of the fit that the herd came from."""

from functools import cache

import numpy as np
import pytest
from conftest import CASES, ROOT
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import harpbayes as hb
from harpbayes.checks import Study
from harpbayes.evaluation.herds.monitoring import Monitor
from harpbayes.evaluation.managers.refit import Refitter
from harpbayes.evaluation.managers.rules import Verdict

FITS = ROOT / "tests" / "released" / "23c651f" / "fits"
MODELS = sorted(path.stem for path in FITS.glob("*.nc") if path.stem != "ensemble")
pytestmark = pytest.mark.filterwarnings("ignore::harpbayes.DataWarning")


@cache
def stored(name):
    return hb.load_fit(FITS / f"{name}.nc")


def monitored(fit, years, seed=1, **keys):
    """The last stock of each of four unhunted herds, and their surveys' errors in SDs."""
    last, report = {}, Monitor.report

    def watched(monitor, past, *rest):
        last.update(draws=monitor.draws, past=list(past), stocks=report(monitor, past, *rest))
        return last["stocks"]

    strategy = hb.Strategy(name="a", rule="pbr", assessment="refit", **keys)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Monitor, "report", watched)
        patch.setattr(Refitter, "assess", lambda _, data, year, tac: Verdict.fixed(0.0, len(tac)))
        here = Study(workers=0, progress=False)
        hb.evaluate(fit, strategy, replicates=4, years=years, seed=seed, study=here)
    further = last["draws"].values("survey_cv") if fit.model.parts.survey_error else np.zeros(4)
    errors = []
    for i, stock in enumerate(last["stocks"]):
        surveys = stock.surveys.set_index("year")["pups"].loc[fit.years[-1] + 1 :]
        true = [last["past"][year - fit.years[-1] - 1].numbers[0, i] for year in surveys.index]
        errors += list((surveys / true - 1) / np.hypot(strategy.survey_cv, further[i]))
    return last["stocks"], np.array(errors)


def are_standard_normal(errors):
    tails = (
        stats.chi2.cdf((errors**2).sum(), len(errors)),
        stats.norm.cdf(errors.sum() / len(errors) ** 0.5),
    )
    return len(errors) >= 12 and all(0.0005 < tail < 0.9995 for tail in tails)


@pytest.mark.parametrize("model", MODELS)
@settings(max_examples=2)
@given(st.sampled_from([0.01, 0.15]), st.integers(0, 1000))
def test_surveys_have_the_whole_error_of_the_likelihood(model, cv, seed):
    refitted = "density-dependent" if model == "cadigan-shelton" else model
    _, errors = monitored(stored(model), 13, seed, model=refitted, survey_interval=3, survey_cv=cv)
    assert are_standard_normal(errors)


def test_samples_follow_last_years_prey_and_surveys_have_the_fits_further_error(prey):
    keys = {"model": str(CASES / "prey" / "model.toml"), "pregnancy_samples": 200}
    stocks, errors = monitored(prey, 41, survey_interval=10, survey_cv=0.01, **keys)
    assert are_standard_normal(errors)
    for stock in stocks:
        prey = stock.table("covariates").set_index("year")["value"]
        rates = stock.pregnancy.query("age == 8 and year > 2020").set_index("year")["rate"]
        assert len(rates) > 30 and rates.corr(prey.rename(lambda year: year + 1)) > 0.85
