"""Wade's (1998) trials of PBR, run through the same loop, step and rule as any other herd.

His herd follows N' = N + r N (1 - N / K) - kill. That is the yearly step for seals that never
die, whose pups are too few to count, and in which each pup that crowding spares stands for many.
"""

import numpy as np
import pandas as pd

from harpbayes.dynamics import step
from harpbayes.evaluation.herds.timetable import Timetable
from harpbayes.evaluation.herds.truth import Levels, TrueHerds, nothing_newer
from harpbayes.evaluation.managers.rules import Rule
from harpbayes.evaluation.managers.shortcut import Counter, Projector
from harpbayes.evaluation.running import loop
from harpbayes.evaluation.strategies import Strategy, Trial
from harpbayes.future.future import Future
from harpbayes.future.hunts import FutureHunt
from harpbayes.plans.plans import Plans

GROWTH, K, START, YEARS, KILL_CV = 0.12, 1e7, 0.3, 100, 0.3
_PUPS_PER_SEAL = 1e-9
# By name: the survey's CV, the years between surveys, and the kill as a multiple of that thought.
TRIALS = {
    "base, CV 0.2": (0.2, 4, 1.0),
    "base, CV 0.8": (0.8, 4, 1.0),
    "kill doubled": (0.2, 4, 2.0),
    "surveys every 8 years": (0.2, 8, 1.0),
}


def logistic_future(count: int, years: int) -> Future:
    """So many logistic herds, hunted only under the quota."""
    yearly, seals = np.ones((years, count)), START * K
    herd = step.KnownKill(
        start=np.array([[[_PUPS_PER_SEAL * seals], [0.0], [seals]]]) * np.ones(count),
        pregnancy=yearly[:, None],
        kill=np.zeros((years, 2, count)),
        pup_before=yearly,
        pup_after=yearly * GROWTH / _PUPS_PER_SEAL,
        before=np.ones((2, 1)),
        after=np.ones((2, 1)),
        inverse_K=1 / K,
        first_age=1,
        pups_per_pregnancy=_PUPS_PER_SEAL,
    )
    return Future(
        years=np.arange(years),
        herd=herd,
        first_rates=yearly[:1],
        ice_survival=yearly,
        overrun=yearly,
        killed_per_landed=np.ones((years, 2, count)),
        quota=FutureHunt("all", (0.0,), False, 0.0, (1.0, 1.0), "Wade's trials"),
        others=[],
        assumed=pd.DataFrame(),
        period=np.arange(0),
        make_up_with_older=False,
        knowing=nothing_newer,
    )


def final_depletion(name: str, recovery_factor: float, replicates: int, seed: int) -> np.ndarray:
    """N / K of each replicate, after 100 years of one of the TRIALS."""
    cv, interval, kill = TRIALS[name]
    strategy = Strategy(name="pbr", rule="pbr", survey_cv=cv, survey_interval=interval, draws=9)
    trial = Trial(name=name, kill=kill, catch_cv=KILL_CV)
    future = logistic_future(replicates, YEARS + 1)
    herds = TrueHerds.of(future, future.herd.start.sum(axis=(0, 1)), seed)
    plans = Plans().changed(r_max=GROWTH, recovery_factor=recovery_factor)
    expected = logistic_future(replicates * strategy.projected, 2)
    manager = Projector(
        Rule(strategy, plans), expected, herds.last_total, recovery_years=1, unit=1.0
    )
    timetable = Timetable((future.years + 1) % interval == 0, np.ones(YEARS + 1, bool))
    levels = Levels(np.full(replicates, K), grows=False)
    watching = Counter(herds, trial, strategy), manager
    return loop.run(herds, trial, strategy, timetable, levels, watching).population[-1] / K


def results(replicates: int = 2000, seed: int = 1) -> dict[str, float]:
    """The 5th percentile and the median of each trial, as `validate` names them."""
    found: dict[str, float] = {}
    for name in TRIALS:
        for factor in (1.0, 0.5):
            low, middle = np.quantile(final_depletion(name, factor, replicates, seed), [0.05, 0.5])
            label = f"{name}, recovery factor {factor:g}"
            found |= {f"{label}, 5th percentile": low, f"{label}, median": middle}
    return found
