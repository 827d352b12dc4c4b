"""One way in for every layout."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from harpbayes.base.errors import DataWarning, InputError
from harpbayes.base.files import PathLike
from harpbayes.base.settings import suggest
from harpbayes.stock import declared, named
from harpbayes.stock.assemble import Draft, assemble
from harpbayes.stock.grid import is_workbook
from harpbayes.stock.layouts import LAYOUTS, tidy
from harpbayes.stock.log import Log
from harpbayes.stock.schema import StockSettings
from harpbayes.stock.stock import Stock

type StockLike = Stock | PathLike | Mapping[str, pd.DataFrame]


def load_stock(source: StockLike | None = None, **settings: Any) -> Stock:
    """Read and check a stock.

    `source` is a name (the bundled stock if None), a folder in any known layout, a workbook,
    or a mapping from table names to DataFrames. Keywords override those of stock.toml.
    """
    if isinstance(source, Stock):
        if not settings:
            return source
        settings = source.settings.to_dict() | settings
        source = source.tables
    log = Log()
    source = named.default_name() if source is None else source
    if isinstance(source, Mapping):
        draft = tidy.read_frames(source, log)
    elif isinstance(source, str) and source in named.catalogue():
        draft = _read_named(source, log)
    else:
        draft = _read_path(Path(source), log)
    draft.settings = draft.settings.replace(**settings)
    stock = assemble(draft, log)
    for warning in stock.warnings:
        warnings.warn(warning, DataWarning, stacklevel=2)
    return stock


def _read_named(name: str, log: Log) -> Draft:
    folder, entry = named.fetch(name), named.catalogue()[name]
    stated = declared.StockFile.parse(named.settings(name), f"the named stock {name}")
    if {"removals", "surveys"} <= stated.tables.keys():
        draft = Draft(str(folder), StockSettings())
    else:
        draft = _read_path(folder, log)
    for table, parts in stated.tables.items():
        draft.tables[table] = []
        for part in parts:
            if grid := declared.grid_of(folder, part, log):
                draft.tables[table] += declared.read_part(table, part, grid, log)
    for correction in entry.get("corrections", []):
        for row in draft.tables[correction["table"]]:
            if correction["where"].items() <= row.items():
                row.update(correction["set"])
    draft.settings = stated.over(draft.settings)
    return draft


def _read_path(path: Path, log: Log) -> Draft:
    if not path.exists():
        cure = suggest(str(path), named.catalogue())
        raise InputError(f"{path}: no stock has this name or path. {cure}")
    if path.is_file() and is_workbook(path):
        return tidy.read_book(path, log)
    if path.is_file() and path.name.lower() != "stock.toml":
        raise InputError(
            f"{path}: a stock is several tables. Give the folder that holds them, or one .xlsx "
            "workbook (save an .xls or .ods file as .xlsx)."
        )
    folder = path if path.is_dir() else path.parent
    # Hidden files, and the lock files that spreadsheets leave, are nobody's data.
    files = sorted(p for p in folder.iterdir() if p.is_file() and p.name[0] not in ".~")
    for layout in LAYOUTS:
        if layout.recognises(files):
            return layout.read(folder, files, log)
    raise InputError(
        f"{folder}: the folder is in no known layout. Expected one of: "
        f"{'; '.join(layout.EXPECTS for layout in LAYOUTS)}. "
        "'harpbayes data template FOLDER' writes an example."
    )
