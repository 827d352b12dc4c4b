"""The four input files of Cadigan and Shelton's (1993) SAS programs."""

import itertools
import re
from pathlib import Path

from harpbayes.base.errors import InputError
from harpbayes.base.files import read_text
from harpbayes.stock.assemble import Draft
from harpbayes.stock.cells import columns, values
from harpbayes.stock.cells.grid import Grid, read_spaced
from harpbayes.stock.cells.log import Log, Row
from harpbayes.stock.cells.values import Column, Kind
from harpbayes.stock.layouts.common import conventions
from harpbayes.stock.layouts.folder import Folder
from harpbayes.stock.schema import TABLES, YEAR

EXPECTS = "the 1993 SAS files (catch.dat, preg.dat, survey.dat, info.dat)"
ROLES = {
    "removals": "catch.dat",
    "pregnancy": "preg.dat",
    "surveys": "survey.dat",
    "info": "info.dat",
}


def evidence(folder: Folder) -> int:
    return folder.count(ROLES)


def _ages(path: Path) -> tuple[int, int]:
    ages = re.search(r"(?:^|['\")\s])\s*(\d+)\s+(\d+)\s*$", read_text(path).strip())
    if not ages or not 1 <= int(ages[2]) <= int(ages[1]) <= 300:
        raise InputError(
            f"{path}, row 1: expected a folder name, the maximum age and the plus age, which is "
            "no larger. Write, for example: '.' 25 7"
        )
    return int(ages[1]), int(ages[2])


def _by_age(path: Path | None, oldest: int, name: str, kind: Kind, log: Log) -> list[Row]:
    """Rows of a year and a value for each age, perhaps wrapped over several lines."""
    if path is None:
        return []
    grid, width = read_spaced(path), oldest + 2
    joined: list[tuple[int, list]] = []
    for number, cells in grid.rows:
        if not joined and not values.is_number(cells[0]):
            continue
        if joined and len(joined[-1][1]) + len(cells) <= width:
            joined[-1][1].extend(cells)
        else:
            joined.append((number, list(cells)))
    if wrong := [(number, cells) for number, cells in joined if len(cells) != width]:
        number, cells = wrong[0]
        others = f" ({len(wrong) - 1} more rows are out too)" if len(wrong) > 1 else ""
        log.unreadable(
            grid.place.at(number),
            f"{len(cells) - 1} values follow the year, but info.dat calls for {oldest + 1}, for "
            f"ages 0 to {oldest}{others}. Give one value an age, or correct info.dat.",
        )
        return []
    layout = (YEAR, *(Column(f"age {age}", kind) for age in range(oldest + 1)))
    tidy = []
    for row in columns.read_plain(Grid(grid.place, joined), layout, log):
        if None in row.values():
            log.unreadable(row.place, "a value is missing. Write 0 where there was none.")
            continue
        tidy += [
            Row(row.place, year=row["year"], age=age, **{name: row[f"age {age}"]})
            for age in range(oldest + 1)
        ]
    return tidy


def read(folder: Folder, log: Log) -> Draft:
    paths = folder.pick(ROLES)
    draft = conventions("sas", folder.path, paths, log)
    oldest, plus = _ages(paths["info"])

    catches = _by_age(paths.get("removals"), oldest, "catch", "seals", log)
    draft.tables["removals"] = []
    for pups, *older in itertools.batched(catches, oldest + 1):
        landed = {"pups": pups["catch"], "older": sum(row["catch"] for row in older)}
        draft.tables["removals"].append(Row(pups.place, year=pups["year"], source="all", **landed))
    # A repeated year is reported once, from the removals.
    draft.tables["catch_at_age"] = list({(r["year"], r["age"]): r for r in catches}.values())

    rates = _by_age(paths.get("pregnancy"), plus, "rate", "share", log)
    youngest = min((row["age"] for row in rates if row["rate"]), default=plus)
    draft.tables["pregnancy"] = [row for row in rates if row["age"] >= youngest]
    if "surveys" in paths:
        surveys = read_spaced(paths["surveys"])
        draft.tables["surveys"] = columns.read_plain(surveys, TABLES["surveys"].columns[:3], log)
    return draft
