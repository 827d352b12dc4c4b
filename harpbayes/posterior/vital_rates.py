"""What a fit says of the herd's life: who dies of what, its generations, and what is unseen."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from harpbayes.dynamics.herd import TINY, Herd
from harpbayes.posterior.draws import Draws
from harpbayes.posterior.herds import draws_last, fitted_herd
from harpbayes.posterior.posterior import Posterior
from harpbayes.presentation import display

# Enough for a mean by year.
_DRAWS = 400


def _each_year(fit: Draws) -> Iterator[tuple[Herd, np.ndarray, np.ndarray]]:
    """For a sample of the draws: each fitted year's herd, its state and its ice survival."""
    count = len(fit.values("population"))
    some = np.arange(0, count, max(1, count // _DRAWS))
    herd = fitted_herd(fit, fit.years[0]).take(some)
    numbers, ice = (draws_last(fit, name)[..., some] for name in ("numbers", "ice_survival"))
    whole_years = range((~fit.inputs.is_spring).sum())
    return ((herd.during(t), numbers[t][None], ice[t]) for t in whole_years)


def weighted_mortality(fit: Posterior) -> np.ndarray:
    """[year, draw]: natural mortality at ages 1+, with each age weighted by its numbers."""
    by_year = []
    for herd, state, _ in _each_year(fit):
        older = state[0, 1:] + TINY
        survival = np.average(np.exp(-herd.natural_hazards(state)[1:]), axis=0, weights=older)
        by_year.append(-np.log(survival + TINY))
    return np.array(by_year)


def generation_time(fit: Draws) -> np.ndarray:
    """[draw]: the mean age at which an unhunted female bears her pups, at the fit's mean rates.

    Mothers in the plus group count as being of its first age.
    """
    years = [(herd.natural_hazards(state), herd.pregnancy) for herd, state, _ in _each_year(fit)]
    hazard, rates = (np.mean(each, axis=0) for each in zip(*years, strict=True))
    ages, hazard = fit.inputs.ages[1:], hazard[1:].clip(1e-3, 30)
    alive = np.exp(hazard - hazard.cumsum(axis=0))
    alive[-1] /= 1 - np.exp(-hazard[-1])
    classes = ages - fit.inputs.first_age
    births = alive * rates[classes.clip(0, len(rates) - 1)] * (classes >= 0)[:, None]
    return ages @ births / births.sum(axis=0)


def first_year_deaths(fit: Posterior) -> pd.DataFrame:
    """By year, the mean share of the pups that die of each cause: hunt, ice, crowding and other."""
    rows = []
    for herd, state, ice_survival in _each_year(fit):
        spared = herd.spared(np.ones_like(state))[0, 0]
        causes = herd.pup_deaths(herd.spared(state), ice_survival)
        means = {cause: (share * spared).mean() for cause, share in causes.items()}
        rows.append(means | {"other": means["other"] + 1 - spared.mean()})
    return pd.DataFrame({"year": fit.years[: len(rows)]}).join(pd.DataFrame(rows))


def unseen_cohorts(fit: Posterior) -> tuple[np.ndarray, np.ndarray]:
    """The years of birth whose survival no data have seen, and their share of the last total."""
    unseen = fit.years[fit.years > fit.inputs.last_seen_cohort][-fit.inputs.oldest :]
    last = fit.values("numbers")[:, -1]
    return unseen, last[:, : len(unseen)].sum(axis=1) / (last.sum(axis=1) + TINY)


def findings(fit: Posterior) -> list[str]:
    """Sentences for the report, where the model has the parts that they are about."""
    spec, found = fit.model, []
    unseen, share = unseen_cohorts(fit)
    if spec.parts.pup_variation and len(unseen):
        found.append(
            f"No data have yet seen how many of the pups born in {display.years(unseen)} survived. "
            f"Those cohorts are {np.median(share):.0%} of the herd in {fit.years[-1]}, and their "
            "numbers rest on the model."
        )
    if (spec.parts.age_mortality or spec.competing) and not spec.lacking("part"):
        prime = np.median(
            fit.values("M") if "M" in fit.names else fit.values("mortality").min(axis=1)
        )
        weighted = np.median(weighted_mortality(fit), axis=1)
        found.append(
            f"Natural mortality is {prime:.2g} a year in the prime of life. Over all ages 1+, "
            f"weighted by their numbers, it averages {weighted.mean():.2g} and is "
            f"{weighted[-1]:.2g} in {fit.stock.years[-1]}: that compares with the papers' M."
        )
    if "selectivity_early" in fit.estimated and "M" in fit.estimated:
        sampled = np.corrcoef(fit.values("selectivity_early"), np.log(fit.values("M")))[0, 1]
        found.append(
            "Many young seals in the age samples may mean that they are easier to sample, or that "
            f"adults die sooner. Selectivity and log M have a correlation of {sampled:+.2f}; the "
            "comparison check (--check comparison) refits with no selectivity."
        )
    return found
