"""What a stock states besides its tables: a workbook's settings, and the files that they name."""

import contextlib
import json
import re
from pathlib import Path
from typing import Any

from harpbayes.base.errors import InputError
from harpbayes.base.files import bundled, read_text
from harpbayes.base.settings import suggest
from harpbayes.stock.cells.grid import Grid, key
from harpbayes.stock.cells.log import Log, Place
from harpbayes.stock.schema import StockSettings


def from_sheet(grid: Grid, log: Log) -> StockSettings:
    """Rows of key and value. `assumptions` repeats, and lists and tables are JSON."""
    headers = ([key(cell) for cell in cells] for _, cells in grid.rows)
    start, header = next(
        ((i, h) for i, h in enumerate(headers) if {"key", "value"} <= set(h)), (0, [])
    )
    if not header:
        raise InputError(f"{grid.place}: no columns are headed key and value. Add that header.")
    keys: dict[str, Any] = {}
    for number, cells in grid.rows[start + 1 :]:
        given = dict(zip(header, cells, strict=False))
        if given.get("value") is None:
            continue
        name, value = str(given.get("key")).lower().replace(" ", "_"), given["value"]
        if name in keys and name != "assumptions":
            log.refuse(grid.at(number), f"{name} is given twice. Keep one of them.")
        if name == "assumptions":
            value = [*keys.get(name, []), value]
        elif name in ("priors", "format", "effective_sample_size", "die_offs", "cv_years"):
            with contextlib.suppress(ValueError):  # parse() words the refusal
                value = json.loads(str(value))
        elif name == "own_tables":
            value = re.findall(r"[\w-]+", str(value))
        elif name in ("model", "weights", "attached") and str(value)[0] in "[{":
            with contextlib.suppress(ValueError):
                value = json.loads(str(value))
        else:
            value = str(value)
        keys[name] = value
    settings = StockSettings.parse(keys, str(grid.place))
    return with_files(settings, grid.place, log)


def with_files[S: StockSettings](settings: S, origin: Place, log: Log) -> S:
    """Find the model and plans files beside `origin`, and attach their text.

    A saved fit is too large for that, and gets its full path.
    """
    attached = dict(settings.attached or {})

    def located(name: str, what: str, shipped_in: Path) -> str:
        shipped = sorted(path.stem for path in shipped_in.glob("*.toml"))
        if name in shipped:
            return name
        path = Path(origin.file).parent / name.replace("\\", "/")
        if not path.exists() and name not in attached:
            path = Path(name)  # from the working folder
        if path.is_dir() or (path.is_file() and path.suffix.lower() == ".nc"):
            return str(path.resolve())
        if path.is_file():
            attached[name] = read_text(path)
        elif name not in attached:
            cure = suggest(name, shipped)
            log.warn(origin, f"the {what} '{name}' is neither shipped nor beside this file. {cure}")
        return name

    model, changes = settings.model or (), dict[str, Any]()
    names = [model] if isinstance(model, str) else model
    if models := {name: located(name, "model", bundled("models")) for name in names}:
        changes["model"] = (
            models[model] if isinstance(model, str) else tuple(map(models.get, model))
        )
    if isinstance(settings.weights, dict):
        changes["weights"] = {models.get(name, name): w for name, w in settings.weights.items()}
    if settings.plans:
        changes["plans"] = located(settings.plans, "plans file", bundled("data", "plans"))
    return settings.model_copy(update=changes | ({"attached": attached} if attached else {}))
