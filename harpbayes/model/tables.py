"""A stock's tidy tables as arrays by year and age."""

import numpy as np
import pandas as pd

from harpbayes.stock import Stock


def fold(by_age: np.ndarray, oldest: int) -> np.ndarray:
    """Make the last axis end in a plus group at index `oldest`."""
    missing = max(0, oldest + 1 - by_age.shape[-1])
    padded = np.pad(by_age, [(0, 0)] * (by_age.ndim - 1) + [(0, missing)])
    return np.concatenate([padded[..., :oldest], padded[..., oldest:].sum(-1, keepdims=True)], -1)


def wide(table: pd.DataFrame) -> pd.DataFrame:
    """A table of year, something and value, with years down."""
    return table.pivot(index="year", columns=table.columns[1], values=table.columns[-1])


def interpolated(by_year: pd.DataFrame, years: np.ndarray) -> np.ndarray:
    """Each column, linear between its years and level beyond them."""
    known = (column.dropna() for _, column in by_year.items())
    return np.column_stack([np.interp(years, each.index, each) for each in known])


def pregnancy_rates(table: pd.DataFrame) -> pd.DataFrame:
    """Rates by year and age as they stand, sampled or not."""
    rate = table["rate"].fillna(table["pregnant"] / table["examined"])
    return wide(table[["year", "age"]].assign(rate=rate))


def catch_at_age(stock: Stock) -> np.ndarray:
    """[year, age] over all the catch years, as landed."""
    table = wide(stock.table("catch_at_age"))
    return table.reindex(columns=range(table.columns.max() + 1)).fillna(0).to_numpy()
