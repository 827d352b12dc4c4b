"""Collects what is wrong with an input, so that the user hears all of it at once."""

import re
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Any, Literal, NamedTuple

from harpbayes.base.errors import InputError


def letters(column: int) -> str:
    """A column as a spreadsheet names it."""
    before, last = divmod(column - 1, 26)
    return (letters(before) if before else "") + chr(ord("A") + last)


class Place(NamedTuple):
    file: str
    row: int | None = None
    sheet: str = ""
    column: int | None = None
    year: int | None = None

    def __str__(self) -> str:
        sheet = f"sheet {self.sheet}" if self.sheet else ""
        return ", ".join(filter(None, [self.file, sheet, self._within()]))

    def _within(self) -> str:
        row = f"row {self.row}" if self.row else ""
        column = f"column {self.column} ({letters(self.column)})" if self.column else ""
        return ", ".join(filter(None, [row, column]))

    def at(self, row: int | None) -> "Place":
        return Place(self.file, row, self.sheet)

    def undated(self) -> "Place":
        return self._replace(year=None)

    def beside(self, other: "Place") -> str:
        """As little as tells it from `other`."""
        return self._within() if self.at(None) == other.at(None) else self.brief()

    def dated(self, what: str) -> str:
        """A message about this place, with its year."""
        said = self.year is None or re.search(rf"\b{self.year}\b", what)
        sentence, *lines = what.split("\n")
        return what if said else "\n".join([f"{sentence} (Year {self.year}.)", *lines])

    def brief(self) -> str:
        """Without the folder: warnings travel in fits and reports to other machines."""
        return str(self._replace(file=PurePath(self.file).name))


class Row(dict[str, Any]):
    """A row's values by column, where it stood, and the text of its `unused` cells by heading."""

    def __init__(self, place: Place, /, **values: Any) -> None:
        super().__init__(values)
        self.place = place
        self.unused: dict[str, str] = {}


@dataclass
class Log:
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    # Files with unreadable rows, about which "a year is missing" would only be an echo.
    incomplete: set[Place] = field(default_factory=set)
    # For the lines that a message offers: what was given, the table that is read from each place,
    # and the tables that stock.toml has lines for.
    source: Literal["folder", "workbook", "frames"] = "folder"
    tables: dict[Place, str] = field(default_factory=dict)
    declared: set[str] = field(default_factory=set)

    def refuse(self, place: Place | str, what: str) -> None:
        self.problems.append(f"{place}: {what if isinstance(place, str) else place.dated(what)}")

    def unreadable(self, place: Place, what: str) -> None:
        self.refuse(place, what)
        self.incomplete.add(place.at(None))

    def warn(self, place: Place, what: str) -> None:
        self.warnings.append(f"{place.brief()}: {place.dated(what)}")

    def close(self) -> None:
        if self.problems:
            raise InputError(self.problems)
