"""Whatever a release stored opens whole, and gives the numbers that it gave then.

tests/format-1 and tests/released hold what users have. They are never made again.
"""

import json
import shutil
import tomllib

import pytest
import xarray as xr
from conftest import ROOT

import harpbayes as hb

FORMAT_1, RELEASED = ROOT / "tests" / "format-1", ROOT / "tests" / "released"
# test_pinned.py advises from all of these, and the command is slow, so it is run on three.
PINNED = RELEASED / "23c651f" / "fits"
FITS = [
    FORMAT_1 / "fit.nc",
    *sorted(path for path in RELEASED.rglob("*.nc") if path.parent != PINNED),
    *(PINNED / f"{name}.nc" for name in ("ensemble", "dfo-2023", "generic")),
]
LOADERS = {"models": hb.load_model, "plans": hb.load_plans, "strategies": hb.load_strategies}
pytestmark = pytest.mark.filterwarnings("ignore::harpbayes.DataWarning")


def stored(name):
    return json.loads((RELEASED / name).read_text())


@pytest.mark.parametrize("path", FITS, ids=lambda path: path.stem)
def test_a_fit_is_advised_from_and_saved_again_with_nothing_lost(run, tmp_path, path):
    hb.load_fit(path).save(tmp_path / "fit.nc")
    with xr.open_datatree(path) as old, xr.open_datatree(tmp_path / "fit.nc") as new:
        for group in old.subtree:
            for name, values in group.data_vars.items():
                assert new[group.path][name].equals(values)
    status, _, errors = run("advise", path, "--years", 5, "--out", tmp_path / "out")
    assert status in (0, 3)
    assert "could not be made" not in errors
    assert (tmp_path / "out" / "report.html").is_file()


@pytest.mark.parametrize("case", stored("state-space.json"), ids=lambda c: str(c["assumptions"]))
def test_a_state_space_fit_projects_as_it_did(case, last_climate_set_aside):
    fit = hb.load_fit(RELEASED / "state-space.nc")
    assert fit.stock == hb.load_stock(RELEASED / "rich-stock")
    projected = fit.project(
        50_000, RELEASED / "plans" / "recent.toml", years=6, **case["assumptions"]
    ).table()
    assert projected["mean"].tolist() == pytest.approx(case["projected"])


def test_least_squares_refits_project_as_they_did():
    fit, expected = hb.load_fit(RELEASED / "refits.nc"), stored("refits.json")
    assert fit.population()["mean"].tolist() == pytest.approx(expected["population"])
    projected = fit.project(100_000, RELEASED / "plans" / "recent.toml", years=5).table()
    assert projected["mean"].tolist() == pytest.approx(expected["projected"])


def test_an_exported_workbook_is_the_stock_that_it_was():
    assert hb.load_stock(RELEASED / "stock.xlsx") == hb.load_stock(FORMAT_1 / "stock")


def keys(value, path=()):
    if not isinstance(value, dict):
        return {path}
    return {path}.union(*(keys(inner, (*path, key)) for key, inner in value.items()))


def test_a_results_folder_is_known_as_ours_and_keeps_its_keys_and_columns(run, tmp_path):
    old = RELEASED / "projected"
    new = shutil.copytree(old, tmp_path / "out")
    words = ("project", FORMAT_1 / "fit.nc", "--catch", 100_000, "--years", 2, "--out", new)
    assert run(*words)[0] == 3  # not 2: the folder is not refused. That small fit never converged.
    new /= "not-converged"
    summary = json.loads((new / "summary.json").read_text())
    assert summary["harpbayes"] == hb.__version__
    assert keys(stored("projected/summary.json")) - keys(summary) == set()
    for table in (old / "tables").iterdir():
        was, now = (p.read_text().split("\n")[0] for p in (table, new / "tables" / table.name))
        assert set(was.split(",")) <= set(now.split(","))


@pytest.mark.parametrize(
    "path",
    [path for kind in LOADERS for path in sorted(RELEASED.rglob(f"{kind}/*.toml"))],
    ids=lambda path: path.stem,
)
def test_a_copy_of_a_shipped_file_keeps_every_key_that_it_states(path):
    load = LOADERS[path.parent.name]
    assert keys(tomllib.loads(path.read_text(encoding="utf-8"))) <= keys(load(path).to_dict())


def test_an_ensemble_and_its_own_folder_are_as_they_were():
    folder = RELEASED / "0.2"
    ensemble, expected = hb.load_fit(folder / "ensemble.nc"), stored("0.2/ensemble.json")
    assert ensemble.stock.to_dict()["tables"] == hb.load_stock(folder).to_dict()["tables"]
    assert list(ensemble.members) == ["dfo-2023", "generic"]
    for name, fit in {"ensemble": ensemble, **ensemble.members}.items():
        projected = fit.project(50_000, folder / "plans" / "dfo-2025.toml", years=5).table()
        assert projected["mean"].tolist() == pytest.approx(expected[name])
