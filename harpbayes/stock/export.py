"""Writes the tidy form of a stock."""

import json
import shutil
from collections.abc import Mapping
from pathlib import Path

import pandas as pd
import tomli_w

from harpbayes.base.errors import InputError
from harpbayes.base.files import PathLike, atomic, bundled, staged, write_csv
from harpbayes.presentation.display import printable
from harpbayes.stock.schema import TABLES, StockSettings


def _spelt(value: object) -> object:
    """Whole numbers without a decimal point, and no 60.656 that could be read as thousands."""
    if not isinstance(value, float) or pd.isna(value):
        return value
    if value.is_integer():
        return int(value)
    return f"{value:.4f}" if 1 <= value < 1000 and round(value, 3) == value else value


def refuse_other_tables(tables: Mapping[str, pd.DataFrame], path: PathLike) -> None:
    if stale := [n for n in TABLES if n not in tables and (Path(path) / f"{n}.csv").exists()]:
        raise InputError(
            f"{path}: it holds tables of another stock ({', '.join(stale)}), which would be read "
            "as this one's. Choose an empty folder."
        )


def write(settings: StockSettings, tables: Mapping[str, pd.DataFrame], path: PathLike) -> None:
    keys = {key: value for key, value in settings.to_dict().items() if value}
    if Path(path).suffix.lower() == ".xlsx":
        _write_workbook(keys, tables, Path(path))
        return
    refuse_other_tables(tables, path)
    with staged(path) as stage:
        (stage / "stock.toml").write_text(tomli_w.dumps(keys), encoding="utf-8")
        for name, table in tables.items():
            rows = [[_spelt(value) for value in row] for row in table.astype(object).to_numpy()]
            spelt = pd.DataFrame(rows, columns=table.columns, dtype=object)
            write_csv(spelt, stage / f"{name}.csv")


def _write_workbook(keys: Mapping, tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    import openpyxl

    settings = [["key", "value"]]
    for key, value in keys.items():
        for each in value if key == "assumptions" else [value]:
            settings.append([key, json.dumps(each) if isinstance(each, dict | list) else each])
    sheets = {
        name: [list(t.columns), *t.astype(object).where(t.notna(), None).to_numpy().tolist()]
        for name, t in tables.items()
    }
    sheets["stock"] = settings
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for number, row in enumerate(rows, start=1):
            for column, value in enumerate(row, start=1):
                text = isinstance(value, str)
                cell = sheet.cell(number, column, printable(value) if text else value)
                if text:
                    cell.data_type = "s"  # never a formula
    with atomic(path) as scratch:
        book.save(scratch)


def write_template(folder: PathLike) -> None:
    """Write a small commented stock to fill in."""
    if Path(folder).exists() and (Path(folder).is_file() or any(Path(folder).iterdir())):
        raise InputError(f"{folder}: something is there already. Choose a new or empty folder.")
    with staged(folder) as stage:
        for path in bundled("data", "template").iterdir():
            shutil.copyfile(path, stage / path.name)
