"""What the layouts of other programs' files share."""

from collections.abc import Mapping
from pathlib import Path

from harpbayes.base.files import bundled
from harpbayes.stock.assemble import Draft
from harpbayes.stock.cells import columns
from harpbayes.stock.cells.grid import read_delimited
from harpbayes.stock.cells.log import Log, Place
from harpbayes.stock.schema import TABLES, StockSettings


def conventions(layout: str, folder: Path, paths: Mapping[str, Path], log: Log) -> Draft:
    """A draft that holds what a layout's files leave unsaid, from data/layouts."""
    draft = Draft(str(folder), StockSettings.read(bundled("data", "layouts", f"{layout}.toml")))
    draft.places = {role: Place(str(path)) for role, path in paths.items()}
    reporting = bundled("data", "layouts", f"{layout}-reporting.csv")
    if reporting.exists():
        grid = read_delimited(reporting)
        draft.tables["reporting"] = columns.read_table(grid, TABLES["reporting"].columns, log)
    return draft
