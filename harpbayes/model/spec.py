"""What a model file says: structure, parts, and a prior or value for each parameter."""

import functools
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
from harpbayes.model.component import Component
from harpbayes.model.cores import CORES, pregnancy
from harpbayes.model.cores.core import Core
from harpbayes.model.extensions import Extension, Own
from harpbayes.model.keys import PARAMETERS, SHIPPED, Parameters, Parts, Structure
from harpbayes.model.observations import OBSERVATIONS
from harpbayes.model.observations.observation import Observation
from harpbayes.model.parameter import Parameter, mostly_outside
from harpbayes.model.parts import PARTS
from harpbayes.model.parts.covariates import Climate, Covariate
from harpbayes.model.parts.die_offs import DieOff
from harpbayes.model.parts.part import Part
from harpbayes.model.prior import Prior
from harpbayes.model.years import Terms, Years
from harpbayes.presentation.display import Shown
from harpbayes.stock import Stock

DEFAULT = "density-dependent"
# What every fit holds of its herd, by year, for observations to read.
COURSE = ("numbers", "pups", "population", "pregnancy", "kill")


class ModelSpec(Shown, Settings):
    """A model's structure and priors. Get one from `load_model`.

    Attributes
    ----------
    structure, parts, parameters, covariates, die_offs
        The tables of a model file; see the manual's page on models.
    extensions
        Your own parts and observations. Give their classes, here or to `with_own`.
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
    die_offs: tuple[DieOff, ...] = ()
    extensions: tuple[Extension, ...] = ()

    @pydantic.field_validator("extensions", mode="before")
    @classmethod
    def _described(cls, given: Any) -> Any:
        listed = given if isinstance(given, list | tuple) else [given]
        return [e if isinstance(e, Extension | dict) else Extension.of(e) for e in listed]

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
        on = [each.switch for each in self.components if each.switch]
        said = self.core.clashes(self, on)
        for part in self.parts_on:
            said += [f"{part.name} needs {n}. Switch it on" for n in part.requires if n not in on]
            said += [f"{part.name} replaces {n}. Switch one off" for n in part.excludes if n in on]
        slopes = [each.parameter for each in self.covariates]
        slopes += Climate().needed(self) if self.parts.climate else []
        taken = PARAMETERS.keys() - Climate.parameters
        for name in sorted({n for n in slopes if slopes.count(n) > 1 or n in taken}):
            said.append(
                f"two slopes would both be called {name}. Keep one, or rename the covariate"
            )
        own = [each.parameter for each in self.die_offs]
        own += [name for each in self.extensions for name in (each.name, *each.parameters)]
        taken |= {*slopes, *(each.name for each in OBSERVATIONS), *COURSE}
        for name in sorted({n for n in own if own.count(n) > 1 or n in taken}):
            said.append(f"the name {name} is taken. Give it only once, or choose another")
        tables = [each.table for each in self.observations]
        for name in sorted({n for n in tables if tables.count(n) > 1}):
            said.append(f"two observations have the table {name}. Give yours a table of its own")
        for each in self.extensions:
            said += [
                f"{each.name} replaces {name}, which is no parameter. {suggest(name, PARAMETERS)}"
                for name in each.replaces
                if name not in PARAMETERS
            ]
        return said

    @property
    def competing(self) -> bool:
        """Whether the hunt is one of several competing hazards, as in DFO's 2023 model."""
        return self.structure.hunt == "competing"

    @property
    def samples_pregnancy(self) -> bool:
        """Whether pregnancy samples enter the likelihood, and are not taken as exact."""
        return self.structure.pregnancy in pregnancy.NEEDED

    @property
    def pregnancy_varies(self) -> bool:
        """Whether yearly effects or covariates act on pregnancy."""
        return (
            "sigma" in self.needed
            or bool(self._own("part"))
            or any(each.on == "pregnancy" for each in self.covariates)
        )

    @property
    def crowded_pregnancy(self) -> bool:
        """Whether D lowers mature pregnancy, as in the 2014 paper."""
        return self.structure.pregnancy == "estimated" and self.parts.density_dependence

    @property
    def core(self) -> Core:
        """What makes a herd of the model's dynamics."""
        return CORES[self.structure.hunt]

    def _own(self, kind: str) -> list[Any]:
        return [each.component for each in self.extensions if each.kind == kind]

    @property
    def parts_on(self) -> list[Part]:
        """The parts that are switched on, and then the user's own."""
        return [part for part in PARTS if part.is_on(self)] + self._own("part")

    @property
    def observations(self) -> list[Observation]:
        """The kinds of data that the model fits, if the stock has them."""
        return [each for each in OBSERVATIONS if each.is_on(self)] + self._own("observation")

    @property
    def components(self) -> list[Component]:
        """The dynamics, the parts and the observations."""
        return [self.core, *self.parts_on, *self.observations]

    def lacking(self, kind: str | None = None) -> list[Extension]:
        """The user's own parts and observations whose classes are not here."""
        return [e for e in self.extensions if not e.at_hand and kind in (None, e.kind)]

    def what_is_lacking(self, to: str, kind: str | None = None) -> str:
        """Which classes the model needs in order `to` do something, if any are not here."""
        names = [each.class_name for each in self.lacking()] if self.lacking(kind) else []
        return bool(names) * (
            f"To {to}, this {self.name} model needs your own {' and '.join(names)}. A file holds "
            "no code: define that in Python, and open the fit with "
            f"load_fit(path, own=[{', '.join(names)}])."
        )

    def need_own_classes(self, to: str, kind: str | None = None) -> None:
        """Refuse work that needs a class which is not here."""
        if lack := self.what_is_lacking(to, kind):
            raise InputError(lack)

    def terms(self, years: Years) -> Terms:
        """What the parts make of these years."""
        self.need_own_classes("be projected", "part")
        terms = Terms()
        for part in self.parts_on:
            returned = part.yearly(terms, years)  # type: ignore[func-returns-value]
            if returned is not None and returned is not terms:
                raise InputError(f"{part.name}: yearly returns a value. Put it in terms instead.")
        return terms

    @property
    def _listed(self) -> dict[str, Parameter]:
        """The parameters that bring their own priors."""
        entries: list[Covariate | DieOff] = [*self.covariates, *self.die_offs]
        listed = {each.parameter: each.described for each in entries}
        return listed | {n: p.described for e in self.extensions for n, p in e.parameters.items()}

    def parameter(self, name: str) -> Parameter:
        """A parameter's meaning and limits."""
        return self._listed.get(name) or PARAMETERS[name]

    @property
    def needed(self) -> list[str]:
        """The parameters that this structure and these parts use."""
        names, listed = set[str](), self._listed
        for each in self.components:
            names = (names | set(each.needed(self))) - set(each.replaces)
        return [name for name in PARAMETERS if name in names and name not in listed] + list(listed)

    @property
    def priors(self) -> dict[str, Prior]:
        """The prior, or the fixed value, of each parameter that is used."""
        listed = {name: each.prior for name, each in self._listed.items()}
        return {name: listed.get(name) or getattr(self.parameters, name) for name in self.needed}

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
        die_offs = [
            dict(each) | {"share": priors.pop(each.parameter, each.share)} for each in self.die_offs
        ]
        extensions = [each.with_priors(priors) for each in self.extensions]
        # What is set here comes before stock.toml.
        still_open = [name for name in self._open_to_stock if name not in priors]
        return self.replace(
            parameters=dict(self.parameters) | priors,
            covariates=covariates,
            die_offs=die_offs,
            extensions=extensions,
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
        idle = {part.switch: False for part in PARTS if off.intersection(part.requires)}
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

    def with_own(self, *own: Own | type[Own]) -> Self:
        """A copy with parts or observations of your own added.

        Parameters
        ----------
        *own : extend.Part or extend.Observation
            Your classes, or objects of them. One replaces any earlier one of the same name.

        Returns
        -------
        ModelSpec
        """
        added = list(map(Extension.of, own))
        kept = [each for each in self.extensions if each.name not in {new.name for new in added}]
        return self.replace(extensions=kept + added)

    def packed(self) -> dict[str, Any]:
        """As `to_dict`, with the user's own classes too. It is for a worker, and never stored."""
        return {"keys": self.to_dict(), "code": [each.code for each in self.extensions]}

    @classmethod
    def unpacked(cls, packed: Mapping[str, Any]) -> Self:
        """The model that `packed` gave."""
        model = cls.parse(packed["keys"], "the model")
        pairs = zip(model.extensions, packed["code"], strict=True)
        return model.replace(extensions=[each.with_code(code) for each, code in pairs])

    def for_stock(self, stock: Stock) -> Self:
        """A copy with the priors that the model leaves to the stock, or scales to it, filled in.

        Parameters
        ----------
        stock : Stock

        Returns
        -------
        ModelSpec
        """
        stated, model, (first, last) = stock.settings.priors, self, stock.years[[0, -1]]
        if (
            self.parts.counts
            and not stock.table("counts", every_year=True)["year"].between(first, last + 1).any()
        ):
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
        origin = f"{stock.name}: stock.toml"
        # The model's own die-off comes before the stock's, so that a fit's model can be used again.
        die_offs = [
            DieOff.parse(each, f"{origin}: die_offs") for each in stock.settings.die_offs or ()
        ]
        new = [each for each in die_offs if each.parameter not in model.needed]
        model = self.parse(filled | {"die_offs": [*model.die_offs, *new]}, origin)
        model = model.with_parameters(**rough.scaled_priors(stock, model.priors))
        for name, prior in model.priors.items():
            if mostly_outside(model.parameter(name), prior):
                low, high = model.parameter(name).limits
                raise InputError(
                    f"{origin if name in wanted else self.name}: nearly all of {prior} is outside "
                    f"the range of {name}, {low:g} to {high:g}. If it is in percent, divide its "
                    "mean and sd by 100."
                )
        return model

    def idle_settings(self) -> list[str]:
        """The keys of [structure] that do nothing in this model."""
        off = [key for each in SHIPPED if not each.is_on(self) for key in each.settings]
        return off + [key for each in self.components for key in each.idle_settings(self)]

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
        """The sentences and tables that are printed."""
        idle = self.idle_settings()
        structure = {
            key: value for key, value in self.structure.to_dict().items() if key not in idle
        }
        on = [each.switch for each in self.components if each.switch]
        on += [name for name in ("covariates", "die_offs") if getattr(self, name)]
        on += [each.name for each in self.extensions]
        unused = [n for n in PARAMETERS if getattr(self.parameters, n) and n not in self.needed]
        return [
            f"Model {self.name}. {self.description}".strip(),
            "Structure: " + "; ".join(f"{key} = {value}" for key, value in structure.items()) + ".",
            f"Parts on: {', '.join(on) or 'none'}.",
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


@functools.cache
def shipped() -> dict[str, ModelSpec]:
    """The models that come with harpbayes, by name."""
    return {path.stem: load_model(path) for path in sorted(bundled("models").glob("*.toml"))}


def model_for(stock: Stock, model: ModelLike | None) -> ModelSpec:
    """The model for a stock: the one given, else the stock's own choice, else the default."""
    return load_model(model or next(iter(stock.default_models), DEFAULT)).for_stock(stock)
