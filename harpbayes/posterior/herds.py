"""A posterior's draws as herds that can be stepped on, with the draw as the last axis."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from harpbayes.dynamics.arrays import Scalar
from harpbayes.dynamics.herd import Herd
from harpbayes.model import vital
from harpbayes.model.cores.core import Rates
from harpbayes.model.inputs import Inputs
from harpbayes.model.years import Terms, Years
from harpbayes.posterior.draws import Draws


def draws_last(fit: Draws, name: str) -> np.ndarray:
    return np.moveaxis(fit.values(name), 0, -1)


class PosteriorYears(Years):
    """Some `rows` of the fitted years, with the posterior's draws."""

    setup: Inputs

    def __init__(self, fit: Draws, rows: slice = slice(None)) -> None:
        self.fit, self.setup, self.stock = fit, fit.inputs, fit.stock
        self.years, self._rows = fit.years[rows], rows

    def parameter(self, name: str, along: tuple[str, Sequence] | None = None) -> np.ndarray:
        values = draws_last(self.fit, name)
        return (
            values if along is None else np.broadcast_to(values, (len(along[1]), values.shape[-1]))
        )

    def has(self, name: str) -> bool:
        return name in self.fit.arrays

    def effect(self, name: str, sd: Any, rho: Any = None) -> np.ndarray:
        return draws_last(self.fit, name)[self._rows]

    def error(self, name: str, sd: Any, mean: Any = 0.0) -> np.ndarray:
        return draws_last(self.fit, name)[self._rows]

    def lasting_error(self, name: str, sd: Any, axes: Mapping[str, Sequence]) -> np.ndarray:
        return draws_last(self.fit, name)

    def terms(self) -> Terms:
        """What the model's parts make of these years."""
        return self.fit.model.terms(self)


def fitted_herd(fit: Draws, year: int, scale: Scalar = 1.0, *, crowded: bool = False) -> Herd:
    """The herd from `year` on with its own rates, and with M multiplied by `scale`.

    Its pregnancy rates are those that it had, so crowding need not act on them again.
    """
    rows = slice(int(year - fit.years[0]) - len(fit.years), None)
    years = PosteriorYears(fit, rows)
    terms = years.terms()
    yearly = ("pregnancy", "kill", "pup_mortality", "ice_survival")
    stored = {name: draws_last(fit, name)[rows] for name in yearly}
    if terms.pup_mortality is None:
        stored["pup_mortality"] = stored["pup_mortality"] * scale
    start, mortality = draws_last(fit, "numbers")[rows.start], draws_last(fit, "mortality") * scale
    rates = Rates(start=start, mortality=mortality, **stored)
    return fit.model.core.herd(rates, terms, years, crowded=crowded)


def changed_pregnancy(fit: Draws, rates: np.ndarray, change: Scalar) -> np.ndarray:
    """Rates [year, class, draw] after a further change in logit pregnancy, as the model has it."""
    change = np.atleast_2d(change)[:, None]
    if fit.model.structure.pregnancy != "estimated":
        return vital.in_proportion(rates, rates.max(axis=1, keepdims=True), change)
    loading = np.ones(rates.shape[1:])
    if "lambda" in fit.model.needed and "epsilon" in fit.names and len(loading) > 1:
        loading[:-1] = fit.values("lambda")
    return vital.shifted(rates, loading * change)
