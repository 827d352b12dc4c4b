"""The setting that gives the most catch at a stated risk, and so what a survey is worth."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from harpbayes.evaluation.running import measures
from harpbayes.evaluation.running.jobs import Case, Runner
from harpbayes.evaluation.strategies import Strategies, Tune

# An even grid, as more hunting need not bring more catch, and then halvings at the risk's edge.
_GRID, _HALVINGS = 6, 3
SETTINGS_TRIED = _GRID + _HALVINGS
_RESAMPLES = 400


class Tuned(NamedTuple):
    """A row for each survey interval, and one for every setting that was tried."""

    best: pd.DataFrame
    tried: pd.DataFrame


class Curve(NamedTuple):
    """The settings in order, with each replicate's catch and risk: [setting, replicate]."""

    values: np.ndarray
    catch: np.ndarray
    risk: np.ndarray

    @classmethod
    def of(cls, scored: dict[float, pd.DataFrame], tune: Tune) -> "Curve":
        values, columns = sorted(scored), ("mean_catch", measures.MEASURES[tune.measure])
        arrays = (np.array([scored[value][c] for value in values], float) for c in columns)
        return cls(np.array(values), *arrays)

    def best(self, most: float, replicates: np.ndarray | slice = slice(None)) -> tuple[float, ...]:
        """The best setting, its catch and its risk, read off straight lines between those tried."""
        risk = self.risk[:, replicates].mean(axis=1)
        points = np.column_stack([self.values, self.catch[:, replicates].mean(axis=1), risk])
        safe = risk <= most
        edges = [
            points[i] + (points[i + 1] - points[i]) * (most - risk[i]) / (risk[i + 1] - risk[i])
            for i in np.flatnonzero(safe[:-1] != safe[1:])
        ]
        return tuple(max([*points[safe], *edges], key=lambda p: p[1], default=np.full(3, np.nan)))

    def next_value(self, tune: Tune) -> float | None:
        """Halfway across the gap in which the best setting lies, if it lies in one."""
        found = self.best(tune.risk)[0]
        if np.isnan(found) or found in self.values:
            return None
        above = np.searchsorted(self.values, found)
        value = _allowed(self.values[above - 1 : above + 1].mean(), tune)
        return None if value in self.values else value


def _allowed(value: float, tune: Tune) -> float:
    return float(round(value) if tune.setting == "years" else value)


def search(runner: Runner, strategies: Strategies, tune: Tune) -> Tuned:
    """Every setting and interval meets the same herds, so their differences are sharp."""
    strategy = next(each for each in strategies.strategies if each.name == tune.strategy)
    trial = next(each for each in strategies.every_trial if each.name == tune.trial)
    scored: dict[int, dict[float, pd.DataFrame]] = {n: {} for n in sorted(tune.survey_intervals)}
    grid = sorted({_allowed(value, tune) for value in np.linspace(*tune.between, _GRID)})
    wanted = [(interval, value) for interval in scored for value in grid]
    for number in range(1, _HALVINGS + 2):
        cases = [Case(tune.applied(strategy, value, n), trial) for n, value in wanted]
        outcomes = runner.run(f"Tuning, round {number}", cases)
        for (interval, value), outcome in zip(wanted, outcomes, strict=True):
            scored[interval][value] = measures.scores(
                outcome.course, runner.reference, runner.truths
            )
        following = {n: Curve.of(each, tune).next_value(tune) for n, each in scored.items()}
        if not (wanted := [(n, value) for n, value in following.items() if value is not None]):
            break
    tried = pd.DataFrame(
        {"survey_interval": interval, "setting": value, **measures.summary(each[value])}
        for interval, each in scored.items()
        for value in sorted(each)
    )
    curves = {interval: Curve.of(each, tune) for interval, each in scored.items()}
    return Tuned(_worth(curves, tune, runner.sources[0].seed), tried)


def _worth(curves: dict[int, Curve], tune: Tune, seed: int) -> pd.DataFrame:
    """Errors come from resampling the replicates, the same ones for every interval."""
    rarest, rows = curves[max(curves)], []
    count = rarest.catch.shape[1]
    resamples = np.random.default_rng(seed).integers(count, size=(_RESAMPLES, count))
    again = {
        interval: pd.DataFrame(curve.best(tune.risk, some) for some in resamples)
        for interval, curve in curves.items()
    }
    for interval, curve in curves.items():
        value, catch, risk = curve.best(tune.risk)
        limit = "the range searched" if value in curve.values[[0, -1]] else "the catch itself"
        limit = "the risk" if np.isclose(risk, tune.risk) else limit
        row = {
            "survey_interval": interval,
            "setting": value,
            "setting_mcse": again[interval][0].std(),
            "risk": risk,
            "mean_catch": catch,
            "mean_catch_mcse": again[interval][1].std(),
            "catch_gained": catch - rarest.best(tune.risk)[1],
            "catch_gained_mcse": (again[interval][1] - again[max(curves)][1]).std(),
        }
        if np.isnan(value):
            row, limit = {"survey_interval": interval} | dict.fromkeys(list(row)[1:], np.nan), ""
        rows.append(row | {"limited_by": limit or "no setting meets the risk"})
    return pd.DataFrame(rows)
