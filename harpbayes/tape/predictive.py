"""Draws new observations from their own distributions, for many draws of a model at once."""

import contextlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
from pymc.distributions.custom import CustomDistRV
from pytensor.graph import graph_replace
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.op import RandomVariable

from harpbayes.tape.tracing import UNCOMPILED


def arguments(model: pm.Model, observed: Any) -> list[Any]:
    """What an observation is drawn from: its distribution's arguments.

    For a distribution that is built from others, they are the nearest of the model's variables.
    """
    node = observed.owner
    if isinstance(node.op, RandomVariable):
        return list(node.op.dist_params(node))
    named = {*model.basic_RVs, *model.deterministics}
    return [each for each in ancestors(node.inputs, blockers=named) if each in named]


def draw(
    model: pm.Model,
    observed: Any,
    values: Sequence[np.ndarray],
    size: tuple[int, ...],
    lead: tuple[int, ...],
    rng: np.random.Generator,
) -> np.ndarray:
    """An observation for each draw of its `arguments`; NaN where they are out of range.

    `size` is the shape of its log likelihood, and `lead` that of the draws, with which it begins.
    """
    op, variables = observed.owner.op, arguments(model, observed)
    values = [value.astype(each.dtype) for value, each in zip(values, variables, strict=True)]
    # A user's own function need not expect many draws at once.
    if isinstance(op, RandomVariable) and not isinstance(op, CustomDistRV):
        with contextlib.suppress(ValueError):
            return np.asarray(op.rng_fn(rng, *values, size))

    # A C compiler would spend half a minute on a truncated distribution's own graph.
    with pytensor.config.change_flags(cxx=""):
        if isinstance(op, RandomVariable):
            one: Callable = lambda *given: op.rng_fn(rng, *given, size[len(lead) :])  # noqa: E731
        else:
            one = _compiled(observed, variables, rng)
        shape = pm.pytensorf.extract_obs_data(model.rvs_to_values[observed]).shape
        drawn = np.full((*lead, *shape), np.nan)
        for at in np.ndindex(lead):
            with contextlib.suppress(ValueError, pm.exceptions.TruncationError):
                drawn[at] = one(*(np.asarray(value[at]) for value in values))
    return drawn if np.isnan(drawn).any() else drawn.astype(observed.dtype)


def _compiled(observed: Any, variables: list[Any], rng: np.random.Generator) -> Callable:
    # From the model's own variables, so that the herd's years are not worked out again.
    stand_ins = {each: each.type() for each in variables}
    return pm.compile(
        list(stand_ins.values()),
        graph_replace(observed, stand_ins, strict=False),
        random_seed=int(rng.integers(2**63)),
        mode=UNCOMPILED,
        on_unused_input="ignore",
    )
