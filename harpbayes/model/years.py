"""The years as a part sees them, and the terms that parts add to them.

A part writes its terms once. `Years` hands it PyMC variables in a fit, and posterior draws and
simulated years in a projection, where the draw is a further, last axis of every array.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from harpbayes.dynamics.arrays import Array, Scalar
from harpbayes.dynamics.herd import FEMALE_SHARE
from harpbayes.model.setup import Setup
from harpbayes.presentation import display
from harpbayes.stock import Stock


class Years:
    """The fitted years or the projected ones. This class itself gives NumPy arrays."""

    xp: Any = np
    setup: Setup
    # Where the yearly series come from: the fit's stock, or a newer one.
    stock: Stock
    years: np.ndarray

    def parameter(self, name: str, along: tuple[str, Sequence] | None = None) -> Array:
        """A parameter; `along` a named axis with these labels, there is one for each."""
        raise NotImplementedError

    def has(self, name: str) -> bool:
        """Whether this effect is estimated. Least-squares refits have rates, but no effects."""
        return True

    def effect(self, name: str, sd: Array, rho: Array | None = None) -> Array:
        """Real variation by year, about zero, with an autocorrelation of `rho`."""
        raise NotImplementedError

    def error(self, name: str, sd: Array, mean: Scalar = 0.0) -> Array:
        """An error by year, which is new in every projected year."""
        raise NotImplementedError

    def lasting_error(self, name: str, sd: Array, axes: Mapping[str, Sequence]) -> Array:
        """Errors about zero that hold in all years."""
        raise NotImplementedError

    def data(self, values: Any, name: str = "", *dims: str) -> Array:
        """Plain numbers, by year or by age, shaped so that they combine with parameters."""
        return np.asarray(values, float)[..., None]

    def schedule(self, name: str, values: np.ndarray) -> Array:
        """A value for each fitted year. Projections keep the last."""
        rows = np.minimum(self.years - self.setup.years[0], len(values) - 1)
        return self.data(values[rows], name)

    def series(
        self, name: str, values: pd.Series, table: str, lag: int = 0, gap: float = 0.0
    ) -> Array:
        """The value of `lag` years before each year, and `gap` where the series has none.

        Projections draw one past year for all series of a `table`.
        """
        return self.data(values.reindex(self.years - lag).fillna(gap), name)

    def column(self, table: str, column: str, lag: int = 0) -> Array:
        """The same for a column of a table of your own, which needs one row for each year."""
        rows = self.setup.table(table, self.stock)
        if column not in rows.select_dtypes("number"):
            raise self.setup.refusal(f"needs a column of numbers, '{column}', in {table}. Add it.")
        if not any(table in each.tables for each in self.setup.spec.extensions):
            raise self.setup.refusal(f'reads {table}. Add tables = ("{table}",) to your class.')
        wanted = self.setup.years - lag
        if rows["year"].duplicated().any() or not np.isin(wanted, rows["year"]).all():
            raise self.setup.refusal(
                f"needs just one row of {table} for each of {display.years(wanted)}, and it has "
                f"{len(rows)} rows, for {display.years(rows['year'])}. Add or merge rows."
            )
        # Projections reach the fitted years that the lag leaves out, which may have no row.
        values = rows.set_index("year")[column]
        nearest = values[wanted[-1] if lag > 0 else wanted[0]]
        return self.series(f"{table}_{column}_{lag}", values, table, lag, nearest)

    def foresee(self, what: str, years: Any) -> None:
        """Say that a quantity is known for these years. Only projections take note."""

    def record(self, name: str, value: Array, *dims: str) -> Array:
        """Keep a quantity in the fit's posterior."""
        return value


@dataclass(slots=True)
class Terms:
    """What the parts add to the dynamics. Each starts as it is with no part on."""

    # At ages 1+; without it, the parameter M. And its multiplier by age.
    mortality: Array | None = None
    mortality_by_age: Scalar = 1.0
    # First-year mortality in a usual year; without it, gamma times M.
    pup_mortality: Array | None = None
    # By year: added to the log odds of a pup's death, or with competing hazards to its log hazard.
    pup_change: Array | None = None
    # By year: added to logit pregnancy.
    pregnancy_change: Scalar = 0.0
    pup_rho: Array | None = None
    pregnancy_rho: Array | None = None
    # By year; without it, the stock's ice table.
    ice_survival: Array | None = None
    pups_per_pregnancy: Scalar = FEMALE_SHARE
    inverse_K: Scalar = 0.0
    theta: Scalar = 1.0
    # By source and age group, in the log odds of a loss; and by year, in the log of the kill.
    loss_error: Array | None = None
    catch_error: Scalar = 0.0
    start_by_age: Scalar = 1.0
    # Each with the ages that it applies to.
    arrivals: list[tuple[Array, int]] = field(default_factory=list)
    deaths: list[tuple[Array, int, float]] = field(default_factory=list)

    def add_to_pups(self, change: Array) -> None:
        self.pup_change = change if self.pup_change is None else self.pup_change + change

    def add_to_pregnancy(self, change: Array) -> None:
        self.pregnancy_change = self.pregnancy_change + change

    def add_arrivals(self, seals: Array, age: int) -> None:
        """So many seals of this age join the herd each year, just before the pups are born."""
        self.arrivals.append((seals, age))

    def add_deaths(self, share: Array, youngest: int = 0, oldest: float = np.inf) -> None:
        """This share of these ages dies each year, after the pups are born and before the hunt."""
        self.deaths.append((share, youngest, oldest))

    def events(self, years: Years) -> dict[str, Array]:
        """The arrivals and deaths as the fields of a herd of one group."""
        ages, every = years.setup.ages, years.data(np.ones(len(years.years)))
        fields: dict[str, Any] = {}

        def spread(by_year: Array, at_age: np.ndarray) -> Array:
            if not at_age.any():
                raise years.setup.refusal(
                    f"adds arrivals or deaths at an age that it lacks. Use ages up to {ages[-1]}, "
                    "and for arrivals from 1."
                )
            return (by_year * every)[:, None, None] * years.data(at_age)

        if self.arrivals:
            fields["arrivals"] = sum(spread(n, ages[1:] == age) for n, age in self.arrivals)
        spared: Any = 1.0
        for share, youngest, oldest in self.deaths:
            spared = spared * (1 - spread(share, (ages >= youngest) & (ages <= oldest)))
            fields["die_off"] = 1 - spared
        return fields
