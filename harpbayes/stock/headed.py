"""Reads one of the tidy tables from a grid, and minds what the words around it say."""

import re
from collections.abc import Sequence

from harpbayes.stock import columns, hints
from harpbayes.stock.columns import Column
from harpbayes.stock.grid import Grid, key
from harpbayes.stock.log import Log, Row
from harpbayes.stock.schema import TABLES

# A table that has its required columns is still not itself without one of these.
_ONE_OF = {
    "removals": ("pups", "older", "total"),
    "pregnancy": ("examined", "pregnant", "rate"),
    "surveys": ("se", "cv"),
    "counts": ("se", "cv"),
}
_WHOLE_HERD = re.compile(
    r"\b(total|abundance|population|all ages|whole herd|herd size|mou?lt\w*|haul\w*|tous âges)\b"
)
_PUPS = re.compile(r"pup|whelp|born|birth|young|yoy|petit|jeune|nouveau")
_COUNTS_CURE = "Surveys count pups only. Counts of the whole herd go in the table counts"


def upright(grid: Grid, wanted: Sequence[Column]) -> Grid:
    """The grid with its header across the top, turned if its years run across."""
    if columns.has_columns(grid, wanted):
        return grid
    turned = grid.transposed()
    return turned if columns.has_columns(turned, wanted) else grid


def _headed(grid: Grid, name: str) -> set[str]:
    """The columns of a table that a grid's header names."""
    wanted = TABLES[name].columns
    header = grid.rows[columns.find_header(grid, wanted)[0]][1] if grid.rows else []
    return {column.name for column in wanted if any(map(column.matches, header))}


def holds(grid: Grid, name: str) -> bool:
    """Whether a grid has the columns of this table."""
    if name == "counts" and "age" in _headed(grid, "age_samples"):
        return False
    found = _headed(grid, name)
    required = {column.name for column in TABLES[name].columns if column.required}
    return required <= found and (name not in _ONE_OF or not found.isdisjoint(_ONE_OF[name]))


def read(name: str, grid: Grid, log: Log) -> list[Row]:
    """A table from a file or sheet that is named for it, or has its columns."""
    wanted = TABLES[name].columns
    if not grid.rows:
        log.unreadable(grid.place, "this is empty, as after a failed export. Fill or remove it.")
        return []
    grid = upright(grid, wanted)
    header = grid.rows[columns.find_header(grid, wanted)[0]][1]
    words = " ".join(grid.words()).casefold().replace("_", " ")
    of_herd = _WHOLE_HERD.search(words) if name == "surveys" and not _PUPS.search(words) else None
    if of_herd and "pups" not in _headed(grid, name):
        cure = f"{_COUNTS_CURE}. To read these as such, {hints.ADD}:{hints.guess('counts', grid)}"
    else:
        cure = f"Or, to keep your own headings, check and {hints.ADD}:{hints.guess(name, grid)}"
    if name in _ONE_OF and columns.has_columns(grid, wanted) and not holds(grid, name):
        what = f"no column is headed {' or '.join(_ONE_OF[name])}. Add one. {cure}"
        log.unreadable(grid.place, what)
        return []
    rows = columns.read_table(grid, wanted, log, cure=cure)
    if not rows and grid.place not in log.incomplete:
        log.warn(grid.place, "this table has no rows.")
    if rows and of_herd:
        log.warn(
            grid.place,
            f"this speaks of '{of_herd[0]}', but its numbers are read as pups born, which would "
            f"make the herd several times too large. {_COUNTS_CURE}. If these are pups, head the "
            "column pups.",
        )
    if name == "counts" and any(_PUPS.match(key(word)) for word in (*header, *grid.titles())):
        log.warn(
            grid.place,
            "this speaks of pups, but its numbers are read as counts of the whole herd. Pups born "
            "go in the table surveys.",
        )
    if name == "reporting":
        _losses(grid, rows, log)
    return rows


def _losses(grid: Grid, rows: list[Row], log: Log) -> None:
    """Loss rates have the columns of reported shares, and the opposite meaning."""
    loss = r"struck|los[st]|perte|perdu"
    called = re.search(loss, key(hints.title(grid)))
    spoken = " ".join(grid.titles()).casefold()
    if not (called or (re.search(loss, spoken) and "report" not in spoken)):
        return
    shares = [row[ages] for row in rows for ages in ("pups", "older") if row[ages] is not None]
    meaning = "the shares of the kill that are reported (0.95 where 5% are struck and lost)"
    if shares and min(shares) < 0.5:
        log.unreadable(
            grid.place,
            f"these look like loss rates, but this table holds {meaning}, and {min(shares):g} "
            "would multiply the kill. Give the reported shares, in a table named reporting.",
        )
    else:
        log.warn(grid.place, f"these are read as {meaning}. If so, name the table reporting.")
