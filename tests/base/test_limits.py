"""Every way in refuses NaN, infinity and sizes past the limits, before it starts."""

import argparse
import math

import pytest
from conftest import ROOT, refusal

import harpbayes as hb
from harpbayes import checks, classic
from harpbayes.cli.parser import build_parser

STORED = ROOT / "tests" / "released" / "23c651f" / "fits" / "density-dependent.nc"
HERE = checks.Study(0, progress=False)
CALLS = {
    "fit draws": lambda fit, x: hb.fit(draws=x),
    "fit tune": lambda fit, x: hb.fit(tune=x),
    "fit chains": lambda fit, x: hb.fit(chains=x),
    "fit seed": lambda fit, x: hb.fit(seed=x),
    "fit weights": lambda fit, x: hb.fit(None, ["exponential", "generic"], weights=[1, x]),
    "workers": lambda fit, x: checks.Study(x),
    "until": lambda fit, x: fit.stock.until(x),
    "since": lambda fit, x: fit.stock.since(x),
    "without_survey": lambda fit, x: fit.stock.without_survey(x),
    "simulate seed": lambda fit, x: hb.simulate(seed=x),
    "a fixed parameter": lambda fit, x: fit.model.with_parameters(M=x).for_stock(fit.stock),
    "project catch": lambda fit, x: fit.project(x),
    "project catches": lambda fit, x: fit.project([1, x]),
    "project years": lambda fit, x: fit.project(1, years=x),
    "project seed": lambda fit, x: fit.project(1, seed=x),
    "project level": lambda fit, x: fit.project(1).probability(x),
    "advise year": lambda fit, x: fit.advise(year=x),
    "advise years": lambda fit, x: fit.advise(years=x),
    "n_max": lambda fit, x: fit.tac(n_max=x),
    "pup_shares": lambda fit, x: fit.tac_table(pup_shares=[x]),
    "pregnancy": lambda fit, x: fit.tac_table(pregnancy=[x]),
    "schedule": lambda fit, x: fit.check_schedule([1, x]),
    "schedule annual": lambda fit, x: fit.check_schedule([1, 1], annual=x),
    "triggers year": lambda fit, x: fit.triggers(fit.stock, year=x),
    "unusual_deaths": lambda fit, x: fit.triggers(fit.stock, unusual_deaths=x),
    "hindcast": lambda fit, x: checks.hindcast(fit, HERE, surveys=x),
    "retrospective": lambda fit, x: checks.retrospective(fit, HERE, peels=x),
    "calibration fits": lambda fit, x: checks.calibration(study=HERE, fits=x),
    "calibration draws": lambda fit, x: checks.calibration(study=HERE, draws=x),
    "evaluate replicates": lambda fit, x: hb.evaluate(fit, replicates=x, study=HERE),
    "evaluate years": lambda fit, x: hb.evaluate(fit, years=x, study=HERE),
    "evaluate verify": lambda fit, x: hb.evaluate(fit, verify=x, study=HERE),
    "evaluate seed": lambda fit, x: hb.evaluate(fit, seed=x, study=HERE),
    "refit replicates": lambda fit, x: classic.refit(replicates=x),
    "refit bandwidths": lambda fit, x: classic.refit(bandwidths=[x] * 5),
    "warren": lambda fit, x: classic.warren(replicates=x),
    "pool level": lambda fit, x: classic.pool(level=x),
    "smooth": lambda fit, x: classic.smooth(None, [x] * 5),
    "sensitivity": lambda fit, x: classic.sensitivity(fit, x),
    "1977 mortality_sd": lambda fit, x: classic.sensitivity_1977(mortality_sd=x),
    "1977 seed": lambda fit, x: classic.sensitivity_1977(mortality_sd=0.1, seed=x),
    "Guelph": lambda fit, x: classic.Guelph(survival=x),
    "Guelph rates": lambda fit, x: classic.Guelph(rates=(0.5, x)),
    "Guelph years": lambda fit, x: classic.Guelph().run(x),
    "Lett": lambda fit, x: classic.LettBenjaminsen(mortality=x),
    "Lett runs": lambda fit, x: classic.LettBenjaminsen().run(5, x),
    "Lett pregnancy": lambda fit, x: classic.LettBenjaminsen().pups_by_age(x),
}


@pytest.fixture(scope="module")
def stored():
    return hb.load_fit(STORED)


@pytest.mark.parametrize("name", CALLS)
def test_python_refuses_nan_and_infinity(stored, name):
    for value in (math.nan, math.inf, -math.inf):
        with pytest.raises(hb.InputError):
            CALLS[name](stored, value)


def converters(parser):
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command in action.choices.values():
                yield from converters(command)
        elif action.type is not None:
            yield action.option_strings[0], action.type


def test_no_flag_takes_nan_or_infinity_for_a_number():
    flags = set(converters(build_parser()))
    assert {"--annual", "--draws", "--n-max", "--catch"} <= dict(flags).keys()
    for flag, convert in flags:
        for text in ("nan", "inf", "-inf", "1e999"):
            try:
                value = convert(text)
            except (ValueError, argparse.ArgumentTypeError):
                continue
            # Words are left to the plans to judge, and weights to `fit`.
            assert isinstance(value, str) or flag == "--weights", flag


@pytest.fixture
def nothing_starts(monkeypatch):
    def started(*arguments, **keywords):
        pytest.fail("The work began.")

    monkeypatch.setattr(checks.Study, "map", started)
    monkeypatch.setattr("harpbayes.inference.nuts.run", started)
    monkeypatch.setattr("harpbayes.classic.refitting._Problem", started)


@pytest.mark.usefixtures("nothing_starts")
@pytest.mark.parametrize(
    ("words", "refused"),
    [
        ("calibrate {long} --fits 2 --draws 50000 --chains 4", "200,000 draws of 300 years and 31"),
        ("fit {long} --draws 50000", "200,000 draws of 300 years and 31"),
        ("assess {long} --draws 50000", "200,000 draws of 300 years and 31"),
        ("assess --draws 10000 --years 500", "40,000 projections of 50"),
        (
            "classic refit nw-atlantic-1990 --replicates 150000 --plans dfo-2025",
            "150,000 projections",
        ),
        ("classic warren nw-atlantic-1990 --replicates 9000000", "9,000,000 replicates"),
        ("evaluate {fit} --replicates 20000 --years 500", "20,000 replicates"),
    ],
)
def test_a_command_applies_the_limits_before_it_starts(run, tmp_path, words, refused):
    long = ROOT / "tests" / "cases" / "calibrate-past-limit"
    words = [word.format(long=long, fit=STORED) for word in words.split()]
    status, _, errors = run(*words, "--out", tmp_path / "out")
    assert status == 2
    assert refused in errors and "over the limit" in errors
    assert not (tmp_path / "out").exists()


@pytest.mark.usefixtures("nothing_starts")
def test_a_refit_under_a_larger_model_is_refused_before_it_starts(stored, monkeypatch):
    monkeypatch.setattr("harpbayes.base.limits.CELLS", 2 * stored.posterior["numbers"].size)
    older = {"older": stored.model.with_structure(oldest_age=200)}
    assert "201 ages are over the limit" in refusal(checks.compare, stored, older, HERE)
