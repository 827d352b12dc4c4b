"""Helpers for layouts made of several files."""

import fnmatch
from collections.abc import Mapping
from pathlib import Path

from harpbayes.base.errors import InputError
from harpbayes.base.files import bundled
from harpbayes.stock import columns
from harpbayes.stock.assemble import Draft
from harpbayes.stock.grid import read_delimited
from harpbayes.stock.log import Log
from harpbayes.stock.schema import TABLES, StockSettings


def matching(files: list[Path], pattern: str) -> list[Path]:
    return [path for path in files if fnmatch.fnmatch(path.name.lower(), pattern)]


def pick(folder: Path, files: list[Path], patterns: Mapping[str, str]) -> dict[str, Path]:
    """The one file that matches each pattern."""
    found = {role: matching(files, pattern) for role, pattern in patterns.items()}
    problems = [
        f"{folder}: {' and '.join(path.name for path in paths)} could each be the {role} file. "
        "Keep only the one to use."
        if paths
        else f"{folder}: the {role} file ({patterns[role]}) is missing. Add it."
        for role, paths in found.items()
        if len(paths) != 1
    ]
    if problems:
        raise InputError(problems)
    return {role: paths[0] for role, paths in found.items()}


def conventions(layout: str, folder: Path, log: Log) -> Draft:
    """A draft that holds what a layout's files leave unsaid, from data/layouts."""
    draft = Draft(str(folder), StockSettings.read(bundled("data", "layouts", f"{layout}.toml")))
    reporting = bundled("data", "layouts", f"{layout}-reporting.csv")
    if reporting.exists():
        grid = read_delimited(reporting)
        draft.tables["reporting"] = columns.read_table(grid, TABLES["reporting"].columns, log)
    return draft
