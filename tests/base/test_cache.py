"""The cache: where it is, that it heals, and that it never gives old code's numbers."""

import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import filelock
import pytest
from conftest import ROOT, edit

from harpbayes import checks
from harpbayes.base import cache
from harpbayes.stock import named


def python(code, folder, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code],
        cwd=folder,
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_the_source_key_follows_any_edit_but_not_line_ends(tmp_path):
    package = shutil.copytree(ROOT / "harpbayes", tmp_path / "harpbayes")
    code, path = (
        "from harpbayes.base import cache; print(cache.source_key())",
        package / "base/limits.py",
    )
    keys = []
    for old, new in ((b"", b""), (b"\n", b"\r\n"), (b"300", b"301")):
        path.write_bytes(path.read_bytes().replace(old, new))
        keys.append(python(code, tmp_path))
    assert keys[0] == keys[1] != keys[2]


def test_refits_kept_by_other_code_are_not_resumed(tmp_path, monkeypatch):
    study, answers = checks.Study(0, folder=tmp_path, progress=False), iter(["old", "new"])

    def task():
        return next(answers)

    assert study.map("Fits", task, [{}]) == study.map("Fits", task, [{}]) == ["old"]
    monkeypatch.setattr(cache, "source_key", lambda: "edited")
    assert study.map("Fits", task, [{}]) == ["new"]


def test_numba_compiles_again_over_a_damaged_cache(tmp_path, monkeypatch):
    import numba

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    cache.heal_numba()

    def double(x):
        return 2 * x

    assert numba.njit(cache=True)(double)(2) == 4
    for pattern, kept in (("*.nbi", 0), ("*.nbc", 100)):
        (path,) = tmp_path.rglob(pattern)
        path.write_bytes(path.read_bytes()[:kept])
        mended, cached = numba.njit(cache=True)(double), numba.njit(cache=True)(double)
        assert (mended(3), cached(4)) == (6, 8)
        assert (len(mended.stats.cache_hits), len(cached.stats.cache_hits)) == (0, 1)


@pytest.mark.parametrize("name", [r"C:\Users\O'Brien\App Data", "a,b #1"])
def test_the_libraries_follow_the_cache_to_any_path_and_need_no_compiler(
    tmp_path, monkeypatch, name
):
    from pytensor.configparser import parse_config_string

    monkeypatch.setattr(os, "environ", {"HARPBAYES_CACHE": name, "PATH": str(tmp_path)})
    monkeypatch.setattr(cache, "folder", lambda: tmp_path / name)
    monkeypatch.delitem(sys.modules, "numba", raising=False)
    cache.shelter_libraries()
    flags = parse_config_string(os.environ["PYTENSOR_FLAGS"])
    assert flags == {"base_compiledir": str(tmp_path / name / "pytensor"), "cxx": ""}
    assert os.environ["NUMBA_CACHE_DIR"] == str(tmp_path / name / "numba")


def test_the_cache_is_shown_and_cleared_of_only_what_is_ours(run, tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "folder", lambda: tmp_path)
    download = f"stocks/white-sea/{named.files('white-sea')[0]}"
    compiled = [
        "numba/machineplay-0123456789abcdef/tape_1/play.nbc",
        "pytensor/compiledir_a/mod.so",
    ]
    theirs = {"thesis/file", "numba/uv.lock", "pytensor/notes.txt", "matplotlib/matplotlibrc"}
    theirs |= {"stocks/mine/removals.csv", "stocks/white-sea/notes.txt"}
    for name in (download, *compiled, *theirs):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(bytes(300_000))
    assert "numba: compiled models, 0.3 MB" in run("cache")[1]
    for words, left in (([], theirs | {download}), (["--all"], theirs)):
        assert run("cache", "clear", *words)[0] == 0
        files = [path for path in tmp_path.rglob("*") if path.is_file()]
        assert {path.relative_to(tmp_path).as_posix() for path in files} == left
    assert [path.name for path in (tmp_path / "numba").iterdir()] == ["uv.lock"]


def test_a_checkout_on_windows_keeps_the_line_ends_of_run(tmp_path):
    if not shutil.which("git"):
        pytest.skip("needs git")
    for name in ("run", ".gitattributes"):
        shutil.copy(ROOT / name, tmp_path)
    for words in ("init", "add .", "checkout-index --all --prefix=copy/"):
        git = ["git", "-c", "core.autocrlf=true", *words.split()]
        subprocess.run(git, cwd=tmp_path, check=True, capture_output=True)
    assert b"\r" not in (tmp_path / "copy" / "run").read_bytes()


KERNEL = """
from numba import types
from harpbayes.dynamics import herd, native

@native.native("a probe", types.float64())
def share():
    return herd.FEMALE_SHARE
"""


def test_compiled_code_follows_a_constant_in_another_file(tmp_path):
    path = shutil.copytree(ROOT / "harpbayes", tmp_path / "harpbayes") / "dynamics" / "herd.py"
    (tmp_path / "probe.py").write_text(KERNEL)
    code, kept = "import probe; print(probe.share.code.ctypes())", str(tmp_path / "numba")
    assert python(code, tmp_path, NUMBA_CACHE_DIR=kept) == "0.5"
    edit(path, "FEMALE_SHARE = 0.5", "FEMALE_SHARE = 0.25")
    assert python(code, tmp_path, NUMBA_CACHE_DIR=kept) == "0.25"


def test_compiled_code_heals_and_its_lock_is_not_awaited_for_ever(tmp_path, monkeypatch, capsys):
    from numba import types

    from harpbayes.dynamics import native

    def two():
        return 2.0

    def fresh():
        return native.Native("a probe", types.float64(), two)

    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    assert fresh().code.ctypes() == 2
    for pattern in ("*.nbi", "*.nbc"):
        next(tmp_path.rglob(pattern)).write_bytes(b"")
        assert fresh().code.ctypes() == 2
        assert fresh().code.cache_hits == 1
    monkeypatch.setattr(native, "_WAIT_SECONDS", 0.01)
    monkeypatch.setattr(native, "_MOST_WAIT_SECONDS", 0.01)
    with filelock.FileLock(f"{fresh().folder}.lock"), ThreadPoolExecutor(1) as other:
        assert other.submit(lambda: fresh().code.ctypes()).result() == 2
    assert "Waiting for another process to compile a probe" in capsys.readouterr().err
