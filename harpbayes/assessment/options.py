"""Every key of a plans file as a named option of the methods that give advice."""

import inspect
from collections.abc import Callable

from harpbayes.advice import Assumptions, Objective

_KEYS = (*Objective.model_fields, "equilibrium", *Assumptions.model_fields)
_DOCUMENTED = """plans : str, path, Plans or Assumptions, optional
    A shipped name such as "dfo-2025", or a file. By default the stock's own, else "recent".
seed : int, optional
    For the years to come. By default the fit's own, so that results can be compared.
years, probability, pup_share, period, ... : optional
    Each further option replaces that key of the plans. `Objective` and `Assumptions` explain
    them, and `load_plans(name)` shows their values."""


class _AsInThePlans:
    def __repr__(self) -> str:
        return "<as in the plans>"


def plans_options[F: Callable](method: F) -> F:
    """List in a method's signature the keys that its `**changes` takes, and document them.

    The keys are the settings' own fields, so that the two can never differ.
    """
    signature = inspect.signature(method)
    named = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
    named += [
        inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=_AsInThePlans())
        for key in _KEYS
        if key not in signature.parameters
    ]
    vars(method)["__signature__"] = signature.replace(parameters=named)
    method.__doc__ = (inspect.getdoc(method) or "").replace("{plans}", _DOCUMENTED)
    return method
