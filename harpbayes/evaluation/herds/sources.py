"""From saved fits to true herds: which draws are replicates, and what is known of each."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from harpbayes.advice.forecast import Forecast
from harpbayes.assessment import load_fit
from harpbayes.base import limits
from harpbayes.base.errors import InputError
from harpbayes.base.files import PathLike
from harpbayes.evaluation.herds.monitoring import Records, further_cv
from harpbayes.evaluation.herds.truth import Levels, TrueHerds
from harpbayes.future.future import draw_future
from harpbayes.future.years import ProjectedYears
from harpbayes.plans.plans import Plans
from harpbayes.posterior.draws import PlainDraws
from harpbayes.posterior.posterior import Posterior

type FitLike = Posterior | PathLike
type FitsLike = FitLike | Sequence[FitLike] | Mapping[str, FitLike]


@dataclass(frozen=True, eq=False)
class Source:
    """The replicates that are draws of one model's fit: its `rows`, numbered from `first`."""

    name: str
    fit: Posterior
    rows: np.ndarray
    first: int
    plans: Plans
    years: int
    seed: int

    @cached_property
    def draws(self) -> PlainDraws:
        return PlainDraws.of(self.fit, self.rows)

    @property
    def _own_seed(self) -> int:
        # The first source's future is that of `project`, and the others' are independent of it.
        return (self.seed + self.first) % (limits.SEED + 1)

    def _herds(self, *, one_series: bool) -> TrueHerds:
        draws, plans, seed = self.draws, self.plans.assumptions, self._own_seed
        future = draw_future(draws, plans, self.years, seed, one_series=one_series)
        last_total = draws.values("population")[:, ~draws.inputs.is_spring][:, -1]
        return TrueHerds.of(future, last_total, seed, further_cv(draws))

    @cached_property
    def herds(self) -> TrueHerds:
        return self._herds(one_series=False)

    @cached_property
    def recorded_herds(self) -> TrueHerds:
        """The same herds for a manager who refits, and so records each covariate as one series."""
        return self._herds(one_series=True)

    @cached_property
    def records(self) -> Records:
        # Each input has a random stream of its own, so these are the very years of the herds.
        same = ProjectedYears(
            self.draws, self.plans.assumptions, self.years, self._own_seed, one_series=True
        )
        return Records.of(same, self.recorded_herds.future)

    def forecast(self, plans: Plans) -> Forecast:
        """The whole fit under some plans, with each draw held to its own reference abundance."""
        return Forecast.of(self.fit, plans.changed(one_reference=False), self.seed)

    def levels(self, plans: Plans) -> Levels:
        reference = self.forecast(plans).reference
        grows = reference.equilibrium is None and plans.objective.n_max is None
        return Levels(reference.used[self.rows], grows)

    @cached_property
    def key(self) -> str:
        """Settles the true herds, so that a run is resumed only with the same ones."""
        stated = [self.fit.stock.to_dict(), self.fit.model.packed(), self.plans.to_dict()]
        digest = hashlib.sha256(json.dumps([*stated, self.first, self.years, self.seed]).encode())
        for array in (self.fit.values("population"), self.rows):
            digest.update(np.ascontiguousarray(array))
        return digest.hexdigest()


def _loaded(fit: FitLike) -> Posterior:
    if isinstance(fit, Posterior):
        return fit
    if not isinstance(fit, str | Path):
        raise InputError(f"{repr(fit)[:60]} is not a fit. Give a Fit, or the path of a saved one.")
    return load_fit(fit)


def named_fits(fits: FitsLike) -> dict[str, Posterior]:
    """By the names given, or else by their models'. An ensemble's members are named later."""
    if isinstance(fits, Mapping):
        found = {str(name): _loaded(fit) for name, fit in fits.items()}
    else:
        found = {}
        for fit in map(_loaded, fits if isinstance(fits, list | tuple) else [fits]):  # type: ignore[arg-type]
            found[f"{fit.name} ({len(found) + 1})" if fit.name in found else fit.name] = fit
    if not found:
        raise InputError("There is no fit to take the true herds from. Give one or more.")
    ends = {name: int(fit.stock.years[-1]) for name, fit in found.items()}
    if len(set(ends.values())) > 1:
        listed = ", ".join(f"{name} in {year}" for name, year in ends.items())
        raise InputError(f"The fits end in different years: {listed}. Evaluate them apart.")
    return found


def evenly(count: int, among: int) -> np.ndarray:
    """`count` whole numbers below `among`, evenly spread."""
    return ((np.arange(count) + 0.5) * among / max(count, 1)).astype(int)


def sources(
    fits: Mapping[str, Posterior], plans: Plans, replicates: int, years: int, seed: int
) -> list[Source]:
    """Fits share the replicates equally, and an ensemble's members share its part by weight."""
    found: list[Source] = []
    counts = np.bincount(evenly(replicates, len(fits)), minlength=len(fits))
    for (name, fit), count in zip(fits.items(), counts.tolist(), strict=True):
        sizes = [len(places) for places, _ in fit.sources.values()]
        ends = np.round(np.cumsum(sizes) / sum(sizes) * count).astype(int)
        for member, share in zip(fit.sources, np.diff(ends, prepend=0), strict=True):
            label = f"{name}: {member}" if len(fits) > 1 else member
            one, first = fit.members[member], sum(len(source.rows) for source in found)
            if share:
                rows = evenly(share, len(one.values("population")))
                label = label if fit.is_ensemble else name
                found.append(Source(label, one, rows, first, plans, years, seed))
    return found
