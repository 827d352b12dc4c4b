"""Guesses which table a file holds, and under which headings, for the lines in a message."""

import math
import re
import statistics
from pathlib import PurePath
from typing import Any

from harpbayes.stock.cells import hints, numerals, values
from harpbayes.stock.cells.grid import Grid, key
from harpbayes.stock.cells.log import Log
from harpbayes.stock.cells.units import PERCENT, multiple_named, unit_of, without_unit
from harpbayes.stock.reading import wide
from harpbayes.stock.reading.stock_file import Part
from harpbayes.stock.schema import ESTIMATES, TABLES

_TITLES = {
    "removals": r"remov|catch|harvest|kill|hunt|take|landing|shoot|cull|prelev|captur|fangst",
    "pregnancy": r"preg|repro|gesta",
    "counts": r"count|moult|molt|abund|haul",
    "surveys": r"pup|survey|releve|estim",
    "ice": r"^ice|ice(?!s)|glace",
}
_YOUNG = r"pup|yoy|young|juv|jeune|petit|beater|whitecoat|age0"
_NO_CATCH = r"tot|tac$|^tac|quota|share|prop|%|effort|vessel|boat|licen|price|value"
# Neither an estimate nor its standard error.
_LIMITS = (
    r"9[05]|^[lu]?c[il]$|^(low|lower|upper|min|max)(ci|cl|count|est.*)?$|limit|bound|^var$|"
    r"variance|^log|log$|‰"
)
# The headings of shares that are lost, where a table holds the shares that are not.
LOSSES = r"mort|dead|death|die|drown|struck|los[st]|perte|perdu"
_NUMBER = r"^n($|um|b|o$|seal|tot)"
# In the order in which they take their pick of the headings.
_HEADINGS = {
    "from_year": r"year|from|annee",
    "year": r"year|yr|season|annee|saison|^a+r$",
    "cv": r"cv|^rse|^rel|coef",
    "se": r"^s[ed](?!a|e)|(?<![aeiou])s[ed]$|^err|err(or|eur)?$|std",
    "age": r"^age|age$",
    "source": r"source|fleet|hunt|fishery|area|region|sector|country|type",
    "rate": r"rate|prop",
    "pregnant": r"preg|gest|gravid",
    "examined": r"sampl|exam|^n|total",
    "pups": rf"{_YOUNG}|obs|(?<!w)est|prod|{_NUMBER}",
    "count": rf"count|total|obs|(?<!w)est|abund|seen|seals|haul|{_NUMBER}",
    "survival": r"surv",
}


def likely_table(*titles: str) -> str | None:
    """The table that the name of a sheet or a file suggests."""
    names = [key(PurePath(title).stem) for title in titles]
    return next(
        (t for name in names for t, words in _TITLES.items() if re.search(words, name)), None
    )


def offer(lead: str, table: str, grid: Grid, log: Log, part: Part | None = None) -> str:
    """The lines that would read `table` from a grid with its own headings, besides `part`'s."""
    part = part or Part(file="")
    if wide.find(table, grid):
        return hints.offer(lead, grid.place, log, table)
    turned = grid.transposed()
    if len(turned.rows) > 1 and all(values.is_year(cells[0]) for _, cells in turned.rows[1:]):
        grid = turned
    cells = _cells_by_heading(grid)
    chosen = {name: list(part.headings(name)) for name in part.columns}
    chosen = _choose(table, cells, chosen, set(part.set))
    fixed = {"source": "all"} if table == "removals" and "source" not in chosen else {}
    multipliers = _multipliers(table, chosen, cells, grid)
    kinds = {column.name: column for column in TABLES[table].columns}
    signed = any(column.kind in values.SIGNED for column in kinds.values())
    used = (cell for headings in chosen.values() for h in headings for cell in cells.get(h, ()))
    keys = {
        "columns": {
            name: headings if len(headings) > 1 else headings[0]
            for name, headings in chosen.items()
            if len(headings) > 1 or name in multipliers or not kinds[name].matches(headings[0])
        },
        "set": fixed,
        "multiplier": multipliers,
        "missing": [] if signed else numerals.missing_codes(used),
    }
    new = {name: value for name, value in keys.items() if name not in part.model_fields_set}
    text = hints.offer(lead, grid.place, log, table, **new)
    taken = {heading for headings in chosen.values() for heading in headings}
    if spare := [h for h, below in cells.items() if h not in taken and not values.is_text(below)]:
        text += f"\n    # Not used: {', '.join(' '.join(heading.split()) for heading in spare)}"
    if ["?"] in chosen.values():
        text += "\n    # Put your own heading in place of each ?"
    if table in ESTIMATES and {"se", "cv"}.isdisjoint({*chosen, *part.set}):
        state = (
            f'tables["{table}"]["cv"] = 0.15' if log.source == "frames" else "set = { cv = 0.15 }"
        )
        text += (
            f"\n    # If the errors are unknown, state a CV for all, without the #:\n    # {state}"
        )
    return text


def _cells_by_heading(grid: Grid) -> dict[str, list[Any]]:
    worded = [row for row in grid.rows[:20] if not any(map(values.is_number, row[1]))]
    top = max(worded, key=lambda row: sum(cell is not None for cell in row[1]), default=(0, []))
    below = [cells for number, cells in grid.rows if number > top[0]]
    return {
        str(heading): [row[i] for row in below if i < len(row) and row[i] is not None]
        for i, heading in enumerate(top[1])
        if heading is not None
    }


def _choose(
    table: str, cells: dict[str, list[Any]], chosen: dict[str, list[str]], fixed: set[str]
) -> dict[str, list[str]]:
    """The headings of each of the table's columns, beyond those `chosen` or `fixed` already."""
    wanted = {c.name: c for c in TABLES[table].columns if c.name not in fixed}
    textual = {heading for heading, below in cells.items() if values.is_text(below)}
    shunned = LOSSES if table in ("ice", "reporting") else _LIMITS if table in ESTIMATES else "^$"

    def left(name: str, words: str = "") -> list[str]:
        taken = {key(heading) for headings in chosen.values() for heading in headings}
        return [
            heading
            for heading in cells
            if key(heading) not in taken
            and (heading in textual) == (wanted[name].kind == "text")
            and re.search(words, key(without_unit(heading)))
            and not re.search(shunned, key(without_unit(heading)))
        ]

    def take(name: str, headings: list[str]) -> None:
        if headings and name in wanted:
            chosen.setdefault(name, headings)

    for name, column in wanted.items():
        take(name, [heading for heading in cells if column.matches(heading)][:1])
    for name, words in _HEADINGS.items():
        if name in wanted and (table, name) != ("removals", "pups"):
            # The estimates of several colonies are added up, unless their total is there too.
            headings = left(name, words)
            totals = [heading for heading in headings if "tot" in key(heading)]
            by_colony = table in ESTIMATES and wanted[name].kind == "seals" and not totals
            take(name, headings if by_colony else (totals or headings)[:1])
    if table == "removals" and "pup_share" not in chosen:
        for name, words in (("pups", _YOUNG), ("older", "")):
            if name in wanted:
                catches = [h for h in left(name, words) if not re.search(_NO_CATCH, key(h))]
                take(name, catches or ["?"])
    for name, column in wanted.items():
        if column.required and (table, name) != ("removals", "source"):
            rest = left(name)
            by_colony = ESTIMATES.get(table) == name and not any("tot" in key(h) for h in rest)
            take(name, rest if len(rest) == 1 or (rest and by_colony) else ["?"])
    if [unit_of(heading) for heading in chosen.get("se", ())] == [PERCENT]:
        chosen.setdefault("cv", chosen.pop("se"))
    return chosen


def _multipliers(
    table: str, chosen: dict[str, list[str]], cells: dict[str, list[Any]], grid: Grid
) -> dict[str, int]:
    """The unit of each column in seals, if a heading or a title names one."""
    in_seals = [c.name for c in TABLES[table].columns if c.kind == "seals" and c.name in chosen]
    named = {name: each[1] for name in in_seals if (each := multiple_named(chosen[name]))}
    if not named:
        title = multiple_named(grid.titles())
        return dict.fromkeys(in_seals, title[1]) if title else {}

    def size(name: str) -> float:
        numbers = [n for cell in cells.get(chosen[name][0], ()) if (n := values.as_number(cell))]
        return statistics.median(map(abs, numbers or [1])) * (10 if name == "se" else 1)

    first, unit = next(iter(named.items()))
    if table not in ESTIMATES:
        return {name: named.get(name, 1) for name in in_seals}
    # An estimate or its se that names no unit has the one that makes the CV nearer to 0.1.
    same = {name: size(name) / size(first) < math.sqrt(unit) for name in in_seals}
    return {name: named.get(name, unit if same[name] else 1) for name in in_seals}
