"""The order of the packages, and of the files within them."""

import graphlib
import subprocess
import sys
from pathlib import Path

import grimp
from conftest import ROOT


def test_packages_import_only_from_the_layers_below_them():
    linter = Path(sys.executable).with_name("lint-imports")
    done = subprocess.run([linter, "--no-cache"], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


def test_no_files_import_each_other_in_a_circle():
    """Imports inside functions count, and so do those that are only for type checking."""
    graph = grimp.build_graph("harpbayes", cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    order = list(graphlib.TopologicalSorter(imports).static_order())
    assert len(order) >= len(list((ROOT / "harpbayes").rglob("*.py")))


def test_only_the_observations_own_files_know_them_by_name():
    readers = ("checks", "evaluation/herds/monitoring.py", "inference", "advice/newer.py", "report")
    paths = [ROOT / "harpbayes" / each for each in readers]
    files = [file for path in paths for file in (path.rglob("*.py") if path.is_dir() else [path])]
    names = ('"surveyed"', '"counted"', '"aged"', '"caught"', "PupSurveys", "Counts(", '"counts"')
    assert [(f.name, name) for f in files for name in names if name in f.read_text()] == []
