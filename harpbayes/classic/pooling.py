"""Warren et al.'s (1997) pooling of pregnancy samples over years by sequential tests."""

from functools import partial
from typing import Literal

import numpy as np
import pandas as pd

from harpbayes.base import limits
from harpbayes.base.errors import InputError
from harpbayes.stock import StockLike, load_stock

type Test = Literal["auto", "chi2", "fisher"]
type Direction = Literal["forward", "backward", "both"]
type Blocks = list[list[int]]


def _differ(a: np.ndarray, b: np.ndarray, test: Test, level: float) -> bool:
    """Whether two pairs of (pregnant, not pregnant) have different rates."""
    from scipy import stats

    table = np.stack([a, b])
    if not table.sum(axis=0).all():
        return False
    if test == "fisher" or (test == "auto" and stats.contingency.expected_freq(table).min() < 5):
        return bool(stats.fisher_exact(table).pvalue < level)
    return bool(stats.chi2_contingency(table, correction=False).pvalue < level)


def _sequence(counts: np.ndarray, order: range, test: Test, level: float) -> Blocks:
    blocks = [[order[0]]]
    for row in order[1:]:
        if _differ(counts[blocks[-1]].sum(axis=0), counts[row], test, level):
            blocks.append([])
        blocks[-1].append(row)
    return sorted(sorted(block) for block in blocks)


def _aic(counts: np.ndarray, blocks: Blocks) -> float:
    from scipy.special import xlogy

    pooled = np.array([counts[block].sum(axis=0) for block in blocks])
    return float(2 * len(blocks) - 2 * xlogy(pooled, pooled / pooled.sum(1, keepdims=True)).sum())


def _join_lone_years(blocks: Blocks) -> Blocks:
    """A lone year joins the blocks on both sides, or at an end the one beside it."""
    while len(blocks) > 1 and (lone := [i for i, block in enumerate(blocks) if len(block) == 1]):
        low, high = max(lone[0] - 1, 0), lone[0] + 2
        joined = [row for block in blocks[low:high] for row in block]
        blocks = [*blocks[:low], joined, *blocks[high:]]
    return blocks


def pool(
    stock: StockLike | None = None,
    *,
    test: Test = "auto",
    direction: Direction = "both",
    level: float = 0.05,
    lone_years: bool = False,
) -> pd.DataFrame:
    """Blocks of years with one pregnancy rate, for each age.

    A year joins the block before it unless a 2 x 2 test rejects that.

    Parameters
    ----------
    stock : Stock, str or path, optional
        By default, the bundled stock.
    test : {"auto", "chi2", "fisher"}, default "auto"
        "auto" uses Fisher's test where an expected count is under 5.
    direction : {"both", "forward", "backward"}, default "both"
        "both" runs each way and keeps the likelier result.
    level : float, default 0.05
        The test's significance level.
    lone_years : bool, default False
        Whether a year may stand alone. In the paper none does.

    Returns
    -------
    pandas.DataFrame
        A row for each block.
    """
    if test not in ("auto", "chi2", "fisher") or direction not in ("forward", "backward", "both"):
        raise InputError("Give a test of auto, chi2 or fisher, going forward, backward or both.")
    limits.check_number("level", level, 0, 1)
    stock = load_stock(stock)
    if stock.pregnancy.empty:
        raise InputError(f"{stock.name}: there are no pregnancy samples to pool. Add some.")
    rows = []
    for age, samples in stock.pregnancy.groupby("age"):
        pregnant = samples["pregnant"].round()
        counts = np.column_stack([pregnant, samples["examined"] - pregnant]).astype(int)
        orders = {"forward": range(len(counts)), "backward": range(len(counts))[::-1]}
        ways = orders if direction == "both" else [direction]
        options = [_sequence(counts, orders[way], test, level) for way in ways]
        options = options if lone_years else [_join_lone_years(blocks) for blocks in options]
        for block in min(options, key=partial(_aic, counts)):
            part = samples.iloc[block]
            first, last = part["year"].iloc[[0, -1]]
            rows.append((age, first, last, part["examined"].sum(), part["pregnant"].sum()))
    table = pd.DataFrame(rows, columns=["age", "first_year", "last_year", "examined", "pregnant"])
    return table.assign(rate=table["pregnant"] / table["examined"])


def spread(blocks: pd.DataFrame, years: np.ndarray, classes: np.ndarray) -> np.ndarray:
    """Weights [year, class, block] that give each year its block's value.

    A year between two blocks takes their mean, as the paper does for 1971 to 1977.
    """
    weights = np.zeros((len(years), len(classes), len(blocks)))
    ages, first, last = (blocks[name].to_numpy() for name in ("age", "first_year", "last_year"))
    for column, age in enumerate(classes):
        own = sorted(np.flatnonzero(ages == age), key=lambda block: first[block])
        for row, year in enumerate(years):
            before = [block for block in own if first[block] <= year][-1:]
            after = [block for block in own if last[block] >= year][:1]
            for block in before + after:
                weights[row, column, block] += 1 / len(before + after)
    return weights
