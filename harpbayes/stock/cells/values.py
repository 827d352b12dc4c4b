"""Reads a cell as what its column holds: a year, an age, a number of seals, a share."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

from harpbayes.base import limits
from harpbayes.stock.cells import numerals
from harpbayes.stock.cells.grid import Merged, Unreadable, is_missing, key

# Text is compared without its case, and a label is kept as it was written.
type Kind = Literal[
    "year", "age", "count", "seals", "share", "cv", "index", "value", "text", "label"
]

# The kinds that tell a row from the others, and those that may be negative.
KEYS, SIGNED = ("year", "age", "text"), ("index", "value")
TEXT = ("text", "label")
_PLUS = re.compile(
    r"(?i)(?:>=|≥)\s*(\d+)|(\d+)\s*(?:\+|p|plus|(?:and|or|&|et|ou) (?:over|older|up|more|plus))"
)


@dataclass(frozen=True)
class Column:
    """`multiplier` is None unless stock.toml or the heading states the column's unit."""

    name: str
    kind: Kind
    aliases: tuple[str, ...] = ()
    required: bool = True
    multiplier: float | None = None

    @cached_property
    def keys(self) -> set[str]:
        return {key(name) for name in (self.name, *self.aliases)}

    def matches(self, cell: Any) -> bool:
        return cell is not None and key(cell) in self.keys


def value(cell: Any, kind: Kind, mark: str | None = None, multiplier: float | None = None) -> Any:
    """A cell as a value of this kind, or ValueError with the cause and the cure."""
    if isinstance(cell, Unreadable):
        raise ValueError(f"'{cell}' cannot be read. {cell.cure}")
    if isinstance(cell, Merged):
        number = value(cell.value, kind, mark, multiplier)
        if number and kind in ("seals", "count"):
            raise ValueError(
                f"{cell} is merged over {cell.span}, so it would count more than once. Give each "
                "cell its own number."
            )
        return number
    if kind == "label":
        return str(cell)
    if kind == "text":
        return " ".join(numerals.half_width(str(cell)).casefold().split())
    if kind == "age" and (plus := _PLUS.fullmatch(str(cell))):
        cell = plus[1] or plus[2]
    if kind == "year" and isinstance(cell, str):
        # R puts X before a heading that begins with a digit.
        cell = re.sub(r"^X?([12])[,.]?(\d{3})$", r"\1\2", cell)
    if kind == "year" and not is_number(cell):
        raise ValueError(
            f"'{str(cell)[:40]}' is not a year. Write four digits: for a season, the year of its "
            "births. Remove a row that sums or averages others."
        )
    if kind == "age" and not is_number(cell):
        raise ValueError(f"'{str(cell)[:40]}' is not an age. Write one age, or 8+ for the oldest.")
    if kind == "seals" and str(cell).endswith("%"):
        raise ValueError(f"'{cell}' is not in seals. If it is an error, head the column cv.")
    number = numerals.parse(cell, mark, small=kind in ("share", "cv", "index", "age"))
    if multiplier is not None and not str(cell).endswith("%"):
        number = float(f"{number * multiplier:.15g}")
    _check(number, kind)
    return int(number) if kind in ("year", "age") else number


def _check(number: float, kind: Kind) -> None:
    if number < 0 and kind not in SIGNED:
        raise ValueError(
            f"{number:.10g} is negative. Give zero or more or, if it stands for a missing value, "
            "leave the cell blank."
        )
    if kind in ("year", "age", "count") and not number.is_integer():
        raise ValueError(f"{number:.10g} is not a whole number. Check the cell.")
    if kind == "year" and not 1000 <= number <= 9999:
        raise ValueError(f"{number:.10g} is not a year. Write all four digits.")
    if kind == "age" and number > limits.AGE:
        raise ValueError(f"{number:.10g} is over the limit of {limits.AGE} years. Check the cell.")
    if kind in ("share", "cv") and number > (1 if kind == "share" else 2):
        cure = f"If it is in per cent, write {number / 100:g}."
        if number > 100 and kind == "cv":
            cure = "It looks like an SE, in seals. If so, head the column se."
        elif number > 100:
            cure = "Give a share from 0 to 1, and leave a missing value blank."
        elif number <= 3 and kind == "share":
            cure += f" If it is a factor that raises the catch to the kill, write {1 / number:.3g}."
        raise ValueError(f"{number:g} is too large for a proportion. {cure}")
    if abs(number) > limits.SEALS:
        raise ValueError(f"{number:g} is over the limit of {limits.SEALS:g}. Check the cell.")


def as_number(cell: Any) -> float | None:
    try:
        return numerals.parse(cell.value if isinstance(cell, Merged) else cell, ".")
    except ValueError:
        return None


def is_number(cell: Any) -> bool:
    return as_number(cell) is not None


def is_year(cell: Any) -> bool:
    """Whether a cell could be the year of a row or of a column."""
    return (as_number(str(cell).lstrip("Xx")) or 0) in range(1500, 2500)


def is_plus(age: Any) -> bool:
    return bool(_PLUS.fullmatch(str(age)))


def below(rows: Iterable[tuple[int, list[Any]]], index: int) -> list[Any]:
    return [row[index] for _, row in rows if index < len(row) and not is_missing(row[index])]


def is_text(cells: list[Any]) -> bool:
    """Whether a column has cells, and none of them is a number."""
    return bool(cells) and not any(is_number(str(cell).rstrip("+% ")) for cell in cells)
