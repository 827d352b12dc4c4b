"""The reference abundance: the unhunted equilibrium where it can be trusted, and else N_max."""

from dataclasses import dataclass

import numpy as np

from harpbayes.dynamics.projection import project
from harpbayes.future.future import Future, draw_future
from harpbayes.plans.objective import Equilibrium, Objective
from harpbayes.posterior.draws import Draws
from harpbayes.presentation import display


@dataclass(frozen=True, eq=False)
class Reference:
    """What N70 and N30 are shares of, by draw. `equilibrium` is None unless it is that.

    `reason` has a line for each model.
    """

    used: np.ndarray
    equilibrium: np.ndarray | None
    reason: str
    fell_back: bool = False


def unhunted(future: Future, conditions: Equilibrium) -> tuple[np.ndarray, np.ndarray]:
    """Each draw's mean total with no removals at all, and its drift within those years."""
    herd = future.herd.replace(kill=np.zeros_like(future.herd.kill))
    first, last = conditions.years
    totals = project(herd, ages=False).totals[first - 1 : last]
    early, late = (half.mean(axis=0) for half in np.array_split(totals, 2))
    return totals.mean(axis=0), (late - early) / np.maximum(early, 1)


def doubts(
    equilibrium: np.ndarray, drift: np.ndarray, n_max: np.ndarray, conditions: Equilibrium
) -> dict[str, np.ndarray]:
    """Each reason not to trust an equilibrium, and the groups that it holds for.

    The arrays are [group, draw].
    """
    lower, middle, upper = np.quantile(equilibrium, [0.025, 0.5, 0.975], axis=-1)
    return {
        "the herd has never been near it, so it rests on the priors": (
            np.median(n_max, axis=-1) < conditions.least_seen * middle
        ),
        "the herd has not settled by then": (
            (np.abs(np.median(drift, axis=-1)) > conditions.most_drift) | (middle < 1)
        ),
        f"its 95% interval spans more than a factor of {conditions.widest_interval:g}": (
            upper > conditions.widest_interval * lower
        ),
    }


def as_judged(reference: np.ndarray, objective: Objective) -> np.ndarray:
    """What each of [group, draw] is held to: a fixed value, its group's mean, or its own."""
    if objective.n_max is not None:
        return np.full_like(reference, objective.n_max)
    if objective.one_reference:
        return np.broadcast_to(reference.mean(axis=-1, keepdims=True), reference.shape)
    return reference


def interval(draws: np.ndarray) -> str:
    """The mean and 95% interval in words."""
    low, high = (display.number(float(end)) for end in np.quantile(draws, [0.025, 0.975]))
    return f"{display.number(float(draws.mean()))} (95% interval {low} to {high})"


def equilibrium_or_n_max(
    fit: Draws, n_max: np.ndarray, conditions: Equilibrium, seed: int
) -> Reference:
    """One model's unhunted equilibrium, or N_max with the reason."""
    instead = "The reference abundance falls back on N_max, the largest fitted total"
    if not fit.model.core.has_equilibrium(fit.model):
        reason = f"{instead}: the {fit.model.name} model has no crowding, and so no equilibrium."
        return Reference(n_max, None, reason, fell_back=True)
    first, last = conditions.years
    future = draw_future(fit, conditions.assumptions, last, seed)
    level, drift = unhunted(future, conditions)
    pregnancy = "modelled" if conditions.pregnancy == "model" else "those years'"
    effects = "about zero" if conditions.yearly_effects == "model" else "of those years"
    stated = (
        f"{interval(level)}: the mean total over years {first} to {last} with no removals, the ice "
        f"and climate of {display.years(future.period)}, {pregnancy} pregnancy, and yearly effects "
        f"{effects}"
    )
    if why := [text for text, holds in doubts(level, drift, n_max, conditions).items() if holds]:
        reason = (
            f"{instead}, because the data say little about the unhunted equilibrium: "
            f"{'; and '.join(why)}. It would be {stated}."
        )
        return Reference(n_max, None, reason, fell_back=True)
    reason = f"The reference abundance is the unhunted equilibrium, {stated}."
    return Reference(level, level, reason)
