"""What you need to add a part or an observation of your own. See `ModelSpec.with_own`."""

from harpbayes.model.observations.families import (
    Binomial,
    LogNormal,
    NegativeBinomial,
    Normal,
    Poisson,
)
from harpbayes.model.observations.observation import Observation
from harpbayes.model.parameter import Parameter
from harpbayes.model.parts.part import Part

__all__ = [
    "Binomial",
    "LogNormal",
    "NegativeBinomial",
    "Normal",
    "Observation",
    "Parameter",
    "Part",
    "Poisson",
]
