"""The tidy form: a folder of CSV files, a workbook with a sheet a table, or DataFrames."""

import contextlib
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from harpbayes.base.errors import InputError
from harpbayes.base.settings import suggest
from harpbayes.stock.assemble import Draft
from harpbayes.stock.cells import hints
from harpbayes.stock.cells.grid import Grid, from_frame, key
from harpbayes.stock.cells.log import Log, Place
from harpbayes.stock.cells.workbook import WORKBOOKS
from harpbayes.stock.layouts.folder import Folder
from harpbayes.stock.reading import guess, headings, own, table
from harpbayes.stock.reading.settings import from_sheet
from harpbayes.stock.schema import ESTIMATES, TABLES, StockSettings, table_named

EXPECTS = "tidy tables (removals.csv, surveys.csv, pregnancy.csv)"
TEXT = (".csv", ".tsv", ".txt", ".dat")


def files(folder: Folder) -> list[Path]:
    """Those that may hold a table. A .txt file does only if it is named for one."""
    kinds = (".csv", ".tsv", *WORKBOOKS)
    return [
        path
        for path in folder.files
        if path.suffix.lower() in kinds
        or (path.suffix.lower() == ".txt" and table_named(path.stem))
    ]


def is_whole(tables: set[str | None]) -> bool:
    return "removals" in tables and not tables.isdisjoint(ESTIMATES)


def _whole_book(folder: Folder, paths: list[Path]) -> tuple[Path, dict[str, Grid]] | None:
    """The workbook that is the only file, or the only one with sheets named for a stock."""
    whole = []
    for path, book in folder.workbooks.items():
        if isinstance(book, InputError) and paths == [path]:
            raise book
        if isinstance(book, dict) and (paths == [path] or is_whole(set(map(table_named, book)))):
            whole.append((path, book))
    if len(whole) > 1 and not is_whole(set(folder.taken)):
        names = " and ".join(path.name for path, _ in whole)
        raise InputError(f"{folder.path}: {names} each hold a stock. Give the path of one of them.")
    return whole[0] if len(whole) == 1 else None


def read(folder: Folder, log: Log) -> Draft:
    paths = files(folder)
    if not any(table_named(path.stem) for path in paths) and (book := _whole_book(folder, paths)):
        for spare in (path for path in paths if path != book[0] and not folder.taken):
            log.warn(Place(str(spare)), f"this is not used: the stock is in {book[0].name}.")
        return read_sheets(*book, (), log, folder)
    grids: list[tuple[str, Grid]] = []
    for path in paths:
        name = table_named(path.stem)
        try:
            grids += [(path.stem, grid) for grid in folder.grids(path)]
        except InputError:
            if name and name not in folder.taken:
                raise
            log.warn(Place(str(path)), "this cannot be read, and is not used.")
    draft = _draft(Draft(str(folder.path), StockSettings()), grids, log, folder, lone=False)
    # Other text files are mostly notes, so they are looked at only for a table that is lacking.
    for path in (p for p in folder.files if p.suffix.lower() in TEXT and p not in paths):
        name = guess.likely_table(path.name)
        if name and not is_whole({*draft.places, *draft.cures, *folder.taken}):
            with contextlib.suppress(InputError):
                _pass_over([(path.stem, folder.grids(path)[0], None)], draft, folder.taken, log)
    return draft


def read_sheets(
    path: Path,
    sheets: Mapping[str, Grid],
    own_names: Sequence[str],
    log: Log,
    folder: Folder | None,
) -> Draft:
    settings = [grid for name, grid in sheets.items() if key(name) == "stock"]
    draft = Draft(str(path), from_sheet(settings[-1], log) if settings else StockSettings())
    draft.own_tables = own.pick(own_names or draft.settings.own_tables or (), sheets.items(), log)
    grids = [(name, grid) for name, grid in sheets.items() if key(name) != "stock"]
    return _draft(draft, grids, log, folder)


def read_frames(frames: Mapping[str, pd.DataFrame], own_names: Sequence[str], log: Log) -> Draft:
    for name in frames:
        if table_named(name) is None and name not in own_names:
            cure = f"{suggest(str(name), [*TABLES, *own_names])} {hints.OWN}"
            log.refuse(str(name), f"a stock has no such table. {cure}")
    log.close()
    grids = [(name, from_frame(name, frame)) for name, frame in frames.items()]
    draft = Draft("the tables", StockSettings(), own_tables=own.pick(own_names, grids, log))
    return _draft(draft, grids, log, None)


def _by_content(grid: Grid) -> str | None:
    """The one table whose columns a grid has."""
    fits = [name for name in TABLES if headings.holds(grid, name)]
    return fits[0] if len(fits) == 1 else None


def _draft(
    draft: Draft,
    grids: list[tuple[str, Grid]],
    log: Log,
    folder: Folder | None,
    *,
    lone: bool = True,
) -> Draft:
    """Sort grids into tables: by name, else by columns. Sheets of a `lone` workbook are its own."""
    taken = folder.taken if folder else set()
    used = {grid.place for grid in draft.own_tables.values()} | (folder.used if folder else set())
    grids = [(title, grid) for title, grid in grids if grid.place not in used]
    offers: dict[str, list[Grid]] = {}
    unnamed = []
    for title, grid in grids:
        name = table_named(title)
        if name is None or (name == "counts" and _by_content(grid) == "age_samples"):
            unnamed.append((title, grid))
        else:
            offers.setdefault(name, []).append(grid)
    named, spare = set(offers), []
    for title, grid in unnamed:
        name = _by_content(grid)
        if name is None or name in named or (grid.place.sheet and not lone):
            spare.append((title, grid, name))
        elif name not in taken:
            offers.setdefault(name, []).append(grid)
            log.warn(grid.place, f"by its columns, this is read as the {name} table.")

    for name, (grid, *others) in offers.items():
        if name in taken:
            continue
        draft.places[name] = grid.place
        if others:
            cure = hints.rivals(name, others[-1].place) if folder else "Keep one."
            log.refuse(others[-1].place, f"{grid.place.brief()} holds {name} too. {cure}")
        draft.tables[name] = table.read(name, grid, log)
    _pass_over(spare, draft, taken, log)
    return draft


def _pass_over(
    spare: list[tuple[str, Grid, str | None]], draft: Draft, taken: set[str], log: Log
) -> None:
    """Say what is not used, and how it could be. Once stock.toml names files, say less."""
    likely: dict[str, list[Grid]] = {}
    for title, grid, held in (each for each in spare if each[1].rows):
        name = held or guess.likely_table(grid.place.sheet, grid.place.file)
        if name and name not in taken and name not in draft.places:
            likely.setdefault(name, []).append(grid)
        elif held in draft.places:
            used = draft.places[held].brief()
            log.warn(grid.place, f"this is not used: the {held} table is read from {used}.")
        elif not taken:
            log.warn(grid.place, f"this is not used. {suggest(title, TABLES)} {hints.OWN}")
    for name, (grid, *others) in likely.items():
        also = "".join(f"\n    # or {other.place.brief()}" for other in others)
        lines = guess.offer(
            f"If it holds the {name} table, and this guess is right", name, grid, log
        )
        draft.cures[name] = f" {grid.place.brief()} is not used.{lines}{also}"
        log.warn(grid.place, f"this is not used.{lines}{also}")
