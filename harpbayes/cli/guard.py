"""No command replaces a file that harpbayes did not write, unless it is given --force."""

import contextlib
import json
import mmap
import os
import re
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from harpbayes.base.errors import InputError
from harpbayes.base.files import sparing

PLOT_MARK = "harpbayes data show"
# What each result of ours has in it, from the first release on.
_MARKS = {
    "summary.json": rb'\A\s*\{\s*"harpbayes":',
    "fit.nc": rb"harpbayes_format",
    "report.html": rb"harpbayes \d[\w.+]*, ",
}
# With those, what nearly every run writes: a clash is refused before the work, not after it.
_USUAL_TABLES = ("parameters", "population", "pups", "numbers_at_age", "assumptions")
CURE = "Choose another place, or add --force to replace what is there."


def holds(path: Path, pattern: bytes) -> bool:
    with path.open("rb") as file:
        if not path.stat().st_size:
            return False
        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as contents:
            return re.search(pattern, contents) is not None


def refuse(paths: Sequence[Path]) -> None:
    if paths:
        names = ", ".join([str(paths[0]), *(path.name for path in paths[1:])])
        raise InputError(f"{names}: not written by harpbayes, or edited since. {CURE}")


def results(arguments: Namespace) -> contextlib.AbstractContextManager:
    """Refuse an --out folder whose files would be lost, and spare the rest while the run lasts."""
    if getattr(arguments, "out", None) is None or arguments.run == "simulation:simulate":
        return contextlib.nullcontext()
    folder = Path(arguments.out)
    there = [p for pattern in ("*", "tables/*") for p in folder.glob(pattern) if p.is_file()]
    marked = [folder / name for name in _MARKS if (folder / name).is_file()]
    tables = [path for path in there if path.parent != folder]
    for path in marked + tables:
        if os.access(path, os.W_OK):
            path.open("rb+").close()  # On Windows this fails while Excel has the file.
    if getattr(arguments, "force", False):
        return contextlib.nullcontext()
    ours = [path for path in marked if holds(path, _MARKS[path.name])]
    foreign = [path for path in marked if path not in ours]
    if folder / "summary.json" not in ours:
        foreign = [path for path in there if path not in ours]
    usual = [folder / "tables" / f"{name}.csv" for name in _USUAL_TABLES]
    refuse([path for path in foreign if path in marked + usual])
    return sparing(foreign)


def stock_target(arguments: Namespace, target: Path, own_tables: Sequence[str] | None) -> None:
    """Refuse to write a stock over the one that was read, or over anyone's own data."""
    from harpbayes.stock import export, named

    if arguments.force or not target.exists():
        return
    if (source := arguments.stock) and source not in named.catalogue():
        read = Path(source).parent if source.lower().endswith(".toml") else Path(source)
        if read.exists() and read.samefile(target):
            raise InputError(f"{target}: this is the stock that is being read. {CURE}")
    refuse(export.foreign_files(target, own_tables or ()))


def simulated_truth(arguments: Namespace, path: Path) -> None:
    if arguments.force or not path.is_file():
        return
    with contextlib.suppress(ValueError, TypeError):
        if list(json.loads(path.read_bytes()))[:2] == ["parameters", "population"]:
            return
    refuse([path])
