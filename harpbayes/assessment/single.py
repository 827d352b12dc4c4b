"""One model's fit, from which all advice, checks and reports follow."""

from harpbayes.assessment.advising import Advising


class Fit(Advising):
    """One model's posterior, with its stock and model. Make one with `fit` or `load_fit`.

    `tree` holds the draws as ArviZ reads them. Methods that give advice take `plans`, and further
    options change its keys, as in `fit.tac("dfo-2014", pregnancy=5, years=20)`.
    """
