"""Finds a table's header in a grid, and reads each cell as what its column holds."""

import contextlib
import itertools
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

from harpbayes.base import limits
from harpbayes.stock import numerals
from harpbayes.stock.grid import Grid, Merged, Uncalculated, key
from harpbayes.stock.log import Log, Place, Row, letters

# Text is compared without its case, and a label is kept as it was written.
type Kind = Literal[
    "year", "age", "count", "seals", "share", "cv", "index", "value", "text", "label"
]

_HEADER_DEPTH = 50
_PLUS = re.compile(r"(\d+)\s*\+")
# Not in "5 thousand", "not in thousands", "nearest thousand" or "thousands of kilometres".
_WORD = (
    r"(?<!\d )(?<!not )(?<!not in )(?<!of )(?<!nearest )\b(?:{})\b"
    r"(?! of (?!seal|animal|pup|head|individ))"
)
_UNITS = {
    _WORD.format("thousands?|milliers?|tusen|tausend"): 1000,
    r"(?<![\d,.])(?<!\d[\s'’])000['’]?s?\b|\b1[ ,.]?000['’]?s\b|\(1[ ,.]?000( \w+)?\)": 1000,
    r"(\bx|[×*])\s*(1[ ,.]?000\b(?![ ,.]\d)|10\^?3\b|10³)|\bin 1[ ,.]?000\b|\(k\)": 1000,
    _WORD.format(r"millions|(?<=\()million"): 1_000_000,
    _WORD.format("hundreds|centaines"): 100,
}


@dataclass(frozen=True)
class Column:
    """`multiplier` is None unless stock.toml states the column's unit."""

    name: str
    kind: Kind
    aliases: tuple[str, ...] = ()
    required: bool = True
    multiplier: float | None = None

    @cached_property
    def _keys(self) -> set[str]:
        return {key(name) for name in (self.name, *self.aliases)}

    def matches(self, cell: Any) -> bool:
        return cell is not None and key(cell) in self._keys


def value(cell: Any, kind: Kind, mark: str | None = None, multiplier: float | None = None) -> Any:
    """A cell as a value of this kind, or ValueError with the cause and the cure."""
    if isinstance(cell, Uncalculated):
        raise ValueError(
            f"'{cell}' cannot be read. Open the workbook in a spreadsheet, and save it."
        )
    if isinstance(cell, Merged):
        found = value(cell.value, kind, mark, multiplier)
        if found and kind in ("seals", "count"):
            raise ValueError(
                f"{cell} is merged over {cell.span}, so it would count more than once. Give each "
                "cell its own number."
            )
        return found
    if kind == "label":
        return str(cell)
    if kind == "text":
        return " ".join(numerals.half_width(str(cell)).casefold().split())
    if kind == "age" and (plus := _PLUS.fullmatch(str(cell))):
        cell = plus[1]
    if kind == "year" and isinstance(cell, str):
        cell = re.sub(r"^([12])[,.](\d{3})$", r"\1\2", cell)
    if kind == "year" and not is_number(cell):
        raise ValueError(
            f"'{str(cell)[:40]}' is not a year. Write four digits: for a season, the year of its "
            "births. Remove a row that sums or averages others."
        )
    found = numerals.parse(cell, mark, small=kind in ("share", "cv", "index", "age"))
    if multiplier is not None and not str(cell).endswith("%"):
        found = float(f"{found * multiplier:.15g}")
    _check(found, kind)
    return int(found) if kind in ("year", "age") else found


def _check(found: float, kind: Kind) -> None:
    if found < 0 and kind not in ("index", "value"):
        raise ValueError(
            f"{found:.10g} is negative. Give zero or more or, if it stands for a missing value, "
            "leave the cell blank."
        )
    if kind in ("year", "age", "count") and not found.is_integer():
        raise ValueError(f"{found:.10g} is not a whole number. Check the cell.")
    if kind == "year" and not 1000 <= found <= 9999:
        raise ValueError(f"{found:.10g} is not a year. Write all four digits.")
    if kind == "age" and found > limits.AGE:
        raise ValueError(f"{found:.10g} is over the limit of {limits.AGE} years. Check the cell.")
    if kind in ("share", "cv") and found > (1 if kind == "share" else 2):
        cure = f"If it is in per cent, write {found / 100:g}."
        if found > 100 and kind == "cv":
            cure = "It looks like an SE, in seals. If so, head the column se."
        elif found > 100:
            cure = "Give a share from 0 to 1, and leave a missing value blank."
        elif found <= 3 and kind == "share":
            cure += f" If it is a factor that raises the catch to the kill, write {1 / found:.3g}."
        raise ValueError(f"{found:g} is too large for a proportion. {cure}")
    if abs(found) > limits.SEALS:
        raise ValueError(f"{found:g} is over the limit of {limits.SEALS:g}. Check the cell.")


def unit_named(words: Iterable[str]) -> tuple[str, int] | None:
    """The first of `words` that gives a unit other than seals, and how many seals that is."""
    for text in words:
        for pattern, seals in _UNITS.items():
            if re.search(pattern, text.casefold().replace("_", " ")):
                return text, seals
    return None


def find_header(grid: Grid, columns: Sequence[Column]) -> tuple[int, list[str]]:
    """The index of the row that names most columns, and the required ones that it lacks."""
    best, named = 0, list[Column]()
    for index, (_, cells) in enumerate(grid.rows[:_HEADER_DEPTH]):
        here = [c for c in columns if any(map(c.matches, cells))]
        if len(here) > len(named):
            best, named = index, here
    return best, [column.name for column in columns if column.required and column not in named]


def has_columns(grid: Grid, columns: Sequence[Column]) -> bool:
    return not find_header(grid, columns)[1]


def read_table(
    grid: Grid, columns: Sequence[Column], log: Log, *, cure: str = "", chosen: bool = False
) -> list[Row]:
    """Read a table by its header, wherever that stands.

    `cure` is another one for a column that is lacking. If the user has `chosen` the columns,
    nothing is said of the others.
    """
    if not grid.rows:
        return []
    index, lacking = find_header(grid, columns)
    number, header = grid.rows[index]
    place = grid.at(number)
    if lacking:
        found = ", ".join(str(cell) for cell in header[:30] if cell is not None)
        parted = ", parted by commas, semicolons or tabs" if len(header) == 1 else ""
        log.unreadable(
            place,
            f"no column is headed {', '.join(lacking)}. The header has {found[:200]}, and should "
            f"name {', '.join(c.name for c in columns)}{parted}. {cure}".rstrip(),
        )
        return []
    layout = [next((c for c in columns if c.matches(cell)), None) for cell in header]
    if twice := {c.name for c in layout if c and layout.count(c) > 1}:
        log.unreadable(place, f"two columns hold {', '.join(sorted(twice))}. Keep one of them.")
        return []
    unused = [str(cell) for cell, c in zip(header, layout, strict=True) if cell and not c]
    if unused and not chosen:
        log.warn(place, f"these columns are not used: {', '.join(unused)}.")
    for above, cells in grid.rows[:index]:
        if sum(map(is_number, cells)) >= max(2, sum(c.required for c in columns)):
            log.refuse(grid.at(above), "this row of numbers is above the header. Move it below.")
    _caution(grid, [column for column in layout if column], log)
    body = [row for row in grid.rows[index + 1 :] if row[1] != header]
    return _read_rows(replace(grid, rows=body), layout, columns, log, header)


def _caution(grid: Grid, columns: Sequence[Column], log: Log) -> None:
    """Warn of what the file says, or hides, besides its table."""
    for caution in grid.cautions:
        log.warn(grid.place, caution)
    in_seals = [column for column in columns if column.kind == "seals"]
    if in_seals and not any(c.multiplier for c in in_seals) and (unit := unit_named(grid.words())):
        log.warn(
            grid.place,
            f"this says '{unit[0][:60]}', but its numbers are read as single seals, which may be "
            f"{unit[1]:,} times too few. Give them in seals, or name the file in stock.toml with "
            f"multiplier = {unit[1]}.",
        )


def read_plain(
    grid: Grid, columns: Sequence[Column], log: Log, *, headed: bool = False
) -> list[Row]:
    """Read a table whose columns are known by their order, under any lines of text."""
    start = next((i for i, (_, cells) in enumerate(grid.rows) if is_number(cells[0])), 0)
    for number, cells in grid.rows[:start]:
        rest = cells[1 : len(columns)]
        if rest and len(cells) >= len(columns) and is_number(rest[0]):
            what = f"{columns[0].name} is blank or not a number. Correct it."
            log.unreadable(grid.at(number), what)
        elif not (headed and number == grid.rows[start - 1][0]):
            log.warn(grid.at(number), "this row is taken for a title, and not used.")
    _caution(grid, columns, log)
    return _read_rows(replace(grid, rows=grid.rows[start:]), columns, columns, log, None)


def is_number(cell: Any) -> bool:
    try:
        numerals.parse(cell.value if isinstance(cell, Merged) else cell, ".")
    except ValueError:
        return False
    return True


def _is_remark(cells: list[Any], year: Any) -> bool:
    """A footnote, or a row of totals over the years."""
    filled = [cell for cell in cells if cell is not None]
    lone = len(filled) == 1 and isinstance(filled[0], str) and not re.match(r"[\d-]", filled[0])
    return lone or (key(filled[0]) in ("total", "totals", "sum", "somme") and not is_number(year))


def _read_rows(
    grid: Grid,
    layout: Sequence[Column | None],
    columns: Sequence[Column],
    log: Log,
    header: list[Any] | None,
) -> list[Row]:
    numeric = [
        i for i, column in enumerate(layout) if column and column.kind not in ("text", "label")
    ]
    mark = numerals.decimal_mark(c[i] for _, c in grid.rows for i in numeric if i < len(c))
    # In a single column a row's position is its meaning, so only its end can hold a remark.
    last = max((n for n, cells in grid.rows if is_number(cells[0])), default=0)
    splits = (grid.delimiter == "," and not grid.across) or header is None
    rows = []
    for number, cells in grid.rows:
        given = {c.name: cell for c, cell in zip(layout, cells, strict=False) if c}
        place = grid.at(number)._replace(year=_year(given, columns))
        remark = _is_remark(cells, place.year) and (len(layout) > 1 or number > last)
        if splits and any(is_number(cell) for cell in cells[len(layout) :]):
            log.unreadable(
                place,
                f"the row has {len(cells)} cells for {len(layout)} columns. If a comma or space "
                "inside a number has split it, take that out; if not, remove the extra cell.",
            )
        elif all(cell is None for cell in given.values()) or remark:
            log.warn(place, "this row is taken for a remark, and not used.")
        elif (row := _read_row(place, given, columns, mark, grid.delimiter, log)) is not None:
            spare = itertools.zip_longest(layout, header or [], cells)
            row.unused = {
                str(heading or f"column {letters(index)}"): str(cell)
                for index, (column, heading, cell) in enumerate(spare, start=1)
                if column is None and cell is not None
            }
            rows.append(row)
    return rows


def _year(given: dict[str, Any], columns: Sequence[Column]) -> int | None:
    for column in (column for column in columns if column.kind == "year"):
        with contextlib.suppress(ValueError):
            return value(given.get(column.name), "year")
    return None


def _read_row(
    place: Place,
    given: dict[str, Any],
    columns: Sequence[Column],
    mark: str | None,
    delimiter: str,
    log: Log,
) -> Row | None:
    row, before = Row(place), len(log.problems)
    for column in columns:
        cell = given.get(column.name)
        # Where commas part the cells, one within a number marks thousands, unless others differ.
        own = mark or ("." if delimiter == "," and isinstance(cell, str) and "," in cell else None)
        if own is None and column.kind == "count" and not column.multiplier:
            own = numerals.whole_mark(str(cell))
        try:
            found = None if cell is None else value(cell, column.kind, own, column.multiplier)
            row[column.name] = found
        except ValueError as error:
            log.unreadable(place, f"{column.name}: {error}")
        if cell is None and column.required and column.kind in ("year", "age", "text"):
            log.unreadable(place, f"{column.name} is blank. Fill it in, or remove the row.")
        if column.kind == "age" and _PLUS.fullmatch(str(cell)):
            row["plus"] = True
    return row if len(log.problems) == before else None
