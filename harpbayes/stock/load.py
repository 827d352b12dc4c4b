"""One way in for every layout."""

import re
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

import pandas as pd

from harpbayes.base.errors import DataWarning, InputError
from harpbayes.base.files import PathLike, read_text
from harpbayes.base.keywords import keywords
from harpbayes.base.settings import suggest
from harpbayes.stock import named
from harpbayes.stock.assemble import Draft, assemble
from harpbayes.stock.cells import hints
from harpbayes.stock.cells.grid import Grid, key
from harpbayes.stock.cells.log import Log, Place, Row
from harpbayes.stock.cells.workbook import WORKBOOKS, is_workbook, read_workbook
from harpbayes.stock.layouts import LAYOUTS, tidy
from harpbayes.stock.layouts.folder import Folder
from harpbayes.stock.reading import headings, own, table, wide
from harpbayes.stock.reading.settings import with_files
from harpbayes.stock.reading.stock_file import StockFile, grid_of
from harpbayes.stock.schema import TABLES, StockSettings, table_named
from harpbayes.stock.stock import Stock

type StockLike = Stock | PathLike | Mapping[str, pd.DataFrame]


@keywords(StockSettings.model_fields, "the stock's own")
def load_stock(source: StockLike | None = None, **settings: Any) -> Stock:
    """Read and check a stock.

    Parameters
    ----------
    source : str, path, Stock or dict, optional
        A name (see ``harpbayes data``), a folder in any known layout, a stock.toml, a workbook,
        or a mapping from table names to DataFrames. By default, the bundled stock.
    **settings
        Keys of stock.toml, which replace the stock's own: `name`, `credit`, `status`,
        `assumptions`, `quota_source`, `effective_sample_size`, `model`, `weights`, `plans`,
        `priors`, `die_offs`, `own_tables`, `cv_years` and `when_uninformative`.

    Returns
    -------
    Stock

    Raises
    ------
    InputError
        With every problem that was found, each with its file, row and cure.

    Warns
    -----
    DataWarning
        Of what was read but looks wrong, and of what was passed over.

    Examples
    --------
    >>> import harpbayes as hb
    >>> stock = hb.load_stock("nw-atlantic-1990")
    >>> len(stock.surveys), int(stock.years[-1])
    (6, 1990)
    """
    if isinstance(source, Stock):
        if not settings:
            return source
        settings = source.settings.to_dict() | settings
        source = source.tables
    log = Log()
    own_names = StockSettings().replace(**settings).own_tables or ()
    source = named.default_name() if source is None else source
    if isinstance(source, Mapping):
        log.source = "frames"
        draft = tidy.read_frames(source, own_names, log)
    elif isinstance(source, str) and source in named.catalogue():
        draft = _read_named(source, log)
    else:
        draft = _read_path(Path(source), own_names, log)
    draft.settings = draft.settings.replace(**settings)
    stock = assemble(draft, log)
    for warning in stock.warnings:
        warnings.warn(warning, DataWarning, stacklevel=2)
    return stock


def _read_named(name: str, log: Log) -> Draft:
    path, entry = named.fetch(name), named.catalogue()[name]
    # Only its own files, whatever else has come to be in the cache.
    folder = Folder(path, [path / file for file in named.files(name)] or _listed(path))
    stock_file = StockFile.parse(named.settings(name), f"the named stock {name}")
    beside = _settings_file(folder)
    draft = _read_folder(folder, _read_stock_file(beside, log) if beside else stock_file, log)
    draft.settings = stock_file.over(draft.settings)
    for correction in entry.get("corrections", []):
        for row in draft.tables[correction["table"]]:
            if correction["where"].items() <= row.items():
                row.update(correction["set"])
    return draft


def _listed(path: Path) -> list[Path]:
    try:
        # Hidden files, and the lock files that spreadsheets leave, are nobody's data.
        return sorted(p for p in path.iterdir() if p.is_file() and p.name[0] not in ".~")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Make the folder readable.") from None


def _settings_file(folder: Folder) -> Path | None:
    # Notepad adds .txt to a name, and Windows hides that it has.
    return next(iter(folder.matching("stock.toml") + folder.matching("stock.toml.txt")), None)


def _read_stock_file(path: Path, log: Log) -> StockFile:
    try:
        return with_files(StockFile.read(path), Place(str(path)), log)
    except InputError as error:
        # The tables' own problems are worth hearing too, unless this file says where they are.
        if re.search(r"^[\s\[]*tables\b", read_text(path), re.MULTILINE):
            raise
        log.problems += error.problems
        return StockFile()


def _read_path(path: Path, own_names: Sequence[str], log: Log) -> Draft:
    if not path.exists():
        cure = suggest(str(path), named.catalogue())
        raise InputError(f"{path}: no stock has this name or path. {cure}")
    if path.is_file() and is_workbook(path):
        log.source = "workbook"
        return tidy.read_sheets(path, read_workbook(path), own_names, log, None)
    if not path.is_dir() and path.suffix.lower() != ".toml":
        raise InputError(
            f"{path}: a stock is several tables. Give the folder that holds them, its stock.toml, "
            "or one .xlsx workbook (save an .xls or .ods file as .xlsx)."
        )
    home = path if path.is_dir() else path.parent
    folder = Folder(home, _listed(home))
    settings = _settings_file(folder) if path.is_dir() else path
    stock_file = _read_stock_file(settings, log) if settings else StockFile()
    if "removals" not in stock_file.tables and (cure := _published(home, folder.files)):
        raise InputError(cure)
    if own_names:
        stock_file = stock_file.model_copy(update={"own_tables": own_names})
    return _read_folder(folder, stock_file, log)


def _published(folder: Path, files: Sequence[Path]) -> str:
    """The cure for a folder that has the files of named stocks, whose lines are known."""
    there, blocks = {path.name for path in files}, []
    for name, entry in named.catalogue().items():
        tables = {t: p if isinstance(p, list) else [p] for t, p in entry.get("tables", {}).items()}
        if "removals" in tables and all(p["file"] in there for ps in tables.values() for p in ps):
            blocks.append((name, "".join(hints.lines(t, *parts) for t, parts in tables.items())))
    if not blocks:
        return ""
    names = " or ".join(name for name, _ in blocks)
    return (
        f"{folder}: these are the files of {names}. To use them as published, give that name in "
        f'place of the folder, after: harpbayes data fetch {blocks[0][0]} --from "{folder}"\n'
        f"To read them as they are here, {hints.ADD}."
        + "".join(f"\n{'Or for' if i else 'For'} {n}:{text}" for i, (n, text) in enumerate(blocks))
    )


def _layout(folder: Folder, stock_file: StockFile) -> ModuleType | None:
    """The other program whose folder this is, or None for the tidy form."""
    tables = {*stock_file.tables, *(table_named(path.stem) for path in tidy.files(folder))}
    # Beside a whole tidy stock, one file of another program's is a spare.
    needed = 2 if tidy.is_whole(tables) else 1
    layout = next((each for each in LAYOUTS if each.evidence(folder) >= needed), None)
    if layout is None and not tables:
        raise InputError(
            f"{folder.path}: the folder is in no known layout. Expected one of: "
            f"{'; '.join(each.EXPECTS for each in (*LAYOUTS, tidy))}. "
            "'harpbayes data template FOLDER' writes an example."
        )
    return layout


def _own_grids(folder: Folder, stock_file: StockFile, log: Log) -> dict[str, Grid]:
    """The user's own tables, whose files and sheets are then left alone by the layout."""
    names, parts = stock_file.own_tables or (), stock_file.tables
    grids = [(name, grid_of(folder.path, *parts[name])) for name in names if name in parts]
    wanted = {key(name) for name in names if name not in parts}
    for path in folder.files if wanted else ():
        if key(path.stem) in wanted and path.suffix.lower() in (*tidy.TEXT, *WORKBOOKS):
            grids += [(path.stem, grid) for grid in folder.grids(path)]
        elif isinstance(book := folder.workbooks.get(path), dict):
            grids += [(title, grid) for title, grid in book.items() if key(title) in wanted]
    folder.used |= {grid.place for _, grid in grids}
    folder.files = [path for path in folder.files if Place(str(path)) not in folder.used]
    return own.pick(names, grids, log)


def _read_folder(folder: Folder, stock_file: StockFile, log: Log) -> Draft:
    log.declared |= set(stock_file.tables)
    own_grids = _own_grids(folder, stock_file, log)
    layout = _layout(folder, stock_file)
    roles = layout.ROLES if layout else {}
    tables: dict[str, list[Row]] = {}
    places: dict[str, Place] = {}
    for name, parts in stock_file.tables.items():
        if name in own_grids:
            continue
        grids = [grid_of(folder.path, part) for part in parts]
        if name in roles and len(parts) == 1 and parts[0].is_bare and not _is_tidy(name, grids[0]):
            folder.chosen[name] = grids[0].place
        elif name not in TABLES:
            log.refuse(
                str(folder.path), f"this layout has no {name} file. Take it out of stock.toml."
            )
        else:
            tables[name] = []
            for part, grid in zip(parts, grids, strict=True):
                tables[name] += table.read(name, grid, log, part)
                places[name] = grid.place
                folder.used.add(grid.place)
    folder.taken |= set(tables)
    draft = (layout or tidy).read(folder, log)
    draft.tables |= tables
    draft.places |= places
    draft.own_tables |= own_grids
    draft.settings = stock_file.over(draft.settings)
    if layout:
        _unread(folder, draft, log)
    return draft


def _is_tidy(name: str, grid: Grid) -> bool:
    return name in TABLES and (headings.holds(grid, name) or bool(wide.find(name, grid)))


def _unread(folder: Folder, draft: Draft, log: Log) -> None:
    """Tidy tables beside another program's files count only if stock.toml names them."""
    read = {place.file for place in (*draft.places.values(), *folder.used)}
    for path in tidy.files(folder):
        name = table_named(path.stem)
        if name and name not in folder.taken and str(path) not in read:
            place = Place(str(path))
            log.warn(
                place, f"this is not used. To use it, {hints.ADD}:{hints.lines_like(name, place)}"
            )
