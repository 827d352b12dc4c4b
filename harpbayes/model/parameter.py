"""What is said of a parameter before it has a prior."""

import math
from typing import NamedTuple

POSITIVE, UNIT, REAL = (0.0, math.inf), (0.0, 1.0), (-math.inf, math.inf)


class Parameter(NamedTuple):
    meaning: str
    limits: tuple[float, float] = POSITIVE
    may_be_zero: bool = False
    # Whether it sets the herd's size or growth, so that the checks watch its prior.
    main: bool = False
