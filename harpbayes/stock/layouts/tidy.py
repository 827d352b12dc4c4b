"""The tidy form: a folder of CSV files, a workbook with a sheet a table, or DataFrames."""

import contextlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from harpbayes.base.errors import InputError
from harpbayes.base.settings import suggest
from harpbayes.stock import columns
from harpbayes.stock.assemble import Draft
from harpbayes.stock.grid import WORKBOOKS, Grid, from_frame, key, read_delimited, read_workbook
from harpbayes.stock.log import Log, Place
from harpbayes.stock.schema import TABLES, StockSettings

EXPECTS = "tidy tables (removals.csv, pregnancy.csv, surveys.csv)"
_NAMES = {key(alias): name for name, table in TABLES.items() for alias in (name, *table.aliases)}
_TEXT = (".csv", ".tsv", ".txt")


def recognises(files: list[Path]) -> bool:
    return any(path.suffix.lower() in (".csv", ".tsv", *WORKBOOKS) for path in files) or any(
        key(path.stem) in (*_NAMES, "stock") for path in files
    )


def read(folder: Path, files: list[Path], log: Log) -> Draft:
    books = [path for path in files if path.suffix.lower() in WORKBOOKS]
    texts = [path for path in files if path.suffix.lower() in _TEXT]
    if len(books) == 1 and not texts:
        return read_book(books[0], log)
    grids = [
        (p.stem, read_delimited(p)) for p in texts if p.suffix != ".txt" or key(p.stem) in _NAMES
    ]
    for book in books:
        if key(book.stem) in _NAMES:
            grids += [(book.stem, grid) for grid in read_workbook(book).values() if grid.rows]
        else:
            log.warn(Place(str(book)), "this workbook is not named for a table, and is not used.")
    settings = StockSettings()
    for path in files:
        if path.name.lower() == "stock.toml":
            try:
                settings = StockSettings.read(path)
            except InputError as error:
                log.problems += error.problems
    return _draft(str(folder), settings, grids, log)


def read_book(path: Path, log: Log) -> Draft:
    sheets = read_workbook(path)
    settings = StockSettings()
    for name in [name for name in sheets if key(name) == "stock"]:
        settings = _sheet_settings(sheets.pop(name))
    return _draft(str(path), settings, list(sheets.items()), log)


def read_frames(frames: Mapping[str, pd.DataFrame], log: Log) -> Draft:
    for name, frame in frames.items():
        if key(name) not in _NAMES:
            log.refuse(name, f"a stock has no such table. {suggest(name, TABLES)}")
        elif not isinstance(frame, pd.DataFrame):
            log.refuse(name, "this is not a table. Give a pandas DataFrame.")
    log.close()
    grids = [(name, from_frame(name, frame)) for name, frame in frames.items()]
    return _draft("the tables", StockSettings(), grids, log)


def _sheet_settings(grid: Grid) -> StockSettings:
    """Rows of key and value. `assumptions` repeats, and `priors` is JSON."""
    headers = ([key(cell) for cell in cells] for _, cells in grid.rows)
    start, header = next(
        ((i, h) for i, h in enumerate(headers) if {"key", "value"} <= set(h)), (0, [])
    )
    if not header:
        raise InputError(f"{grid.place}: no columns are headed key and value. Add that header.")
    keys: dict[str, Any] = {}
    for _, cells in grid.rows[start + 1 :]:
        given = dict(zip(header, cells, strict=False))
        if given.get("value") is None:
            continue
        name, value = str(given["key"]).lower().replace(" ", "_"), given["value"]
        if name == "assumptions":
            value = [*keys.get(name, []), value]
        elif name in ("priors", "format", "effective_sample_size"):
            with contextlib.suppress(ValueError):  # parse() words the refusal
                value = json.loads(str(value))
        elif name in ("model", "weights", "attached") and str(value)[0] in "[{":
            with contextlib.suppress(ValueError):
                value = json.loads(value)
        else:
            value = str(value)
        keys[name] = value
    return StockSettings.parse(keys, str(grid.place))


def _by_content(grid: Grid) -> str | None:
    """The one table whose columns a grid has."""
    needs = {"pregnancy": ("examined", "pregnant", "rate"), "surveys": ("se", "cv")}
    needs["counts"] = needs["surveys"]
    fits = [
        name
        for name, table in TABLES.items()
        if columns.has_columns(grid, table.columns)
        and (
            name not in needs
            or any(
                column.matches(cell)
                for column in table.columns
                if column.name in needs[name]
                for cell in grid.rows[columns.find_header(grid, table.columns)[0]][1]
            )
        )
    ]
    return fits[0] if len(fits) == 1 else None


def _draft(origin: str, settings: StockSettings, grids: list[tuple[str, Grid]], log: Log) -> Draft:
    draft = Draft(origin, settings)
    named = {_NAMES.get(key(title)) for title, _ in grids}
    for title, grid in grids:
        name = _NAMES.get(key(title))
        if name is None:
            name = _by_content(grid)
            if name is None or name in named:
                if grid.rows:
                    log.warn(grid.place, f"this is not used. {suggest(title, TABLES)}")
                continue
            log.warn(grid.place, f"by its columns, this is read as the {name} table.")
        if name in draft.places:
            log.refuse(grid.place, f"{draft.places[name]} holds {name} too. Keep one of them.")
            continue
        draft.places[name] = grid.place
        draft.tables[name] = columns.read_table(grid, TABLES[name].columns, log)
        if not grid.rows:
            log.unreadable(
                grid.place, "this is empty, as after a failed export. Fill or remove it."
            )
        elif not draft.tables[name] and grid.place not in log.incomplete:
            log.warn(grid.place, "this table has no rows.")
    return draft
