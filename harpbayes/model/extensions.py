"""A user's own part or observation: what a fit's file says of it, and the class itself.

A file holds only the description, so opening one never runs code. The class travels to worker
processes and to Dask beside the model, and is never stored.
"""

import base64
import inspect
import math
import pickle
import sys
from typing import Any, Literal, Self

import cloudpickle
import pydantic

from harpbayes.base.errors import InputError
from harpbayes.base.settings import Number, Settings
from harpbayes.model.observations.observation import Observation
from harpbayes.model.parameter import Parameter, check_limits
from harpbayes.model.parts.part import Part
from harpbayes.model.prior import Prior

type Own = Part | Observation


class OwnParameter(Settings):
    """A `Parameter` as a file can hold it."""

    meaning: str
    lower: Number | None = None
    upper: Number | None = None
    main: bool = False
    prior: Prior

    @property
    def described(self) -> Parameter:
        low = -math.inf if self.lower is None else self.lower
        high = math.inf if self.upper is None else self.upper
        return Parameter(self.meaning, (low, high), True, self.main, self.prior)


def _by_value(own: Own) -> bytes:
    """Pickled with its class's code, so that a worker need not have the user's files."""
    module = sys.modules.get(type(own).__module__)
    if module is None or module.__name__ in cloudpickle.list_registry_pickle_by_value():
        return cloudpickle.dumps(own)
    cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(own)
    finally:
        cloudpickle.unregister_pickle_by_value(module)


class Extension(Settings):
    """The description of a user's own part or observation, as a fit stores it."""

    name: str = pydantic.Field(pattern=r"^[^\W\d]\w*$")
    kind: Literal["part", "observation"]
    class_name: str
    description: str = ""
    parameters: dict[str, OwnParameter]
    replaces: tuple[str, ...]
    tables: tuple[str, ...]
    # Of an observation.
    table: str = ""
    column: str = ""
    is_survey: bool = False
    _own: Any = pydantic.PrivateAttr(None)

    @pydantic.model_validator(mode="after")
    def _in_limits(self) -> Self:
        for name, each in self.parameters.items():
            check_limits(name, each.described, each.prior)
        return self

    @classmethod
    def of(cls, own: Any) -> "Extension":
        own = own() if inspect.isclass(own) and issubclass(own, Part | Observation) else own
        if not isinstance(own, Part | Observation):
            raise InputError(
                f"{repr(own)[:60]} is no Part or Observation. Subclass one of harpbayes.extend's."
            )
        kind, observes = type(own), isinstance(own, Observation)
        wanted = ("name", "table", "column", "is_survey") if observes else ("name",)
        if lacking := [key for key in wanted if not hasattr(own, key)]:
            raise InputError(
                f"{kind.__name__} has no {' or '.join(lacking)}. Give it in the class."
            )
        if isinstance(own, Part) and type(own).yearly is Part.yearly and not own.parameters:
            raise InputError(f"{kind.__name__} does nothing. Give it yearly(self, terms, years).")
        parameters = {}
        for name, each in own.parameters.items():
            if not isinstance(each, Parameter) or each.prior is None:
                raise InputError(
                    f"{kind.__name__}: {name} needs a prior. Give it as Parameter(meaning, limits, "
                    "prior=Prior(...))."
                )
            low, high = (float(end) if math.isfinite(end) else None for end in each.limits)
            parameters[name] = {
                "meaning": each.meaning,
                "lower": low,
                "upper": high,
                "main": each.main,
                "prior": each.prior,
            }
        keys = {key: getattr(own, key) for key in (*wanted, "replaces", "tables")} | {
            "kind": "observation" if observes else "part",
            "class_name": kind.__name__,
            "description": inspect.cleandoc(kind.__doc__ or "").partition("\n\n")[0],
            "parameters": parameters,
        }
        return cls.parse(keys, kind.__name__).holding(own)

    def holding(self, own: Own | None) -> Self:
        copy = self.model_copy()
        copy._own = own
        return copy

    @property
    def at_hand(self) -> bool:
        """Whether the class itself is here."""
        return self._own is not None

    @property
    def component(self) -> Any:
        """The user's object, or without it one that knows only this description."""
        if self.at_hand:
            return self._own
        stand_in = Observation() if self.kind == "observation" else Part()
        vars(stand_in).update(
            {key: value for key, value in self if key not in ("kind", "parameters")}
        )
        return stand_in

    def with_priors(self, priors: dict[str, Any]) -> Self:
        """With the priors that are its own, which are taken out of `priors`."""
        changed = {
            name: dict(each) | {"prior": priors.pop(name, each.prior)}
            for name, each in self.parameters.items()
        }
        return self.replace(parameters=changed).holding(self._own)

    @property
    def code(self) -> str:
        """The user's object as text, for a worker."""
        return base64.b64encode(_by_value(self._own)).decode() if self.at_hand else ""

    def with_code(self, code: str) -> Self:
        """With the object that `code` gave. It must come from this run, and never from a file."""
        return self.holding(pickle.loads(base64.b64decode(code)) if code else None)

    def __reduce__(self) -> tuple:
        return _restored, (self.to_dict(), self.code)


def _restored(keys: dict[str, Any], code: str) -> Extension:
    return Extension.parse(keys, "the model").with_code(code)
