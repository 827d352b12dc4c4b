"""One fit as the control rule takes it, and what the rule decides."""

import numpy as np

from harpbayes.advice import control, data_poor
from harpbayes.advice.forecast import Forecast


def belief(forecast: Forecast) -> control.Belief:
    """The fit's draws as one group."""
    return control.Belief(
        forecast.long_future,
        forecast.herd[None],
        forecast.reference.used[None],
        data_poor.least_herd(forecast),
        forecast.recovery_years,
        forecast.unit,
        data_poor.by_counts_alone(forecast.fit),
    )


def decision(
    forecast: Forecast, pup_share: float | None = None, *, near: float | None = None
) -> control.Decision:
    """`near` is the catch in a like case, which shortens the search."""
    guess = None if near is None else np.array([near])
    return forecast.remembered(
        ("decision", pup_share),
        lambda: control.decide(belief(forecast), forecast.objective, pup_share, guess),
    )
