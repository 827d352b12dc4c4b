"""What a reader needs in order not to mistake the advice, in sentences."""

import numpy as np

from harpbayes.advice import control, data_poor
from harpbayes.advice.forecast import Forecast
from harpbayes.presentation import display

# A herd counts as being at its largest from this share of N_max.
_AT_ITS_LARGEST = 0.98


def hunts_that_go_on(forecast: Forecast) -> list[str]:
    """The hunts outside the quota, which advice of no catch does not stop."""
    going = [hunt for hunt in forecast.future.others if hunt.mean]
    listed = ", ".join(f"{hunt.source} {display.number(hunt.mean)}" for hunt in going)
    return [f"Other hunts are assumed to go on, landing each year: {listed}."] if going else []


def why_pbr_differs(forecast: Forecast) -> list[str]:
    """For advice of no catch: why PBR leaves one, if it does."""
    left = float(control.three_digits(data_poor.pbr(forecast).landed))
    if not left:
        return []
    rule = "The rule projects the herd at its fitted rates, and so allows none."
    if forecast.zone == control.CRITICAL:
        rule = "The rule closes the hunt of any herd below N30."
    return [
        f"PBR would leave a catch of {left:,.0f}, because it is a fixed share of today's herd and "
        f"assumes that a small herd grows by {forecast.objective.r_max:.0%} a year. {rule}"
    ]


def _share_of_carrying_capacity(forecast: Forecast) -> str:
    if "K" not in forecast.fit.model.needed:
        return "not estimated"
    low, middle, high = np.quantile(forecast.herd / forecast.fit.values("K"), [0.025, 0.5, 0.975])
    return f"{middle:.0%} ({100 * low:.0f} to {100 * high:.0f})"


def healthy_by_definition(forecast: Forecast) -> list[str]:
    """If the herd is Healthy because N_max is its present size: that, and its size against K."""
    if forecast.zone != control.HEALTHY or forecast.objective.n_max is not None:
        return []
    shares = [
        _share_of_carrying_capacity(one) + (f" in {name}" if forecast.fit.is_ensemble else "")
        for name, one in forecast.models.items()
        if one.reference.equilibrium is None and np.median(one.herd / one.largest) > _AT_ITS_LARGEST
    ]
    said = (
        "The herd is at its largest so far, and so counts as Healthy whatever its size. Its share "
        f"of the carrying capacity (K) is {', and '.join(shares)}."
    )
    return [said] if shares else []


def _span(years: np.ndarray) -> str:
    whole = display.years(range(years[0], years[-1] + 1))
    return whole if len(years) == np.ptp(years) + 1 else f"{len(years)} of the years {whole}"


def years_that_recur(forecast: Forecast) -> list[str]:
    """The fitted years that the future is like. A model passes over those that it has not seen."""
    if forecast.plans.assumptions.period is None:
        return []
    periods = {name: _span(one.future.period) for name, one in forecast.models.items()}  # type: ignore[union-attr]
    listed = "; ".join(f"{years} for {name}" for name, years in periods.items())
    if len(set(periods.values())) == 1:
        listed = next(iter(periods.values()))
    return [f"This assumes that the years to come are like {listed}."]
