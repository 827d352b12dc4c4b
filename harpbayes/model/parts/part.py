"""What a part of a model is.

A part holds its parameters, its settings, the tables that it needs, and its terms. It writes its
yearly terms once, in `yearly`, for the fit and for projections alike: `years` hands it PyMC
variables in the one, and posterior draws and simulated years in the other.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Protocol

import numpy as np
import pandas as pd

from harpbayes.dynamics.arrays import Array, Scalar
from harpbayes.dynamics.herd import FEMALE_SHARE
from harpbayes.model.parameter import Parameter
from harpbayes.stock import Stock

if TYPE_CHECKING:
    from harpbayes.model.fitted import FittedYears
    from harpbayes.model.inputs import Inputs
    from harpbayes.model.spec import ModelSpec


@dataclass
class Terms:
    """What the parts add to the core of a model. Each starts as it is with no part on."""

    # First-year mortality in a usual year; without it, gamma times M.
    pup_mortality: Array | None = None
    # By year: added to the log odds of a pup's death, or with competing hazards to its log hazard.
    pup_change: Array | None = None
    # By year: added to logit pregnancy.
    pregnancy_change: Array = field(default_factory=lambda: np.zeros(()))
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
    # The rest are for the fit alone. Multipliers by age, and the surveys' further error.
    mortality_by_age: Scalar = 1.0
    start_by_age: Scalar = 1.0
    selectivity: Scalar = 1.0
    survey_cv: Array | None = None

    def add_to_pups(self, change: Array) -> None:
        self.pup_change = change if self.pup_change is None else self.pup_change + change


class Years(Protocol):
    """The fitted years or the projected ones. In projections the draw is a further, last axis."""

    xp: Any
    inputs: "Inputs"
    # Where the yearly series come from: the fit's stock, or a newer one.
    stock: Stock

    def parameter(self, name: str, along: tuple[str, Sequence] | None = None) -> Array:
        """A parameter; `along` a named axis with these labels, there is one for each."""

    def effect(self, name: str, sd: Array, rho: Array | None = None) -> Array:
        """Real variation by year, about zero."""

    def error(self, name: str, sd: Array) -> Array:
        """An error by year, about zero, which is new in every projected year."""

    def lasting_error(self, name: str, sd: Array, axes: Mapping[str, Sequence]) -> Array:
        """Errors about zero that hold in all years."""

    def series(self, name: str, values: pd.Series, kind: str, lag: int = 0) -> Array:
        """A series' value `lag` years before each year, and 0 where it has none.

        Projections draw one past year for all series of a `kind`.
        """

    def schedule(self, name: str, values: np.ndarray) -> Array:
        """A value for each fitted year. Projections keep the last."""


class Part:
    """Override what applies. `name` is the part's switch under [parts]."""

    name: ClassVar[str]
    parameters: ClassVar[Mapping[str, Parameter]] = {}
    # Keys under [structure], each with its type and its pydantic Field.
    settings: ClassVar[Mapping[str, tuple[Any, Any]]] = {}
    tables: ClassVar[tuple[str, ...]] = ()
    # Parameters of the core that it takes the place of, and parts that it must have or cannot.
    replaces: ClassVar[tuple[str, ...]] = ()
    requires: ClassVar[tuple[str, ...]] = ()
    excludes: ClassVar[tuple[str, ...]] = ()
    # Whether it works with competing hazards too.
    competing: ClassVar[bool] = True

    def is_on(self, spec: "ModelSpec") -> bool:
        return getattr(spec.parts, self.name)

    def needed(self, spec: "ModelSpec") -> list[str]:
        """The parameters that it uses in this model."""
        return list(self.parameters)

    def tables_used(self, spec: "ModelSpec") -> tuple[str, ...]:
        return self.tables

    def future_keys(self, spec: "ModelSpec") -> tuple[str, ...]:
        """The keys of a plans file that have no meaning without it."""
        return ()

    def check(self, inputs: "Inputs") -> None:
        """Refuse a stock that it cannot work with."""

    def assumptions(self, inputs: "Inputs") -> list[str]:
        """What it does where the stock is silent."""
        return []

    def measured(self, inputs: "Inputs") -> np.ndarray | bool:
        """The fitted years for which its yearly series have values."""
        return True

    def seen(self, inputs: "Inputs") -> np.ndarray | bool:
        """The fitted years whose yearly effects some data have seen."""
        return True

    def fit(self, terms: Terms, years: "FittedYears") -> None:
        """Its terms that projections take from the posterior."""

    def yearly(self, terms: Terms, years: Years) -> None:
        """Its terms that projections work out anew."""

    def observe(self, terms: Terms, years: "FittedYears") -> None:
        """Its likelihood, once the model holds the herd's numbers."""
