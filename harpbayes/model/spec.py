"""What a model file says: structure, parts, and a prior or value for each parameter."""

import math
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple, Self

import pandas as pd
import pydantic
from pydantic import Field

from harpbayes.base import limits
from harpbayes.base.errors import InputError
from harpbayes.base.files import PathLike, bundled
from harpbayes.base.settings import FORMAT, Format, Number, Settings, Whole, find, suggest
from harpbayes.model.prior import Prior
from harpbayes.presentation.display import Shown
from harpbayes.stock import Stock

DEFAULT = "density-dependent"
POSITIVE, UNIT, REAL = (0.0, math.inf), (0.0, 1.0), (-math.inf, math.inf)


class Parameter(NamedTuple):
    meaning: str
    limits: tuple[float, float] = POSITIVE
    may_be_zero: bool = False


PARAMETERS = {
    "alpha": Parameter("multiplier of the starting numbers at age"),
    "N_start": Parameter("seals aged 1+ in the year before the first catch"),
    "s": Parameter("pups born for each pup caught, before the first year"),
    "M": Parameter("natural mortality at ages 1+, a year", may_be_zero=True),
    "K": Parameter("carrying capacity, in seals"),
    "theta": Parameter("how late density dependence sets in"),
    "gamma": Parameter("first-year mortality as a multiple of M", may_be_zero=True),
    "M0": Parameter("first-year natural mortality", may_be_zero=True),
    "max_pregnancy": Parameter("mature pregnancy rate in a small herd", UNIT),
    "sigma": Parameter("SD of the yearly effect on logit pregnancy"),
    "lambda": Parameter("share of the yearly effect felt by young females", REAL),
    "mu": Parameter("mean logit pregnancy of each smoothed age class", REAL),
    "smooth_sd": Parameter("SD of the slow trend in logit pregnancy"),
    "pup_sigma": Parameter("SD of the yearly effect on the log odds of a pup's death"),
    "juvenile": Parameter("log of mortality at age 1 over M", REAL),
    "senescence": Parameter("log of the plus group's mortality over M", REAL),
    "ice_mortality": Parameter("pup mortality at an ice anomaly of -1", may_be_zero=True),
    "ice_power": Parameter("how sharply pup mortality rises as ice fails"),
    "climate_pregnancy": Parameter("effect of last year's climate on logit pregnancy", REAL),
    "climate_pups": Parameter("effect of climate on the log odds of a pup's death", REAL),
    "age_precision": Parameter("most seals that one year's age sample is worth"),
    "catch_sd": Parameter("SD of the log error in a year's removals"),
    "loss_sd": Parameter("SD of the log error in each source's struck-and-lost odds"),
    "start_sd": Parameter("SD of the log error in each starting age"),
    "start_tilt": Parameter("log error in the oldest starting age against the youngest", REAL),
}
SCALES = {"scaled": "alpha", "stable": "N_start", "pup-catch": "s"}
_PART_PARAMETERS = {
    "density_dependence": ("K", "theta"),
    "pup_mortality": ("M0",),
    "pup_variation": ("pup_sigma",),
    "age_mortality": ("juvenile", "senescence"),
    "ice": ("ice_mortality", "ice_power"),
    "climate": ("climate_pregnancy", "climate_pups"),
    "age_samples": ("age_precision",),
    "uncertain_removals": ("catch_sd", "loss_sd"),
    "uncertain_start": ("start_sd", "start_tilt"),
}


class StartVector(Settings):
    """The vector l, for a stock that has none: each age past 1 is `ratio` times the last."""

    pups: Number = Field(gt=0)
    yearlings: Number = Field(gt=0)
    ratio: Number = Field(gt=0, le=1)


class Structure(Settings):
    oldest_age: Whole | Literal["stock"] = 25
    start: Literal["scaled", "stable", "pup-catch"] = "scaled"
    start_vector: StartVector | None = None
    pup_hunt: Literal["start", "mid-year"] = "start"
    older_hunt: Literal["start", "mid-year"] = "mid-year"
    catch: Literal["proportional", "by-age"] = "proportional"
    pregnancy: Literal["estimated", "rates", "ogive"] = "estimated"
    pregnancy_a_year_younger: pydantic.StrictBool = False
    smooth_terms: Whole = Field(9, ge=1, le=100)
    prime_age: Whole = Field(8, ge=2, le=limits.AGE)
    age_samples_from: Whole = Field(8, ge=1, le=limits.AGE)

    @pydantic.field_validator("oldest_age", mode="before")
    @classmethod
    def _within_limit(cls, age: Any) -> Any:
        if age != "stock" and (not hasattr(age, "__index__") or not 2 <= age <= limits.AGE):
            raise ValueError(f'give a whole number from 2 to the limit of {limits.AGE}, or "stock"')
        return age


class Parts(Settings):
    density_dependence: pydantic.StrictBool = False
    pup_mortality: pydantic.StrictBool = False
    pup_variation: pydantic.StrictBool = False
    age_mortality: pydantic.StrictBool = False
    ice: pydantic.StrictBool = False
    climate: pydantic.StrictBool = False
    age_samples: pydantic.StrictBool = False
    uncertain_removals: pydantic.StrictBool = False
    uncertain_start: pydantic.StrictBool = False


def _fits(name: str, prior: Prior) -> None:
    _, (low, high), may_be_zero = PARAMETERS[name]
    span = prior.span()
    on_limit = prior.is_fixed and prior.value in (low, high) and not may_be_zero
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


_FIELDS: dict[str, Any] = dict.fromkeys(PARAMETERS, (Prior | None, None))
Parameters = pydantic.create_model(
    "Parameters", __base__=_ParameterTable, __module__=__name__, **_FIELDS
)


class ModelSpec(Shown, Settings):
    """A model's structure and priors. Get one from `load_model`."""

    format: Format = FORMAT
    name: str = "unnamed model"
    description: str = ""
    structure: Structure = Field(default_factory=Structure)
    parts: Parts = Field(default_factory=Parts)
    parameters: Parameters  # type: ignore[valid-type]

    @pydantic.model_validator(mode="after")
    def _complete(self) -> Self:
        problems = [
            f"parameters.{name} ({PARAMETERS[name].meaning}) is missing. Give a prior or a value"
            for name in self.needed
            if getattr(self.parameters, name) is None
        ]
        structure = self.structure
        if structure.start == "pup-catch" and structure.catch != "by-age":
            problems.append('start = "pup-catch" needs the catch at age. Set catch = "by-age"')
        if self.parts.uncertain_removals and structure.catch == "by-age":
            problems.append('uncertain_removals works by source. Set catch = "proportional"')
        if not problems and not self.free:
            problems.append("every parameter is fixed. Give at least one a prior")
        if problems:
            raise ValueError("\n".join(problems))
        return self

    @property
    def needed(self) -> list[str]:
        """The parameters that this structure and these parts use."""
        names = {SCALES[self.structure.start], "M"}
        for part, parameters in _PART_PARAMETERS.items():
            names.update(parameters if getattr(self.parts, part) else ())
        if not self.parts.pup_mortality:
            names.add("gamma")
        if self.structure.pregnancy == "estimated":
            names.update(("sigma", "lambda", "mu", "smooth_sd"))
            names.update(("max_pregnancy",) if self.parts.density_dependence else ())
        else:
            names.discard("climate_pregnancy")
        return [name for name in PARAMETERS if name in names]

    @property
    def priors(self) -> dict[str, Prior]:
        return {name: getattr(self.parameters, name) for name in self.needed}

    @property
    def free(self) -> list[str]:
        return [name for name, prior in self.priors.items() if not prior.is_fixed]

    def with_parameters(self, **priors: Prior | float | Mapping[str, Any]) -> Self:
        """A copy in which each named parameter has this prior, or is fixed at this number."""
        return self.replace(parameters=dict(self.parameters) | priors)

    def with_parts(self, **switches: bool) -> Self:
        return self.replace(parts=dict(self.parts) | switches)

    def with_structure(self, **settings: Any) -> Self:
        return self.replace(structure=dict(self.structure) | settings)

    def for_stock(self, stock: Stock) -> Self:
        """Fill in the priors that the model leaves to the stock."""
        stated = stock.settings.priors
        wanted = [name for name, prior in self.priors.items() if prior.prior == "stock"]
        problems = [
            f"{stock.name}: the {self.name} model takes the prior of {name} from the stock, which "
            f"has none. Add [priors.{name}] to stock.toml, or give it in a copy of the model file."
            for name in wanted
            if stated.get(name, {"prior": "stock"}).get("prior") == "stock"
        ] + [
            f"{stock.name}: priors.{name} is no parameter. {suggest(name, PARAMETERS)}"
            for name in stated.keys() - PARAMETERS
        ]
        if problems:
            raise InputError(problems)
        keys = dict(self.parameters) | {name: stated[name] for name in wanted}
        return self.parse(dict(self) | {"parameters": keys}, f"{stock.name}: stock.toml")

    def prior_table(self) -> pd.DataFrame:
        return pd.DataFrame(
            {
                "parameter": name,
                "meaning": PARAMETERS[name].meaning,
                "prior": str(prior),
                "source": prior.source or "the user's choice",
            }
            for name, prior in self.priors.items()
        )

    def describe(self) -> list[str | pd.DataFrame]:
        structure = self.structure.to_dict()
        for part, key in (("age_mortality", "prime_age"), ("age_samples", "age_samples_from")):
            if not getattr(self.parts, part):
                del structure[key]
        unused = [n for n in PARAMETERS if getattr(self.parameters, n) and n not in self.needed]
        return [
            f"Model {self.name}. {self.description}".strip(),
            "Structure: " + "; ".join(f"{key} = {value}" for key, value in structure.items()) + ".",
            f"Parts on: {', '.join(part for part, on in self.parts if on) or 'none'}.",
            *([f"Not used with these parts: {', '.join(unused)}."] if unused else []),
            self.prior_table(),
        ]


type ModelLike = ModelSpec | PathLike


def load_model(model: ModelLike = DEFAULT) -> ModelSpec:
    """Read a shipped model by its name, or a model file."""
    if isinstance(model, ModelSpec):
        return model
    return ModelSpec.read(find(model, bundled("models"), "model"))


def model_for(stock: Stock, model: ModelLike | None) -> ModelSpec:
    """The model for a stock: the one given, else the stock's own choice, else the default."""
    return load_model(model or next(iter(stock.default_models), DEFAULT)).for_stock(stock)
