"""Saved work is never lost or misread."""

import json
import resource
import subprocess
import sys
from pathlib import Path

import arviz as az
import pytest
import xarray as xr
from conftest import ROOT, refusal

import harpbayes as hb

FORMAT_1 = Path(__file__).parent.parent / "format-1"


def test_format_1_files_still_open_whole():
    """These files are what users have. They are never regenerated."""
    fit = hb.load_fit(FORMAT_1 / "fit.nc")
    assert fit.stock == hb.load_stock(FORMAT_1 / "stock")
    assert fit.model == hb.load_model(FORMAT_1 / "model.toml")
    expected = json.loads((FORMAT_1 / "expected.json").read_text())
    assert sorted(fit.tree.children) == expected["groups"]
    assert fit.population()["mean"].tolist() == pytest.approx(expected["population"])
    projected = fit.project(100_000, FORMAT_1 / "plans.toml").table()
    assert projected["mean"].tolist() == pytest.approx(expected["projected"])
    assert fit.check()["convergence"].verdict == "fail"


def test_arviz_opens_a_fit_by_itself(bundled, tmp_path):
    bundled.save(tmp_path / "fit.nc")
    with az.from_netcdf(tmp_path / "fit.nc") as tree:
        assert tree["posterior"]["numbers"].dims == ("chain", "draw", "year", "age")
        assert {"posterior_predictive", "log_likelihood", "observed_data", "prior"} <= set(
            tree.children
        )
        assert az.summary(tree, var_names=["M"], round_to="none")["r_hat"].item() < 1.01
        assert not tree["sample_stats"]["reached_max_treedepth"].all()
        assert isinstance(az.diagnose(tree, var_names=["M"]), bool)
        assert (tree.attrs["harpbayes_format"], tree.attrs["seed"]) == (1, 1)
        assert "pymc" in json.loads(tree.attrs["versions"])
    assert [path.name for path in tmp_path.iterdir()] == ["fit.nc"]


def test_a_fit_with_divergences_saves_loads_and_saves_to_the_same_path(tmp_path):
    with pytest.warns(hb.ConvergenceWarning, match="HAS NOT CONVERGED"):
        fit = hb.fit(seed=1, draws=50, tune=50, target_accept=0.1)
    assert fit.tree["sample_stats"]["diverging"].any()
    fit.save(tmp_path / "fit.nc")
    hb.load_fit(tmp_path / "fit.nc").save(tmp_path / "fit.nc")
    again = hb.load_fit(tmp_path / "fit.nc")
    assert again.tree.equals(fit.tree)
    assert not again.converged
    assert "HAS NOT CONVERGED" in str(again.tac())


def test_a_fit_projects_identically_in_a_new_process(bundled, tmp_path):
    bundled.save(tmp_path / "fit.nc")
    code = (
        "import harpbayes as hb; print(hb.load_fit('fit.nc').project(2e5).table().to_csv(), end='')"
    )
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout == bundled.project(2e5).table().to_csv()


def test_truncated_foreign_and_newer_files_are_named(tmp_path):
    path, whole = tmp_path / "fit.nc", (FORMAT_1 / "fit.nc").read_bytes()
    assert "no such file" in refusal(hb.load_fit, path)
    for damaged in (whole[: len(whole) // 2], whole[:-100], b"", b"year,pups\n"):
        path.write_bytes(damaged)
        assert "not a whole harpbayes fit" in refusal(hb.load_fit, path)
    xr.Dataset({"x": ("t", [1.0])}).to_netcdf(path, engine="h5netcdf")
    assert "not a harpbayes fit" in refusal(hb.load_fit, path)
    tree = hb.load_fit(FORMAT_1 / "fit.nc").tree
    tree.attrs["harpbayes_format"] = 2
    tree.to_netcdf(path, engine="h5netcdf")
    assert "a newer harpbayes wrote this fit" in refusal(hb.load_fit, path)


def test_a_full_disk_leaves_earlier_output_whole(run, bundled, tmp_path):
    bundled.save(tmp_path / "fit.nc")
    assert run("project", tmp_path, "--catch", "1e5", "--out", tmp_path / "out")[0] == 0
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    soft, hard = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, hard))
    try:
        with pytest.raises(OSError, match="too large"):
            bundled.save(tmp_path / "fit.nc")
        status, _, errors = run("project", tmp_path, "--catch", "2e5", "--out", tmp_path / "out")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, (soft, hard))
    assert status == 2
    assert "Earlier files are whole" in errors
    assert {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()} == before


def test_a_folder_of_results_is_loaded_as_its_fit(bundled, tmp_path):
    assert "fit.nc: there is no such file" in refusal(hb.load_fit, tmp_path)
    bundled.save(tmp_path / "fit.nc")
    assert hb.load_fit(tmp_path).population().equals(bundled.population())


def test_a_fit_is_its_own_only_member_and_an_ensemble_still_counts_as_a_fit(bundled):
    assert bundled.members == {"density-dependent": bundled}
    ensemble = hb.load_fit(ROOT / "tests" / "released" / "23c651f" / "fits" / "ensemble.nc")
    assert isinstance(ensemble, hb.Fit) and issubclass(hb.Ensemble, hb.Fit)
    assert not isinstance(bundled, hb.Ensemble)
