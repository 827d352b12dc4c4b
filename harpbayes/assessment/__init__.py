"""`fit`, and the results from which all advice, checks and reports follow."""

from harpbayes.assessment.single import Fit, fit, load_fit

__all__ = ["Fit", "fit", "load_fit"]
