"""Checks a model that a user has added to, before it is sampled."""

import numpy as np
import pymc as pm

from harpbayes.base import progress
from harpbayes.base.errors import InputError
from harpbayes.model.build import build
from harpbayes.model.inputs import Inputs
from harpbayes.tape import Engine
from harpbayes.tape.agreement import hold_to_pymc
from harpbayes.tape.graphs import Derived, Layout


def checked_layout(
    inputs: Inputs, engine: Engine = "kernel", extended: pm.Model | None = None, shown: bool = False
) -> Layout:
    """The layout of a stock's model, or of `extended`, which is that model with additions.

    Whatever a user has added to is compared with PyMC first. The layout's notes say where a slower
    path is taken.
    """
    if extended is None:
        layout = _layout(build(inputs), engine, bool(inputs.spec.extensions))
    else:
        # The fit stores the stock and the model file, so the PyMC model must have come from them.
        plain = checked_layout(inputs, engine)
        _check_variables(extended, plain.model)
        layout = _layout(extended, engine, True)
        _check_values(layout, plain)
    for note in layout.notes:
        progress.say(note, shown)
    return layout


def _layout(model: pm.Model, engine: Engine, added_to: bool) -> Layout:
    if discrete := [model.values_to_rvs[value].name for value in model.discrete_value_vars]:
        raise InputError(f"NUTS cannot sample discrete unknowns. Sum out '{discrete[0]}'.")
    layout = Layout(model, engine)
    if added_to:
        hold_to_pymc(layout)
    return layout


def _refusal(what: str) -> InputError:
    return InputError(
        f"pymc_model: its {what} is not that of this stock and model. Make it with "
        "build_model(stock, model), and pass the same two to fit."
    )


def _check_variables(extended: pm.Model, plain: pm.Model) -> None:
    """Each variable must be there, of the same kind, and the data must be equal."""
    for kind in "data_vars", "free_RVs", "observed_RVs", "deterministics", "potentials":
        theirs = {variable.name: variable for variable in getattr(extended, kind, ())}
        for variable in getattr(plain, kind):
            if variable.name not in theirs or (
                kind == "data_vars"
                and not np.array_equal(theirs[variable.name].get_value(), variable.get_value())
            ):
                raise _refusal(f"'{variable.name}'")


def _check_values(extended: Layout, plain: Layout) -> None:
    """At the same parameters, the priors, the herd and the likelihoods must be equal."""
    ours = plain.usual + np.random.default_rng(0).normal(0, 0.3, (3, plain.size))
    theirs = np.tile(extended.usual, (len(ours), 1))
    for name, at in plain.slices.items():
        if theirs[:, extended.slices[name]].shape != ours[:, at].shape:
            raise _refusal(f"'{name}'")
        theirs[:, extended.slices[name]] = ours[:, at]
    groups = {"log_prior": "prior of ", "posterior": "", "log_likelihood": "likelihood of "}
    expected, given = Derived(plain)(ours, *groups), Derived(extended)(theirs, *groups)
    for group, what in groups.items():
        for name, values in expected.get(group, {}).items():
            other = given[group][name]
            if other.shape != values.shape or not np.allclose(other, values, 1e-6, equal_nan=True):
                raise _refusal(f"{what}'{name}'")
