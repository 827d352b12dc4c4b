"""A model as the published estimators can take it."""

import warnings

from harpbayes.base.errors import DataWarning
from harpbayes.model import ModelSpec
from harpbayes.model.inputs import Inputs
from harpbayes.stock import Stock


def as_published(stock: Stock, model: ModelSpec) -> Inputs:
    """They know nothing of die-offs or own parts, and end with the last catch."""
    inputs = Inputs(stock, model)
    if model.die_offs or model.extensions:
        raise inputs.refusal("has a die-off or a part of your own, which only `fit` can take.")
    if not inputs.is_spring.any():
        return inputs
    unused = f"{stock.name}: this method does not use the survey of {inputs.years[-1]}."
    warnings.warn(unused, DataWarning, stacklevel=3)
    return Inputs(stock, model.with_structure(spring_survey=False))
