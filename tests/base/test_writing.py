"""Nothing of the user's is replaced, and Windows's ways, simulated, leave no folder half new."""

import errno
import json
import os
import tempfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from conftest import ROOT, edit, refusal

import harpbayes as hb
from harpbayes.base import files
from harpbayes.cli.common import finish
from harpbayes.report.outputs import Outputs

POOL = ("classic", "pool", "nw-atlantic-1990", "--out")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def lock(monkeypatch):
    """Make a file one that Excel has open on Windows: it can be read, but not replaced."""

    def hold(locked, times=99):
        replace, left = os.replace, [times]

        def denied(source, target):
            if locked in (Path(source), Path(target)) and left[0]:
                left[0] -= 1
                raise PermissionError(errno.EACCES, "Access is denied", str(source))
            replace(source, target)

        monkeypatch.setattr(os, "replace", denied)
        monkeypatch.setattr(files.time, "sleep", lambda seconds: None)

    return hold


@pytest.mark.parametrize(
    "words",
    [
        "simulate stock --seed 1 --out stock",
        "simulate --seed 1 --out stock",
        "data export stock stock --until 2016",
        "data export nw-atlantic-1990 stock",
        "data export stock own.xlsx",
        "data export copy copy/../copy --until 2016",
        "data export book.xlsx book.xlsx --until 2016",
        "data show stock --plot photo.png",
        "assess --out paper",
        "fit --out thesis",
        "classic sas nw-atlantic-1990 --out sas",
    ],
)
def test_no_command_replaces_what_is_the_users(run, template, tmp_path, monkeypatch, words):
    monkeypatch.chdir(tmp_path)
    openpyxl.Workbook().save("own.xlsx")
    for target in ("copy", "book.xlsx"):
        hb.load_stock(template).save(target)
    for name in ("photo.png", "paper/report.html", "thesis/tables/pups.csv", "sas/pup.dat"):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text("my own")
    before = contents(tmp_path)
    status, _, errors = run(*words.split())
    assert (status, "--force" in errors, "Sampling" in errors) == (2, True, False)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("name", ["copy", "book.xlsx"])
def test_an_export_is_replaced_until_the_user_edits_it(run, template, tmp_path, name):
    target = tmp_path / name
    assert run("data", "export", template, target)[0] == 0
    assert run("data", "export", template, target, "--until", 2018)[0] == 0
    if target.is_dir():
        edit(target / "surveys.csv", "520000", "530000")
    else:
        book = openpyxl.load_workbook(target)
        book["surveys"]["B2"] = 530_000
        book.save(target)
    assert run("data", "export", template, target)[0] == 2
    assert hb.load_stock(target).surveys["pups"][0] == 530_000
    assert run("data", "export", template, target, "--force")[0] == 0
    assert hb.load_stock(target) == hb.load_stock(template)


@pytest.mark.parametrize("name", ["stock.png", "stock.pdf", "stock.svg"])
def test_a_plot_of_ours_is_replaced(run, template, tmp_path, name):
    for _ in range(2):
        assert run("data", "show", template, "--plot", tmp_path / name)[0] == 0


def test_results_are_replaced_and_share_a_folder_with_other_files(run, tmp_path):
    (tmp_path / "tables").mkdir()
    (tmp_path / "tables" / "mine.csv").write_text("my own")
    (tmp_path / "fit.nc").write_bytes((ROOT / "tests/format-1/fit.nc").read_bytes())
    (tmp_path / "report.html").write_bytes(next(ROOT.glob("reports/*.html")).read_bytes())
    assert [run(*POOL, tmp_path)[0] for _ in range(2)] == [0, 0]
    (tmp_path / "summary.json").write_text('{"mine": 1}')
    assert [run(*POOL, tmp_path, *more)[0] for more in ([], ["--force"])] == [2, 0]
    assert (tmp_path / "tables" / "mine.csv").read_text() == "my own"


@pytest.mark.parametrize("name", ["ice.csv", "pregnancy.csv", "stock.toml", "removals.csv"])
def test_a_file_open_in_excel_is_named_and_nothing_changes(run, template, tmp_path, lock, name):
    out = tmp_path / "out"
    hb.load_stock(template).until(2016).save(out)
    (out / "reporting.csv").unlink()
    before = contents(out)
    lock(out / name)
    status, _, errors = run("data", "export", template, out)
    assert (status, f"{out / name}: Access is denied" in errors, "Close it" in errors) == (2, 1, 1)
    assert contents(out) == before


def test_a_file_held_for_a_moment_is_waited_for(template, tmp_path, lock):
    lock(tmp_path / "out" / "surveys.csv", times=2)
    hb.load_stock(template).save(tmp_path / "out")
    assert hb.load_stock(tmp_path / "out") == hb.load_stock(template)


def test_a_file_opened_during_the_run_does_not_cost_the_fit(tmp_path, lock, capsys):
    Outputs({"seed": 1}).write(tmp_path)
    lock(tmp_path / "summary.json")
    finish(Outputs({"seed": 2}, files={"fit.nc": lambda path: path.write_text("fit")}), tmp_path)
    assert json.loads((tmp_path / "summary.json").read_text())["seed"] == 1
    assert (tmp_path / "new-1" / "fit.nc").read_text() == "fit"
    assert "new-1" in capsys.readouterr().err


def test_a_locked_fit_is_not_called_damaged(monkeypatch):
    def denied(path):
        raise PermissionError(errno.EACCES, "Permission denied", str(path))

    load_fit = hb.load_fit
    monkeypatch.setattr(Path, "read_bytes", denied)
    assert "Close it if another program" in refusal(load_fit, ROOT / "tests/format-1/fit.nc")


def test_files_are_staged_in_a_folder_with_the_usual_access(tmp_path):
    (tmp_path / "plain").mkdir()
    with files.staged(tmp_path) as stage:
        assert {stage.stat().st_mode, stage.parent.stat().st_mode} == {
            (tmp_path / "plain").stat().st_mode
        }


def test_a_denied_folder_is_tried_once(run, tmp_path, monkeypatch):
    tries, opened = [], Path.open

    def denied(path, mode="r", *arguments, **keywords):
        if "x" in mode:
            tries.append(path)
            raise PermissionError(errno.EACCES, "Permission denied", str(path))
        return opened(path, mode, *arguments, **keywords)

    monkeypatch.setattr(Path, "open", denied)
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **_: pytest.fail("hangs on Windows"))
    status, _, errors = run("simulate", "--out", tmp_path / "out")
    assert (status, len(tries), "a folder that can be written" in errors) == (2, 1, True)


def test_only_a_csv_with_accents_has_a_byte_order_mark(tmp_path):
    for source, start in (("Côte-Nord", b"\xef\xbb\xbfsource"), ("Gulf", b"source")):
        files.write_csv(pd.DataFrame({"source": [source]}), tmp_path / "table.csv")
        assert (tmp_path / "table.csv").read_bytes().startswith(start)
        assert pd.read_csv(tmp_path / "table.csv")["source"].item() == source
