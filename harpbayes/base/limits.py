"""Sizes past which input is refused, all far above real use."""

import math
from typing import Any

from harpbayes.base.errors import InputError

YEARS = 1_000
AGE = 300
FILE_BYTES = 20_000_000
ROWS = 200_000
DRAWS = 200_000
HORIZON = 500
SEALS = 1e12
CALIBRATION_FITS = 10_000
WORKERS = 1_024
SEED = 2**63 - 1
# Draws x years x ages held at once: 2 GB of numbers.
CELLS = 250_000_000
# Of a closed loop: its true herds, the draws that each assessment projects, the years of all
# replicates of one strategy, those of all strategies and trials together, and its refits.
LOOP_REPLICATES = 20_000
LOOP_DRAWS = 4_000
LOOP_YEARS = 2_000_000
LOOP_YEARS_IN_ALL = 15_000_000
LOOP_REFITS = 100_000


def check_number(name: str, value: Any, least: float = -math.inf, most: float = math.inf) -> None:
    """Refuse an argument that is not a finite number in this range."""
    single = hasattr(value, "__float__") and not getattr(value, "ndim", 0)
    if not (single and least <= value <= most and abs(value) < math.inf):
        wanted = f"{least:,} or more" if math.isfinite(least) else "a finite number"
        wanted = f"{least:,} to {most:,}" if math.isfinite(most) else wanted
        raise InputError(f"{name}: {value} will not do. Give {wanted}.")


def check_whole(name: str, value: Any, least: int, most: float = math.inf) -> None:
    check_number(name, value, least, most)
    if not hasattr(value, "__index__"):
        raise InputError(f"{name}: {value} will not do. Give a whole number.")
