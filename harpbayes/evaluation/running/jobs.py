"""The loop in jobs of a fixed size, so that no result depends on where or when a job runs."""

import base64
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from harpbayes.advice import control, tac
from harpbayes.advice.risk_tables import recent_catch
from harpbayes.base.errors import InputError
from harpbayes.base.studies import Study
from harpbayes.evaluation.herds.monitoring import NOT_SIMULATED, Monitor, Records, to_simulate
from harpbayes.evaluation.herds.sources import Source
from harpbayes.evaluation.herds.timetable import Timetable, timetable
from harpbayes.evaluation.herds.truth import Levels, TrueHerds
from harpbayes.evaluation.managers.refit import Refitter, beside_full_fit, seed_of
from harpbayes.evaluation.managers.rules import Rule, managers_plans
from harpbayes.evaluation.managers.shortcut import Counter, Projector
from harpbayes.evaluation.running import loop
from harpbayes.evaluation.running.loop import Course
from harpbayes.evaluation.strategies import Strategy, Trial
from harpbayes.future.future import check_parts, draw_future
from harpbayes.future.hunts import future_hunts
from harpbayes.model import ModelSpec
from harpbayes.model.inputs import Inputs
from harpbayes.model.spec import model_for
from harpbayes.plans.plans import Plans
from harpbayes.posterior.draws import PlainDraws

# The replicates of a job with refits, and the draws that a job without them projects at once.
_REFITTED, _PROJECTED = 4, 4000
# Other processes are worth starting past this many refits, or draws projected in search of a TAC.
_FEW_REFITS, _FEW_SEARCHED = 12, 200_000
# Keeps the managers' random numbers apart from the truth's and from the samples'.
_FUTURES, _SAMPLES, _REFITS = 1, 2, 3


class Part(NamedTuple):
    """The replicates of one job."""

    numbers: range
    herds: TrueHerds
    draws: PlainDraws
    records: Records | None


@dataclass(frozen=True)
class Setup:
    """A strategy made ready for one source's herds. Making it refuses what could not be run."""

    rule: Rule
    timetable: Timetable
    model: ModelSpec | None
    seed: int
    # What the hunt under quota landed in the last fitted year.
    last_catch: float
    recovery_years: int = 0
    unit: float = 1.0

    @classmethod
    def of(cls, strategy: Strategy, source: Source) -> "Setup":
        fit, plans = source.fit, managers_plans(strategy, source.plans)
        if strategy.rule == "constant" and strategy.catch is None:
            recent = recent_catch(fit.stock, source.plans.assumptions.recent_years)
            strategy = strategy.replace(catch=float(control.three_digits(recent)))
        model = model_for(fit.stock, strategy.model) if strategy.refits else None
        years, last_catch = (
            timetable(fit, strategy, source.years),
            recent_catch(fit.stock, 1),
        )
        found = cls(Rule(strategy, plans), years, model, source.seed, last_catch)
        if not strategy.assesses:
            return found
        tac.check_horizon(plans.objective)
        check_parts(plans.assumptions, model or fit.model)
        future_hunts(fit.stock, plans.assumptions)
        if model is not None:
            _check_refittable(Inputs(fit.stock, model), fit.inputs, strategy)
            return found
        forecast = source.forecast(plans)
        return replace(found, recovery_years=int(forecast.recovery_years[0]), unit=forecast.unit)

    @property
    def strategy(self) -> Strategy:
        return self.rule.strategy

    @property
    def key(self) -> list[Any]:
        model = None if self.model is None else self.model.packed()
        return [self.strategy.to_dict(), self.rule.plans.to_dict(), model]


def _check_refittable(inputs: Inputs, truth: Inputs, strategy: Strategy) -> None:
    truth.spec.need_own_classes("give data to a manager who refits")
    simulated = {each.name for each in to_simulate(truth, inputs)}
    lacking = [name for name in inputs.tables_needed if name in NOT_SIMULATED]
    own = (each for each in inputs.spec.extensions if each.kind == "observation")
    lacking += [f"{each.table} from the true herds" for each in own if each.name not in simulated]
    if lacking or inputs.spec.structure.pregnancy == "rates":
        raise InputError(
            f"Strategy '{strategy.name}': the {inputs.spec.name} model needs "
            f"{', '.join(lacking) or 'exact pregnancy rates'}, which the loop does not simulate. "
            "Choose another model."
        )
    if strategy.age_samples != "recent" and "age_samples" not in inputs.tables_needed:
        raise InputError(
            f"Strategy '{strategy.name}': age_samples has no effect, as the {inputs.spec.name} "
            "model does not use them. Leave it out, or choose another model."
        )


def _projector(part: Part, setup: Setup) -> Projector:
    plans, rows = setup.rule.plans, np.arange(len(part.numbers)).repeat(setup.strategy.projected)
    years = control.years_needed(plans.objective, setup.recovery_years) + 1
    seed = seed_of(setup.seed, _FUTURES, part.numbers[0])
    draws = PlainDraws.of(part.draws, rows)
    expected = draw_future(draws, plans.assumptions, years, seed)
    if expected.foreseen:
        expected = draw_future(draws, plans.assumptions, years + part.herds.future.foreseen, seed)
        expected = replace(expected, foreseen=part.herds.future.foreseen)
    return Projector(setup.rule, expected, part.herds.last_total, setup.recovery_years, setup.unit)


def watchers(part: Part, setup: Setup, trial: Trial) -> tuple[loop.Observer, Any] | None:
    """The observer and the manager, if the strategy has any."""
    strategy = setup.strategy
    if not strategy.assesses:
        return None
    if setup.model is None or part.records is None:
        return Counter(part.herds, trial, strategy), _projector(part, setup)
    samples, refits = ([(setup.seed, use, n) for n in part.numbers] for use in (_SAMPLES, _REFITS))
    manager = Inputs(part.draws.stock, setup.model)
    return (
        Monitor(
            part.herds, part.draws, part.records, trial, strategy, setup.timetable, manager, samples
        ),
        Refitter(setup.rule, setup.model, seed_of(setup.seed, _REFITS), refits),
    )


def run_job(part: Part, setup: Setup, trial: Trial, levels: Levels, verify: Sequence[int]) -> dict:
    """A job's course, and the comparison with a full fit for the replicates to `verify`."""
    watching = watchers(part, setup, trial)
    course = loop.run(
        part.herds, trial, setup.strategy, setup.timetable, levels, watching, setup.last_catch
    )
    latest = watching[1].latest if watching and verify else {}
    return {
        "course": base64.b64encode(zlib.compress(np.array(course, "<f8").tobytes(), 1)).decode(),
        "verified": [
            {"replicate": number} | beside_full_fit(latest[i])
            for i, number in enumerate(part.numbers)
            if number in verify and i in latest
        ],
    }


class Case(NamedTuple):
    strategy: Strategy
    trial: Trial


class Outcome(NamedTuple):
    """Of one case, over all replicates."""

    course: Course
    verified: list[dict[str, Any]]


@dataclass(frozen=True)
class Runner:
    """Runs cases on the same true herds."""

    sources: Sequence[Source]
    study: Study

    @property
    def plans(self) -> Plans:
        return self.sources[0].plans

    @cached_property
    def reference(self) -> np.ndarray:
        """By replicate: what the results' N70 and N30 are shares of. No trial or rule moves it."""
        return np.concatenate([source.levels(self.plans).reference for source in self.sources])

    @cached_property
    def truths(self) -> np.ndarray:
        """By replicate: the name of its source."""
        return np.concatenate([[source.name] * len(source.rows) for source in self.sources])

    @cached_property
    def _parts(self) -> dict[tuple, Part]:
        return {}

    def parts(self, source: Source, strategy: Strategy) -> Iterator[tuple[np.ndarray, Part]]:
        """A source's replicates, a job at a time, each with its places among them."""
        size = _REFITTED if strategy.refits else max(1, _PROJECTED // strategy.projected)
        for start in range(0, len(source.rows), size):
            some = np.arange(start, min(start + size, len(source.rows)))
            numbers = range(source.first + start, source.first + start + len(some))
            if (key := (numbers, strategy.refits)) not in self._parts:
                records = source.records.take(some) if strategy.refits else None
                draws = PlainDraws.of(source.draws, some)
                herds = source.recorded_herds if strategy.refits else source.herds
                self._parts[key] = Part(numbers, herds.take(some), draws, records)
            yield some, self._parts[key]

    def run(self, what: str, cases: Sequence[Case], verify: Sequence[int] = ()) -> list[Outcome]:
        """In the first trial, the last refit of each replicate in `verify` is repeated in full."""
        jobs, keys, owners = list[dict[str, Any]](), list[Any](), list[int]()
        setups = {
            (id(case.strategy), source): Setup.of(case.strategy, source)
            for case in {id(case.strategy): case for case in cases}.values()
            for source in self.sources
        }
        for index, (strategy, trial) in enumerate(cases):
            wanted = verify if strategy.refits and trial == cases[0].trial else ()
            for source in self.sources:
                setup = setups[id(strategy), source]
                whole = source.levels(setup.rule.plans if strategy.assesses else self.plans)
                for some, part in self.parts(source, strategy):
                    levels = whole._replace(reference=whole.reference[some])
                    own = [number for number in wanted if number in part.numbers]
                    jobs.append(
                        {
                            "part": part,
                            "setup": setup,
                            "trial": trial,
                            "levels": levels,
                            "verify": own,
                        }
                    )
                    keys.append([source.key, part.numbers[0], setup.key, trial.to_dict(), own])
                    owners.append(index)
        results = self._study_for(jobs).map(what, run_job, jobs, keys)
        return [
            self._outcome([r for r, owner in zip(results, owners, strict=True) if owner == index])
            for index in range(len(cases))
        ]

    def _study_for(self, jobs: Sequence[dict[str, Any]]) -> Study:
        study, refits, searched = self.study, 0, 0
        for job in jobs:
            strategy = job["setup"].strategy
            assessments = len(job["part"].numbers) * job["setup"].timetable.assessed.sum()
            refits += assessments if strategy.refits else 0
            searched += assessments * strategy.projected if strategy.by_plans else 0
            if callable(strategy.rule):
                # There is no telling whether the function is the one that made the stored results.
                study = replace(study, folder=None)
        if study.workers is None and refits <= _FEW_REFITS and searched <= _FEW_SEARCHED:
            return replace(study, workers=0)
        return study

    def _outcome(self, results: Sequence[dict]) -> Outcome:
        shape = len(Course._fields), self.sources[0].years, -1
        packed = (zlib.decompress(base64.b64decode(result["course"])) for result in results)
        arrays = np.concatenate([np.frombuffer(each, "<f8").reshape(shape) for each in packed], -1)
        return Outcome(Course(*arrays), [row for result in results for row in result["verified"]])
