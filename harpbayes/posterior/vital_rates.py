"""What a fit says of the herd's life: who dies of what, its generations, and what is unseen."""

import numpy as np
import pandas as pd

from harpbayes.dynamics import fused, hazards, step
from harpbayes.posterior.herds import draws_last, fitted_herd
from harpbayes.posterior.posterior import Posterior
from harpbayes.presentation import display

# Enough for a mean by year.
_DRAWS = 400


def _some(fit: Posterior) -> tuple[fused.Herd, np.ndarray]:
    """The fitted herd and its numbers [age, year, draw], for a sample of the draws."""
    numbers = draws_last(fit, "numbers")
    some = np.arange(0, numbers.shape[-1], max(1, numbers.shape[-1] // _DRAWS))
    return fused.take(fitted_herd(fit, fit.years[0]), some), numbers[..., some].swapaxes(0, 1)


def _natural_hazards(herd: fused.Herd, numbers: np.ndarray) -> np.ndarray:
    """[age, year, draw], with ice and crowding but without the hunt."""
    if isinstance(herd, hazards.Herd):
        by_year = herd._replace(
            natural=herd.natural[:, None], sensitivity=herd.sensitivity[:, None]
        )
        return hazards.other_hazards(numbers, herd.pup_hazard, herd.ice_hazard, by_year)
    D = step.crowding(numbers.sum(axis=0), herd.inverse_K, herd.theta)
    older = np.broadcast_to((herd.before * herd.after)[:, None], numbers[1:].shape)
    return -np.log(
        np.concatenate([(herd.pup_before * herd.pup_after * D)[None], older]) + step.TINY
    )


def weighted_mortality(fit: Posterior) -> np.ndarray:
    """[year, draw]: natural mortality at ages 1+, with each age weighted by its numbers."""
    herd, numbers = _some(fit)
    survivors = (numbers * np.exp(-_natural_hazards(herd, numbers)))[1:].sum(axis=0)
    return -np.log((survivors + step.TINY) / (numbers[1:].sum(axis=0) + step.TINY))


def generation_time(fit: Posterior) -> np.ndarray:
    """[draw]: the mean age at which an unhunted female bears her pups, at the fit's mean rates.

    Mothers in the plus group count as being of its first age.
    """
    herd, numbers = _some(fit)
    ages = fit.inputs.ages
    hazard = _natural_hazards(herd, numbers).mean(axis=1)[1:].clip(1e-3, 30)
    alive = np.exp(hazard - hazard.cumsum(axis=0))
    alive[-1] /= 1 - np.exp(-hazard[-1])
    rates, classes = herd.pregnancy.mean(axis=0), ages[1:] - herd.first_age
    births = alive * rates[classes.clip(0, len(rates) - 1)] * (classes >= 0)[:, None]
    return ages[1:] @ births / births.sum(axis=0)


def first_year_deaths(fit: Posterior) -> pd.DataFrame:
    """By year, the mean share of the pups that die of each cause: hunt, ice, crowding and other.

    In the papers' step the causes act in turn, so each takes its toll of what the last has left.
    """
    herd, numbers = _some(fit)
    pups = numbers[0] + step.TINY
    hunt = fused.project(herd, by_age=fit.inputs.by_age, ages=False).taken[:, 0] / pups
    if isinstance(herd, hazards.Herd):
        natural = _natural_hazards(herd, numbers)[0]
        # The last year's survivors are not stored, so the hunt's hazard is found from its kill.
        low, high = np.zeros_like(hunt), np.full_like(hunt, hazards.MOST_HUNTING)
        for _ in range(25):
            hunting = (low + high) / 2
            enough = hazards.killed(np.ones(1), natural[None], hunting) > hunt
            low, high = np.where(enough, low, hunting), np.where(enough, hunting, high)
        each = (1 - np.exp(-natural - hunting)) / (natural + hunting)
        ice, other = herd.ice_hazard * each, herd.pup_hazard * each
        crowding = natural * each - ice - other
    else:
        # With a hunt in mid-year, as much mortality comes before it as after.
        early = herd.pup_after if fit.model.structure.pup_hunt == "mid-year" else 1.0
        ice, left = 1 - herd.pup_before / early, herd.pup_before - hunt
        D = step.crowding(numbers.sum(axis=0), herd.inverse_K, herd.theta)
        other = 1 - ice - hunt - left * herd.pup_after
        crowding = left * herd.pup_after * (1 - D)
    causes = {"hunt": hunt, "ice": ice, "crowding": crowding, "other": other}
    return pd.DataFrame({"year": fit.years} | {n: v.mean(axis=1) for n, v in causes.items()})


def unseen_cohorts(fit: Posterior) -> tuple[np.ndarray, np.ndarray]:
    """The years of birth whose survival no data have seen, and their share of the last total."""
    unseen = fit.years[fit.years > fit.inputs.last_seen_cohort][-fit.inputs.oldest :]
    last = fit.values("numbers")[:, -1]
    return unseen, last[:, : len(unseen)].sum(axis=1) / (last.sum(axis=1) + step.TINY)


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
    if spec.parts.age_mortality or spec.competing:
        prime = np.median(
            fit.values("mortality").min(axis=1) if spec.competing else fit.values("M")
        )
        weighted = np.median(weighted_mortality(fit), axis=1)
        found.append(
            f"Natural mortality is {prime:.2g} a year in the prime of life. Over all ages 1+, "
            f"weighted by their numbers, it averages {weighted.mean():.2g} and is "
            f"{weighted[-1]:.2g} in {fit.years[-1]}: that is what compares with the papers' M."
        )
    if "selectivity_early" in fit.estimated and "M" in fit.estimated:
        sampled = np.corrcoef(fit.values("selectivity_early"), np.log(fit.values("M")))[0, 1]
        found.append(
            "Many young seals in the age samples may mean that they are easier to sample, or that "
            f"adults die sooner. Selectivity and log M have a correlation of {sampled:+.2f}; the "
            "comparison check (--check comparison) refits with no selectivity."
        )
    return found
