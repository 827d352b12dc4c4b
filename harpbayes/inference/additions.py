"""Checks a model that a user has added to, before it is sampled."""

import numpy as np
import pymc as pm

from harpbayes.base.errors import InputError
from harpbayes.model.build import build
from harpbayes.model.inputs import Inputs
from harpbayes.tape import Engine
from harpbayes.tape.graphs import Layout


def checked_layout(
    inputs: Inputs, engine: Engine = "kernel", extended: pm.Model | None = None, shown: bool = False
) -> Layout:
    """The layout of a stock's model, or of `extended`, which is that model with additions."""
    return Layout(build(inputs) if extended is None else _checked(extended, inputs), engine)


def _checked(extended: pm.Model, inputs: Inputs) -> pm.Model:
    """The fit stores the stock and the model file, so the PyMC model must have come from them."""
    plain = build(inputs)
    for name, variable in plain.named_vars.items():
        theirs = getattr(extended, "named_vars", {}).get(name)
        if theirs is None or (
            variable in plain.data_vars
            and not (
                theirs in extended.data_vars
                and np.array_equal(theirs.get_value(), variable.get_value())
            )
        ):
            raise InputError(
                f"pymc_model: its '{name}' is not that of this stock and model. Make it with "
                "build_model(stock, model), and pass the same two to fit."
            )
    if extended.discrete_value_vars:
        raise InputError("pymc_model: NUTS cannot sample discrete unknowns. Sum them out.")
    return extended
