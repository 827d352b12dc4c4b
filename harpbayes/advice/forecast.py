"""A fit under one set of plans: what every projection and search in it shares."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from harpbayes.advice import control
from harpbayes.advice.reference import Reference, as_judged, equilibrium_or_n_max, interval
from harpbayes.future.future import Future, draw_future
from harpbayes.future.mixture import MixedFuture, gather
from harpbayes.inference.options import new_seed
from harpbayes.plans.objective import Objective
from harpbayes.plans.plans import Plans
from harpbayes.posterior.draws import Draws
from harpbayes.posterior.own_code import check_own_code
from harpbayes.posterior.posterior import Posterior, labelled
from harpbayes.posterior.vital_rates import generation_time
from harpbayes.presentation import display

# Futures are large, so a fit keeps only its latest few.
_FUTURES_KEPT = 4


@dataclass
class Memory:
    """What has been worked out from one fit, so that no search or simulation is made twice."""

    results: dict[Hashable, Any] = field(default_factory=dict)
    futures: dict[Hashable, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, fit: Draws) -> "Memory":
        # A fit never changes, and this lasts just as long as it does.
        return vars(fit).setdefault("_advice", cls())


@dataclass(frozen=True, eq=False)
class Forecast[F: Draws]:
    """Arrays by draw have the draws along their last axis, chain after chain."""

    fit: F
    plans: Plans
    seed: int

    @classmethod
    def of(cls, fit: Posterior, plans: Plans, seed: int | None) -> "Forecast":
        for member in fit.members.values():
            member.model.need_own_classes("be projected", "part")
            check_own_code(member)
        return Forecast(fit, plans, fit.seed if seed is None else new_seed(seed))

    def changed(self, **changes: Any) -> "Forecast":
        return replace(self, plans=self.plans.changed(**changes))

    def scenario(self, name: str) -> "Forecast":
        return replace(self, plans=self.plans.scenario(name))

    @property
    def objective(self) -> Objective:
        return self.plans.objective

    def remembered[T](self, what: Hashable, work: Callable[[], T]) -> T:
        """The result of `work`, which is done once for a fit, a seed and what the plans ask."""
        asked = self.plans.model_dump_json(include={"assumptions", "objective", "equilibrium"})
        return self._once((what, asked, self.seed), work)

    def _once[T](self, key: Hashable, work: Callable[[], T]) -> T:
        results = Memory.of(self.fit).results
        if key not in results:
            results[key] = work()
        return results[key]

    @cached_property
    def members(self) -> dict[str, "Forecast"]:
        """Each model's own fit under the same plans."""
        return {name: replace(self, fit=fit) for name, fit in self.fit.members.items()}

    @property
    def models(self) -> dict[str, "Forecast"]:
        """The members that have draws here."""
        return {name: self.members[name] for name in self.fit.sources}

    def by_draw(self, of_one_model: Callable[["Forecast"], np.ndarray]) -> np.ndarray:
        """A quantity [..., draw], with each draw's taken from its own model."""
        sources = self.fit.sources
        parts = [of_one_model(self.members[name])[..., own] for name, (_, own) in sources.items()]
        return gather(parts, [places for places, _ in sources.values()])

    def ahead(self, years: int) -> Future | MixedFuture:
        """The next `years`. A longer future begins with the same years as a shorter one."""
        kept = Memory.of(self.fit).futures
        key = (self.plans.assumptions.model_dump_json(), years, self.seed)
        kept[key] = kept.pop(key) if key in kept else self._draw(years)
        for stale in list(kept)[:-_FUTURES_KEPT]:
            del kept[stale]
        return kept[key]

    def _draw(self, years: int) -> Future | MixedFuture:
        if not self.fit.is_ensemble:
            return draw_future(self.fit, self.plans.assumptions, years, self.seed)
        sources = self.fit.sources
        futures: list = [self.members[n].ahead(years).take(own) for n, (_, own) in sources.items()]
        return MixedFuture(list(sources), futures, [places for places, _ in sources.values()])

    @property
    def future(self) -> Future | MixedFuture:
        """The objective's years, and the count after them if it is judged."""
        return self.ahead(self.objective.years + self.objective.count_after_last_catch)

    @property
    def long_future(self) -> Future | MixedFuture:
        """Enough years for the objectives of both zones."""
        return self.ahead(control.years_needed(self.objective, self.recovery_years))

    @cached_property
    def fitted(self) -> np.ndarray:
        """The fitted totals [chain, draw, year]."""
        return self.fit.totals

    @property
    def shape(self) -> tuple[int, ...]:
        """The numbers of chains, and of draws in each."""
        return self.fitted.shape[:2]

    @property
    def herd(self) -> np.ndarray:
        """The total in the last fitted year, by draw."""
        return self.fitted[..., -1].ravel()

    @cached_property
    def largest(self) -> np.ndarray:
        """Each draw's largest fitted total."""
        return self.by_draw(lambda one: one.fitted.max(axis=-1).ravel())

    @property
    def n_max(self) -> np.ndarray:
        """[chain, draw]: each draw's own largest total, unless the objective fixes one."""
        fixed = self.objective.n_max
        return self.largest.reshape(self.shape) if fixed is None else np.full(self.shape, fixed)

    @property
    def unit(self) -> float:
        """What catches are rounded down to."""
        return float(control.catch_unit(float(np.median(self.largest))))

    @cached_property
    def reference(self) -> Reference:
        """The reference abundance of each draw, and the reason for it."""
        if self.objective.n_max is not None:
            fixed = display.number(float(self.objective.n_max))
            return Reference(self.n_max.ravel(), None, f"The reference is fixed at {fixed}.")
        used = self.by_draw(lambda one: as_judged(one._own_reference().used, one.objective))
        if self.objective.reference == "n_max":
            reason = "The reference abundance is N_max, the largest fitted total"
            return Reference(used, None, f"{reason}: {interval(self.largest)}.")
        own = {name: one._own_reference() for name, one in self.models.items()}
        fell_back = any(each.fell_back for each in own.values())
        equilibrium = None if fell_back else self.by_draw(lambda one: one._own_reference().used)
        reasons = [labelled(self.fit, name, each.reason) for name, each in own.items()]
        return Reference(used, equilibrium, "\n".join(reasons), fell_back)

    def _own_reference(self) -> Reference:
        if self.objective.reference == "n_max":
            return Reference(self.largest, None, "")
        conditions = self.plans.equilibrium
        return self._once(
            ("equilibrium", conditions, self.seed),
            lambda: equilibrium_or_n_max(self.fit, self.largest, conditions, self.seed),
        )

    @property
    def generation_time(self) -> np.ndarray:
        """By draw: the median generation time of its model."""

        def median(one: Forecast) -> np.ndarray:
            found = one._once("generation time", lambda: np.median(generation_time(one.fit)))
            return np.full(len(one.herd), found)

        return self.by_draw(median)

    @cached_property
    def recovery_years(self) -> np.ndarray:
        """By draw: the horizon in the Cautious Zone."""
        if self.objective.recovery_generations is None:
            return np.full(len(self.herd), self.objective.recovery_years)
        return control.recovery_horizon(self.objective, self.generation_time)

    @property
    def zone(self) -> int:
        """The herd's place in control.ZONES, in the last fitted year."""
        return int(control.zone(self.herd / self.reference.used))
