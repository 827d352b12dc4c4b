"""Collects what is wrong with an input, so that the user hears all of it at once."""

from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Any, NamedTuple

from harpbayes.base.errors import InputError


class Place(NamedTuple):
    file: str
    row: int | None = None
    sheet: str = ""

    def __str__(self) -> str:
        sheet = f", sheet {self.sheet}" if self.sheet else ""
        return f"{self.file}{sheet}" + (f", row {self.row}" if self.row else "")

    def at(self, row: int | None) -> "Place":
        return self._replace(row=row)

    def brief(self) -> str:
        """Without the folder: warnings travel in fits and reports to other machines."""
        return str(self._replace(file=PurePath(self.file).name))


class Row(dict[str, Any]):
    """A row's values by column, and where it stood."""

    def __init__(self, place: Place, /, **values: Any) -> None:
        super().__init__(values)
        self.place = place


@dataclass
class Log:
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    # Files with unreadable rows, about which "a year is missing" would only be an echo.
    incomplete: set[Place] = field(default_factory=set)

    def refuse(self, place: Place | str, what: str) -> None:
        self.problems.append(f"{place}: {what}")

    def unreadable(self, place: Place, what: str) -> None:
        self.refuse(place, what)
        self.incomplete.add(place.at(None))

    def warn(self, place: Place, what: str) -> None:
        self.warnings.append(f"{place.brief()}: {what}")

    def close(self) -> None:
        if self.problems:
            raise InputError(self.problems)
