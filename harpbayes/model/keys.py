"""The keys that a model file may have: those of the dynamics, the parts and the observations."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal

import pydantic
from pydantic import Field

from harpbayes.base import limits
from harpbayes.base.settings import Number, Settings, Whole
from harpbayes.model.cores import CORES
from harpbayes.model.observations import OBSERVATIONS
from harpbayes.model.parameter import check_limits
from harpbayes.model.parts import PARTS
from harpbayes.model.prior import Prior

SHIPPED = (*CORES.values(), *PARTS, *OBSERVATIONS)
_EVERY = {name: each for component in SHIPPED for name, each in component.parameters.items()}
# The main ones come first, in every table.
PARAMETERS = dict(sorted(_EVERY.items(), key=lambda item: not item[1].main))


class StartVector(Settings):
    """The vector l, for a stock that has none: each age past 1 is `ratio` times the last."""

    pups: Number = Field(gt=0)
    yearlings: Number = Field(gt=0)
    ratio: Number = Field(gt=0, le=1)


class _Extensible(Settings):
    """Its subclass takes more keys from the parts."""

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...


class _CoreStructure(_Extensible):
    hunt: Literal["known", "competing"] = "known"
    oldest_age: Whole | Literal["stock"] = 25
    start: Literal["scaled", "stable", "pup-catch"] = "scaled"
    start_vector: StartVector | None = None
    pup_hunt: Literal["start", "mid-year"] = "start"
    older_hunt: Literal["start", "mid-year"] = "mid-year"
    catch: Literal["proportional", "by-age"] = "proportional"
    pregnancy: Literal["estimated", "maturity", "rates", "ogive"] = "estimated"
    pregnancy_a_year_younger: pydantic.StrictBool = False
    smooth_terms: Whole = Field(9, ge=1, le=100)
    # Whether a survey of the year after the last catch is fitted.
    spring_survey: pydantic.StrictBool = True

    @pydantic.field_validator("oldest_age", mode="before")
    @classmethod
    def _within_limit(cls, age: Any) -> Any:
        if age != "stock" and (not hasattr(age, "__index__") or not 2 <= age <= limits.AGE):
            raise ValueError(f'give a whole number from 2 to the limit of {limits.AGE}, or "stock"')
        return age


def _extended(name: str, base: type, fields: Mapping[str, Any]) -> Any:
    return pydantic.create_model(name, __base__=base, __module__=__name__, **fields)


if TYPE_CHECKING:
    Structure = _CoreStructure
    Parts = _Extensible
else:
    _SETTINGS = {key: field for each in SHIPPED for key, field in each.settings.items()}
    _SWITCHES = [each.switch for each in SHIPPED if each.switch]
    Structure = _extended("Structure", _CoreStructure, _SETTINGS)
    Parts = _extended("Parts", _Extensible, dict.fromkeys(_SWITCHES, (pydantic.StrictBool, False)))


class _ParameterTable(Settings):
    @pydantic.field_validator("*", mode="after")
    @classmethod
    def _in_limits(cls, prior: Prior | None, info: pydantic.ValidationInfo) -> Prior | None:
        if prior is not None:
            check_limits(str(info.field_name), PARAMETERS[str(info.field_name)], prior)
        return prior


Parameters = _extended(
    "Parameters", _ParameterTable, dict.fromkeys(PARAMETERS, (Prior | None, None))
)
