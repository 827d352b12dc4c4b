"""Warns when the words around a table say that it holds something else."""

import re
from pathlib import PurePath

from harpbayes.stock.cells.grid import Grid, key
from harpbayes.stock.cells.log import Log, Row
from harpbayes.stock.reading.guess import LOSSES

_WHOLE_HERD = re.compile(
    r"\b(total|abundance|population|all ages|whole herd|herd size|mou?lt\w*|haul\w*|tous âges)\b"
)
_PUPS = re.compile(r"pup|whelp|born|birth|young|yoy|petit|jeune|nouveau")
COUNTS_CURE = "Surveys count pups only. Counts of the whole herd go in the table counts"


def whole_herd(name: str, grid: Grid) -> str | None:
    """The word by which a table of pup surveys seems to be of all ages."""
    words = " ".join(grid.words()).casefold().replace("_", " ")
    word = _WHOLE_HERD.search(words) if name == "surveys" and not _PUPS.search(words) else None
    return word[0] if word else None


def check_titles(name: str, grid: Grid, header: list, rows: list[Row], log: Log) -> None:
    if rows and (word := whole_herd(name, grid)):
        log.warn(
            grid.place,
            f"this speaks of '{word}', but its numbers are read as pups born, which would "
            f"make the herd several times too large. {COUNTS_CURE}. If these are pups, head the "
            "column pups.",
        )
    if name == "counts" and any(_PUPS.match(key(word)) for word in (*header, *grid.titles())):
        log.warn(
            grid.place,
            "this speaks of pups, but its numbers are read as counts of the whole herd. Pups born "
            "go in the table surveys.",
        )
    if name == "reporting":
        _losses(grid, rows, log)


def check_headings(name: str, grid: Grid, headings: list[str], log: Log) -> None:
    lost = [heading for heading in headings if re.search(LOSSES, key(heading))]
    if lost and name in ("ice", "reporting"):
        kept = "pups that survive" if name == "ice" else "the kill that is reported"
        log.warn(
            grid.place,
            f"'{lost[0]}' is read as the share of {kept}. If it is the share that is lost, far "
            "too many seals will die in the model: give 1 less that share.",
        )


def _losses(grid: Grid, rows: list[Row], log: Log) -> None:
    """Loss rates have the columns of reported shares, and the opposite meaning."""
    loss = r"struck|los[st]|perte|perdu"
    called = re.search(loss, key(PurePath(grid.place.file).stem + grid.place.sheet))
    spoken = " ".join(grid.titles()).casefold()
    if not (called or (re.search(loss, spoken) and "report" not in spoken)):
        return
    shares = [row[ages] for row in rows for ages in ("pups", "older") if row[ages] is not None]
    meaning = "the shares of the kill that are reported (0.95 where 5% are struck and lost)"
    if shares and min(shares) < 0.5:
        log.unreadable(
            grid.place,
            f"these look like loss rates, but this table holds {meaning}, and {min(shares):g} "
            "would multiply the kill. Give the reported shares, in a table named reporting.",
        )
    else:
        log.warn(grid.place, f"these are read as {meaning}. If so, name the table reporting.")
