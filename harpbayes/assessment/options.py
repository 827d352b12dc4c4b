"""Every key of a plans file as a named option of the methods that give advice."""

import inspect
from collections.abc import Callable

from harpbayes.base.keywords import keywords
from harpbayes.plans.plans import KEYS

_DOCUMENTED = """plans : str, path, Plans or Assumptions, optional
    A shipped name such as "dfo-2025", or a file. By default the stock's own, else "recent".
seed : int, optional
    For the years to come. By default the fit's own, so that results can be compared.
years, probability, pup_share, period, ... : optional
    Each further option replaces that key of the plans. `Objective` and `Assumptions` explain
    them, and `load_plans(name)` shows their values."""


def plans_options[F: Callable](method: F) -> F:
    """List and document the keys that a method's `**changes` takes."""
    method.__doc__ = (inspect.getdoc(method) or "").replace("{plans}", _DOCUMENTED)
    return keywords(KEYS, "as in the plans")(method)
