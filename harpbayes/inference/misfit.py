"""Finds the datum that fits worst, in any model, from the log likelihoods of the draws."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pymc as pm
from scipy import special

# A datum conflicts with the rest if so bad a one would turn up in about this share of data sets.
_CHANCE = 0.01


class Misfit(NamedTuple):
    """`surprise` is roughly minus the log of the chance that its variable has so bad a datum."""

    surprise: float
    label: str

    @property
    def conflicts(self) -> bool:
        return self.surprise > -np.log(_CHANCE)

    @property
    def sentence(self) -> str:
        worst = f"The datum that fits worst is {self.label}"
        if not self.conflicts:
            return f"{worst}, but it is not far off. Take more draws, or simplify the model."
        return (
            f"{worst}, and it conflicts with the other data or the priors. Check it against its "
            "source. If it is right, change the model, or try a target_accept of 0.999."
        )


def _label(model: pm.Model, name: str, index: tuple) -> str:
    """Such as "survey 1978 (in 'surveyed')"."""
    dims = [*model.named_vars_to_dims.get(name, ()), *[None] * len(index)]
    places = [
        f"{str(dim).replace(f'{name}_', '')} {model.coords[dim][at]}"
        if model.coords.get(dim)
        else f"number {at + 1}"
        for dim, at in zip(dims, index, strict=False)
    ]
    return f"{', '.join(places)} (in '{name}')" if places else f"'{name}'"


def worst_datum(model: pm.Model, log_likelihood: Mapping[str, np.ndarray]) -> Misfit | None:
    """From each observed variable's log likelihoods [chain, draw, ...]. None if there are no data.

    A datum's log density when it is left out is set against the best that any draw gives it. That
    is free of units, and finds a datum which the fit has bent itself to follow.
    """
    misfits = []
    for name, by_chain in log_likelihood.items():
        each = np.concatenate(list(by_chain))
        if each.size:
            left_out = np.log(len(each)) - special.logsumexp(-each, axis=0)
            surprise = np.nan_to_num(each.max(axis=0) - left_out) - np.log(each[0].size)
            index = np.unravel_index(surprise.argmax(), surprise.shape)
            misfits.append(Misfit(float(surprise.max()), _label(model, name, index)))
    return max(misfits, default=None)
