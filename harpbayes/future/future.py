"""Draws the years to come. Each posterior draw goes on from its own ages and parameters."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from harpbayes.base.errors import InputError
from harpbayes.dynamics.herd import Herd
from harpbayes.dynamics.projection import Trajectory, project
from harpbayes.future import pregnancy
from harpbayes.future.hunts import FutureHunt, future_hunts
from harpbayes.future.years import ProjectedYears
from harpbayes.inference.options import check_size
from harpbayes.model import ModelSpec, vital
from harpbayes.model.cores.core import Rates
from harpbayes.model.years import Terms
from harpbayes.plans.assumptions import Assumptions
from harpbayes.posterior.draws import Draws
from harpbayes.posterior.herds import draws_last, fitted_herd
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
    # How many of its first years have something known of them, such as their ice.
    foreseen: int = 0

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


def as_it_happened(future: Future, newer: Stock) -> Trajectory:
    """The projection with the real removals, ice and covariates of a newer stock's years."""
    kill = newer.removals.groupby("year")[["killed_pups", "killed_older"]].sum()
    kill, known = kill.reindex(future.years, fill_value=0.0), future.knowing(newer)
    course = project(known.herd.replace(kill=kill.to_numpy()[..., None]))
    course.rates[0] = known.first_rates
    return course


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
    if assumptions.mortality == "independent" and "mortality" in model.core.ignores:
        raise InputError(
            f'mortality = "independent" needs an M, which {model.name} lacks. Leave it out.'
        )


def _ice_survival(terms: Terms, years: ProjectedYears) -> np.ndarray:
    given, estimated = years.assumptions.ice_survival, terms.ice_survival
    if given is not None:
        listed = ", ".join(f"{w:g}" for w in given)
        years.assumed.pop("ice anomalies", None)
        years.assumed["ice survival"] = f"one of {listed}, each year", years.origin
        w = np.array(given)[(years.random("ice").random(years.shape) * len(given)).astype(int)]
    elif estimated is not None:
        w = np.broadcast_to(estimated, years.shape)
    else:
        rows, how = years.rows("ice")
        years.assumed["ice survival"] = how, "the stock"
        w = years.fit.stock.ice_survival.reindex(years.fit.years, fill_value=1.0).to_numpy()[rows]
    if estimated is not None:
        recorded = np.isin(years.years, years.setup.table("ice_anomalies", years.stock)["year"])
        return np.where(recorded[:, None], estimated, w)
    table = years.setup.table("ice", years.stock).set_index("year")["survival"].reindex(years.years)
    years.foresee("ice survival", table.dropna().index)
    real = table.to_numpy()[:, None]
    return np.where(np.isnan(real), w, real)


def _killed_per_landed(hunt: FutureHunt, terms: Terms, years: ProjectedYears) -> np.ndarray:
    """[year, pups or older, draw]."""
    sources, loss = years.fit.stock.sources, 0.0
    if terms.loss_error is not None and hunt.source in sources:
        loss = terms.loss_error[sources.index(hunt.source)]
    years.foresee(
        f"the reported shares of {hunt.source}", [y for y, *_ in hunt.changes if y in years.years]
    )
    each = np.exp(terms.catch_error + np.zeros(years.shape))[:, None]
    return vital.killed(each, hunt.reported_in(years.years)[..., None], loss)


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
    years.assumed["M"] = "normal, and independent of the draw's ages", years.origin
    fresh = years.random("M").normal(M.mean(), M.std(), len(M)).clip(0)
    return np.divide(fresh, M, np.ones_like(M), where=M > 0)


def _herd(
    terms: Terms, years: ProjectedYears, kill: np.ndarray, w: np.ndarray
) -> tuple[Herd, np.ndarray]:
    """The herd from the first projected year on, and that year's pregnancy after crowding."""
    fit, scale, core = years.fit, _mortality_scale(years), years.fit.model.core
    crowded = years.assumptions.pregnancy == "model"
    rates = Rates(
        start=draws_last(fit, "numbers")[-1],
        pregnancy=pregnancy.rates(terms, years),
        kill=kill,
        mortality=draws_last(fit, "mortality") * scale,
        pup_mortality=core.pup_mortality(terms, years, scale) * np.ones(years.shape),
        ice_survival=w,
    )
    herd = core.herd(rates, terms, years, crowded=crowded)
    if fit.inputs.is_spring.any():
        years.assumed[f"the herd in {years.years[0]}"] = (
            "as fitted to that spring's data",
            "the fit",
        )
        return herd, draws_last(fit, "pregnancy")[-1]
    # The last fitted year is left with its own catch, ice and mortality.
    last, first = fitted_herd(fit, fit.years[-1], scale, crowded=crowded), herd.during([0, 0])
    leaving = project(
        last.during([0, 0]).replace(pregnancy=first.pregnancy, arrivals=first.arrivals)
    )
    return herd.replace(start=np.ascontiguousarray(leaving.states[1])), leaving.rates[1]


def draw_future(
    fit: Draws,
    assumptions: Assumptions,
    years: int,
    seed: int,
    newer: Stock | None = None,
    *,
    one_series: bool = False,
) -> Future:
    """The arguments are those of `ProjectedYears`."""
    check_parts(assumptions, fit.model)
    ahead = ProjectedYears(fit, assumptions, years, seed, newer, one_series=one_series)
    check_size(ahead.shape[1], years, len(fit.inputs.ages), "projections")
    quota, others = future_hunts(fit.stock, assumptions)
    ahead.assumed[f"{quota.source} catch (the TAC)"] = quota.describe(), quota.origin
    low, high = assumptions.implementation_error
    overrun = f"uniform from {low:g} to {high:g}" if low < high else f"{low:g}"
    ahead.assumed["catch as a multiple of the TAC"] = overrun, ahead.origin
    unfilled = "made up with older seals" if assumptions.make_up_with_older else "left untaken"
    ahead.assumed["quota for which there are too few pups"] = unfilled, ahead.origin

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
        period=ahead.period if assumptions.period else ahead.past[-assumptions.recent_years :],
        assumed=pd.DataFrame(
            [(name, *said) for name, said in ahead.assumed.items()],
            columns=["quantity", "assumed", "source"],
        ),
        make_up_with_older=assumptions.make_up_with_older,
        foreseen=ahead.foreseen,
        knowing=partial(draw_future, fit, assumptions, years, seed),
    )
