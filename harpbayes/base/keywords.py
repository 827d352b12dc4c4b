"""Shows the keys that a function passes on to a settings class, as options in its signature."""

import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class _Words:
    text: str

    def __repr__(self) -> str:
        return f"<{self.text}>"


def keywords[F: Callable](keys: Iterable[str], default: str) -> Callable[[F], F]:
    """Make help() and Shift-Tab list `keys` in place of a function's `**changes`.

    The keys are a settings class's own fields, so the two can never differ. `default` says in
    words where a value comes from if it is not given. The function itself is not changed.
    """
    names = list(keys)

    def show(function: F) -> F:
        signature = inspect.signature(function)
        named = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
        named += [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=_Words(default))
            for name in names
            if name not in signature.parameters
        ]
        vars(function)["__signature__"] = signature.replace(parameters=named)
        return function

    return show
