"""The papers' own estimators, on the shared yearly step."""

from harpbayes.classic.beside import side_by_side
from harpbayes.classic.cadigan import sas
from harpbayes.classic.ices_mode import ices
from harpbayes.classic.models_1977 import Guelph, LettBenjaminsen
from harpbayes.classic.pooling import pool
from harpbayes.classic.refitting import refit
from harpbayes.classic.sensitivities import sensitivity, sensitivity_1977
from harpbayes.classic.smoother import smooth
from harpbayes.classic.validation import validate
from harpbayes.classic.warren_1997 import warren

__all__ = [
    "Guelph",
    "LettBenjaminsen",
    "ices",
    "pool",
    "refit",
    "sas",
    "sensitivity",
    "sensitivity_1977",
    "side_by_side",
    "smooth",
    "validate",
    "warren",
]
