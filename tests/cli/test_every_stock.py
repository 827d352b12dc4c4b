"""`assess` goes from any shape of stock, by any shipped model, to a fit, advice and a report."""

import json
import tomllib

import pandas as pd
import pytest
from conftest import ROOT

import harpbayes as hb
from harpbayes.base.files import bundled

pytestmark = pytest.mark.filterwarnings("ignore::harpbayes.DataWarning")
MODELS = sorted(path.stem for path in bundled("models").glob("*.toml"))
# Too few to converge, which is said by exit status 3, but enough for every step to run.
QUICK = ("--draws", 60, "--tune", 80, "--chains", 2, "--years", 5, "--seed", 1, "--quiet")
COUNTS = pd.DataFrame({"year": [2012, 2015, 2019], "count": [1.5e6, 1.6e6, 1.8e6], "se": 1.5e5})
ICES_TABLES = {
    "fecundity": pd.DataFrame({"year": [2012, 2018], "fecundity": [0.8, 0.7]}),
    "maturity": pd.DataFrame(
        {"year": 2012, "age": range(1, 8), "mature": [0, 0, 0, 0.2, 0.5, 0.8, 1]}
    ),
}
ICES_PRIORS = {
    name: {"prior": "normal", "mean": mean, "sd": sd}
    for name, mean, sd in [("N_start", 2e6, 1e6), ("M", 0.1, 0.02), ("M0", 0.3, 0.1)]
}


def only(tables, *names):
    return {name: tables[name] for name in names}


def shaped(shape):
    """The template's tables, cut or added to."""
    tables = hb.load_stock(bundled("data", "template")).tables
    removals, pregnancy, surveys = (tables[name] for name in ("removals", "pregnancy", "surveys"))
    rates = pregnancy.assign(rate=pregnancy["pregnant"] / pregnancy["examined"], pregnant=None)
    return {
        "one pregnancy class": tables | {"pregnancy": pregnancy.query("age == 8")},
        "unsampled ages": tables | {"pregnancy": pregnancy.query("age != 7")},
        "pregnancy as rates": tables | {"pregnancy": rates},
        "no pregnancy": only(tables, "removals", "surveys"),
        "counts alone": only(tables, "removals") | {"counts": COUNTS},
        "counts and surveys": tables | {"counts": COUNTS},
        "one survey": tables | {"surveys": surveys.tail(1)},
        "two surveys in a year": tables | {"surveys": surveys.replace({2012: 2016})},
        "never hunted": tables | {"removals": removals.assign(pups=0, older=0)},
        "two years": {name: t.query("year >= 2019") for name, t in tables.items() if "year" in t},
        "a few hundred seals": {
            "removals": removals.assign(pups=1, older=2),
            "counts": COUNTS.assign(count=[300, 320, 360], se=30),
        },
    }[shape]


def assess(run, stock, model, folder):
    hb.load_stock(stock, status="No review has accepted this.").save(folder / "stock")
    status, _, errors = run("assess", folder / "stock", "--model", model, *QUICK, "--out", folder)
    assert "could not be made" not in errors
    assert status in (0, 3), errors
    found = json.loads((folder / "summary.json").read_text(), parse_constant=pytest.fail)
    assert found["population"][str(stock.years[-1])]["mean"] > 0
    assert found["advice"]["advised"] >= 0
    assert hb.load_fit(folder / "fit.nc").model.name == model
    assert "No review has accepted this." in (folder / "report.html").read_text(encoding="utf-8")
    return errors


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize("model", MODELS)
def test_every_shipped_model(run, rich, tmp_path, model):
    keys = tomllib.loads(bundled("models", f"{model}.toml").read_text(encoding="utf-8"))
    if keys["structure"].get("pregnancy") == "ogive":
        stock = hb.load_stock(shaped("no pregnancy") | ICES_TABLES, priors=ICES_PRIORS)
    elif keys["structure"].get("catch") == "by-age":
        stock = hb.load_stock(ROOT / "data" / "cadigan-1993" / "example2")
    else:
        stock = rich.since(int(rich.years[-25]))
    assess(run, stock, model, tmp_path)


@pytest.mark.parametrize(
    ("shape", "model"),
    [
        ("one pregnancy class", "density-dependent"),
        ("counts alone", "generic"),
        ("never hunted", "generic"),
        ("two years", "generic"),
        *(
            slow(shape, model)
            for shape in ("pregnancy as rates", "one survey", "two surveys in a year")
            for model in ("generic", "density-dependent")
        ),
        *(
            slow(shape, "generic")
            for shape in ("one pregnancy class", "no pregnancy", "counts and surveys")
        ),
        slow("a few hundred seals", "generic"),
        slow("never hunted", "density-dependent"),
        slow("two years", "exponential"),
    ],
)
def test_every_shape_of_stock(run, tmp_path, shape, model):
    assess(run, hb.load_stock(shaped(shape)), model, tmp_path)


def test_unsampled_ages_and_unused_priors_are_warned_of(run, tmp_path):
    stock = hb.load_stock(shaped("unsampled ages"), priors=only(ICES_PRIORS, "M"))
    errors = assess(run, stock, "density-dependent", tmp_path)
    assert "no female aged 7 was sampled" in errors
    assert "does not use the stock's priors for M" in errors


def test_a_model_that_lacks_its_tables_is_refused_before_sampling(run, tmp_path):
    hb.load_stock(shaped("counts alone")).save(tmp_path / "stock")
    for model in set(MODELS) - {"generic"}:
        status, _, errors = run("assess", tmp_path / "stock", "--model", model, "--out", tmp_path)
        assert (status, model in errors, "Sampling" in errors) == (2, True, False)
