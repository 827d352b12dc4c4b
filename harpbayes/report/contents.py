"""What an assessment says: its first page, in the report and the terminal alike, and the rest."""

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from harpbayes.advice import reasons, record, risk_tables, tables
from harpbayes.advice.answer import Advice
from harpbayes.advice.chance import percent
from harpbayes.advice.schedule import Schedule, check_schedule
from harpbayes.advice.triggers import Triggers
from harpbayes.checks import Check
from harpbayes.posterior.posterior import Posterior
from harpbayes.presentation import display
from harpbayes.report import trust
from harpbayes.report.checked import Checked

_SCHEDULE_YEARS = 3
# A chance of reaching the Critical Zone that belongs beside the advice.
_NOTABLE_RISK = 0.05
# The terminal gets about this many lines, and never fewer of the limits than this.
_LINES, _LEAST_LIMITS = 15, 2


def seals(fit: Posterior, year: int | None = None) -> str:
    """A year's total, by default the last, and its 95% interval."""
    last = fit.population().set_index("year").loc[year or fit.years[-1]]
    unit, word = (1e6, " million") if last["median"] >= 1e6 else (1, "")
    median, lower, upper = (display.number(last[n] / unit) for n in ("median", "lower", "upper"))
    return f"{median}{word} ({lower} to {upper})"


@dataclass(frozen=True)
class Contents:
    """`stock_words` is the stock as it was typed."""

    advice: Advice
    checked: Checked
    asked_schedule: Schedule | None = None
    triggers: Triggers | None = None
    stock_words: str | None = None

    @property
    def fit(self) -> Any:
        return self.advice.forecast.fit

    @property
    def checks(self) -> dict[str, Check]:
        return self.checked.checks

    @property
    def by_member(self) -> Mapping[str, Mapping[str, Check]]:
        return self.checked.by_member

    @cached_property
    def tac_table(self) -> pd.DataFrame | None:
        """The model's catch by the share of pups in it, unless none is allowed at any."""
        forecast, by_model = self.advice.forecast, self.advice.tac
        if by_model is None or not by_model.attainable:
            return None
        return tables.tac_table(forecast, self._pup_shares, [forecast.plans.assumptions.pregnancy])

    @property
    def _pup_shares(self) -> tuple[float, ...]:
        mostly_pups = self.advice.forecast.future.quota.pup_share > 0.5
        return (0.5, 0.8, 0.9, 1.0) if mostly_pups else (0, 0.5, 0.9, 1)

    @cached_property
    def risk_by_pup_share(self) -> pd.DataFrame | None:
        """Where no catch is advised, what some fixed ones would risk."""
        if self.advice.advised:
            return None
        return risk_tables.by_pup_share(self.advice.forecast, 0.0, self._pup_shares)

    @cached_property
    def other_weights(self) -> pd.DataFrame | None:
        """For an ensemble, the answer with equal weights and with each member left out."""
        if not self.fit.is_ensemble:
            return None
        return risk_tables.by_weights(self.advice.forecast, self.fit.reweighted(), self.advice.year)

    def _each_members(self, column: str) -> str:
        """The members' own values of one of the ensemble's probabilities."""
        members = self.advice.risk_by_member[:-1]
        pairs = zip(members["model"], members[column], strict=True)
        return ", ".join(f"{name} {percent(chance)}" for name, chance in pairs)

    @cached_property
    def schedule(self) -> Schedule | None:
        """The schedule asked for, or else the most front-loaded that the rule allows."""
        aim, advised = self.advice.forecast.objective, self.advice.advised
        if self.asked_schedule is not None or not advised or aim.years <= _SCHEDULE_YEARS:
            return self.asked_schedule
        catches = [advised * (1 + sign * aim.transfer_limit) for sign in (1, 0, -1)]
        return check_schedule(self.advice.forecast, catches, advised)

    @property
    def title(self) -> str:
        models = self.advice.members
        under = (
            f"an ensemble of {len(models)} models" if models else f"the {self.fit.model.name} model"
        )
        return (
            f"Data for {display.years(self.fit.years)}; {under}; the "
            f"{self.advice.forecast.plans.name} plans; seed {self.fit.seed}."
        )

    @property
    def doubt(self) -> str:
        return record.doubt(self.fit)

    @property
    def beside_the_catch(self) -> list[str]:
        """What would be landed or goes on, and the risk that remains."""
        advice, said = self.advice, self.advice.both_catches
        if advice.advised:
            said.append(f"About {display.number(advice.landed)} of that would really be landed.")
        else:
            said += reasons.hunts_that_go_on(advice.forecast)
        catch = advice.by_scenario.get(tables.REGIME_ENDS, advice.advised)
        if catch != advice.advised:
            said.append(f"If the recent regime ends, the advice is {catch:,.0f} a year.")
        below = advice.risk.set_index("catch")["p_below_n30"][advice.advised]
        if advice.tac is not None and below > _NOTABLE_RISK:
            whose = f" ({self._each_members('p_below_n30')})" if advice.members else ""
            said.append(
                f"With {'that' if advice.advised else 'no'} catch, the chance of falling below N30 "
                f"within {advice.forecast.objective.years} years is {percent(below)}{whose}."
            )
        return said

    @property
    def premises(self) -> list[str]:
        """For the report's first page, which has more room than the terminal."""
        forecast = self.advice.forecast
        by_pbr = [] if self.advice.advised else reasons.why_pbr_differs(forecast)
        return [*reasons.years_that_recur(forecast), *by_pbr]

    def herd(self, *, briefly: bool = False) -> list[str]:
        """`briefly` leaves out the zones' limits where they only follow the herd's own size."""
        advice, reference = self.advice, self.advice.forecast.reference
        chances = ", ".join(f"{name} {each.short}" for name, each in advice.zones.items())
        what = "N_max, the largest herd"
        if advice.forecast.objective.n_max is not None:
            what = "the fixed reference"
        elif reference.equilibrium is not None:
            what = "the unhunted equilibrium"
        elif reference.fell_back and advice.members:
            what = "the models' mean reference"
        limits = (
            f"It is Healthy above {display.number(0.7 * advice.reference)} and Critical below "
            f"{display.number(0.3 * advice.reference)}: 70% and 30% of {what}."
        )
        at_its_largest = reasons.healthy_by_definition(advice.forecast)
        return [
            f"Seals in {self.fit.years[-1]}, with a 95% interval: {seals(self.fit)}.",
            f"{advice.zone_name} Zone (probabilities: {chances}).",
            *([] if briefly and at_its_largest else [limits]),
            *at_its_largest,
        ]

    def _surveys(self, member: str) -> str:
        """In a word or two, how a member predicted its surveys."""
        if record.predicts(self.fit.members[member]) is False:
            return "FAILS"
        hindcast = self.by_member[member].get("hindcast")
        if hindcast is None or "error" in hindcast.numbers:
            return "untested"
        missed = hindcast.table.query("observed < lower or observed > upper")["year"]
        words = [f"missed {display.years(missed)}"] if len(missed) else []
        if unconverged := hindcast.numbers.get("unconverged"):
            words.append(f"{display.years(unconverged)} untested")
        return "; ".join(words) or "predicted"

    @cached_property
    def models(self) -> pd.DataFrame:
        """For an ensemble, each member's weight, herd, zone and advice, in words."""
        rows = []
        for row in self.fit.weights.itertuples():
            own = self.advice.members[row.model]
            spread = (
                "" if pd.isna(row.lower) else f" ({100 * row.lower:.0f} to {100 * row.upper:.0f})"
            )
            zone = f"{own.zone_name} ({own.zones[own.zone_name].short})"
            cells = [zone, f"{own.advised:,.0f}", self._surveys(row.model)]
            herd = (
                [seals(own.forecast.fit, self.fit.years[-1]), *cells]
                if row.converged
                else ["not converged", "", "", ""]
            )
            rows.append([row.model, f"{row.weight:.0%}{spread}", *herd])
        heads = ["Model", "Weight", f"Seals in {self.fit.years[-1]}", "Zone", "Advice", "Surveys"]
        return pd.DataFrame(rows, columns=heads)

    @property
    def one_model(self) -> str:
        if "comparison" in self.checks:
            return self.checks["comparison"].sentence
        return "Only one model was fitted. Others may disagree by far more than this interval."

    @cached_property
    def limits(self) -> list[trust.Limit]:
        return trust.limits(self.advice, self.checked, self.stock_words)

    def first_page(self, width: int = 100) -> list[str | pd.DataFrame]:
        """For the terminal: the advice, the herd, the models, and the chief limits to trust."""
        status = [self.fit.stock.settings.status] if self.fit.stock.settings.status else []
        said = [f"{self.fit.stock.name}. {self.title}", *status, *self.advice.cautions]
        said.append(f"{self.advice.headline} {self.doubt}".strip())
        said += [
            " ".join(each) for each in (self.beside_the_catch, self.herd(briefly=True)) if each
        ]
        room = _LINES - sum(len(textwrap.wrap(text, width)) for text in said)
        models = self.models if self.advice.members else self.one_model
        room -= 2 + len(self.advice.members)
        listed: list[str] = []
        roomy = sum(len(textwrap.wrap(limit.text, width - 3)) for limit in self.limits) <= room
        for number, limit in enumerate(self.limits, 1):
            text = f"{number}. {limit.text if roomy else limit.within(2 * width - 10)}"
            room -= len(textwrap.wrap(text, width))
            if room < 0 and len(listed) >= _LEAST_LIMITS:
                break
            listed.append(text)
        more = len(self.limits) - len(listed)
        lead = "What limits trust" + (f" (the report has {more} more):" if more else ":")
        if not self.limits:
            lead = f"All {len(self.checks)} checks pass."
        return [*said, models, lead, *listed]
