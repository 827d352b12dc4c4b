"""The report's figures, as functions that take and return matplotlib objects."""

from harpbayes.figures.advice import (
    member_projections,
    projections,
    risk_by_catch,
    tac_by_pup_share,
)
from harpbayes.figures.chains import energy, pair, rank, trace
from harpbayes.figures.herd import (
    age_samples,
    counts,
    first_year_deaths,
    models,
    pregnancy,
    pup_survival,
    pups,
    trajectory,
)

__all__ = [
    "age_samples",
    "counts",
    "energy",
    "first_year_deaths",
    "member_projections",
    "models",
    "pair",
    "pregnancy",
    "projections",
    "pup_survival",
    "pups",
    "rank",
    "risk_by_catch",
    "tac_by_pup_share",
    "trace",
    "trajectory",
]
