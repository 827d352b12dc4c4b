"""The report's figures, as functions that take and return matplotlib objects."""

from harpbayes.figures.chains import energy, pair, rank, trace
from harpbayes.figures.herd import (
    age_samples,
    pregnancy,
    projections,
    pup_survival,
    pups,
    tac_by_pup_share,
    trajectory,
)

__all__ = [
    "age_samples",
    "energy",
    "pair",
    "pregnancy",
    "projections",
    "pup_survival",
    "pups",
    "rank",
    "tac_by_pup_share",
    "trace",
    "trajectory",
]
