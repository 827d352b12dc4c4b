"""The lines that a message tells the user to add: to stock.toml, or to a Python program."""

import json
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

from harpbayes.stock.cells.log import Log, Place
from harpbayes.stock.cells.units import PERCENT, unit_of

ADD = "add these lines to the end of stock.toml (make that file if there is none)"
OWN = "If it is a table of your own, name it in own_tables."


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(f'{name} = {_toml(each)}' for name, each in value.items())} }}"
    return json.dumps(value, ensure_ascii=False)


def _assignments(keys: Mapping[str, Any]) -> list[str]:
    return [f"{name} = {_toml(value)}" for name, value in keys.items() if value]


def _indented(lines: list[str]) -> str:
    return "".join(f"\n    {line}" for line in lines)


def lines(table: str, *parts: Mapping[str, Any]) -> str:
    heading = f"[tables.{table}]" if len(parts) == 1 else f"[[tables.{table}]]"
    return "".join(_indented([heading, *_assignments(part)]) for part in parts)


def lines_like(table: str, place: Place, **more: Any) -> str:
    return lines(table, {"file": PurePath(place.file).name, "sheet": place.sheet, **more})


def rivals(role: str, place: Place) -> str:
    """The cure when several files could hold one table."""
    return f"To say which, {ADD}, with the name of the right one:" + lines_like(role, place)


def offer(lead: str, place: Place, log: Log, table: str = "", **keys: Any) -> str:
    """A sentence that begins with `lead`, and the lines that give a table these keys.

    It is empty where no lines would help, as for the files of another program.
    """
    table = table or log.tables.get(place.at(None), "")
    if log.source == "frames":
        code = _indented(_python(table, **keys))
        return code and f" {lead}, run these lines on your dict of tables:{code}"
    if table in log.declared:
        added = _indented(_assignments(keys))
        return added and f" {lead}, add this under [tables.{table}] in stock.toml:{added}"
    beside = ", beside the workbook, and give their folder" if log.source == "workbook" else ""
    return table and f" {lead}, {ADD}{beside}:{lines_like(table, place, **keys)}"


def _python(table: str, **keys: Any) -> list[str]:
    """What the keys of stock.toml do, in pandas."""
    frame, code = f"tables[{_toml(table)}]", []
    if codes := keys.get("missing"):
        as_text_too = list(dict.fromkeys([*codes, *map(str, codes)]))
        code.append(f"{frame} = {frame}.mask({frame}.isin({_toml(as_text_too)}))")
    for column, given in keys.get("columns", {}).items():
        headings = [given] if isinstance(given, str) else given
        terms = [f"{frame}.pop({_toml(heading)})" for heading in headings]
        total = " + ".join(terms)
        if len(terms) > 1:
            total = f"({'**2 + '.join(terms)}**2) ** 0.5" if column == "se" else f"({total})"
        times = keys.get("multiplier", {}).get(column, 1)
        heading = f"{column} (%)" if unit_of(headings[0]) == PERCENT else column
        code.append(f"{frame}[{_toml(heading)}] = {total}{f' * {times}' * (times != 1)}")
    return code + [f"{frame}[{_toml(c)}] = {_toml(v)}" for c, v in keys.get("set", {}).items()]
