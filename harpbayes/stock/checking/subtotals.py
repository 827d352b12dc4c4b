"""Finds a source or area that is the sum of others, whatever it is called."""

import itertools
import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from harpbayes.presentation import display
from harpbayes.stock.cells.grid import key
from harpbayes.stock.cells.log import Log, Row
from harpbayes.stock.checking.rules import grouped

_TOTAL = re.compile(
    r"(sub|sous|grand|annual|yearly)?(totals?|totaux|totalt|sum|somme)(catch|removals)?"
)
_LIKE_TOTAL = re.compile(
    r"total|totaux|\b(tot|sum|somme|all|both|combined|overall|ensemble|tous)\b"
)
# Past this many, not every choice of the others is tried.
_MOST_COMBINED = 11
_MOST_LABELS = 40
# A total that was rounded, and the share of years in which one that is out of date still agrees.
_ROUNDING, _MOSTLY = 2e-3, 0.7


def without_subtotals(rows: list[Row], label: str, amounts: Sequence[str], log: Log) -> list[Row]:
    """The rows, less those of any `label` whose `amounts` are the sum of others'."""
    groups = grouped(rows, label)
    whole = all(row.get(amount) is not None for row in rows for amount in amounts)
    if not whole or not 1 < len(groups) <= _MOST_LABELS:
        return rows
    years = {year: index for index, year in enumerate(sorted(grouped(rows, "year")))}
    values = {name: np.zeros((len(years), len(amounts))) for name in groups}
    for row in rows:
        values[row[label]][years[row["year"]]] = [row[amount] for amount in amounts]
    # Totals go first, by name and then by size, so that a part is never taken for one.
    for name in sorted(groups, key=lambda n: (not _LIKE_TOTAL.search(n), -values[n].sum())):
        used = values[name].any(axis=1)
        others = {n: v[used] for n, v in values.items() if n != name and v[used].any()}
        own = pd.DataFrame(values[name], index=list(years))[used]
        if others and _is_subtotal(groups[name][0], label, own, others, log):
            del values[name]
    return [row for row in rows if row[label] in values]


def _choices(names: list[str]) -> Iterator[tuple[str, ...]]:
    for size in range(len(names), 0, -1):
        if len(names) <= _MOST_COMBINED:
            yield from itertools.combinations(names, size)
        else:
            yield from (tuple(names[i : i + size]) for i in range(len(names) - size + 1))


def _is_subtotal(
    first: Row, label: str, by_year: pd.DataFrame, others: dict[str, np.ndarray], log: Log
) -> bool:
    name, place = first[label], first.place.undated()
    own = by_year.to_numpy()

    def agreeing(parts: tuple[str, ...]) -> np.ndarray:
        # By all ages together, as a subtotal's share of pups is often rounded.
        gap = np.abs((sum(others[part] for part in parts) - own).sum(axis=1))
        return gap <= np.maximum(_ROUNDING * own.sum(axis=1), 0.51 * own.shape[1])

    def error(parts: tuple[str, ...]) -> float:
        return np.abs(sum(others[part] for part in parts) - own).sum()

    parts = max(_choices(list(others)), key=lambda parts: (agreeing(parts).sum(), -error(parts)))
    agrees = agreeing(parts)
    listed = " + ".join(parts)
    called = bool(_LIKE_TOTAL.search(name))
    # Small or constant catches can add up by chance.
    varied = len(np.unique(own[agrees][own[agrees] >= 10]))
    distinct = len({others[part].tobytes() for part in parts}) > 1

    if agrees.all() and (called or (distinct and varied >= 2)):
        log.warn(
            place,
            f"{label} '{name}' equals {listed} in every year. It is taken for a subtotal and left "
            "out, or those seals would count twice.",
        )
        return True
    if _TOTAL.fullmatch(key(name)) or (distinct and varied >= 3 and agrees.mean() >= _MOSTLY):
        log.refuse(
            place,
            f"{label} '{name}' looks like a subtotal, which would count seals twice, but it is "
            f"not the sum of the others in {display.years(by_year.index[~agrees])}. Correct or "
            f"remove its rows; if it is a {label} of its own, give it another name.",
        )
    elif agrees.all() and (varied >= 3 or (distinct and len(own) >= 3)):
        log.warn(
            place,
            f"{label} '{name}' equals {listed} in every year. If it is a subtotal or a copy, "
            "remove it: as it stands, those seals count twice.",
        )
    return False
