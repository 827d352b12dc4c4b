"""Numbers and text as people read them, in a terminal or a notebook."""

import html
import math
import re
from typing import Any

import pandas as pd

_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    """Spell out control characters, so that a user's text cannot steer a terminal."""
    return _CONTROL.sub(lambda found: found.group().encode("unicode_escape").decode(), text)


def quoted(word: str) -> str:
    """A word of a command to type. Windows's Command Prompt knows only double quotes."""
    return word if re.fullmatch(r"[\w./:-]+", word) else f'"{word}"'


def number(value: Any, digits: int = 3) -> str:
    """A value to a few significant digits, with thousands marked."""
    if not isinstance(value, float):
        return "" if value is None else str(value)
    if not math.isfinite(value):
        return "" if math.isnan(value) else str(value)
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,.0f}" if abs(rounded) >= 10**digits else f"{rounded:,.{digits}g}"


def places(error: float) -> int:
    """The decimal place of an error's first digit: the last one worth printing."""
    return -math.floor(math.log10(error))


def readable(table: pd.DataFrame, digits: int = 4) -> pd.DataFrame:
    return table.astype(object).map(lambda value: printable(number(value, digits)))


def text_table(table: pd.DataFrame, digits: int = 4) -> str:
    return readable(table, digits).to_string(index=False) if len(table) else "(no rows)"


def years(listed: Any) -> str:
    """Years as runs: '1952 to 1968, 1975'."""
    runs: list[list[int]] = []
    for year in sorted({int(year) for year in listed}):
        if runs and runs[-1][1] == year - 1:
            runs[-1][1] = year
        else:
            runs.append([year, year])
    return ", ".join(str(a) if a == b else f"{a} to {b}" for a, b in runs)


class Shown:
    """Gives a value one description, as text and as a notebook's HTML."""

    def describe(self) -> list[str | pd.DataFrame]:
        raise NotImplementedError

    def __repr__(self) -> str:
        parts = self.describe()
        return "\n".join(printable(p) if isinstance(p, str) else text_table(p) for p in parts)

    def __str__(self) -> str:
        return repr(self)

    def _repr_html_(self) -> str:
        return "".join(
            f"<p>{html.escape(printable(part))}</p>"
            if isinstance(part, str)
            else readable(part).to_html(index=False, border=0, max_rows=40)
            for part in self.describe()
        )
