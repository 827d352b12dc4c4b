"""A stock's folder, as a layout is given it to read."""

import fnmatch
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from harpbayes.base.errors import InputError
from harpbayes.stock.cells import hints
from harpbayes.stock.cells.grid import Grid, read_delimited
from harpbayes.stock.cells.log import Place
from harpbayes.stock.cells.workbook import WORKBOOKS, read_workbook


@dataclass
class Folder:
    """`chosen` has the files that stock.toml picks for the layout to read, by their role.

    The tables in `taken` are read as stock.toml says, from the places in `used`, so the layout
    leaves them alone.
    """

    path: Path
    files: list[Path]
    chosen: dict[str, Place] = field(default_factory=dict)
    taken: set[str] = field(default_factory=set)
    used: set[Place] = field(default_factory=set)

    @cached_property
    def workbooks(self) -> dict[Path, dict[str, Grid] | InputError]:
        """The sheets of each workbook, or why it cannot be read: it may be a spare one."""
        books: dict[Path, dict[str, Grid] | InputError] = {}
        for path in (path for path in self.files if path.suffix.lower() in WORKBOOKS):
            try:
                books[path] = read_workbook(path)
            except InputError as error:
                books[path] = error
        return books

    def grids(self, path: Path) -> list[Grid]:
        """A text file's one grid, or a workbook's sheets that hold something."""
        book = self.workbooks[path] if path in self.workbooks else {"": read_delimited(path)}
        if isinstance(book, InputError):
            raise book
        return [grid for grid in book.values() if grid.rows or len(book) == 1]

    def matching(self, pattern: str) -> list[Path]:
        return [path for path in self.files if fnmatch.fnmatch(path.name.lower(), pattern)]

    def count(self, patterns: Mapping[str, str]) -> int:
        """How many of a layout's files are here."""
        return sum(bool(self.matching(pattern)) for pattern in patterns.values())

    def files_for(self, role: str, pattern: str) -> list[Path]:
        return [Path(self.chosen[role].file)] if role in self.chosen else self.matching(pattern)

    def pick(self, patterns: Mapping[str, str]) -> dict[str, Path]:
        """The one file for each role that is not taken."""
        wanted = (role for role in patterns if role not in self.taken)
        candidates = {role: self.files_for(role, patterns[role]) for role in wanted}
        problems = [
            f"{self.path}: {' and '.join(path.name for path in paths)} could each be the {role} "
            f"file. {hints.rivals(role, Place(str(paths[-1])))}"
            if paths
            else f"{self.path}: the {role} file ({patterns[role]}) is missing. Add it or, if it "
            f"has another name, {hints.ADD}:{hints.lines(role, {'file': '?'})}"
            for role, paths in candidates.items()
            if len(paths) != 1
        ]
        if problems:
            raise InputError(problems)
        return {role: paths[0] for role, paths in candidates.items()}
