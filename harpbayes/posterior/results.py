"""Small results that are saved with a fit, so that a saved fit is never refitted for them again."""

import json
from collections.abc import Callable
from typing import Any

from harpbayes.posterior.draws import Draws

_KEY = "results"


def _all(fit: Draws) -> dict[str, Any]:
    return json.loads(fit.attrs.get(_KEY, "{}"))


def kept(fit: Draws, name: str) -> Any:
    """The result of this name, or None."""
    return _all(fit).get(name)


def keep(fit: Draws, name: str, value: Any) -> None:
    """`value` must be plain enough for JSON."""
    fit.attrs[_KEY] = json.dumps(_all(fit) | {name: value})


def once(fit: Draws, name: str, work: Callable[[], Any]) -> Any:
    """The result of `work`, which is done only if the fit does not hold it yet."""
    if kept(fit, name) is None:
        keep(fit, name, work())
    return kept(fit, name)
