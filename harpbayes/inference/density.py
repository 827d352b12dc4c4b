"""A stock and a model made ready to sample, and quick refits of them."""

import json
import threading
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pymc as pm

from harpbayes.base import cores, progress
from harpbayes.inference import nuts, retries
from harpbayes.inference.additions import checked_layout
from harpbayes.inference.geometry import Geometry
from harpbayes.inference.tuning import Tuning
from harpbayes.model.coordinates import kernels_of
from harpbayes.model.inputs import Inputs
from harpbayes.tape import Engine, machine
from harpbayes.tape.graphs import Derived, Layout

# A short run. The coordinates are already fitted to the posterior, so little warm-up is needed.
QUICK: dict[str, Any] = {
    "chains": 2,
    "draws": 200,
    "tune": 60,
    "target_accept": 0.75,
    "maxdepth": 6,
}
# The greatest depth of a move in its retries.
_DEEPEST = 8
# A fit's checks come straight after it, so the last density is kept. Threads each keep their own.
_last = threading.local()


class QuickDraws(NamedTuple):
    """What `Derived` gives for each draw [chain, draw, ...], and whether the chains mixed."""

    found: dict[str, dict[Any, np.ndarray]]
    mixed: bool


@dataclass(frozen=True)
class Density:
    inputs: Inputs
    layout: Layout
    geometry: Geometry
    derived: Derived

    @cached_property
    def tuning(self) -> Tuning:
        return Tuning(self.geometry, self.derived, self.inputs)

    @cached_property
    def observed_years(self) -> dict[str, np.ndarray]:
        """The year of each observation, by variable. Every label begins with its year."""
        model = self.layout.model
        labels = {
            v.name: model.coords[model.named_vars_to_dims[v.name][0]] for v in model.observed_RVs
        }
        return {name: np.array([int(str(n)[:4]) for n in each]) for name, each in labels.items()}

    def quick(
        self,
        seed: int,
        *wanted: str,
        weights: Mapping[str, np.ndarray] | None = None,
        **settings: Any,
    ) -> QuickDraws:
        """A short run, from the mode of all the data. Observations with a weight of 0 are left out.

        `wanted` is as for `Derived`. A run that does not mix is repeated with more care.
        """
        from arviz_stats.base import array_stats

        def run(settings: Mapping[str, Any]) -> retries.Attempt[QuickDraws]:
            chains = nuts.run(self.geometry, spread, seed=seed, **settings)
            found = self.derived(self.geometry.values(chains.points), *wanted, "population")
            totals = found["posterior"]["population"][..., ::-10].transpose(2, 0, 1)
            with np.errstate(all="ignore"):
                rhat = np.nan_to_num(array_stats.rhat(totals), nan=1).max()
            diverging = chains.statistics["diverging"]
            mixed = bool(rhat <= retries.SHORT_RHAT and diverging.mean() <= retries.SHORT_DIVERGENT)
            return retries.short_attempt(QuickDraws(found, mixed), mixed, diverging)

        with cores.one_thread():
            spread = self.tuning.run(weights)
            first = QUICK | {"cores": min(2, cores.count())} | settings
            return retries.until_mixed(run, first, _DEEPEST).result


def _compile(inputs: Inputs, model: pm.Model, shown: bool) -> None:
    """Compile, with a line for each step, whatever the cache lacks."""
    needed = [machine.play, machine.rotate, machine.keep_point, *kernels_of(inputs, model)]
    lacking = [each for each in needed if not each.ready]
    for number, each in enumerate(lacking, start=1):
        progress.say(f"Compiling {each.what}, once ({number} of {len(lacking)})", shown)
        _ = each.code


def prepare(
    inputs: Inputs,
    engine: Engine = "kernel",
    extended: pm.Model | None = None,
    *,
    shown: bool = False,
) -> Density:
    key = json.dumps([inputs.stock.to_dict(), inputs.spec.packed(), engine])
    if extended is None and getattr(_last, "key", None) == key:
        return _last.density
    layout = checked_layout(inputs, engine, extended, shown)
    _compile(inputs, layout.model, shown)
    density = Density(inputs, layout, Geometry(layout, inputs), Derived(layout))
    if extended is None:
        _last.key, _last.density = key, density
    return density
