"""The input folder of DFO's R model."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from harpbayes.base.files import read_text
from harpbayes.stock.assemble import Draft
from harpbayes.stock.cells import columns, values
from harpbayes.stock.cells.grid import Grid, is_missing, read_delimited
from harpbayes.stock.cells.log import Log, Place, Row
from harpbayes.stock.cells.values import Column, Kind
from harpbayes.stock.layouts.common import conventions
from harpbayes.stock.layouts.folder import Folder
from harpbayes.stock.schema import TABLES, YEAR

EXPECTS = "DFO's R-model files (raw-removal-*.csv, temppr_*.csv, ...)"
ROLES = {
    "removals": "raw-removal*.csv",
    "greenland_pup_share": "prop-green-pup*.csv",
    "pregnancy": "temppr*.csv",
    "surveys": "pup-prod-est[-_.][!s]*",
    "survey_se": "pup-prod-est[-_]se*.csv",
    "ice": "prop-surv*.csv",
    "initial": "initial-pop*.csv",
}
_CATCHES = ("arctic", "greenland", "canpup", "can1plus", "by1plus", "bypup")
REMOVALS = (YEAR, *(Column(name, "seals") for name in _CATCHES))
# Part of the layout: its Arctic column is a total, with this share of pups understood.
_ARCTIC_PUP_SHARE = 0.034
# Values that would pass for a title in the first line.
_SPOILT = re.compile(r"#[A-Z/0]+[!?]|(?i:inf(inity)?)|[^\d#\s\"]+ ?\d+[.,]\d+")


def evidence(folder: Folder) -> int:
    # Its names are ordinary ones, so a single file is no sign.
    files = folder.count(ROLES)
    return files if files >= 2 else 0


def by_source(rows: list[Row], greenland_pups: Mapping[int, float | None], log: Log) -> list[Row]:
    """DFO's wide table of removals as a row for each year and source."""
    tidy = []
    for row in rows:
        share = greenland_pups.get(row["year"])
        if blank := [name for name in _CATCHES if row[name] is None]:
            log.unreadable(row.place, f"{', '.join(blank)} is blank. Write 0 where none was taken.")
        elif share is None:
            log.unreadable(row.place, f"{row['year']} has no Greenland pup share. Add one.")
        else:
            catches = {
                "canada": (row["canpup"], row["can1plus"]),
                "bycatch": (row["bypup"], row["by1plus"]),
                "greenland": (row["greenland"] * share, row["greenland"] * (1 - share)),
                "arctic": tuple(
                    row["arctic"] * s for s in (_ARCTIC_PUP_SHARE, 1 - _ARCTIC_PUP_SHARE)
                ),
            }
            tidy += [
                Row(row.place, year=row["year"], source=source, pups=pups, older=older)
                for source, (pups, older) in catches.items()
            ]
    return tidy


def _years_across(path: Path, name: str, kind: Kind, log: Log) -> list[Row]:
    grid = read_delimited(path)
    lines = [row for row in grid.rows if len(row[1]) > 1 and any(map(values.is_number, row[1]))]
    if len(lines) != 2:
        log.unreadable(grid.place, "expected one row of years and one of values. Check the file.")
        return []
    turned = replace(grid, rows=lines).transposed()
    rows = columns.read_plain(turned, (YEAR, Column(name, kind)), log)
    for row in rows:
        row.place = row.place._replace(row=lines[1][0])
    return rows


def _one_a_line(path: Path, name: str, kind: Kind, log: Log) -> list[Row]:
    """Here a row's position is its year or age, so none may be missing. R skips blank lines."""
    place = Place(str(path))
    lines = [line.strip(" \t,;") for line in read_text(path).rstrip(" \t\n,;").split("\n")]
    for number, text in enumerate(lines, start=1):
        if text and (is_missing(text.strip('"')) or _SPOILT.fullmatch(text)):
            what = "the value is missing or spoilt, which would shift the rest. Give it."
            log.unreadable(place.at(number), what)
    if "" in lines:
        log.warn(place.at(lines.index("") + 1), "this empty line is not counted as a year or age.")
    cells = [(n, [str(row[0]).rstrip(","), *row[1:]]) for n, row in read_delimited(path, ";").rows]
    rows = columns.read_plain(Grid(place, cells), (Column(name, kind),), log)
    if not rows and place not in log.incomplete:
        log.unreadable(place, "the file has no values. Give one a line.")
    return rows


def _removals(catch_path: Path, share_path: Path, log: Log) -> list[Row]:
    catches = columns.read_table(read_delimited(catch_path), REMOVALS, log)
    shares = _one_a_line(share_path, "pup_share", "share", log)
    first = min((row["year"] for row in catches), default=0)
    year_in_name = re.search(r"\d{4}", share_path.name)
    if shares and catches and year_in_name and int(year_in_name[0]) != first:
        log.warn(shares[0].place, f"this is taken to be the share of {first}, the first catch.")
    by_year = {first + index: row["pup_share"] for index, row in enumerate(shares)}
    return by_source(catches, by_year, log)


def _surveys(path: Path, se_path: Path, log: Log) -> list[Row]:
    surveys = _years_across(path, "pups", "seals", log)
    errors = {row["year"]: row for row in _years_across(se_path, "se", "seals", log)}
    for row in surveys:
        error = errors.pop(row["year"], Row(row.place, se=None))
        row["se"] = error["se"]
        if bool(row["pups"]) != bool(row["se"]):
            row.place = error.place
    return surveys + [row for row in errors.values() if row["se"] is not None]


def read(folder: Folder, log: Log) -> Draft:
    partners = {"greenland_pup_share": "removals", "survey_se": "surveys"}
    paths = folder.pick({r: p for r, p in ROLES.items() if partners.get(r) not in folder.taken})
    draft = conventions("dfo", folder.path, paths, log)
    tables = draft.tables
    if "removals" in paths:
        tables["removals"] = _removals(paths["removals"], paths["greenland_pup_share"], log)
    if "pregnancy" in paths:
        samples = read_delimited(paths["pregnancy"])
        if not samples.rows:
            log.unreadable(samples.place, "this is empty, as after a failed export. Fill it in.")
        tables["pregnancy"] = columns.read_plain(samples, TABLES["pregnancy"].columns[:4], log)
    if "surveys" in paths:
        tables["surveys"] = _surveys(paths["surveys"], paths["survey_se"], log)
    if "ice" in paths:
        tables["ice"] = _years_across(paths["ice"], "survival", "share", log)
    if "initial" in paths:
        initial = _one_a_line(paths["initial"], "number", "seals", log)
        tables["initial"] = [Row(row.place, age=age, **row) for age, row in enumerate(initial)]
    return draft
