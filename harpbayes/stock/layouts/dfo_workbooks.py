"""The workbooks of DFO's state-space model, each known by its columns."""

import re
from pathlib import Path

from harpbayes.base.errors import InputError
from harpbayes.stock.assemble import Draft
from harpbayes.stock.cells import columns, hints
from harpbayes.stock.cells.grid import Grid
from harpbayes.stock.cells.log import Log, Row
from harpbayes.stock.cells.values import Column
from harpbayes.stock.cells.workbook import read_workbook
from harpbayes.stock.layouts import dfo_r
from harpbayes.stock.layouts.common import conventions
from harpbayes.stock.layouts.folder import Folder
from harpbayes.stock.schema import AGE, TABLES, YEAR, optional

EXPECTS = "DFO's workbooks (Raw-removal-*.xlsx, Reprodat*.xlsx, PupProd*.xlsx, ...)"
_AREAS = {"gulf": ("Sgulf_N", "Ngulf_N"), "front": ("Front_N",)}
ROLES = {
    "removals": (*dfo_r.REMOVALS, Column("PpupGrnlnd", "share")),
    "surveys": (
        YEAR,
        Column("pups", "seals", ("Total_Npup",)),
        Column("se", "seals", ("Total_se",)),
        *(optional(name, "seals") for names in _AREAS.values() for name in names),
        *(optional(name, "seals") for name in ("Sgulf_se", "N_gulf_se", "Front_se")),
    ),
    "ice_anomalies": (
        YEAR,
        Column("gulf", "index", ("Gulf_dwnld_nnw",)),
        Column("front", "index", ("Front_dwnld_nnw",)),
    ),
    "climate": (YEAR, Column("index", "index", ("CI",))),
    "pregnancy": TABLES["pregnancy"].columns,
    "age_samples": (AGE,),
}


def _sheets(folder: Folder) -> list[Grid]:
    books = (book for book in folder.workbooks.values() if not isinstance(book, InputError))
    return [grid for book in books for grid in book.values() if grid.rows]


def evidence(folder: Folder) -> int:
    marks = (dfo_r.REMOVALS, (Column("Total_Npup", "seals"),))
    return sum(any(columns.has_columns(grid, mark) for grid in _sheets(folder)) for mark in marks)


def _role(grid: Grid) -> str | None:
    name = next((n for n, wanted in ROLES.items() if columns.has_columns(grid, wanted)), None)
    # Ages without years are something else, such as a stable age distribution.
    return None if name == "age_samples" and len(_year_columns(grid)) == 1 else name


def _choose(folder: Folder, log: Log) -> dict[str, Grid]:
    """The one sheet for each table."""
    for book in folder.workbooks.values():
        if isinstance(book, InputError):
            log.problems += book.problems
    offers: dict[str, list[Grid]] = {}
    for grid in _sheets(folder):
        name = _role(grid)
        if name is None and grid.place not in folder.used:
            log.warn(grid.place, "this sheet has the columns of no known table, and is not used.")
        elif name and name not in folder.taken:
            offers.setdefault(name, []).append(grid)
    for name, place in folder.chosen.items():
        offers[name] = [read_workbook(Path(place.file))[place.sheet]] if place.sheet else []
        if not offers[name]:
            log.unreadable(place, f"this has neither the columns of {name}, nor DFO's for it.")
    for name, (first, *others) in ((name, grids) for name, grids in offers.items() if grids):
        if others:
            cure = hints.rivals(name, others[-1].place)
            log.refuse(others[-1].place, f"{first.place.brief()} holds {name} too. {cure}")
    return {name: grids[0] for name, grids in offers.items() if grids}


def read(folder: Folder, log: Log) -> Draft:
    draft = conventions("dfo", folder.path, {}, log)
    tables: dict[str, list[Row]] = {}
    for name, grid in _choose(folder, log).items():
        draft.places[name] = grid.place
        wanted = _year_columns(grid) if name == "age_samples" else ROLES[name]
        tables[name] = columns.read_table(grid, wanted, log)

    catches = tables.pop("removals", [])
    shares = {row["year"]: row["PpupGrnlnd"] for row in catches}
    draft.tables |= tables | {
        "removals": dfo_r.by_source(catches, shares, log),
        "whelping": [
            Row(row.place, year=row["year"], area=area, births=sum(row[name] for name in names))
            for row in tables.get("surveys", [])
            for area, names in _AREAS.items()
            if all(row[name] is not None for each in _AREAS.values() for name in each)
        ],
        "ice_anomalies": [
            Row(row.place, year=row["year"], area=area, anomaly=row[area])
            for row in tables.get("ice_anomalies", [])
            for area in _AREAS
        ],
        "age_samples": [
            Row(
                row.place._replace(year=int(year)),
                year=int(year),
                age=row["age"],
                plus=row.get("plus"),
                count=count,
            )
            for row in tables.get("age_samples", [])
            for year, count in row.items()
            if year.isdigit()
        ],
    }
    return draft


def _year_columns(grid: Grid) -> tuple[Column, ...]:
    header = grid.rows[columns.find_header(grid, (AGE,))[0]][1]
    years = dict.fromkeys(str(cell) for cell in header if re.fullmatch("[0-9]{4}", str(cell)))
    return (AGE, *(optional(year, "count") for year in years))
