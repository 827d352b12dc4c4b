"""The lines for stock.toml that a refusal prints, with a guess at files and columns."""

import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path, PurePath
from typing import Any

from harpbayes.stock import columns, named
from harpbayes.stock.grid import Grid, key
from harpbayes.stock.log import Place
from harpbayes.stock.schema import ESTIMATES, TABLES

ADD = "add these lines to the end of stock.toml (make that file if there is none)"
OWN = "If it is a table of your own, name it in own_tables."
_TITLES = {
    "removals": r"remov|catch|harvest|kill|hunt|take|landing|shoot|cull|prelev|captur|fangst",
    "pregnancy": r"preg|repro|gesta",
    "counts": r"count|moult|molt|abund|haul",
    "surveys": r"pup|survey|releve|estim",
    "ice": r"^ice|ice(?!s)|glace",
}
_YOUNG = r"pup|yoy|young|juv|jeune|petit|beater|whitecoat|age0"
_NO_CATCH = r"tot|tac$|^tac|quota|share|prop|%|effort|vessel|boat|licen|price|value"
# The headings of shares that are lost, where a table holds the shares that are not.
LOSSES = r"mort|dead|death|die|drown|struck|los[st]|perte|perdu"
# In the order in which they take their pick of the headings.
_HEADINGS = {
    "from_year": r"year|from|annee",
    "year": r"year|yr|season|annee|saison|^a+r$",
    "cv": r"cv",
    "se": r"^s[ed](?!a|e)|(?<![aeiou])s[ed]$|err|std",
    "age": r"^age|age$",
    "source": r"source|fleet|hunt|fishery|area|region|sector|country|type",
    "pregnant": r"preg|gest|gravid",
    "examined": r"sampl|exam|^n|total",
    "rate": r"rate|prop",
    "pups": rf"{_YOUNG}|obs|est|prod|^n",
    "count": r"count|total|obs|est|abund|seen|seals|haul|^n",
    "survival": r"surv",
}


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(f'{name} = {_toml(each)}' for name, each in value.items())} }}"
    return json.dumps(value, ensure_ascii=False)


def lines(table: str, *parts: Mapping[str, Any]) -> str:
    heading = f"[tables.{table}]" if len(parts) == 1 else f"[[tables.{table}]]"
    keys = ([f"{name} = {_toml(value)}" for name, value in part.items() if value] for part in parts)
    return "".join(f"\n    {line}" for each in keys for line in (heading, *each))


def lines_like(table: str, place: Place, **more: Any) -> str:
    return lines(table, {"file": PurePath(place.file).name, "sheet": place.sheet, **more})


def rivals(role: str, places: Sequence[Place]) -> str:
    """The cure when several files could hold one table."""
    return f"To say which, {ADD}, with the name of the right one:" + lines_like(role, places[-1])


def title(grid: Grid) -> str:
    return f"{PurePath(grid.place.file).stem} {grid.place.sheet}"


def likely_table(grid: Grid) -> str | None:
    """The table that a sheet's or a file's name suggests."""
    names = (key(grid.place.sheet), key(PurePath(grid.place.file).stem))
    found = (table for name in names for table, words in _TITLES.items() if re.search(words, name))
    return next(found, None)


def guess(table: str, grid: Grid) -> str:
    """Lines that would read `table` from a grid that has its own names for the columns."""
    headed = [cells for _, cells in grid.rows[:20] if not any(map(columns.is_number, cells))]
    header = max(headed, key=lambda cells: sum(cell is not None for cell in cells), default=[])
    left = [str(cell) for cell in header if cell is not None]
    wanted = {column.name: column for column in TABLES[table].columns}
    known = {name for name, column in wanted.items() if any(map(column.matches, left))}
    left = [cell for cell in left if not any(wanted[name].matches(cell) for name in known)]
    if table in ("ice", "reporting"):
        left = [cell for cell in left if not re.search(LOSSES, key(cell))]
    chosen: dict[str, Any] = {}
    for name, words in _HEADINGS.items():
        if name not in wanted or name in known or (table, name) == ("removals", "pups"):
            continue
        textual = wanted[name].kind == "text"
        fits = (c for c in left if re.search(words, key(c)))
        if heading := next((c for c in fits if _is_text(grid, header, c) == textual), None):
            chosen[name] = left.pop(left.index(heading))
    fixed: dict[str, Any] = {}
    if table == "removals":
        left = [c for c in left if not (_is_text(grid, header, c) or re.search(_NO_CATCH, key(c)))]
        young = [cell for cell in left if re.search(_YOUNG, key(cell))]
        for name, some in (("pups", young), ("older", [c for c in left if c not in young])):
            if name not in known and "pup_share" not in known:
                chosen[name] = some if len(some) > 1 else next(iter(some), "?")
        fixed = {} if "source" in known | chosen.keys() else {"source": "all"}
    for name, column in wanted.items():
        if column.required and name not in {*known, *chosen, *fixed}:
            alike = [c for c in left if _is_text(grid, header, c) == (column.kind == "text")]
            chosen[name] = left.pop(left.index(alike[0])) if len(alike) == 1 else "?"
    scaled = columns.unit_named(map(str, filter(None, header)))
    found = lines_like(
        table, grid.place, columns=chosen, set=fixed, multiplier=scaled and scaled[1]
    )
    if table in ESTIMATES and {"se", "cv"}.isdisjoint({*known, *chosen}):
        found += "\n    # If the errors are unknown, state a CV for all: set = { cv = 0.15 }"
    return found


def _is_text(grid: Grid, header: list[Any], heading: str) -> bool:
    index = [str(cell) for cell in header].index(heading)
    below = [cells[index] for _, cells in grid.rows if index < len(cells) and cells is not header]
    return not any(columns.is_number(str(cell).rstrip("+% ")) for cell in below)


def published(folder: Path, files: Sequence[Path]) -> str:
    """The cure for a folder that has the files of named stocks, whose lines are known."""
    there, blocks = {path.name for path in files}, []
    for name, entry in named.catalogue().items():
        tables = {t: p if isinstance(p, list) else [p] for t, p in entry.get("tables", {}).items()}
        if "removals" in tables and all(p["file"] in there for ps in tables.values() for p in ps):
            stated = "".join(lines(table, *parts) for table, parts in tables.items())
            blocks.append((name, stated))
    if not blocks:
        return ""
    names = " or ".join(name for name, _ in blocks)
    return (
        f"{folder}: these are the files of {names}. To use them as published, give that name in "
        f'place of the folder, after: harpbayes data fetch {blocks[0][0]} --from "{folder}"\n'
        f"To read them as they are here, {ADD}."
        + "".join(f"\n{'Or for' if i else 'For'} {n}:{text}" for i, (n, text) in enumerate(blocks))
    )
