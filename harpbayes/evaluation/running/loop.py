"""The closed loop. The manager is handed what the observer reports, and nothing else."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from harpbayes.advice import control
from harpbayes.evaluation.herds.timetable import Timetable
from harpbayes.evaluation.herds.truth import Levels, TrueHerds, Year
from harpbayes.evaluation.managers.rules import Verdict, next_tac
from harpbayes.evaluation.strategies import Strategy, Trial


class Observer(Protocol):
    """Makes data from the truth."""

    @property
    def lag(self) -> int:
        """How many years before the year of the TAC the assessed total is."""

    def report(self, past: Sequence[Year], numbers: np.ndarray, reference: np.ndarray) -> Any:
        """The data, once these years have passed and left these numbers and this reference."""


class Manager(Protocol):
    """Makes advice from data."""

    def assess(self, data: Any, year: int, last_tac: np.ndarray) -> Verdict:
        """The verdict on each replicate. Its catches are NaN where the assessment failed."""


class Course(NamedTuple):
    """What came of a strategy: [year, replicate]. The last three are NaN unless it was assessed."""

    population: np.ndarray
    tac: np.ndarray
    catch: np.ndarray
    # The estimate as a multiple of the true total; and 1 or 0.
    estimated: np.ndarray
    wrong_zone: np.ndarray
    failed: np.ndarray


def _standing(new: Verdict, old: Verdict, strategy: Strategy) -> Verdict:
    """The new verdict, with the stated rule for those that failed."""
    failed, count = np.isnan(new.if_rich), len(new.zone)
    if strategy.on_failure == "close":
        old = Verdict.closure(count)
    return Verdict(*(np.where(failed, *pair) for pair in zip(old, new, strict=True)))


def _wrong(zone: np.ndarray, depletion: np.ndarray) -> np.ndarray:
    names = np.array(control.ZONE_NAMES)
    wrong = names[np.nan_to_num(zone).astype(int)] != names[control.zone(depletion[:, None])]
    return np.where(np.isnan(zone), np.nan, wrong)


def run(
    herds: TrueHerds,
    trial: Trial,
    strategy: Strategy,
    timetable: Timetable,
    levels: Levels,
    watching: tuple[Observer, Manager] | None,
    last_catch: float = 0.0,
) -> Course:
    """Manage the herds. `levels` are of the manager's own kind, to tell if its zone is right.

    A limit on the change in TAC holds the first one to the `last_catch` that was really landed.
    """
    years, count = herds.survey_luck.shape
    course = Course(*np.full((len(Course._fields), years, count), np.nan))
    numbers, rates, past = herds.future.herd.start, herds.future.first_rates, list[Year]()
    verdict = Verdict.closure(count) if watching else Verdict.fixed(strategy.catch or 0.0, count)
    tac = np.full(count, np.nan)
    assessed = timetable.assessed
    for t, year in enumerate(herds.future.years):
        if t + 1 == trial.from_year:
            numbers = numbers * (1 - trial.die_off)
        course.population[t] = numbers.sum(axis=(0, 1))
        if watching is not None and assessed[t]:
            observer, manager = watching
            seen = t - observer.lag
            reference = levels.after(course.population[: seen + 1])
            new = manager.assess(observer.report(past, numbers, reference), int(year), tac)
            verdict, course.failed[t] = _standing(new, verdict, strategy), np.isnan(new.if_rich)
            true = course.population[seen] if seen >= 0 else herds.last_total
            course.estimated[t] = new.population / np.where(true >= 1, true, np.nan)
            course.wrong_zone[t] = _wrong(new.zone, true / reference)
        last = tac if t else np.full(count, last_catch)
        course.tac[t] = tac = next_tac(strategy, verdict, timetable.data_rich[t], last)
        happened, numbers, rates = herds.step(t, numbers, rates, tac, trial)
        course.catch[t] = happened.landed.sum(axis=0)
        past.append(happened)
    return course
