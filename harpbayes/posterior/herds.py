"""A posterior's draws as herds that can be stepped on, with the draw as the last axis."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from harpbayes.dynamics import hazards, step
from harpbayes.dynamics.herd import Herd
from harpbayes.model import pregnancy, vital
from harpbayes.model.parts.part import Terms
from harpbayes.posterior.posterior import Posterior


def draws_last(fit: Posterior, name: str) -> np.ndarray:
    return np.moveaxis(fit.values(name), 0, -1)


class PosteriorYears:
    """`parts.part.Years` for some `rows` of the fitted years, with the posterior's draws."""

    xp: Any = np

    def __init__(self, fit: Posterior, rows: slice = slice(None)) -> None:
        self.fit, self.inputs, self.stock, self._rows = fit, fit.inputs, fit.stock, rows

    def parameter(self, name: str, along: tuple[str, Sequence] | None = None) -> np.ndarray:
        found = draws_last(self.fit, name)
        return found if along is None else np.broadcast_to(found, (len(along[1]), found.shape[-1]))

    def effect(self, name: str, sd: Any, rho: Any = None) -> np.ndarray:
        return draws_last(self.fit, name)[self._rows]

    def error(self, name: str, sd: Any) -> np.ndarray:
        return draws_last(self.fit, name)[self._rows]

    def lasting_error(self, name: str, sd: Any, axes: Mapping[str, Sequence]) -> np.ndarray:
        return draws_last(self.fit, name)

    def series(self, name: str, values: pd.Series, kind: str, lag: int = 0) -> np.ndarray:
        return values.reindex(self.inputs.years[self._rows] - lag).fillna(0.0).to_numpy()[:, None]

    def schedule(self, name: str, values: np.ndarray) -> np.ndarray:
        return values[self._rows, None]

    def terms(self) -> Terms:
        """What the model's parts make of these years."""
        terms = Terms()
        for part in self.fit.model.parts_on:
            part.yearly(terms, self)
        # The refit loop's draws have rates, but no yearly effects.
        if "epsilon" in self.fit.names:
            pregnancy.add_yearly_effect(terms, self)
        return terms


def fitted_herd(fit: Posterior, year: int, scale: float | np.ndarray = 1.0) -> Herd:
    """The herd from `year` on with its own inputs, and with M multiplied by `scale`.

    Its pregnancy rates are those that it had, so crowding does not act on them again.
    """
    first, structure = int(year - fit.years[0]), fit.model.structure
    terms = PosteriorYears(fit, slice(-1, None)).terms()
    rates, kill, pup_mortality, w = (
        draws_last(fit, name)[first:]
        for name in ("pregnancy", "kill", "pup_mortality", "ice_survival")
    )
    start, mortality = draws_last(fit, "numbers")[first], draws_last(fit, "mortality") * scale
    common: dict[str, Any] = {
        "start": start[None],
        "pregnancy": rates,
        "kill": kill,
        "first_age": fit.inputs.first_age,
        "pups_per_pregnancy": terms.pups_per_pregnancy,
    }
    if fit.model.competing:
        crowding = vital.crowding_of_hazards(fit.values, fit.inputs.ages[:, None])
        crowding |= {"phi_pregnancy": 0.0, "theta_pregnancy": 1.0}
        return hazards.CompetingHazards(
            pup_hazard=pup_mortality,
            ice_hazard=hazards.hazard_of(w),
            natural=mortality,
            in_seals=True,
            **crowding,
            **common,
        )
    if terms.pup_mortality is None:
        pup_mortality = pup_mortality * scale
    pup_before, pup_after = vital.split(pup_mortality, structure.pup_hunt)
    before, after = vital.split(mortality, structure.older_hunt)
    return step.KnownKill(
        pup_before=pup_before * w,
        pup_after=pup_after,
        before=before,
        after=after,
        inverse_K=terms.inverse_K,
        theta=terms.theta,
        by_age=fit.inputs.by_age,
        **common,
    )
