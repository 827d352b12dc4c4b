"""Writes the tidy form of a stock."""

import hashlib
import io
import json
import re
import shutil
import zipfile
from collections.abc import Iterable, Mapping
from pathlib import Path

import pandas as pd
import tomli_w

from harpbayes.base.errors import InputError
from harpbayes.base.files import PathLike, atomic, bundled, read_bytes, staged, write_csv
from harpbayes.presentation.display import printable
from harpbayes.stock.schema import TABLES, StockSettings, table_named

# What is written carries digests of itself, so that a file the user has edited since is known.
_RECORD = "# Written by harpbayes, with these digests:"
_PROPERTIES = "docProps/core.xml"


def _spelt(value: object, *, own: bool) -> object:
    """Whole numbers without a decimal point, and no 60.656 that could be read as thousands."""
    if not isinstance(value, float) or pd.isna(value):
        return value
    if value.is_integer():
        return value if own else int(value)  # in an own table, the point gives the column's type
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
        for name, table in tables.items():
            cells = table.astype(object).to_numpy()
            rows = [[_spelt(value, own=name not in TABLES) for value in row] for row in cells]
            spelt = pd.DataFrame(rows, columns=table.columns, dtype=object)
            write_csv(spelt, stage / f"{name}.csv")
        text = tomli_w.dumps(keys, multiline_strings=True).encode()
        digests = [f"{file.name}={_digest(file.read_bytes())}" for file in sorted(stage.iterdir())]
        record = f"\n{_RECORD} stock.toml={_digest(text)} {' '.join(digests)}\n"
        (stage / "stock.toml").write_bytes(text + record.encode())


def _digest(contents: bytes) -> str:
    return hashlib.sha256(contents.replace(b"\r\n", b"\n").strip()).hexdigest()[:8]


def _book_record(book: zipfile.ZipFile) -> str:
    parts = sorted(f"{i.filename} {i.CRC}" for i in book.infolist() if i.filename != _PROPERTIES)
    return f"{_RECORD} {_digest(' '.join(parts).encode())}"


def foreign_files(path: PathLike, own_tables: Iterable[str] = ()) -> list[Path]:
    """The data at `path` that `write` did not leave as they are, and would replace or rival."""
    target = Path(path)
    if target.is_file():
        try:
            with zipfile.ZipFile(target) as book:
                return [] if _book_record(book).encode() in book.read(_PROPERTIES) else [target]
        except (OSError, KeyError, zipfile.BadZipFile):
            return [target]
    files = sorted(p for p in target.glob("*") if p.is_file())
    written = {"stock.toml", *(f"{name.lower()}.csv" for name in own_tables)}
    data = [p for p in files if table_named(p.stem) or p.name.lower() in written]
    contents = {file.name: read_bytes(file) for file in data}
    record = re.search(f"{_RECORD}.*".encode(), contents.get("stock.toml", b""))
    if record is None:
        return data
    contents["stock.toml"] = contents["stock.toml"].replace(record[0], b"")
    digests = record[0].split()
    return [p for p in data if f"{p.name}={_digest(contents[p.name])}".encode() not in digests]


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
    unsigned = io.BytesIO()
    book.save(unsigned)
    book.properties.description = _book_record(zipfile.ZipFile(unsigned))
    with atomic(path) as scratch:
        book.save(scratch)


def write_template(folder: PathLike) -> None:
    """Write a small commented stock to fill in."""
    if Path(folder).exists() and (Path(folder).is_file() or any(Path(folder).iterdir())):
        raise InputError(f"{folder}: something is there already. Choose a new or empty folder.")
    with staged(folder) as stage:
        for path in bundled("data", "template").iterdir():
            shutil.copyfile(path, stage / path.name)
