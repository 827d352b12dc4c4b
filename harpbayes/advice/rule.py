"""The control rule of the Atlantic Seal Management Strategy (Hammill and Stenson 2014)."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from harpbayes.advice import tables, tac
from harpbayes.advice.chance import Chance, chance
from harpbayes.advice.plans import Plan
from harpbayes.advice.projection import LEVELS, Forecast, Projection
from harpbayes.advice.tac import TAC
from harpbayes.base.errors import InputError
from harpbayes.inference.posterior import summarise
from harpbayes.presentation import display
from harpbayes.stock import Stock

SURVEYS_NEEDED, SURVEY_WINDOW, CURRENT_YEARS = 3, 15, 5


def data_status(stock: Stock, year: int) -> tuple[bool, str]:
    """Whether a stock is data rich in an advice year, and why."""
    surveyed = {y for y in stock.surveys["year"] if y <= year}
    sampled = {
        y for y in (*stock.pregnancy["year"], *stock.table("fecundity")["year"]) if y <= year
    }
    recent = sum(year - y <= SURVEY_WINDOW for y in surveyed)
    tests = [
        (
            recent >= SURVEYS_NEEDED,
            f"{recent} years of the last {SURVEY_WINDOW} have a survey ({SURVEYS_NEEDED} "
            "are needed)",
        )
    ]
    for what, years in (("survey", surveyed), ("pregnancy sample", sampled)):
        age = year - max(years, default=-9999)
        text = f"the last {what} was in {max(years)}" if years else f"there is no {what}"
        tests.append(
            (
                age <= CURRENT_YEARS,
                text
                + f", over {CURRENT_YEARS} years before" * (age > CURRENT_YEARS and bool(years)),
            )
        )
    rich = all(passed for passed, _ in tests)
    reasons = "; ".join(text for passed, text in tests if rich or not passed)
    return rich, f"Data {'rich' if rich else 'poor'} in {year}: {reasons}."


@dataclass(frozen=True, repr=False)
class PBR(display.Shown):
    """Potential biological removal. `landed` is what it leaves for the hunt under quota."""

    removals: float
    n_min: float
    r_max: float
    recovery_factor: float
    landed: float
    quota_source: str

    def describe(self) -> list[str | pd.DataFrame]:
        return [
            f"PBR is {display.number(self.removals)} a year (N_min {display.number(self.n_min)}, "
            f"R_max {self.r_max:g}, recovery factor {self.recovery_factor:g}). It covers all "
            "removals, struck and lost included, while a TAC is the landed catch of the hunt under "
            f"quota alone, for which PBR leaves {display.number(self.landed)}."
        ]


def pbr(forecast: Forecast) -> PBR:
    """PBR = 0.5 R_max f N_min, with N_min the last total's log-normal 20th percentile."""
    aim, future = forecast.plans.objective, forecast.future
    logs = np.log(forecast.fit.posterior["population"].values[..., -1].clip(1))
    n_min = float(np.exp(logs.mean() + NormalDist().inv_cdf(0.2) * logs.std()))
    removals = 0.5 * aim.r_max * aim.recovery_factor * n_min
    mix = [future.quota.pup_share, 1 - future.quota.pup_share]
    cost = future.killed_per_landed.mean(axis=(0, 2)) @ mix * future.overrun.mean()
    landed = max(0.0, float((removals - future.herd.kill.sum(axis=1).mean()) / cost))
    return PBR(removals, n_min, aim.r_max, aim.recovery_factor, landed, future.quota.source)


def catch_options(forecast: Forecast) -> pd.DataFrame:
    """ICES's three: the equilibrium catch, the N70 catch, and PBR with a recovery factor of 0.5."""
    options = {
        "equilibrium": tac.equilibrium(forecast),
        "N70": tac.reaching_n70(forecast, forecast.plans.objective.years),
    }
    rows = [(name, o.catch, o.mcse, o.attainable, o.objective) for name, o in options.items()]
    removals = pbr(forecast.changed(recovery_factor=0.5)).removals
    rows.append(
        ("PBR", round(removals), np.nan, True, "all removals, with a recovery factor of 0.5")
    )
    return pd.DataFrame(rows, columns=["option", "catch", "mcse", "attainable", "basis"])


@dataclass(frozen=True, repr=False, eq=False)
class Advice(display.Shown):
    """The control rule's answer for one year, with the projections behind it.

    `tac` is the model's catch for the herd's `zone`, and None under closure. `advised` is what the
    rule allows: that, or for a data-poor stock what PBR leaves. A herd just above N70 may miss the
    objective whatever is caught; `recovery` then has the catch that it would get just below.
    """

    year: int
    data_rich: bool
    data_reason: str
    zone: str
    above: dict[str, Chance]
    levels: pd.DataFrame
    tac: TAC | None
    recovery: TAC | None
    pbr: PBR
    basis: str
    advised: float
    projections: list[Projection]
    decision_table: pd.DataFrame
    catch_options: pd.DataFrame | None
    assumptions: pd.DataFrame
    cautions: list[str]
    forecast: Forecast

    @property
    def headline(self) -> str:
        source = self.pbr.quota_source
        hunt = "" if len(self.forecast.fit.stock.sources) == 1 else f" for '{source}'"
        if self.basis == "closure":
            return f"Advice for {self.year}: close the hunt, as the herd is below N30."
        if self.basis == "PBR":
            return (
                f"Advice for {self.year}, by PBR as the stock is data poor: a landed catch of at "
                f"most {self.advised:,.0f}{hunt}."
            )
        if self.tac is not None and not self.tac.attainable:
            return f"Advice for {self.year}: no catch{hunt}. Even that misses the objective."
        return f"Advice for {self.year}: a TAC of {self.advised:,.0f} a year{hunt}."

    @property
    def sentences(self) -> list[str]:
        last, n70 = self.forecast.fit.years[-1], self.levels.set_index("level")["mean"]["N70"]
        lead = "" if self.data_rich else "For comparison only, by the model: "
        return [
            *self.cautions,
            self.headline,
            f"In {last} the herd was {self.zone}. N70 is {display.number(n70)}, and the "
            f"probability of being above it was {self.above['N70']}.",
            self.data_reason,
            *([f"{lead}{self.tac}"] if self.tac is not None else []),
            *([f"For comparison, by the rule below N70: {self.recovery}"] if self.recovery else []),
            str(self.pbr),
            *self._pbr_beyond_the_model(),
        ]

    def _pbr_beyond_the_model(self) -> list[str]:
        if self.basis != "PBR" or self.tac is None or self.advised <= self.tac.catch:
            return []
        final = self.projections[0].draws["year"].values[-1]
        above = chance(self.projections[0].above("N70")[..., -1])
        return [
            "PBR allows more than the model would. By the model, the advised catch leaves the herd "
            f"above N70 in {final} with probability {above}."
        ]

    def to_dict(self) -> dict[str, Any]:
        means = self.levels.set_index("level")["mean"]
        found = self.tac
        return {
            **{name.lower(): float(mean) for name, mean in means.items()},
            "tac": found.catch if found else 0.0,
            "tac_mcse": found.mcse if found else 0.0,
            "tac_attainable": found.attainable if found else False,
            "tac_probability": found.probability._asdict() if found else None,
            "tac_above_n30": found.above_n30._asdict() if found else None,
            "recovery_catch": self.recovery.catch if self.recovery else None,
            "advised": self.advised,
            "basis": self.basis,
            "year": self.year,
            "zone": self.zone,
            "data_rich": self.data_rich,
            "pbr": vars(self.pbr).copy(),
            "plans": [projection.summary() for projection in self.projections],
            "catch_options": None
            if self.catch_options is None
            else self.catch_options.to_dict("records"),
            "assumptions": self.forecast.plans.to_dict(),
            "seed": self.forecast.seed,
            "text": self.sentences,
        }

    def describe(self) -> list[str | pd.DataFrame]:
        options = [] if self.catch_options is None else [self.catch_options]
        return [*self.sentences, *options]


def reference_levels(forecast: Forecast) -> pd.DataFrame:
    shares = {"N_max": 1.0} | LEVELS
    n_max = forecast.n_max.ravel()
    return pd.DataFrame(
        {"level": name, **summarise(share * n_max)} for name, share in shares.items()
    )


def by_zone(forecast: Forecast) -> tuple[str, dict[str, Chance], TAC | None]:
    """Where the herd more likely than not stands in the last fitted year, and its catch there."""
    now = forecast.fit.posterior["population"].values[..., -1] / forecast.n_max
    above = {name: chance(now >= share) for name, share in LEVELS.items()}
    median = float(np.median(now))
    if median >= LEVELS["N70"]:
        return "above N70", above, tac.staying_above(forecast)
    if median < LEVELS["N30"]:
        return "below N30", above, None
    zone = "between N50 and N70" if median >= LEVELS["N50"] else "between N30 and N50"
    return zone, above, tac.reaching_n70(forecast, forecast.plans.objective.recovery_years)


def cautions(forecast: Forecast) -> list[str]:
    fit, plans = forecast.fit, forecast.plans
    found = [] if fit.converged else fit.run["notes"][-1:]
    if plans.written_for not in (None, fit.years[-1] + 1):
        found.append(
            f"The {plans.name} plans were written for {plans.written_for}, and are applied here "
            f"from {fit.years[-1] + 1}."
        )
    if added := [h.source for h in forecast.future.others if h.source not in fit.stock.sources]:
        found.append(
            f"The plans add removals that the stock does not keep apart ({', '.join(added)}). "
            "Check that they are not counted twice."
        )
    return found


def advise(forecast: Forecast, year: int | None = None) -> Advice:
    fit, plans = forecast.fit, forecast.plans
    first = int(fit.years[-1]) + 1
    year = first if year is None else year
    if year < first:
        raise InputError(f"The fit runs to {first - 1}. Choose an advice year from {first} on.")
    rich, reason = data_status(fit.stock, year)
    zone, above, found = by_zone(forecast)
    removal = pbr(forecast)
    borderline = zone == "above N70" and found is not None and not found.attainable
    if found is None:
        basis, advised = "closure", 0.0
    elif not rich:
        unit = 10.0 ** max(0, -2 - display.places(max(removal.landed, 1)))  # three digits
        basis, advised = "PBR", removal.landed // unit * unit
    else:
        basis, advised = "TAC" if zone == "above N70" else "recovery", found.catch

    tried = list(plans.plans)
    if not tried:
        recent = fit.stock.removals.query("source == @fit.stock.quota_source")
        usual = recent.tail(plans.assumptions.recent_years).eval("pups + older").mean()
        tried = [
            Plan.constant(0, name="No catch"),
            Plan.constant(usual, name=f"Recent catch, {usual:,.0f}"),
        ]
    if advised > 0:
        tried.insert(0, Plan.constant(advised, name=f"As advised, {advised:,.0f}"))
    late = [f"Projections start in {first}, after the last data, whatever the advice year."]
    return Advice(
        year=year,
        data_rich=rich,
        data_reason=reason,
        zone=zone,
        above=above,
        levels=reference_levels(forecast),
        tac=found,
        recovery=tac.reaching_n70(forecast, plans.objective.recovery_years) if borderline else None,
        pbr=removal,
        basis=basis,
        advised=advised,
        projections=[forecast.project(plan) for plan in tried],
        decision_table=tables.decision_table(forecast, tried),
        catch_options=catch_options(forecast) if plans.catch_options else None,
        assumptions=forecast.future.assumed.copy(),
        cautions=cautions(forecast) + late * (year > first),
        forecast=forecast,
    )
