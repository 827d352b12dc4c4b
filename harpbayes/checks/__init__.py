"""Did the sampler work, does the model fit, does it predict, and what does the answer rest on?

Every check returns a `Check`. `quick` runs those that need no whole refit.
"""

from collections.abc import Callable
from functools import partial, update_wrapper

from harpbayes.base.studies import Study
from harpbayes.checks.calibration import calibration
from harpbayes.checks.check import Check, attempted
from harpbayes.checks.comparison import compare, variants
from harpbayes.checks.effects import EFFECTS, persistence
from harpbayes.checks.first_age import can_compare, first_sampled_age
from harpbayes.checks.goodness import posterior_predictive, prior_predictive, removals, residuals
from harpbayes.checks.hindcasts import hindcast, is_kept, predictable_years
from harpbayes.checks.leave_one_out import loo, loo_pit
from harpbayes.checks.left_out import left_out_surveys
from harpbayes.checks.peels import retrospective
from harpbayes.checks.predictions import can_refit
from harpbayes.checks.priors import prior_influence, prior_sensitivity
from harpbayes.checks.sampling import convergence
from harpbayes.plans.plans import PlansLike
from harpbayes.posterior.own_code import check_own_code
from harpbayes.posterior.posterior import Posterior

__all__ = [
    "Check",
    "Study",
    "calibration",
    "compare",
    "convergence",
    "first_sampled_age",
    "hindcast",
    "left_out_surveys",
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
    """Run every check that applies to a fit and needs no whole refit.

    Parameters
    ----------
    fit : Fit
    plans : Plans, name or path, optional
        For the TAC whose sensitivity is tested; by default the stock's own.

    Returns
    -------
    dict of Check
        By name. One that could not be made warns, and has the cause as its number "error".
    """
    check_own_code(fit)
    chains, refits = fit.convergence is not None, can_refit(fit) and fit.converged
    whole_model = not fit.model.lacking("part")
    applies: dict[Callable[[Posterior], Check], bool] = {
        convergence: chains,
        prior_predictive: "prior_predictive" in fit.tree.children,
        posterior_predictive: chains,
        left_out_surveys: chains,
        hindcast: bool(predictable_years(fit)) and (refits or (fit.converged and is_kept(fit))),
        residuals: True,
        persistence: any(name in fit.names for name in EFFECTS),
        # A kill that is estimated is an observation, and posterior_predictive tests it.
        removals: whole_model and not fit.model.competing,
        loo: chains,
        loo_pit: chains,
        prior_influence: chains and bool(fit.estimated),
        update_wrapper(partial(prior_sensitivity, plans=plans), prior_sensitivity): chains,
        # Last, as it replaces the density that the other quick refits share.
        first_sampled_age: refits and can_compare(fit),
    }
    made = (attempted(check, fit) for check, wanted in applies.items() if wanted)
    return {check.name: check for check in made}
