"""What a model file says: structure, parts, and a prior or value for each parameter."""

from collections.abc import Mapping
from typing import Any, Self

import pandas as pd
import pydantic
from pydantic import Field

from harpbayes.base.errors import InputError
from harpbayes.base.files import PathLike, bundled
from harpbayes.base.keywords import keywords
from harpbayes.base.settings import FORMAT, Format, Settings, find, suggest
from harpbayes.model import rough
from harpbayes.model.keys import (
    BY_PREGNANCY,
    COMPETING,
    PARAMETERS,
    SCALES,
    Parameters,
    Parts,
    Structure,
)
from harpbayes.model.parameter import REAL, Parameter
from harpbayes.model.parts import PARTS
from harpbayes.model.parts.covariates import Climate, Covariate, Covariates
from harpbayes.model.parts.part import Part
from harpbayes.model.prior import Prior
from harpbayes.presentation.display import Shown
from harpbayes.stock import Stock

DEFAULT = "density-dependent"


class ModelSpec(Shown, Settings):
    """A model's structure and priors. Get one from `load_model`.

    Attributes
    ----------
    structure, parts, parameters, covariates
        The tables of a model file; see the manual's page on models.
    stock_priors : bool, or list of str
        Whether the [priors] of stock.toml take the place of this model's own, or which may.

    Examples
    --------
    >>> import harpbayes as hb
    >>> hb.load_model("density-dependent").with_parameters(gamma=4).priors["gamma"]
    fixed at 4
    """

    format: Format = FORMAT
    name: str = "unnamed model"
    description: str = ""
    stock_priors: pydantic.StrictBool | tuple[str, ...] = False
    structure: Structure = Field(default_factory=Structure)
    parts: Parts = Field(default_factory=Parts)
    parameters: Parameters  # type: ignore[valid-type]
    covariates: tuple[Covariate, ...] = ()

    @pydantic.model_validator(mode="after")
    def _complete(self) -> Self:
        problems = [
            f"parameters.{name} ({self.parameter(name).meaning}) is missing. Give a prior or a "
            "value"
            for name, prior in self.priors.items()
            if prior is None
        ] + self._clashes()
        if not problems and not self.free:
            problems.append("every parameter is fixed. Give at least one a prior")
        if problems:
            raise ValueError("\n".join(problems))
        return self

    def _clashes(self) -> list[str]:
        structure, found = self.structure, []
        if structure.start == "pup-catch" and structure.catch != "by-age":
            found.append('start = "pup-catch" needs the catch at age. Set catch = "by-age"')
        if self.parts.uncertain_removals and structure.catch == "by-age":
            found.append('uncertain_removals works by source. Set catch = "proportional"')
        for key, value in (
            ("start", "stable"),
            ("catch", "proportional"),
            ("pregnancy", "estimated"),
        ):
            if self.competing and getattr(structure, key) != value:
                found.append(f'hunt = "competing" has one form. Set {key} = "{value}"')
        on = [part.name for part in self.parts_on]
        for part in self.parts_on:
            found += [f"{part.name} needs {n}. Switch it on" for n in part.requires if n not in on]
            found += [f"{part.name} replaces {n}. Switch one off" for n in part.excludes if n in on]
            if self.competing and not part.competing:
                found.append(f'{part.name} does not go with hunt = "competing". Switch it off')
        slopes = [
            name
            for part in self.parts_on
            if isinstance(part, Covariates)
            for name in part.needed(self)
        ]
        taken = PARAMETERS.keys() - Climate.parameters
        for name in sorted({n for n in slopes if slopes.count(n) > 1 or n in taken}):
            found.append(
                f"two slopes would both be called {name}. Keep one, or rename the covariate"
            )
        return found

    @property
    def competing(self) -> bool:
        """Whether the hunt is one of several competing hazards, as in DFO's 2023 model."""
        return self.structure.hunt == "competing"

    @property
    def samples_pregnancy(self) -> bool:
        """Whether pregnancy samples enter the likelihood, and are not taken as exact."""
        return self.structure.pregnancy in BY_PREGNANCY

    @property
    def pregnancy_varies(self) -> bool:
        """Whether yearly effects or covariates act on pregnancy."""
        return "sigma" in self.needed or any(each.on == "pregnancy" for each in self.covariates)

    @property
    def crowded_pregnancy(self) -> bool:
        """Whether D lowers mature pregnancy, as in the 2014 paper."""
        return self.structure.pregnancy == "estimated" and self.parts.density_dependence

    @property
    def parts_on(self) -> list[Part]:
        """The parts that are switched on."""
        return [part for part in PARTS if part.is_on(self)]

    def parameter(self, name: str) -> Parameter:
        """A parameter's meaning and limits."""
        for each in self.covariates:
            if each.parameter == name:
                return Parameter(each.meaning, REAL)
        return PARAMETERS[name]

    @property
    def needed(self) -> list[str]:
        """The parameters that this structure and these parts use."""
        names = {SCALES[self.structure.start]}
        if self.competing:
            names.update((*COMPETING, "sigma"))
        else:
            names.update(("M", "gamma", *BY_PREGNANCY.get(self.structure.pregnancy, ())))
            names.update(("max_pregnancy",) if self.crowded_pregnancy else ())
        for part in self.parts_on:
            names = (names | set(part.needed(self))) - set(part.replaces)
        slopes = [each.parameter for each in self.covariates]
        return [name for name in PARAMETERS if name in names and name not in slopes] + slopes

    @property
    def priors(self) -> dict[str, Prior]:
        """The prior, or the fixed value, of each parameter that is used."""
        slopes = {each.parameter: each.slope for each in self.covariates}
        return {name: slopes.get(name) or getattr(self.parameters, name) for name in self.needed}

    @property
    def free(self) -> list[str]:
        """The parameters that are estimated."""
        return [name for name, prior in self.priors.items() if not prior.is_fixed]

    def with_parameters(self, **priors: Prior | float | Mapping[str, Any]) -> Self:
        """A copy in which each named parameter has this prior, or is fixed at this number.

        Parameters
        ----------
        **priors : Prior, float or dict
            By the parameter's name; `prior_table` lists them.

        Returns
        -------
        ModelSpec
        """
        covariates = [
            dict(each) | {"slope": priors.pop(each.parameter, each.slope)}
            for each in self.covariates
        ]
        # What is set here comes before stock.toml.
        still_open = [name for name in self._open_to_stock if name not in priors]
        return self.replace(
            parameters=dict(self.parameters) | priors,
            covariates=covariates,
            stock_priors=still_open or False,
        )

    @property
    def _open_to_stock(self) -> tuple[str, ...]:
        return tuple(PARAMETERS) if self.stock_priors is True else self.stock_priors or ()

    @keywords(Parts.model_fields, "as it is")
    def with_parts(self, **switches: bool) -> Self:
        """A copy with parts switched on or off, as in `with_parts(ice=False)`.

        A part that is switched off takes with it those that cannot do without it.

        Parameters
        ----------
        **switches : bool
            By the part's name, as under [parts] in a model file.

        Returns
        -------
        ModelSpec
        """
        off = {name for name, on in switches.items() if on is False}
        idle = {part.name: False for part in PARTS if off.intersection(part.requires)}
        return self.replace(parts=dict(self.parts) | idle | switches)

    @keywords(Structure.model_fields, "as it is")
    def with_structure(self, **settings: Any) -> Self:
        """A copy with keys of [structure] changed, as in `with_structure(oldest_age=30)`.

        Parameters
        ----------
        **settings
            As under [structure] in a model file.

        Returns
        -------
        ModelSpec
        """
        return self.replace(structure=dict(self.structure) | settings)

    def for_stock(self, stock: Stock) -> Self:
        """A copy with the priors that the model leaves to the stock, or scales to it, filled in.

        Parameters
        ----------
        stock : Stock

        Returns
        -------
        ModelSpec
        """
        stated, model = stock.settings.priors, self
        if self.parts.counts and stock.table("counts").empty:
            model = self.with_parts(counts=False)
        wanted = [name for name, prior in model.priors.items() if prior.prior == "stock"]
        known = {*PARAMETERS, *model.needed}
        problems = [
            f"{stock.name}: the {self.name} model takes the prior of {name} from the stock, which "
            f"has none. Add [priors.{name}] to stock.toml, or give it in a copy of the model file."
            for name in wanted
            if stated.get(name, {"prior": "stock"}).get("prior") == "stock"
        ] + [
            f"{stock.name}: priors.{name} is no parameter. {suggest(name, known)}"
            for name in stated.keys() - known
        ]
        if problems:
            raise InputError(problems)
        wanted += [name for name in stated if name in model.needed and name in self._open_to_stock]
        keys = dict(model.parameters) | {name: stated[name] for name in wanted}
        filled = dict(model) | {"parameters": keys, "stock_priors": False}
        model = self.parse(filled, f"{stock.name}: stock.toml")
        return model.with_parameters(**rough.scaled_priors(stock, model.priors))

    def unused_priors(self, stock: Stock) -> list[str]:
        """The parameters whose priors in stock.toml are not this model's."""
        stated = {n: Prior.parse(p, "stock.toml") for n, p in stock.settings.priors.items()}
        stated |= rough.scaled_priors(stock, self.priors | stated)
        return [name for name in stock.settings.priors if self.priors.get(name) != stated[name]]

    def prior_table(self) -> pd.DataFrame:
        """Each parameter with its meaning, its prior and the source of that.

        Returns
        -------
        pandas.DataFrame
        """
        return pd.DataFrame(
            {
                "parameter": name,
                "meaning": self.parameter(name).meaning,
                "prior": str(prior),
                "source": prior.source or "the user's choice",
            }
            for name, prior in self.priors.items()
        )

    def describe(self) -> list[str | pd.DataFrame]:
        structure = self.structure.to_dict()
        idle = [key for part in PARTS if not part.is_on(self) for key in part.settings]
        idle += ["pup_hunt", "older_hunt", "smooth_terms"] if self.competing else []
        structure = {key: value for key, value in structure.items() if key not in idle}
        unused = [n for n in PARAMETERS if getattr(self.parameters, n) and n not in self.needed]
        return [
            f"Model {self.name}. {self.description}".strip(),
            "Structure: " + "; ".join(f"{key} = {value}" for key, value in structure.items()) + ".",
            f"Parts on: {', '.join(part.name for part in self.parts_on) or 'none'}.",
            *([f"Not used with these parts: {', '.join(unused)}."] if unused else []),
            self.prior_table(),
        ]


type ModelLike = ModelSpec | PathLike


def load_model(model: ModelLike = DEFAULT) -> ModelSpec:
    """Read a shipped model by its name, or a model file.

    Parameters
    ----------
    model : str or path, default "density-dependent"
        `harpbayes models` lists the names.

    Returns
    -------
    ModelSpec

    Examples
    --------
    >>> import harpbayes as hb
    >>> hb.load_model("exponential").free[:2]
    ['alpha', 'M']
    """
    if isinstance(model, ModelSpec):
        return model
    return ModelSpec.read(find(model, bundled("models"), "model"))


def model_for(stock: Stock, model: ModelLike | None) -> ModelSpec:
    """The model for a stock: the one given, else the stock's own choice, else the default."""
    return load_model(model or next(iter(stock.default_models), DEFAULT)).for_stock(stock)
