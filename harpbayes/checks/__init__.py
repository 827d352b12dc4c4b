"""Did the sampler work, does the model fit, does it predict, and what does the answer rest on?

Every check returns a `Check`. `quick` runs those that need no refit.
"""

from harpbayes.advice.plans import PlansLike
from harpbayes.checks.calibration import calibration
from harpbayes.checks.check import Check
from harpbayes.checks.comparison import compare, variants
from harpbayes.checks.effects import persistence
from harpbayes.checks.goodness import posterior_predictive, prior_predictive, removals, residuals
from harpbayes.checks.leave_one_out import loo, loo_pit
from harpbayes.checks.priors import prior_influence, prior_sensitivity
from harpbayes.checks.refits import hindcast, retrospective
from harpbayes.checks.sampling import convergence
from harpbayes.inference.posterior import Posterior
from harpbayes.inference.studies import Study

__all__ = [
    "Check",
    "Study",
    "calibration",
    "compare",
    "convergence",
    "hindcast",
    "loo",
    "loo_pit",
    "persistence",
    "posterior_predictive",
    "prior_influence",
    "prior_predictive",
    "prior_sensitivity",
    "quick",
    "removals",
    "residuals",
    "retrospective",
    "variants",
]


def quick(fit: Posterior, plans: PlansLike | None = None) -> dict[str, Check]:
    """The checks that need no refit, by name. The refit loop's results get those that apply."""
    if fit.convergence is None:
        found = [residuals(fit), removals(fit)]
    else:
        found = [
            convergence(fit),
            *([prior_predictive(fit)] if "prior_predictive" in fit.tree.children else []),
            posterior_predictive(fit),
            residuals(fit),
            *([persistence(fit)] if fit.model.parts.pup_variation else []),
            removals(fit),
            loo(fit),
            loo_pit(fit),
            prior_influence(fit),
            prior_sensitivity(fit, plans),
        ]
    return {check.name: check for check in found}
