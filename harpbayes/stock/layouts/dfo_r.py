"""The input folder of DFO's R model."""

import re
from collections.abc import Mapping
from pathlib import Path

from harpbayes.base.files import read_text
from harpbayes.stock import columns
from harpbayes.stock.assemble import Draft
from harpbayes.stock.columns import Column, Kind
from harpbayes.stock.grid import Grid, is_missing, read_delimited
from harpbayes.stock.layouts.common import conventions, matching, pick
from harpbayes.stock.log import Log, Place, Row
from harpbayes.stock.schema import TABLES, YEAR

EXPECTS = "DFO's R-model files (raw-removal-*.csv, temppr_*.csv, ...)"
_FILES = {
    "removals": "raw-removal*.csv",
    "Greenland pup share": "prop-green-pup*.csv",
    "pregnancy": "temppr*.csv",
    "surveys": "pup-prod-est[-_.][!s]*",
    "survey SE": "pup-prod-est[-_]se*.csv",
    "ice": "prop-surv*.csv",
    "initial": "initial-pop*.csv",
}
_CATCHES = ("arctic", "greenland", "canpup", "can1plus", "by1plus", "bypup")
REMOVALS = (YEAR, *(Column(name, "seals") for name in _CATCHES))
# Part of the layout: its Arctic column is a total, with this share of pups understood.
_ARCTIC_PUP_SHARE = 0.034


def recognises(files: list[Path]) -> bool:
    return sum(bool(matching(files, pattern)) for pattern in _FILES.values()) >= 2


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
    lines = [row for row in grid.rows if len(row[1]) > 1 and any(map(columns.is_number, row[1]))]
    if len(lines) != 2:
        log.unreadable(grid.place, "expected one row of years and one of values. Check the file.")
        return []
    turned = Grid(grid.place, lines).transposed()
    # Every value stands on the second line, whatever its column.
    on_line = Grid(grid.place, [(lines[1][0], cells) for _, cells in turned.rows])
    return columns.read_plain(on_line, (YEAR, Column(name, kind)), log)


def _one_a_line(path: Path, name: str, kind: Kind, log: Log) -> list[Row]:
    """Here a row's position is its year or age, so none may be missing. R skips blank lines."""
    place = Place(str(path))
    lines = [line.strip(' \t,;"') for line in read_text(path).rstrip(" \t\n,;").split("\n")]
    for number, text in enumerate(lines, start=1):
        if text and is_missing(text):
            what = "the value is missing, which would shift the rest. Give it."
            log.unreadable(place.at(number), what)
    if "" in lines:
        log.warn(place.at(lines.index("") + 1), "this empty line is not counted as a year or age.")
    cells = [(n, [str(row[0]).rstrip(","), *row[1:]]) for n, row in read_delimited(path, ";").rows]
    rows = columns.read_plain(Grid(place, cells), (Column(name, kind),), log)
    if not rows and place not in log.incomplete:
        log.unreadable(place, "the file has no values. Give one a line.")
    return rows


def read(folder: Path, files: list[Path], log: Log) -> Draft:
    paths = pick(folder, files, _FILES)
    draft = conventions("dfo", folder, log)

    catches = columns.read_table(read_delimited(paths["removals"]), REMOVALS, log)
    shares = _one_a_line(paths["Greenland pup share"], "pup_share", "share", log)
    first = min((row["year"] for row in catches), default=0)
    stated = re.search(r"\d{4}", paths["Greenland pup share"].name)
    if shares and catches and stated and int(stated[0]) != first:
        log.warn(shares[0].place, f"this is taken to be the share of {first}, the first catch.")
    by_year = {first + index: row["pup_share"] for index, row in enumerate(shares)}
    draft.tables["removals"] = by_source(catches, by_year, log)

    samples = read_delimited(paths["pregnancy"])
    draft.tables["pregnancy"] = columns.read_plain(samples, TABLES["pregnancy"].columns[:4], log)

    surveys = _years_across(paths["surveys"], "pups", "seals", log)
    errors = {row["year"]: row for row in _years_across(paths["survey SE"], "se", "seals", log)}
    for row in surveys:
        error = errors.pop(row["year"], Row(row.place, se=None))
        row["se"] = error["se"]
        if row["pups"] and not row["se"]:
            row.place = error.place
    draft.tables["surveys"] = surveys + [row for row in errors.values() if row["se"] is not None]

    draft.tables["ice"] = _years_across(paths["ice"], "survival", "share", log)
    initial = _one_a_line(paths["initial"], "number", "seals", log)
    draft.tables["initial"] = [Row(row.place, age=age, **row) for age, row in enumerate(initial)]
    draft.places = {role: samples.place._replace(file=str(path)) for role, path in paths.items()}
    return draft
