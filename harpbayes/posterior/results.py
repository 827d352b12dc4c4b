"""Small results that are saved with a fit, so that a saved fit is never refitted for them again."""

import json
from collections.abc import Callable
from typing import Any

from harpbayes.posterior.posterior import Posterior

_KEY = "results"


def _all(fit: Posterior) -> dict[str, Any]:
    return json.loads(fit.tree.attrs.get(_KEY, "{}"))


def kept(fit: Posterior, name: str) -> Any:
    """The result of this name, or None."""
    return _all(fit).get(name)


def keep(fit: Posterior, name: str, value: Any) -> None:
    """`value` must be plain enough for JSON."""
    fit.tree.attrs[_KEY] = json.dumps(_all(fit) | {name: value})


def once(fit: Posterior, name: str, work: Callable[[], Any]) -> Any:
    """The result of `work`, which is done only if the fit does not hold it yet."""
    if kept(fit, name) is None:
        keep(fit, name, work())
    return kept(fit, name)
