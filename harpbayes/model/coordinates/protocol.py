"""What a model's own coordinates tell the sampler, and what the sampler shows them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np

from harpbayes.dynamics.native import Native
from harpbayes.tape.cells import Cells, Tape
from harpbayes.tape.graphs import Derived, Layout
from harpbayes.tape.tracing import Tracer


@dataclass
class Path:
    """The way from the sampler's point to the model's unconstrained values, while it is recorded.

    Each step replaces some of the `values`, and adds the log of its slope to `log_jacobian`.
    """

    layout: Layout
    tape: Tape
    values: dict[str, Any]
    log_jacobian: Any
    # From a name, a first value and a shape, to cells that the search for the mode may change.
    setting: Callable[[str, float, tuple[int, ...]], Cells]
    # By random effect: the data's precision for it, and that times the value which they point to.
    tau: dict[str, Any]
    shift: dict[str, Any]
    # Variables for which `log_jacobian` leads to the value itself, and not the unconstrained one.
    natural: set[str] = field(default_factory=set)

    def tracer(self) -> Tracer:
        """Traces the model at the values so far."""
        tracer = self.layout.tracer(self.tape, np.zeros(self.layout.size))
        self.layout.give(tracer, self.values)
        return tracer

    def __getitem__(self, name: str) -> Any:
        """One of the model's variables at the values so far."""
        return self.tracer()(self.layout.model[name])


@dataclass
class Mode:
    """The best unconstrained values that the search has found so far, and the current settings."""

    layout: Layout
    derived: Derived
    values: np.ndarray
    settings: Mapping[str, Any]

    @cached_property
    def groups(self) -> dict[str, dict[Any, np.ndarray]]:
        return self.derived(self.values, "posterior", "arguments")

    def __getitem__(self, name: str) -> np.ndarray:
        """One of the model's variables here, whether it is estimated or fixed."""
        posterior = self.groups["posterior"]
        return posterior[name] if name in posterior else self.layout.model[name].get_value()


class Coordinate:
    """A change of variables, which alters the sampler's path and never the posterior.

    By default each method does nothing.
    """

    # Variables whose coordinates no longer resemble their values, and where the search begins.
    starts: Mapping[str, float] = MappingProxyType({})
    # A variable whose coordinate is its distance from a ridge, on which `follow` puts the mode.
    ridge: str | None = None
    # Whether that distance is measured in the ridge's local width.
    widens = True
    # Arrays that its kernels read. They are settings too, and are changed in place.
    tables: Mapping[str, np.ndarray] = MappingProxyType({})
    kernels: tuple[Native, ...] = ()

    def before_effects(self, path: Path) -> None:
        """Record a step that comes before the random effects are centred."""

    def after_effects(self, path: Path) -> None:
        """Record a step that needs the random effects' own values."""

    def follow(self, mode: Mode) -> dict[str, Any]:
        """New settings, in each round of the search for the mode."""
        return {}

    def settle(self, mode: Mode) -> int:
        """Adapt once to the mode, and return how many more rounds the search then needs.

        If it needs any, the path is recorded afresh.
        """
        return 0
