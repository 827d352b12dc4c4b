"""The one policy for a run that diverges or mixes poorly, in full fits and in short refits alike.

All of its chains are run again, with stricter settings. To keep only the chains that went well
would hide the part of the posterior that is hard to reach.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

# Each retry with shorter steps takes the next of these target acceptances.
TARGETS = (0.95, 0.99, 0.998)
RETRIES = 2
# A short refit has mixed if its totals' R-hat and its share of divergent draws are at most these.
SHORT_RHAT, SHORT_DIVERGENT = 1.1, 0.05


@dataclass(frozen=True)
class Attempt[T]:
    """One run's result. It is repeated if it has `faults`, which are phrases for the user."""

    result: T
    faults: list[str]
    diverged: bool
    # Whether stricter settings are not worth their cost.
    hopeless: bool = False


def short_attempt[T](result: T, mixed: bool, diverging: np.ndarray) -> Attempt[T]:
    faults = [] if mixed else ["the totals mixed poorly"]
    return Attempt(result, faults, diverged=diverging.mean() > SHORT_DIVERGENT)


def stricter(settings: Mapping[str, Any], diverged: bool, deepest: int) -> dict[str, Any]:
    """A longer warm-up, and either shorter steps or more moves to a draw.

    The limit on a move's depth rises too, as far as `deepest`.
    """
    target, thin = settings["target_accept"], settings.get("thin", 1)
    if diverged or target < TARGETS[0]:
        target = min((each for each in TARGETS if each > target), default=target)
    else:
        thin *= 2
    depth = max(settings["maxdepth"], min(settings["maxdepth"] + 2, deepest))
    changed = {"tune": 2 * settings["tune"], "target_accept": target, "maxdepth": depth}
    return {**settings, **changed, "thin": thin}


def until_mixed[T](
    run: Callable[[Mapping[str, Any]], Attempt[T]],
    settings: Mapping[str, Any],
    deepest: int,
    on_retry: Callable[[str], None] = lambda note: None,
) -> Attempt[T]:
    """The first attempt without faults, or else the last. `on_retry` is told why each is made."""
    attempt = run(settings)
    for _ in range(RETRIES):
        if not attempt.faults or attempt.hopeless:
            break
        on_retry(f"Sampled again with stricter settings, because {' and '.join(attempt.faults)}.")
        settings = stricter(settings, attempt.diverged, deepest)
        attempt = run(settings)
    return attempt
