"""Numbers as they are typed in English and in French, with no guessing between the two."""

import json
import math
import numbers
import re
from collections.abc import Iterable
from typing import Any

_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_GROUPED = r"[1-9]\d{{0,2}}(?:{0}\d{{3}})+"
_SPACED = re.compile(_GROUPED.format(r"[\s'’]") + r"(?:[.,]\d*)?")
_EITHER = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")
_FORMS = {
    mark: re.compile(
        rf"(?:{_GROUPED.format(re.escape(other))}|\d+|(?=.\d))"
        rf"(?:{re.escape(mark)}\d*)?(?:[eE][+-]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_CODE = re.compile(r"-1|-9+(\.9+)?|-(8{2,}|7{2,}|32768)|[?*x]+|--+|missing|unknown|n\.?[asc]\.?")


class AmbiguousError(ValueError):
    """A number that the decimal mark `likely` would settle."""

    def __init__(self, reason: str, likely: str) -> None:
        super().__init__(reason)
        self.likely = likely


def spelling(cell: Any) -> str:
    """A cell as text in which -1, -1.0 and -1,00 are the same."""
    return re.sub(r"[.,]0+$", "", str(cell).casefold().replace("−", "-")).replace(",", ".")


def missing_codes(cells: Iterable[Any]) -> list[Any]:
    """The cells that look like codes for a missing value, where none can be negative."""
    codes = dict.fromkeys(text for text in map(spelling, cells) if _CODE.fullmatch(text))
    return [json.loads(code) if code[-1].isdigit() else code for code in codes]


def half_width(text: str) -> str:
    """Full-width digits and letters as ordinary ones."""
    return text.translate(_FULL_WIDTH)


def _bare(text: str) -> tuple[float, str]:
    """Split off the sign, and close up groups parted by spaces."""
    signed = re.fullmatch(r"([+\-−–]?)\s*(.*)", half_width(text), flags=re.DOTALL)
    sign, digits = signed.groups() if signed else ("", text)
    if _SPACED.fullmatch(digits):
        digits = re.sub(r"[\s'’]", "", digits)
    return (-1.0 if sign not in ("", "+") else 1.0), digits


def decimal_mark(cells: Iterable[Any]) -> str | None:
    """The decimal mark that a table's unambiguous cells agree on, if they show one."""
    seen = set()
    for cell in cells:
        if isinstance(cell, str):
            digits = _bare(cell.rstrip("% "))[1]
            fits = [mark for mark, form in _FORMS.items() if form.fullmatch(digits)]
            if len(fits) == 1:
                seen.add(fits[0])
    return seen.pop() if len(seen) == 1 else None


def ambiguous_mark(cell: Any) -> str | None:
    """The mark in a number such as 4.250, which may part either decimals or thousands."""
    either = _EITHER.fullmatch(_bare(cell)[1]) if isinstance(cell, str) else None
    return either[1] if either else None


def whole_mark(text: str) -> str | None:
    """The decimal mark under which an ambiguous number is whole, if only one makes it so."""
    either = _EITHER.fullmatch(text)
    if either is None or text.endswith("000"):
        return None
    return "," if either[1] == "." else "."


def parse(cell: Any, mark: str | None, *, small: bool = False) -> float:
    """Read a cell, or raise ValueError with the cause and the cure.

    `mark` is the table's decimal mark. A `small` quantity never reaches a thousand, so a lone
    separator in it is decimal.
    """
    if isinstance(cell, numbers.Real) and not isinstance(cell, bool) and math.isfinite(cell):
        return float(cell)
    text = str(cell)
    percent = small and text.endswith("%")
    sign, digits = _bare(text[:-1].strip() if percent else text)
    fits = [each for each, form in _FORMS.items() if form.fullmatch(digits)]
    if not fits:
        raise ValueError(
            f"'{text[:40]}' is not a number. Write digits only, such as 497000 or 0.85."
        )
    chosen = fits[0]
    if either := _EITHER.fullmatch(digits):
        if not small and mark is None:
            raise AmbiguousError(
                f"'{text}' is ambiguous: '{either[1]}' may mark thousands or decimals, and nothing "
                f"else in the table settles it. Write {digits.replace(either[1], '')} for "
                f"thousands, or {digits.replace(',', '.')}0 for decimals.",
                likely={".": ",", ",": "."}[either[1]] if digits.endswith("00") else either[1],
            )
        chosen = either[1] if small or mark is None else mark
    value = sign * float(digits.replace("," if chosen == "." else ".", "").replace(",", "."))
    if not math.isfinite(value):
        raise ValueError(f"'{text[:40]}' is too large. Check the number.")
    return value / 100 if percent else value
