"""The control rule's answer for one year, in numbers and in words."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import pandas as pd

from harpbayes.advice import control, data_poor, reasons, record, risk_tables, rule, tables, tac
from harpbayes.advice.chance import Chance
from harpbayes.advice.data_poor import PBR
from harpbayes.advice.forecast import Forecast
from harpbayes.advice.projection import Projection, Risks, project
from harpbayes.advice.tac import TAC
from harpbayes.plans.plans import Plan
from harpbayes.presentation import display


@dataclass(frozen=True, repr=False, eq=False)
class Advice(display.Shown):
    """The control rule's answer for one year, with the projections behind it.

    Attributes
    ----------
    advised : float
        The landed catch that the rule allows: the model's, or for a data-poor stock the smaller of
        that and what PBR leaves. `basis` says which: "TAC", "recovery", "PBR" or "closure".
    tac : TAC or None
        The model's catch, and None under closure.
    recovery : TAC or None
        The same, for a Healthy herd whose catch the Cautious Zone's objective sets.
    zone : str
        Where the median herd stands among N30, N50 and N70. `zone_name` is the strategy's name for
        that, `zones` has each zone's probability, and `above` that of being above each level.
    """

    year: int
    data_rich: bool
    data_reason: str
    zone: str
    above: dict[str, Chance]
    tac: TAC | None
    pbr: PBR
    basis: str
    advised: float
    cautions: list[str]
    forecast: Forecast

    @property
    def zone_name(self) -> str:
        """Healthy, Cautious or Critical."""
        return control.ZONE_NAMES[self.forecast.zone]

    @cached_property
    def zones(self) -> dict[str, Chance]:
        """The probability of each zone in the last fitted year."""
        return rule.zone_chances(self.forecast)

    @property
    def reference(self) -> float:
        """The abundance that the levels are shares of."""
        return float(self.forecast.reference.used.mean())

    @cached_property
    def levels(self) -> pd.DataFrame:
        """N_max, N70, N50 and N30, and the equilibrium if it is the reference."""
        return rule.reference_levels(self.forecast)

    @property
    def recovery(self) -> TAC | None:
        """The TAC, if it is the Cautious Zone's objective that allows it to a Healthy herd."""
        near_n70 = self.zone_name == "Healthy" and self.tac is not None and self.tac.by_recovery
        return self.tac if near_n70 else None

    @cached_property
    def landed(self) -> float:
        """The mean catch that would really be taken, at the advised one."""
        if self.tac is not None and self.advised == self.tac.catch:
            return self.tac.landed
        risks = Risks.of(Plan.constant(self.advised), self.forecast)
        return float(risks.landed[: self.forecast.objective.years].mean())

    @property
    def assumptions(self) -> pd.DataFrame:
        """Each assumption about the future, with its source."""
        return self.forecast.future.assumed.copy()

    @cached_property
    def _tried(self) -> list[Plan]:
        stock, plans = self.forecast.fit.stock, self.forecast.plans
        recent = risk_tables.recent_catch(stock, plans.assumptions.recent_years)
        usual = float(control.three_digits(recent))
        tried = list(plans.plans) or [
            Plan.constant(0, name="No catch"),
            *([Plan.constant(usual, name=f"Recent catch, {usual:,.0f}")] if usual else []),
        ]
        if self.advised > 0:
            tried.insert(0, Plan.constant(self.advised, name=f"As advised, {self.advised:,.0f}"))
        return tried

    @cached_property
    def projections(self) -> list[Projection]:
        """The advised catch, and those that the plans list."""
        return [project(self.forecast, plan) for plan in self._tried]

    @cached_property
    def decision_table(self) -> pd.DataFrame:
        """Each of those under each scenario, with the advice if that scenario holds."""
        return tables.decision_table(self.forecast, self._tried, self.year)

    @property
    def by_scenario(self) -> dict[str, float]:
        """The advice under the assumptions, and under each scenario."""
        table = self.decision_table
        return dict(zip(table["scenario"], table["advised"].tolist(), strict=True))

    @cached_property
    def choices(self) -> pd.DataFrame:
        """The TAC with each of the plans' quiet choices made the other way."""
        return tables.choices(self.forecast, self.year)

    @cached_property
    def risk(self) -> pd.DataFrame:
        """The chances of missing the objective and of falling below N30, against the catch."""
        return risk_tables.by_catch(self.forecast, self.advised)

    @cached_property
    def risk_by_member(self) -> pd.DataFrame:
        """For each model: the chance of each zone, and the risks of the advised catch."""
        return risk_tables.by_member(self.forecast, self.advised)

    @property
    def hunts(self) -> pd.DataFrame:
        """What each hunt lands and kills in a year, and that kill as a share of the herd."""
        return tables.hunts(self.forecast, self.advised)

    @cached_property
    def catch_options(self) -> pd.DataFrame | None:
        """ICES's three options, if the plans ask for them."""
        return rule.catch_options(self.forecast) if self.forecast.plans.catch_options else None

    @cached_property
    def members(self) -> dict[str, "Advice"]:
        """For an ensemble, each model's own advice."""
        members = self.forecast.members if self.forecast.fit.is_ensemble else {}
        return {name: advise(one, self.year) for name, one in members.items()}

    @cached_property
    def cross_risk(self) -> pd.DataFrame | None:
        """For an ensemble, what each model's advice risks if each model is the true one."""
        return risk_tables.cross_risk(self.forecast, self.year) if self.members else None

    @property
    def tac_one_reference(self) -> float:
        """The model's catch with one N70 for all draws."""
        near = self.tac.catch if self.tac else None
        return rule.ruling(self.forecast.changed(one_reference=True), self.year, near=near).tac

    @property
    def headline(self) -> str:
        """The advice in a sentence."""
        lead = f"Advice for {self.year}"
        hunt = (
            "" if len(self.forecast.fit.stock.sources) == 1 else f" for '{self.pbr.quota_source}'"
        )
        if self.tac is None:
            return f"{lead}: close the hunt{hunt}, as the herd is below N30."
        if self.basis == "PBR":
            said = (
                f"{lead}, by PBR as the stock is data poor: a landed catch of at most "
                f"{self.advised:,.0f}{hunt}."
            )
        elif not self.tac.attainable:
            n70 = f"N70 ({display.number(control.LEVELS['N70'] * self.reference)} seals)"
            return (
                f"{lead}: no catch{hunt}. The objective is {self.tac.objective.replace('N70', n70)}"
                f". Even with no catch it is not met: the chance is {self.tac.probability.short}."
            )
        else:
            said = f"{lead}: a TAC of {self.advised:,.0f} a year{hunt}."
        return said if self.forecast.future.quota.mix_known else f"{said} {tac.NO_AGE_MIX}"

    @property
    def status(self) -> str:
        """The herd's zone in a sentence."""
        chances = ", ".join(f"{name} {each.short}" for name, each in self.zones.items())
        n70, n30 = (display.number(control.LEVELS[n] * self.reference) for n in ("N70", "N30"))
        return (
            f"In {self.forecast.fit.years[-1]} the herd was {self.zone}, in the {self.zone_name} "
            f"Zone (probabilities: {chances}). N70 is {n70}, and N30 is {n30}."
        )

    @property
    def both_catches(self) -> list[str]:
        """For a data-poor stock, PBR beside the model's catch."""
        if self.data_rich or self.tac is None:
            return []
        by_pbr = f"what PBR leaves ({control.three_digits(self.pbr.landed):,.0f})"
        if data_poor.by_counts_alone(self.forecast.fit):
            return [
                f"The advice is {by_pbr}. The model's catch ({self.tac.catch:,.0f}) rests on its "
                "priors, and is not used."
            ]
        return [
            f"A data-poor stock gets the smaller of {by_pbr} and the model's catch "
            f"({self.tac.catch:,.0f})."
        ]

    @property
    def sized(self) -> list[str]:
        """What the plans' quiet choices are worth."""
        if self.tac is None or not self.choices["tac"].any():
            return []
        others = "; ".join(f"{r.tac:,.0f} with {r.choice}" for r in self.choices[1:].itertuples())
        return [f"The model's catch would be {others}."]

    @property
    def sentences(self) -> list[str]:
        """The whole advice in words, with any cautions first."""
        doubt = record.doubt(self.forecast.fit)
        return [*self.cautions, f"{self.headline} {doubt}".strip(), *self.reasoning]

    @property
    def reasoning(self) -> list[str]:
        """How the advice follows from the rule."""
        reference = self.forecast.reference.reason.splitlines()
        said = [self.status, *reasons.healthy_by_definition(self.forecast), *reference]
        said += [self.data_reason, *self.both_catches]
        if self.recovery is not None:
            said.append(
                f"The Healthy Zone's objective allows {tac.staying_above(self.forecast).catch:,.0f}"
                ", which is less than a herd below N70 could get. So that a smaller herd never "
                "gets more, the Cautious Zone's objective applies."
            )
        if self.tac is not None:
            said.append(str(replace(self.tac, doubt=record.doubt(self.forecast.fit))))
        said += [*self.sized, str(self.pbr)]
        if not self.advised:
            said += reasons.why_pbr_differs(self.forecast) + reasons.hunts_that_go_on(self.forecast)
        return said

    def numbers(self) -> dict[str, Any]:
        """The main figures, as plain values.

        Returns
        -------
        dict
        """
        found, forecast = self.tac, self.forecast
        return {
            **rule.levels_by_key(forecast),
            "reference_reason": forecast.reference.reason,
            "tac": found.catch if found else 0.0,
            "tac_mcse": found.mcse if found else 0.0,
            "tac_attainable": found.attainable if found else False,
            "tac_probability": found.probability._asdict() if found else None,
            "tac_above_n30": found.above_n30._asdict() if found else None,
            "objective": found.objective if found else None,
            "recovery_catch": self.recovery.catch if self.recovery else None,
            "advised": self.advised,
            "landed": self.landed,
            "basis": self.basis,
            "year": self.year,
            "zone": self.zone,
            "zone_name": self.zone_name,
            "zones": {name.lower(): each.value for name, each in self.zones.items()},
            "data_rich": self.data_rich,
            "doubt": record.doubt(forecast.fit),
            "pbr": vars(self.pbr).copy(),
        }

    def to_dict(self) -> dict[str, Any]:
        """All of it, as summary.json holds it.

        Returns
        -------
        dict
        """
        options = self.catch_options
        return self.numbers() | {
            "tac_one_reference": self.tac_one_reference,
            "choices": self.choices.to_dict("records"),
            "scenarios": self.by_scenario,
            "hunts": self.hunts.to_dict("records"),
            "plans": [projection.summary() for projection in self.projections],
            "catch_options": None if options is None else options.to_dict("records"),
            "assumptions": self.forecast.plans.to_dict(),
            "departures": rule.departures(self.forecast),
            "seed": self.forecast.seed,
            "text": self.sentences,
        }

    def describe(self) -> list[str | pd.DataFrame]:
        """The sentences and tables that are printed."""
        options = [] if self.catch_options is None else [self.catch_options]
        return [*self.sentences, *options]


def advise(forecast: Forecast, year: int | None = None) -> Advice:
    stock = forecast.fit.stock
    first, year = rule.advice_year(stock, None), rule.advice_year(stock, year)
    for plan in forecast.plans.plans:
        plan.schedule(stock.years[-1:] + 1)  # refuses one that starts in another year
    rich, reason = data_poor.data_status(forecast.fit, year)
    zone, above, found = rule.by_zone(forecast)
    advised, cautions = rule.ruling(forecast, year).advised, rule.cautions(forecast)
    if found is None:
        basis = "closure"
    elif advised < found.catch or data_poor.by_counts_alone(forecast.fit):
        basis = "PBR"
    else:
        basis = "recovery" if found.by_recovery else "TAC"
    if year > first:
        cautions.append(f"Projections start in {first}, after the last data, whatever the year.")
    pbr = data_poor.pbr(forecast)
    return Advice(year, rich, reason, zone, above, found, pbr, basis, advised, cautions, forecast)
