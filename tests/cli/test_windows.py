"""A whole assessment under what can be imitated of Windows. tests/base has its locked files."""

import os
import subprocess
import sys

import harpbayes as hb

LIKE_WINDOWS = """
import os, sys, types, warnings
from harpbayes.base import cores
from harpbayes.cli import main

cores.sys = types.SimpleNamespace(platform="win32")
os.fork = None
# There, text that is opened without an encoding is not UTF-8.
warnings.filterwarnings("error", category=EncodingWarning, module="harpbayes")
sys.exit(main(sys.argv[1:]))
"""


def test_assess_with_its_paths_line_ends_and_code_page_and_no_fork(template, tmp_path):
    folder = template.rename(tmp_path / "O'Brien's phoques (été)")
    settings = (
        'name = "Ōsaka Côte-Nord"\nmodel = "exponential"\n[tables.ice]\nfile = \'old\\ice.csv\''
    )
    (folder / "stock.toml").unlink()
    (folder / "stock.toml.txt").write_text(settings, encoding="utf-16", newline="\r\n")
    for path in folder.glob("*.csv"):
        path.write_text(path.read_text(), encoding="utf-8-sig", newline="\r\n")
    (folder / "old").mkdir()
    (folder / "ice.csv").rename(folder / "old" / "ice.csv")
    (folder / "~$removals.xlsx").write_bytes(b"\0Excel's lock")

    words = ["assess", folder, "--draws", "60", "--tune", "80", "--chains", "2", "--seed", "1"]
    done = subprocess.run(
        [sys.executable, "-X", "warn_default_encoding", "-c", LIKE_WINDOWS, *words],
        cwd=tmp_path,
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
        capture_output=True,
        encoding="cp1252",
    )
    assert done.returncode in (0, 3), done.stderr
    assert "could not be made" not in done.stderr
    assert "saka Côte-Nord" in done.stdout
    assert "Ōsaka Côte-Nord" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert hb.load_fit(tmp_path / "out" / "fit.nc").stock.ice_survival[2016] == 0.8
