"""The workbooks of DFO's state-space model, each known by its columns."""

from pathlib import Path

from harpbayes.stock import columns
from harpbayes.stock.assemble import Draft
from harpbayes.stock.columns import Column
from harpbayes.stock.grid import WORKBOOKS, Grid, read_workbook
from harpbayes.stock.layouts import dfo_r
from harpbayes.stock.layouts.common import conventions
from harpbayes.stock.log import Log, Row
from harpbayes.stock.schema import AGE, TABLES, YEAR, optional

EXPECTS = "DFO's workbooks (Raw-removal-*.xlsx, Reprodat*.xlsx, PupProd*.xlsx, ...)"
_AREAS = {"gulf": ("Sgulf_N", "Ngulf_N"), "front": ("Front_N",)}
_SHEETS = {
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


def _sheets(files: list[Path]) -> list[Grid]:
    books = (read_workbook(path) for path in files if path.suffix.lower() in WORKBOOKS)
    return [grid for book in books for grid in book.values() if grid.rows]


def recognises(files: list[Path]) -> bool:
    marks = (dfo_r.REMOVALS, (Column("Total_Npup", "seals"),))
    return any(columns.has_columns(grid, mark) for grid in _sheets(files) for mark in marks)


def read(folder: Path, files: list[Path], log: Log) -> Draft:
    draft = conventions("dfo", folder, log)
    found: dict[str, list[Row]] = {}
    for grid in _sheets(files):
        name = next((n for n, cols in _SHEETS.items() if columns.has_columns(grid, cols)), None)
        if name is None:
            log.warn(grid.place, "this sheet has the columns of no known table, and is not used.")
        elif name in found:
            log.refuse(grid.place, f"{draft.places[name]} holds {name} too. Keep one of them.")
        else:
            draft.places[name] = grid.place
            wanted = _year_columns(grid) if name == "age_samples" else _SHEETS[name]
            found[name] = columns.read_table(grid, wanted, log)

    catches = found.pop("removals", [])
    shares = {row["year"]: row["PpupGrnlnd"] for row in catches}
    draft.tables |= found | {
        "removals": dfo_r.by_source(catches, shares, log),
        "whelping": [
            Row(row.place, year=row["year"], area=area, births=sum(row[name] for name in names))
            for row in found.get("surveys", [])
            for area, names in _AREAS.items()
            if all(row[name] is not None for each in _AREAS.values() for name in each)
        ],
        "ice_anomalies": [
            Row(row.place, year=row["year"], area=area, anomaly=row[area])
            for row in found.get("ice_anomalies", [])
            for area in _AREAS
        ],
        "age_samples": [
            Row(row.place, year=int(year), age=row["age"], count=count)
            for row in found.get("age_samples", [])
            for year, count in row.items()
            if year.isdigit()
        ],
    }
    return draft


def _year_columns(grid: Grid) -> tuple[Column, ...]:
    header = grid.rows[columns.find_header(grid, (AGE,))[0]][1]
    years = dict.fromkeys(str(cell) for cell in header if str(cell).isdigit())
    return (AGE, *(optional(year, "count") for year in years))
