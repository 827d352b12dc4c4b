"""Draws the years to come. Each posterior draw goes on from its own ages and parameters."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from harpbayes.base.errors import InputError
from harpbayes.dynamics import hazards
from harpbayes.dynamics.herd import Herd
from harpbayes.dynamics.projection import Trajectory, project
from harpbayes.future.hunts import FutureHunt, future_hunts
from harpbayes.future.years import ProjectedYears
from harpbayes.inference.options import check_size
from harpbayes.model import ModelSpec, vital
from harpbayes.model.parts.covariates import Covariates
from harpbayes.model.parts.part import Terms
from harpbayes.plans.assumptions import Assumptions
from harpbayes.posterior.herds import PosteriorYears, draws_last, fitted_herd
from harpbayes.posterior.posterior import Posterior
from harpbayes.stock import Stock

# The plans' keys that need a part of the model, and that part.
_NEEDS = {
    "climate_shift": "climate",
    "pup_autocorrelation": "pup_variation",
    "ice_anomaly_shift": "ice",
}


@dataclass(frozen=True)
class Future:
    """All that a plan does not set. Plans that share one have common random numbers."""

    years: np.ndarray
    # Its kill is that of the hunts outside the quota.
    herd: Herd
    # Pregnancy in the first year, after crowding: [class, draw].
    first_rates: np.ndarray
    ice_survival: np.ndarray
    overrun: np.ndarray
    killed_per_landed: np.ndarray
    quota: FutureHunt
    others: list[FutureHunt]
    assumed: pd.DataFrame
    # The fitted years that it resembles.
    period: np.ndarray
    make_up_with_older: bool
    # The same future, with what a newer stock knows of its ice and covariates.
    knowing: Callable[[Stock], "Future"]

    def run(
        self, catch: np.ndarray, pup_share: float | None = None, *, ages: bool = True
    ) -> tuple[Trajectory, np.ndarray]:
        """The course under a landed catch [year] or [year, draw], and the catch really landed."""
        share = self.quota.pup_share if pup_share is None else pup_share
        planned = catch.reshape(len(catch), -1) * self.overrun
        landed = planned[:, None] * np.array([[share], [1 - share]])
        herd = self.herd.replace(kill=self.herd.kill + landed * self.killed_per_landed)
        make_up = landed[:, 0] * self.killed_per_landed[:, 1] if self.make_up_with_older else 0.0
        course = project(herd, ages=ages, make_up=make_up)
        # When seals run short, every hunt falls short alike.
        met = np.divide(course.taken, course.asked, np.zeros_like(landed), where=course.asked > 0)
        if self.make_up_with_older:
            landed[:, 1] += landed[:, 0] * (1 - met[:, 0])
        return course, (landed * met).sum(axis=1)

    def take(self, draws: np.ndarray) -> "Future":
        """The future of some of the draws."""
        arrays = ("first_rates", "ice_survival", "overrun", "killed_per_landed")
        return replace(
            self,
            herd=self.herd.take(draws),
            knowing=lambda newer: self.knowing(newer).take(draws),
            **{name: getattr(self, name)[..., draws] for name in arrays},
        )


def as_it_happened(fit: Posterior, future: Future, newer: Stock) -> Trajectory:
    """The projection with the real removals, ice and covariates of a newer stock's years."""
    kill = newer.removals.groupby("year")[["killed_pups", "killed_older"]].sum().loc[future.years]
    return project(future.knowing(newer).herd.replace(kill=kill.to_numpy()[..., None]))


def has_equilibrium(fit: Posterior) -> bool:
    """Whether crowding stops the model's herd from growing for ever."""
    return fit.model.competing or fit.model.parts.density_dependence


def check_parts(assumptions: Assumptions, model: ModelSpec) -> None:
    """Refuse an assumption that the model has no part for."""
    known = {key for part in model.parts_on for key in part.future_keys(model)}
    for key, part in _NEEDS.items():
        if getattr(assumptions, key) and key not in known:
            raise InputError(
                f"{key} needs a fit whose model has the {part} part, which {model.name} lacks. "
                "Leave it out."
            )
    if assumptions.ice_anomaly_shift and assumptions.ice_survival:
        raise InputError("ice_anomaly_shift has no effect beside ice_survival. Give one of them.")
    if assumptions.mortality == "independent" and model.competing:
        raise InputError(
            f'mortality = "independent" needs an M, which {model.name} lacks. Leave it out.'
        )


def _ice_survival(terms: Terms, years: ProjectedYears) -> np.ndarray:
    given, estimated = years.assumptions.ice_survival, terms.ice_survival
    if given is not None:
        listed = ", ".join(f"{w:g}" for w in given)
        years.assumed.pop("ice anomalies", None)
        years.assumed["ice survival"] = f"one of {listed}, each year", years.stated
        w = np.array(given)[(years.random("ice").random(years.shape) * len(given)).astype(int)]
    elif estimated is not None:
        w = estimated
    else:
        rows, how = years.rows("ice")
        years.assumed["ice survival"] = how, "the stock"
        w = years.fit.stock.ice_survival.reindex(years.fit.years, fill_value=1.0).to_numpy()[rows]
    if estimated is not None:
        known = np.isin(years.years, years.stock.table("ice_anomalies")["year"])
        return np.where(known[:, None], estimated, w)
    real = years.stock.table("ice").set_index("year")["survival"].reindex(years.years).to_numpy()
    return np.where(np.isnan(real)[:, None], w, real[:, None])


def _changed(fit: Posterior, rates: np.ndarray, change: np.ndarray) -> np.ndarray:
    """Rates [year, class, draw] after a further change in logit pregnancy, as the model has it."""
    change = np.atleast_2d(change)[:, None]
    if fit.model.structure.pregnancy != "estimated":
        return vital.in_proportion(rates, rates.max(axis=1, keepdims=True), change)
    loading = np.ones(rates.shape[1:])
    if "lambda" in fit.model.needed and "epsilon" in fit.names and len(loading) > 1:
        loading[:-1] = fit.values("lambda")
    return vital.shifted(rates, loading * change)


def _past_pregnancy(years: ProjectedYears) -> np.ndarray:
    """The rates of whole fitted years, as each draw had them."""
    fit, choice = years.fit, years.assumptions.pregnancy
    rows, how = (
        years.recent("pregnancy", choice)
        if isinstance(choice, int)
        else (years.period_rows, "the period's year")
    )
    rates = fit.values("pregnancy")[np.arange(years.shape[1]), rows].transpose(0, 2, 1)
    text = f"all ages from {how} (mature mean {rates[:, -1].mean():.2f})"
    years.assumed["pregnancy"] = text, f"the fit; {years.stated}"
    for part in fit.model.parts_on:
        for each in part.listed(fit.model) if isinstance(part, Covariates) else ():
            if (each.name, each.on) == ("climate", "pregnancy") and years.assumptions.climate_shift:
                rates = _changed(
                    fit, rates, fit.values(each.parameter) * years.assumptions.climate_shift
                )
    return rates


def _modelled_pregnancy(terms: Terms, years: ProjectedYears) -> np.ndarray:
    """The rates before crowding: the last year's, with its changes replaced by the new ones."""
    fit, spec = years.fit, years.fit.model
    if spec.competing:
        level = vital.logit_by_age(fit.inputs.classes[:, None], fit.values("b1"), fit.values("b2"))
        usual, text = vital.shifted(0.5, level)[None], "crowded"
    else:
        past = PosteriorYears(fit, slice(-1, None)).terms().pregnancy_change
        usual = _changed(fit, draws_last(fit, "pregnancy")[-1:], -past)
        text = f"at its level of {fit.years[-1]}"
        if spec.crowded_pregnancy:
            usual[:, -1] = fit.values("max_pregnancy")
            text = f"crowded when mature, and otherwise {text}"
    if "epsilon" in fit.names:
        own = years.assumptions.period is not None and years.assumptions.yearly_effects == "period"
        text += ", with the effect of the period's year" if own else ", with yearly variation"
    years.assumed["pregnancy"] = text, "the model"
    return _changed(fit, usual, terms.pregnancy_change + np.zeros(years.shape))


def _killed_per_landed(hunt: FutureHunt, terms: Terms, years: ProjectedYears) -> np.ndarray:
    """[year, pups or older, draw]."""
    sources, loss = years.fit.stock.sources, 0.0
    if terms.loss_error is not None and hunt.source in sources:
        loss = terms.loss_error[sources.index(hunt.source)]
    each = np.exp(terms.catch_error + np.zeros(years.shape))[:, None]
    return vital.killed(each, np.array(hunt.reported)[:, None], loss)


def other_landed(hunt: FutureHunt, years: ProjectedYears) -> np.ndarray:
    """What a hunt outside the quota sets out to land: [year, pups or older, draw]."""
    landed = hunt.draw(years.random(f"hunt {hunt.source}").random(years.shape))
    return landed[:, None] * np.array([[hunt.pup_share], [1 - hunt.pup_share]])


def _other_kill(others: list[FutureHunt], terms: Terms, years: ProjectedYears) -> np.ndarray:
    kill = np.zeros((years.shape[0], 2, years.shape[1]))
    for hunt in others:
        kill += other_landed(hunt, years) * _killed_per_landed(hunt, terms, years)
        extra = "" if hunt.source in years.fit.stock.sources else "; NOT a source of the stock"
        text = f"{hunt.describe_catch()}; {hunt.describe()}"
        years.assumed[f"{hunt.source} catch"] = text, hunt.origin + extra
    return kill


def _mortality_scale(years: ProjectedYears) -> float | np.ndarray:
    if years.assumptions.mortality == "paired":
        return 1.0
    M = years.fit.values("M")
    years.assumed["M"] = "normal, and independent of the draw's ages", years.stated
    fresh = years.random("M").normal(M.mean(), M.std(), len(M)).clip(0)
    return np.divide(fresh, M, np.ones_like(M), where=M > 0)


def _herd(
    terms: Terms, years: ProjectedYears, kill: np.ndarray, w: np.ndarray
) -> tuple[Herd, np.ndarray]:
    fit, scale = years.fit, _mortality_scale(years)
    modelled, every = years.assumptions.pregnancy == "model", np.ones(years.shape)
    rates = _modelled_pregnancy(terms, years) if modelled else _past_pregnancy(years)
    last: Any = fitted_herd(fit, fit.years[-1], scale)
    if isinstance(last, hazards.CompetingHazards):
        if modelled:
            last = last.replace(**vital.crowding_of_hazards(fit.values, fit.inputs.ages[:, None]))
        usual = vital.natural_hazard(np.zeros(1), *map(fit.values, ("a0", "a1", "a2")))
        pups = {
            "pup_hazard": vital.pup_hazard(usual, terms.pup_change) * every,
            "ice_hazard": hazards.hazard_of(w),
        }
    else:
        if modelled and fit.model.crowded_pregnancy:
            last = last.replace(max_pregnancy=fit.values("max_pregnancy"))
        own = terms.pup_mortality
        usual = fit.values("gamma") * fit.values("M") * scale if own is None else own
        mortality = vital.pup_mortality(usual, terms.pup_change) * every
        before, after = vital.split(mortality, fit.model.structure.pup_hunt)
        pups = {"pup_before": before * w, "pup_after": after}

    # The last fitted year is left with its own catch, ice and mortality.
    leaving = project(last.during([0, 0]).replace(pregnancy=rates[[0, 0]]))
    herd = last.replace(
        start=np.ascontiguousarray(leaving.states[1]), pregnancy=rates, kill=kill, **pups
    )
    return herd.replace(by_age=False) if fit.inputs.by_age else herd, leaving.rates[1]


def draw_future(
    fit: Posterior, assumptions: Assumptions, years: int, seed: int, newer: Stock | None = None
) -> Future:
    check_parts(assumptions, fit.model)
    ahead = ProjectedYears(fit, assumptions, years, seed, newer)
    check_size(ahead.shape[1], years, len(fit.inputs.ages), "projections")
    quota, others = future_hunts(fit.stock, assumptions)
    ahead.assumed[f"{quota.source} catch (the TAC)"] = quota.describe(), quota.origin
    low, high = assumptions.implementation_error
    overrun = f"uniform from {low:g} to {high:g}" if low < high else f"{low:g}"
    ahead.assumed["catch as a multiple of the TAC"] = overrun, ahead.stated
    unfilled = "made up with older seals" if assumptions.make_up_with_older else "left untaken"
    ahead.assumed["quota for which there are too few pups"] = unfilled, ahead.stated

    terms = ahead.terms()
    kill, w = _other_kill(others, terms, ahead), _ice_survival(terms, ahead)
    herd, first_rates = _herd(terms, ahead, kill, w)
    return Future(
        years=ahead.years,
        herd=herd,
        first_rates=first_rates,
        ice_survival=w,
        overrun=low + (high - low) * ahead.random("overrun").random(ahead.shape),
        killed_per_landed=_killed_per_landed(quota, terms, ahead),
        quota=quota,
        others=others,
        period=ahead.period if assumptions.period else fit.years[-assumptions.recent_years :],
        assumed=pd.DataFrame(
            [(name, *said) for name, said in ahead.assumed.items()],
            columns=["quantity", "assumed", "source"],
        ),
        make_up_with_older=assumptions.make_up_with_older,
        knowing=partial(draw_future, fit, assumptions, years, seed),
    )
