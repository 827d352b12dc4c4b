"""The units that headings and titles name, such as "(thousands)" and "%"."""

import functools
import re
from collections.abc import Iterable
from typing import Any

PERCENT = 0.01


def _power_of_ten(power: int) -> str:
    """Such as x1000, × 10^3 and (10³)."""
    raised = rf"(10\^{power}|1e{power}|10{'⁰¹²³⁴⁵⁶'[power]})"
    return rf"(\bx|[×*])\s*({raised}|1([ ,.]?0){{{power}}})(?![ ,.]?\d|[\w^])|\({raised}\)"


# Not in "5 thousand", "not in thousands", "nearest thousand" or "thousands of kilometres".
_WORD = (
    r"(?<!\d )(?<!not )(?<!not in )(?<!of )(?<!nearest )\b(?:{})\b"
    r"(?! of (?!seal|animal|pup|head|individ))"
)
_UNITS: dict[str, float] = {
    _WORD.format("thousands?|thous?|milliers?|tusen|tausend") + r"|\(k\)|(?<=[a-z] )k$": 1000,
    r"(?<![\d,.])(?<!\d[\s'’])000['’]?s?\b|\b1[ ,.]?000['’]?s\b|\(1[ ,.]?000( \w+)?\)": 1000,
    r"\bin 1[ ,.]?000\b(?![ ,.]\d)": 1000,
    _WORD.format(r"millions|(?<=\()million") + r"|\((mill?|mio)\.?\)": 1_000_000,
    _WORD.format("hundreds|centaines") + r"|\b100s\b": 100,
    **{_power_of_ten(power): 10**power for power in range(6, 0, -1)},
    # Not in "95% limits".
    r"(?<!\d)(?<!\d )(%|\bp(er|our) ?cent(age)?s?\b|pct\b|\bperc\b|\bpro[sz]ent\b)": PERCENT,
}
_FILLERS = r"\b(in|en|as|of|de|seals?|animals?|phoques?|estimate|mean)\b"


def _plain(text: Any) -> str:
    return str(text).casefold().replace("_", " ").replace("[", "(").replace("]", ")")


def unit_of(text: Any) -> float | None:
    """What one stands for under a heading or title that names a unit."""
    return next((unit for form, unit in _UNITS.items() if re.search(form, _plain(text))), None)


@functools.lru_cache(maxsize=4096)
def without_unit(heading: str) -> str:
    """What a heading says besides its unit: "pups" for "Pups (in thousands of seals)"."""
    for form in _UNITS:
        if unit := re.search(form, text := _plain(heading)):
            before = re.sub(r"\b(in|en|as)\W*$", "", text[: unit.start()])
            return f"{before} {re.sub(_FILLERS, '', text[unit.end() :])}".strip(" ()',/")
    return heading


def multiple_named(texts: Iterable[str]) -> tuple[str, int] | None:
    """The first of `texts` that counts seals by the hundred or more, and by how many."""
    return next(((t, int(unit)) for t in texts if (unit := unit_of(t) or 0) > 1), None)
