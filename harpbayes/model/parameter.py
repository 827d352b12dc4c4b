"""What is said of a parameter beside its prior."""

import math
from typing import NamedTuple

from harpbayes.model.prior import Prior

POSITIVE, UNIT, REAL = (0.0, math.inf), (0.0, 1.0), (-math.inf, math.inf)
# A normal prior is cut off at the limits. With less than this share of it inside, it is a slip.
_LEAST_INSIDE = 0.05


class Parameter(NamedTuple):
    """One parameter of a part or an observation.

    Attributes
    ----------
    meaning : str
        What it stands for, as the report prints it.
    limits : tuple of float, default (0, inf)
        The lowest and highest values that make sense.
    may_be_zero : bool, default False
        Whether it may be fixed at a lower limit of 0.
    main : bool, default False
        Whether it sets the herd's size or growth, so that the checks watch its prior.
    prior : Prior, optional
        A parameter of your own needs one. The others take theirs from the model file.
    """

    meaning: str
    limits: tuple[float, float] = POSITIVE
    may_be_zero: bool = False
    main: bool = False
    prior: Prior | None = None


def check_limits(name: str, parameter: Parameter, prior: Prior) -> None:
    """Raise a ValueError if the prior allows values that the parameter cannot have."""
    (low, high), span = parameter.limits, prior.span()
    on_limit = prior.value in (low, high) and not (parameter.may_be_zero and prior.value == 0)
    if on_limit or (span and (span[0] < low or span[1] > high)):
        raise ValueError(
            f"{prior} does not fit {name}, which lies between {low:g} and {high:g}. Choose a "
            "value or a prior within that"
        )


def mostly_outside(parameter: Parameter, prior: Prior) -> bool:
    """Whether nearly all of a normal prior would be cut off, as when it is given in percent."""
    if prior.prior != "normal":
        return False
    mean, sd = prior.arguments.values()
    low, high = (math.erf((limit - mean) / sd / math.sqrt(2)) / 2 for limit in parameter.limits)
    return high - low < _LEAST_INSIDE
