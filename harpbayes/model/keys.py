"""The keys that a model file may have: those of the two cores, and those of each part."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal

import pydantic
from pydantic import Field

from harpbayes.base import limits
from harpbayes.base.settings import Number, Settings, Whole
from harpbayes.model.parameter import REAL, UNIT, Parameter
from harpbayes.model.parts import PARTS
from harpbayes.model.prior import Prior

# The parameters of the two cores. Each part brings its own.
_CORE = {
    "alpha": Parameter("multiplier of the starting numbers at age", main=True),
    "N_start": Parameter("seals aged 1+ in the year before the first catch", main=True),
    "s": Parameter("pups born for each pup caught, before the first year", main=True),
    "M": Parameter("natural mortality at ages 1+, a year", may_be_zero=True, main=True),
    "gamma": Parameter("first-year mortality as a multiple of M", may_be_zero=True, main=True),
}
_PREGNANCY = {
    "max_pregnancy": Parameter("mature pregnancy rate in a small herd", UNIT),
    "age_at_first_birth": Parameter("mean age of a female at her first birth"),
    "maturity_spread": Parameter("years over which females come of age (a logistic's scale)"),
    "sigma": Parameter("SD of the yearly effect on logit pregnancy"),
    "lambda": Parameter("share of the yearly effect felt by young females", REAL),
    "mu": Parameter("mean logit pregnancy of each smoothed age class", REAL),
    "smooth_sd": Parameter("SD of the slow trend in logit pregnancy"),
}
COMPETING = {
    "a0": Parameter("log natural hazard at age 10, plus 7", main=True),
    "a1": Parameter("rise in the log hazard for each year under age 10", may_be_zero=True),
    "a2": Parameter(
        "rise in the log hazard with the square of the years past 10", may_be_zero=True
    ),
    "phiS": Parameter("strength of crowding on survival, per million seals aged 1+", main=True),
    "thetaS": Parameter("how late crowding sets in on survival"),
    "zeta": Parameter("how fast crowding's effect on survival fades with age", may_be_zero=True),
    "b1": Parameter("logit pregnancy of mature females in a small herd", REAL),
    "b2": Parameter(
        "fall in that with the square of the years short of maturity", may_be_zero=True
    ),
    "phiF": Parameter("strength of crowding on pregnancy, per million seals aged 1+", main=True),
    "thetaF": Parameter("how late crowding sets in on pregnancy"),
    "hunt_pups": Parameter("mean log hazard of the hunt to pups", REAL),
    "hunt_older": Parameter("mean log hazard of the hunt to older seals", REAL),
    "hunt_sd": Parameter("SD of those log hazards from year to year"),
    "catch_cv": Parameter("CV of a year's reported catch"),
}
BY_PREGNANCY = {
    "estimated": ("sigma", "lambda", "mu", "smooth_sd"),
    "maturity": ("max_pregnancy", "age_at_first_birth", "maturity_spread", "sigma"),
}
_EVERY = (
    _CORE | COMPETING | _PREGNANCY | {n: p for part in PARTS for n, p in part.parameters.items()}
)
# The main ones come first, in every table.
PARAMETERS = dict(sorted(_EVERY.items(), key=lambda item: not item[1].main))
SCALES = {"scaled": "alpha", "stable": "N_start", "pup-catch": "s"}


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
    survey_se_doubled: tuple[Whole, Whole] | None = None
    survey_max_cv: Number | None = Field(None, gt=0)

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
    _SETTINGS = {key: field for part in PARTS for key, field in part.settings.items()}
    _SWITCHES = [part.name for part in PARTS if part.name != "covariates"]
    Structure = _extended("Structure", _CoreStructure, _SETTINGS)
    Parts = _extended("Parts", _Extensible, dict.fromkeys(_SWITCHES, (pydantic.StrictBool, False)))


def _fits(name: str, prior: Prior) -> None:
    (low, high), may_be_zero = PARAMETERS[name].limits, PARAMETERS[name].may_be_zero
    span = prior.span()
    on_limit = (
        prior.is_fixed and prior.value in (low, high) and not (may_be_zero and prior.value == 0)
    )
    if on_limit or (span and (span[0] < low or span[1] > high)):
        raise ValueError(
            f"{prior} does not fit {name}, which lies between {low:g} and {high:g}. Choose a "
            "value or a prior within that"
        )


class _ParameterTable(Settings):
    @pydantic.field_validator("*", mode="after")
    @classmethod
    def _in_limits(cls, prior: Prior | None, info: pydantic.ValidationInfo) -> Prior | None:
        if prior is not None:
            _fits(str(info.field_name), prior)
        return prior


Parameters = _extended(
    "Parameters", _ParameterTable, dict.fromkeys(PARAMETERS, (Prior | None, None))
)
