"""Whether the sampler worked."""

from typing import Any

import numpy as np

from harpbayes.checks.check import Check, need, verdict
from harpbayes.posterior import convergence as limits
from harpbayes.posterior.posterior import Posterior
from harpbayes.presentation import plotting


def convergence(fit: Posterior) -> Check:
    """R-hat, bulk and tail ESS, MCSE, divergences and energy.

    Parameters
    ----------
    fit : Fit

    Returns
    -------
    Check
    """
    from arviz_stats.base import array_stats

    need(fit, "convergence")
    health = fit.convergence
    assert health is not None
    numbers = health.numbers | {"min_bfmi": health.bfmi}
    doubts = {
        f"{health.divergences} draws diverged": health.divergences > 0,
        f"tail ESS falls to {numbers['min_ess_tail']:.0f}": numbers["min_ess_tail"]
        < limits.MIN_ESS,
        f"energy mixes poorly (BFMI {health.bfmi:.2f})": health.bfmi < limits.MIN_BFMI,
    }
    doubted = [text for text, holds in doubts.items() if holds]
    if health.failures:
        sentence = (
            f"THE FIT HAS NOT CONVERGED: {'; '.join(health.failures)}. Do not use its numbers. "
        ) + fit.run.get(
            "worst_datum",
            "Look for data that conflict with each other or with the priors, or take more draws.",
        )
    elif doubted:
        sentence = f"The chains agree, but {' and '.join(doubted)}. Confirm it with another seed."
    else:
        sentence = (
            f"The chains agree: R-hat at most {numbers['max_rhat']:.3f}, bulk ESS at least "
            f"{numbers['min_ess_bulk']:,.0f}, and no divergences."
        )

    draws = {name: fit.posterior[name].values for name in fit.estimated}
    draws[f"population[{fit.years[-1]}]"] = fit.posterior["population"].values[..., -1]
    every = health.table
    table = every.assign(mcse_mean=np.nan).set_index("quantity")
    for name in table.index.intersection(list(draws)):
        table.loc[name, "mcse_mean"] = array_stats.mcse(draws[name])
    table = table.iloc[np.lexsort((-table["r_hat"], table["mcse_mean"].isna()))].reset_index()

    def draw(figure: Any) -> Any:
        figure, (ax,) = plotting.panels(1, figure=figure)
        ax.scatter(every["ess_bulk"], every["r_hat"], 12, color=plotting.BLUE, label="Bulk")
        ax.scatter(
            every["ess_tail"], every["r_hat"], 12, color=plotting.ORANGE, marker="x", label="Tail"
        )
        ax.axhline(limits.MAX_RHAT, color=plotting.RED, ls="--", label="Pass marks")
        ax.axvline(limits.MIN_ESS, color=plotting.RED, ls="--")
        ax.set(xlabel="Effective sample size", ylabel="R-hat", xlim=(0, None))
        plotting.legend(ax, loc="center right")
        return figure

    caption = (
        "R-hat against effective sample size, for every unknown and every year's total. The tail "
        "ESS is that of the 5% and 95% quantiles. ArviZ's summary uses 11% and 89%, so its differs."
    )
    outcome = verdict(fail=health.failures, warn=doubted)
    return Check("convergence", outcome, sentence, table, caption, draw, numbers)
