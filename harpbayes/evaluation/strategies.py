"""What a strategies file says: how to manage the herd, what may go wrong, and what to tune."""

import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import pandas as pd
import pydantic
from pydantic import Field, PlainValidator

from harpbayes.base import limits
from harpbayes.base.errors import InputError
from harpbayes.base.files import PathLike, bundled
from harpbayes.base.settings import (
    FORMAT,
    Format,
    Number,
    Seals,
    Settings,
    Share,
    Whole,
    changed_keys,
    find,
    suggest,
)
from harpbayes.model import ModelSpec
from harpbayes.plans.objective import Horizon, Objective
from harpbayes.presentation import display

DEFAULT, BASE = "default", "base"
FIXED_RULES = ("none", "constant")
_OWN_RULES = (*FIXED_RULES, "pbr")
# One less than a round number, so that the 20th percentile of the draws falls on one of them.
_DRAWS, _REFIT_DRAWS = 19, 199
# With fewer, a refit could not be told to have mixed.
_FEWEST_REFIT_DRAWS = 99
# Keys that only a refit uses.
_OF_REFITS = ("model", "age_samples", "on_failure")
_OF_PBR = ("objective.r_max", "objective.recovery_factor")
_OF_ZONES = ("objective.reference", "objective.n_max")
_OF_CONTROL_RULES = (
    "own_assumptions",
    "objective.years",
    "objective.probability",
    "objective.reading",
    "objective.count_after_last_catch",
    "objective.recovery_years",
    "objective.recovery_generations",
)


def _rule(given: Any) -> Any:
    if callable(given):
        return given
    if not isinstance(given, str | Path):
        raise ValueError(f"give {', '.join(_OWN_RULES)}, or the name or file of some plans")
    return str(given)


def _model(given: Any) -> Any:
    if not isinstance(given, str | Path | ModelSpec):
        raise ValueError("give a model's name or file")
    return str(given) if isinstance(given, Path) else given


def _size(given: Any) -> Any:
    if isinstance(given, str) and given == "recent":
        return given
    if given is True or not hasattr(given, "__index__") or not 0 <= given <= 100_000:
        raise ValueError('give a whole number of seals a year, up to 100,000, or "recent"')
    return int(given)


def _sizes(given: Any) -> Any:
    return tuple(map(_size, given)) if isinstance(given, list | tuple) and given else _size(given)


Name = Annotated[str, Field(min_length=1, max_length=80)]
Factor = Annotated[Number, Field(ge=0.01, le=10)]
Interval = Annotated[Whole, Field(ge=1, le=100)]


class Strategy(Settings):
    """One way to manage the herd: what is measured, how it is assessed, and the rule for the TAC.

    Parameters
    ----------
    name : str
        For tables and figures.
    rule : str or function
        "none", "constant", "pbr", or the name or file of plans whose control rule is applied,
        such as "dfo-2025". A function is given an `Assessed`, and returns a TAC.
    catch : float, optional
        Of the "constant" rule. By default the mean landed in the plans' recent years.
    multiplier : float, default 1
        The TAC as a multiple of what the rule gives.
    objective : dict, optional
        Keys of `Objective` to change, such as `years`, `probability` or `recovery_factor`.
    own_assumptions : bool, default False
        Whether the manager projects with the assumptions of the rule's plans, and not with
        those that the true herds follow.
    assessment : "perfect", "estimate" or "refit", default "estimate"
        The true numbers, last year's numbers with its survey's error, or a refit of `model`.
    model : str, path or ModelSpec, default "density-dependent"
        What the manager refits. It need not be the true herds' model.
    survey_interval : int, default 5
        Years from one survey to the next. Each brings a new assessment.
    survey_cv : float, default 0.1
        A survey's stated CV. Any further error in the true herds' model is added to it.
    pregnancy_samples : int, list of int or "recent", default "recent"
        Females examined each year in each age class, or the stock's recent means.
    age_samples : int or "recent", default "recent"
        Seals aged each year, for a refit of a model that uses them.
    max_change : float, optional
        The most that the TAC may change in a year, as a share. The first TAC is held to the last
        real catch. Closing the hunt in the Critical Zone, and reopening it, are not limited.
    on_failure : "keep" or "close", default "keep"
        After a refit that fails, the last advice stands, or the hunt is closed, until the next.
    draws : int, optional
        That each assessment projects: by default 199 with a refit, and otherwise 19.

    Notes
    -----
    A key that cannot affect the strategy, such as a `survey_cv` for a constant catch, is refused.

    Examples
    --------
    >>> Strategy(name="careful", rule="pbr", objective={"recovery_factor": 0.5}).survey_interval
    5
    """

    name: Name
    rule: Annotated[str | Callable[..., float], PlainValidator(_rule)]
    catch: Seals | None = None
    multiplier: Number = Field(1.0, ge=0, le=100)
    objective: Objective = Field(default_factory=Objective)
    own_assumptions: pydantic.StrictBool = False
    assessment: Literal["perfect", "estimate", "refit"] = "estimate"
    model: Annotated[str | ModelSpec, PlainValidator(_model)] = "density-dependent"
    survey_interval: Interval = 5
    survey_cv: Number = Field(0.1, gt=0, le=1)
    pregnancy_samples: Annotated[Any, PlainValidator(_sizes)] = "recent"
    age_samples: Annotated[Any, PlainValidator(_size)] = "recent"
    max_change: Annotated[Number, Field(gt=0, le=1)] | None = None
    on_failure: Literal["keep", "close"] = "keep"
    draws: Annotated[Whole, Field(ge=9, le=limits.LOOP_DRAWS)] | None = None

    @pydantic.model_validator(mode="after")
    def _no_idle_key(self) -> Self:
        if self.refits and self.assesses and self.projected < _FEWEST_REFIT_DRAWS:
            raise ValueError(f"a refit needs {_FEWEST_REFIT_DRAWS} draws or more. Raise draws")
        changed = {*changed_keys(self), *(f"objective.{k}" for k in changed_keys(self.objective))}
        if self.projected == (_REFIT_DRAWS if self.refits else _DRAWS):
            changed.discard("draws")
        idle = {key: use for key, use in self.unused_keys.items() if key in changed}
        if idle:
            lines = (
                f"{key} is for {use}. Here it has no effect: leave it out"
                for key, use in idle.items()
            )
            raise ValueError("\n".join(lines))
        return self

    @property
    def unused_keys(self) -> dict[str, str]:
        """The keys that cannot affect this strategy, each with what it is for."""
        by_plans, function, pbr = self.by_plans, callable(self.rule), self.rule == "pbr"
        refits, objective = self.assesses and self.refits, self.objective
        # Whether each use applies here, and the keys that are for it.
        uses = {
            'rule = "constant"': (self.rule == "constant", ["catch"]),
            "a rule that allows a catch": (self.rule != "none", ["multiplier", "max_change"]),
            "a rule that assesses the herd": (self.assesses, ["assessment", "survey_interval"]),
            'assessment = "estimate" or "refit"': (self.uses_surveys, ["survey_cv"]),
            'assessment = "refit"': (refits, _OF_REFITS),
            "a refit, or a rule that names some plans": (refits or by_plans, ["pregnancy_samples"]),
            "a refit, or a rule that projects the herd": (refits or by_plans or pbr, ["draws"]),
            "a rule that names some plans": (by_plans, _OF_CONTROL_RULES),
            '"pbr", or a rule that names some plans': (by_plans or pbr, _OF_PBR),
            "a rule that uses the zones": (by_plans or function, _OF_ZONES),
            "a refit, and a rule that uses the zones": (
                refits and not pbr and objective.n_max is None,
                ["objective.one_reference"],
            ),
            "a multi-year TAC, which the loop never sets": (False, ["objective.transfer_limit"]),
        }
        unused = {f"objective.{key}": use for key, use in objective.overridden.items()}
        return unused | {key: use for use, (used, keys) in uses.items() if not used for key in keys}

    @property
    def uses_surveys(self) -> bool:
        """Whether the rule learns of the herd from surveys."""
        return self.assesses and self.assessment != "perfect"

    @property
    def assesses(self) -> bool:
        """Whether the rule looks at the herd at all."""
        return self.rule not in FIXED_RULES

    @property
    def refits(self) -> bool:
        """Whether each assessment is a real refit."""
        return self.assessment == "refit"

    @property
    def by_plans(self) -> bool:
        """Whether the rule is the control rule of some plans."""
        return isinstance(self.rule, str) and self.rule not in _OWN_RULES

    @property
    def projected(self) -> int:
        """The draws that each assessment projects."""
        return self.draws or (_REFIT_DRAWS if self.refits else _DRAWS)

    @property
    def objective_changes(self) -> dict[str, Any]:
        """The keys of the objective that this strategy sets."""
        return {
            key: getattr(self.objective, key) for key in sorted(self.objective.model_fields_set)
        }

    def to_dict(self) -> dict[str, Any]:
        """Its keys as plain values, with a function or a model by its name.

        Returns
        -------
        dict
        """
        rule = self.rule
        if callable(rule):
            rule = f"the function {getattr(rule, '__name__', type(rule).__name__)}"
        keys = dict(self) | {
            "rule": rule,
            "objective": self.objective_changes,
            "model": getattr(self.model, "name", self.model),
            "draws": self.projected,
        }
        unused = () if self.refits else _OF_REFITS
        return {
            key: value for key, value in keys.items() if value is not None and key not in unused
        }


class Trial(Settings):
    """A change in the truth of which the manager is not told.

    Parameters
    ----------
    name : str
        For tables and figures.
    from_year : int, default 1
        The year of the simulation in which the changes begin, and in which a die-off strikes.
    kill : float, default 1
        The true kill of every hunt, as a multiple of what is thought.
    catch_cv : float, default 0
        The CV of the landed catch about the TAC. It is log-normal, and the TAC is its mean.
    survey_bias : float, default 1
        What a survey finds on average, as a multiple of the truth.
    pup_survival : float, default 1
        Multiplies first-year survival, for good.
    K : float, default 1
        Multiplies the size of herd at which crowding is felt, for good.
    poor_ice_chance : float, default 0
        The chance that a year has poor ice, beyond what the plans assume.
    poor_ice_survival : float, default 0.5
        The share of the pups that survive such a year's ice.
    die_off : float, default 0
        The share of the herd, at all ages, that dies at once.

    Examples
    --------
    >>> Trial(name="epidemic", die_off=0.3, from_year=5).changes
    {'from_year': 5, 'die_off': 0.3}
    """

    name: Name
    from_year: Horizon = 1
    kill: Factor = 1.0
    catch_cv: Share = 0.0
    survey_bias: Factor = 1.0
    pup_survival: Number = Field(1.0, ge=0.01, le=1)
    K: Factor = 1.0
    poor_ice_chance: Share = 0.0
    poor_ice_survival: Share = 0.5
    die_off: Share = 0.0

    @pydantic.model_validator(mode="after")
    def _no_idle_key(self) -> Self:
        changed = set(changed_keys(self))
        if "poor_ice_survival" in changed and not self.poor_ice_chance:
            raise ValueError(
                "poor_ice_survival has no effect without poor_ice_chance. Give that too: 1 is poor "
                "ice in every year"
            )
        if self.poor_ice_chance and self.poor_ice_survival == 1:
            raise ValueError(
                "poor_ice_chance has no effect if all pups survive. Lower poor_ice_survival"
            )
        if changed == {"name", "from_year"}:
            raise ValueError("from_year has no effect, as the trial changes nothing. Add a change")
        return self

    def has_begun(self, row: int) -> bool:
        """Whether its changes apply in this year of the simulation, counted from 0."""
        return row + 1 >= self.from_year

    @property
    def changes(self) -> dict[str, Any]:
        """The keys that are not as in the base trial."""
        changed = self.model_dump(exclude_defaults=True, exclude={"name"})
        if self.poor_ice_chance:
            changed["poor_ice_survival"] = self.poor_ice_survival
        return changed


class Tune(Settings):
    """The search for the setting of one strategy that gives the most catch at a stated risk.

    Parameters
    ----------
    strategy : str
        The strategy's name.
    setting : str, default "multiplier"
        "multiplier", "catch", "probability", "recovery_factor", "recovery_generations" or "years".
    between : [low, high]
        The values to search.
    measure : str, default "p_below_n70"
        The risk: "p_below_n70", "p_below_n30", "p_ever_below_n70" or "p_ever_below_n30".
    risk : float, default 0.2
        The most that it may be.
    survey_intervals : list of int, default [3, 5, 8]
        The search is made for each, which shows what a survey is worth.
    trial : str, default "base"
        The trial in which the risk must be met.
    """

    strategy: Name
    setting: Literal[
        "multiplier", "catch", "probability", "recovery_factor", "recovery_generations", "years"
    ] = "multiplier"
    between: tuple[Number, Number]
    measure: Literal["p_below_n70", "p_below_n30", "p_ever_below_n70", "p_ever_below_n30"] = (
        "p_below_n70"
    )
    risk: Number = Field(0.2, gt=0, lt=1)
    survey_intervals: tuple[Interval, ...] = Field((3, 5, 8), min_length=1, max_length=10)
    trial: Name = BASE

    @pydantic.model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.between[0] >= self.between[1]:
            raise ValueError("between: give [lowest, highest]")
        if len(set(self.survey_intervals)) < len(self.survey_intervals):
            raise ValueError("survey_intervals: give each only once")
        return self

    def applied(self, strategy: Strategy, value: float, interval: int) -> Strategy:
        """The `strategy` with this `value` of the setting, and this `interval` between surveys."""
        change: dict[str, Any] = {self.setting: value}
        if self.setting in Objective.model_fields:
            change = {self.setting: round(value) if self.setting == "years" else value}
            change = {"objective": strategy.objective_changes | change}
        return strategy.replace(
            **change, **{"survey_interval": interval} if strategy.assesses else {}
        )


class Strategies(display.Shown, Settings):
    """A strategies file.

    Parameters
    ----------
    name, description : str
        For the report.
    strategies : list of Strategy
        The ways of managing that are compared.
    trials : list of Trial
        Each strategy meets each of them, as well as the base trial, in which nothing is changed.
    tune : Tune, optional
        A search for one strategy's best setting.
    """

    format: Format = FORMAT
    name: str = "unnamed strategies"
    description: str = ""
    strategies: tuple[Strategy, ...]
    trials: tuple[Trial, ...] = ()
    tune: Tune | None = None

    @pydantic.model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.strategies:
            raise ValueError("strategies: the list is empty. Give at least one")
        for kind, listed in (("strategies", self.strategies), ("trials", self.every_trial)):
            names = [each.name for each in listed]
            if twice := [name for name in names if names.count(name) > 1]:
                raise ValueError(f"two {kind} are called '{twice[0]}'. Give each its own name")
        self._check_trials()
        if self.tune is not None:
            self._check_tune(self.tune)
        return self

    def _check_trials(self) -> None:
        needs = {
            "survey_bias": ("uses surveys", any(each.uses_surveys for each in self.strategies)),
            "catch_cv": ("allows a catch", any(each.rule != "none" for each in self.strategies)),
        }
        for trial in self.trials:
            for key, (what, met) in needs.items():
                if key in trial.changes and not met:
                    raise ValueError(
                        f"trial '{trial.name}': {key} has no effect, as no strategy {what}. "
                        "Leave it out"
                    )

    def _check_tune(self, tune: Tune) -> None:
        for key, listed in (("strategy", self.strategies), ("trial", self.every_trial)):
            wanted, names = getattr(tune, key), [each.name for each in listed]
            if wanted not in names:
                raise ValueError(f"tune.{key}: there is no '{wanted}'. {suggest(wanted, names)}")
        tuned = next(each for each in self.strategies if each.name == tune.strategy)
        if {tune.setting, f"objective.{tune.setting}"} & set(tuned.unused_keys):
            raise ValueError(f"tune.setting: '{tuned.name}' does not use {tune.setting}. Change it")
        for end in tune.between:
            try:
                tune.applied(tuned, end, tuned.survey_interval)
            except InputError as error:
                raise ValueError(f"tune.between: {str(error).split(': ', 1)[-1]}") from None

    @property
    def every_trial(self) -> tuple[Trial, ...]:
        """The base trial, and then those listed."""
        return (Trial(name=BASE), *self.trials)

    def to_dict(self) -> dict[str, Any]:
        """Its keys as plain values.

        Returns
        -------
        dict
        """
        keys = self.model_dump(mode="json", exclude_none=True, exclude={"strategies"})
        return keys | {"strategies": [each.to_dict() for each in self.strategies]}

    def describe(self) -> list[str | pd.DataFrame]:
        """The sentences and tables that are printed."""
        keys = ["name", "rule", "assessment", "survey_interval", "survey_cv"]
        return [
            f"Strategies {self.name}. {self.description}".strip(),
            pd.DataFrame(each.to_dict() for each in self.strategies)[keys],
            f"Trials: {'; '.join(trial.name for trial in self.every_trial)}.",
        ]


type StrategiesLike = Strategies | Strategy | Iterable[Strategy] | PathLike


def load_strategies(strategies: StrategiesLike = DEFAULT) -> Strategies:
    """Read shipped strategies, or a strategies file.

    Parameters
    ----------
    strategies : str, path, Strategies, Strategy or list of Strategy, default "default"
        A shipped name (see `harpbayes strategies`), or a TOML file. The plans and model files that
        it names are looked for beside it.

    Returns
    -------
    Strategies

    Examples
    --------
    >>> [each.name for each in load_strategies().strategies]
    ['no-catch', 'constant', 'pbr', 'dfo-2014', 'dfo-2025']
    """
    if isinstance(strategies, Strategies):
        return strategies
    if isinstance(strategies, Strategy):
        return Strategies(strategies=[strategies])
    if isinstance(strategies, Iterable) and not isinstance(strategies, str):
        return Strategies(strategies=list(strategies))
    if not isinstance(strategies, str | os.PathLike):
        raise InputError(
            f"strategies: {repr(strategies)[:60]} will not do. Give a name, a file or a list of "
            "Strategy. A function is given as Strategy(name=..., rule=function)."
        )
    path = Path(find(strategies, bundled("data", "strategies"), "strategies file"))
    read = Strategies.read(path)

    def beside(strategy: Strategy) -> Strategy:
        files = {key: str(getattr(strategy, key)) for key in ("rule", "model")}
        found = {key: path.parent / name for key, name in files.items() if name.endswith(".toml")}
        return strategy.replace(**found)

    return read.replace(strategies=[beside(each) for each in read.strategies])
