"""What a model's data have told it, and what is only assumed."""

from collections.abc import Mapping

from harpbayes.advice import data_poor
from harpbayes.checks import Check
from harpbayes.checks.priors import MOSTLY_PRIOR
from harpbayes.model.rough import FROM_COUNTS
from harpbayes.posterior import vital_rates
from harpbayes.posterior.posterior import Posterior


def _priors(fit: Posterior, checks: Mapping[str, Check]) -> list[str]:
    model, said = fit.model, []
    if scaled := [name for name, prior in model.priors.items() if FROM_COUNTS in prior.source]:
        said.append(
            f"The priors of {', '.join(scaled)} were set from the order of magnitude of the "
            "stock's own counts. They are wide, but not independent of the data."
        )
    if "prior_influence" in checks and "error" not in checks["prior_influence"].numbers:
        table = checks["prior_influence"].table
        if vague := table["parameter"][table["width_kept"] > MOSTLY_PRIOR].tolist():
            meanings = "; ".join(f"{name} ({model.parameter(name).meaning})" for name in vague)
            said.append(
                f"These are largely their priors, which the data hardly narrow: {meanings}."
            )
    if fixed := [name for name, prior in model.priors.items() if prior.is_fixed]:
        values = ", ".join(f"{name} = {model.priors[name].value:g}" for name in fixed)
        said.append(f"These are fixed, so their uncertainty is left out: {values}.")
    return said


def statements(fit: Posterior, checks: Mapping[str, Check]) -> list[str]:
    """Sentences on one model's fit, given its checks."""
    said = [data_poor.what_is_prior(fit)] if data_poor.too_thin(fit) else []
    said += vital_rates.findings(fit)
    if "first_sampled_age" in checks:
        said.append(checks["first_sampled_age"].sentence)
    return [*said, *fit.inputs.pregnancy_assumptions(), *_priors(fit, checks)]
