"""`fit`, and the results from which all advice, checks and reports follow."""

from harpbayes.assessment.ensemble import Ensemble, load_fit
from harpbayes.assessment.fitting import fit
from harpbayes.assessment.single import Fit

__all__ = ["Ensemble", "Fit", "fit", "load_fit"]
