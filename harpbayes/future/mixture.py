"""Several models' draws as one set, in which each draw keeps its own model's dynamics."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from harpbayes.future.future import Future
from harpbayes.future.hunts import FutureHunt
from harpbayes.model.tables import fold


def gather(parts: Sequence[np.ndarray], places: Sequence[np.ndarray]) -> np.ndarray:
    """One array [..., draw], with each part's draws at their places."""
    whole = np.empty((*parts[0].shape[:-1], sum(map(len, places))), np.result_type(*parts))
    for part, at in zip(parts, places, strict=True):
        whole[..., at] = part
    return whole


def _same_ages(parts: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Arrays [..., age, draw], each folded to the youngest of their plus groups."""
    oldest = min(part.shape[-2] for part in parts) - 1
    return [fold(part.swapaxes(-1, -2), oldest).swapaxes(-1, -2) for part in parts]


def each_once(assumed: Mapping[str, pd.DataFrame], column: str) -> pd.DataFrame:
    """Several models' assumptions, with a `column` for the models that make each."""
    rows = pd.concat(assumed, names=[column]).reset_index(column)
    named = rows.groupby(["quantity", "assumed", "source"], sort=False)[column]
    return named.agg(lambda n: "all" if len(n) == len(assumed) else ", ".join(n)).reset_index()


class MixedHerd(NamedTuple):
    start: np.ndarray
    kill: np.ndarray


class MixedTrajectory(NamedTuple):
    numbers: np.ndarray | None
    totals: np.ndarray
    taken: np.ndarray


@dataclass(frozen=True)
class MixedFuture:
    """Members' futures side by side, which run as one."""

    names: Sequence[str]
    futures: Sequence[Future]
    places: Sequence[np.ndarray]

    @property
    def years(self) -> np.ndarray:
        return self.futures[0].years

    @property
    def quota(self) -> FutureHunt:
        return self.futures[0].quota

    @property
    def others(self) -> list[FutureHunt]:
        return self.futures[0].others

    @cached_property
    def overrun(self) -> np.ndarray:
        return gather([future.overrun for future in self.futures], self.places)

    @cached_property
    def killed_per_landed(self) -> np.ndarray:
        return gather([future.killed_per_landed for future in self.futures], self.places)

    @cached_property
    def herd(self) -> MixedHerd:
        starts = _same_ages([future.herd.start for future in self.futures])
        kills = [future.herd.kill for future in self.futures]
        return MixedHerd(gather(starts, self.places), gather(kills, self.places))

    @property
    def assumed(self) -> pd.DataFrame:
        """Each assumption once, with the models that make it."""
        tables = {n: f.assumed for n, f in zip(self.names, self.futures, strict=True)}
        return each_once(tables, "models")

    def take(self, draws: np.ndarray) -> "MixedFuture":
        names, futures, places = [], [], []
        for name, future, at in zip(self.names, self.futures, self.places, strict=True):
            if len(chosen := np.flatnonzero(np.isin(draws, at))):
                names.append(name)
                futures.append(future.take(np.searchsorted(at, draws[chosen])))
                places.append(chosen)
        return MixedFuture(names, futures, places)

    def run(
        self, catch: np.ndarray, pup_share: float | None = None, *, ages: bool = True
    ) -> tuple[MixedTrajectory, np.ndarray]:
        share = self.quota.pup_share if pup_share is None else pup_share
        courses, landed = zip(
            *(
                future.run(catch if catch.ndim == 1 else catch[:, at], share, ages=ages)
                for future, at in zip(self.futures, self.places, strict=True)
            ),
            strict=True,
        )
        numbers = gather(_same_ages([c.numbers for c in courses]), self.places) if ages else None
        totals = gather([course.totals for course in courses], self.places)
        taken = gather([course.taken for course in courses], self.places)
        return MixedTrajectory(numbers, totals, taken), gather(landed, self.places)
