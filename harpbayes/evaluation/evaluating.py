"""`evaluate`."""

import math
import warnings
from collections.abc import Sequence

import pydantic
from pydantic import Field

from harpbayes.base import limits
from harpbayes.base.errors import DataWarning, InputError
from harpbayes.base.settings import Settings, Whole
from harpbayes.base.studies import Study
from harpbayes.evaluation.herds.sources import FitsLike, Source, evenly, named_fits, sources
from harpbayes.evaluation.results.result import Evaluation
from harpbayes.evaluation.results.wording import of_different_herds
from harpbayes.evaluation.running import search
from harpbayes.evaluation.running.jobs import Case, Runner
from harpbayes.evaluation.strategies import (
    DEFAULT,
    Strategies,
    StrategiesLike,
    Trial,
    Tune,
    load_strategies,
)
from harpbayes.inference.options import new_seed
from harpbayes.plans.plans import PlansLike, plans_for


class _Size(Settings):
    replicates: Whole
    years: Whole
    verify: Whole = Field(ge=0)

    @pydantic.field_validator("replicates", "years")
    @classmethod
    def _within_limit(cls, given: int, info: pydantic.ValidationInfo) -> int:
        most = limits.HORIZON if info.field_name == "years" else limits.LOOP_REPLICATES
        if not 2 <= given <= most:
            raise ValueError(f"{given:,} will not do. Give from 2 to the limit of {most:,}")
        return given


def _check_size(strategies: Strategies, size: _Size) -> None:
    """Refuse, before any work, a run that would outgrow the memory or last for days."""
    replicates, years, tune = size.replicates, size.years, strategies.tune
    runs = [each for each in strategies.strategies for _ in strategies.every_trial]
    if tune is not None:
        tuned = next(each for each in strategies.strategies if each.name == tune.strategy)
        tried = [tune.applied(tuned, tune.between[0], each) for each in tune.survey_intervals]
        runs += tried * search.SETTINGS_TRIED
    refits = replicates * sum(math.ceil(years / s.survey_interval) for s in runs if s.refits)
    for amount, most, what in (
        (replicates * years, limits.LOOP_YEARS, "simulated years for each strategy"),
        (replicates * years * len(runs), limits.LOOP_YEARS_IN_ALL, "simulated years in all"),
        (refits, limits.LOOP_REFITS, "refits"),
    ):
        if amount > most:
            raise InputError(
                f"{replicates:,} replicates of {years} years make {amount:,} {what}, over the "
                f"limit of {most:,}. Ask for at most {replicates * most // amount:,}, or for "
                "fewer years."
            )
    if late := [trial for trial in strategies.trials if trial.from_year > years]:
        raise InputError(
            f"Trial '{late[0].name}' begins in year {late[0].from_year}, after the {years} that "
            "are simulated. Ask for more years, or lower its from_year."
        )
    if size.verify and not any(each.refits for each in strategies.strategies):
        raise InputError('verify needs a strategy with assessment = "refit". Leave it out.')


def _check_truths(found: Sequence[Source], of: Strategies) -> None:
    uncrowded = [
        source.name
        for source in found
        if not source.fit.model.core.has_equilibrium(source.fit.model)
    ]
    if uncrowded and (moved := [trial.name for trial in of.trials if trial.K != 1]):
        raise InputError(
            f"Trial '{moved[0]}' changes K, but the {uncrowded[0]} model has no crowding. Leave "
            "out that trial, or that fit."
        )


def evaluate(
    fits: FitsLike,
    strategies: StrategiesLike = DEFAULT,
    *,
    trials: Sequence[Trial] | None = None,
    tune: Tune | None = None,
    replicates: int = 200,
    years: int = 30,
    seed: int | None = None,
    plans: PlansLike | None = None,
    verify: int = 0,
    study: Study | None = None,
    progress: bool = True,
) -> Evaluation:
    """Test harvest rules in a closed loop, with draws of saved fits as the true herds.

    Each year a herd is hunted and sampled. After each survey the manager reassesses it from the
    data alone, and applies a rule. All strategies and trials share their random numbers.

    Parameters
    ----------
    fits : Fit, Ensemble or path, or a list or dict of them
        Each gives an equal share of the replicates. An ensemble's members share by weight.
    strategies : str, path, Strategies, Strategy or list of Strategy, default "default"
        A shipped name (see `harpbayes strategies`), a TOML file, or strategies made in Python.
    trials : list of Trial, optional
        In place of the file's. The base trial, in which nothing changes, is always run.
    tune : Tune, optional
        In place of the file's: a search for one strategy's best setting, by survey interval.
    replicates : int, default 200
        The number of true herds.
    years : int, default 30
        For how long they are managed.
    seed : int, optional
        By default the first fit's.
    plans : str, path or Plans, optional
        The assumptions that the true herds follow, and the reference abundance by which they are
        judged. By default the stock's own choice, else "recent".
    verify : int, default 0
        In so many replicates, the last quick refit is repeated as a full fit, and compared.
    study : Study, optional
        Where the work runs, and the folder from which it resumes. It never changes the results.
    progress : bool, default True
        Whether to show progress, if there is no `study` to say.

    Returns
    -------
    Evaluation

    Examples
    --------
    >>> import harpbayes as hb
    >>> fit = hb.fit(seed=1, progress=False)
    >>> share = hb.Strategy(name="2%", rule=lambda assessed: 0.02 * assessed.population)
    >>> found = hb.evaluate(fit, [share], replicates=20, years=10, progress=False)
    >>> found.table()["strategy"].tolist()
    ['2%']
    """
    size = _Size.parse({"replicates": replicates, "years": years, "verify": verify}, "evaluate")
    trials = [trials] if isinstance(trials, Trial) else trials
    changes = {key: new for key, new in (("trials", trials), ("tune", tune)) if new is not None}
    chosen = load_strategies(strategies).replace(**changes)
    _check_size(chosen, size)
    named = named_fits(fits)
    first = next(iter(named.values()))
    seed = first.seed if seed is None else new_seed(seed)
    found = sources(named, plans_for(first.stock, plans), size.replicates, size.years, seed)
    _check_truths(found, chosen)
    for warning in of_different_herds(found):
        warnings.warn(warning, DataWarning, stacklevel=2)

    runner = Runner(found, study or Study(progress=progress))
    cases = [Case(each, trial) for trial in chosen.every_trial for each in chosen.strategies]
    verified = evenly(min(size.verify, size.replicates), size.replicates).tolist()
    outcomes = runner.run("Managing", cases, verified)
    tuned = None if chosen.tune is None else search.search(runner, chosen, chosen.tune)
    by_name = {(c.trial.name, c.strategy.name): o for c, o in zip(cases, outcomes, strict=True)}
    return Evaluation(chosen, found, runner.reference, runner.truths, by_name, tuned)
