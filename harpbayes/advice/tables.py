"""What managers choose from: plans against scenarios, the age mix, and risk against catch."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from harpbayes.advice import control, rule, tac
from harpbayes.advice.forecast import Forecast
from harpbayes.advice.projection import Risks
from harpbayes.base.errors import InputError
from harpbayes.plans.plans import Plan
from harpbayes.stock import Stock

PUP_SHARES = (0.5, 0.7, 0.8, 0.9, 0.95, 1.0)
AS_ASSUMED, REGIME_ENDS = "as assumed", "the recent regime ends"
# The risk curve's catches, as shares of its largest.
_CURVE = (0, 0.125, 0.25, 0.375, 0.5, 0.625, 0.75, 1)
# For each choice that a plans file makes: its key, and the words for true and for false.
_CHOICES = {
    "one_reference": ("one N70 for all draws", "each draw's own N70"),
    "count_after_last_catch": ("counting after the last catch", "counting only before each catch"),
    "make_up_with_older": ("unfilled quota made up with older seals", "unfilled quota left"),
}


def zone_aim(forecast: Forecast) -> tac.Aim:
    """The objective that the advice is held to."""
    found = tac.by_the_rule(forecast)
    recovering = found is None or found.by_recovery
    return tac.recovering(forecast) if recovering else tac.staying(forecast)


def recent_catch(stock: Stock, years: int) -> float:
    """The mean landed catch of the hunt under quota, in the stock's last so many years."""
    rows = stock.removals[stock.removals["source"] == stock.quota_source]
    recent = rows.tail(years)
    return float((recent["pups"] + recent["older"]).mean())


def decision_table(
    forecast: Forecast, tried: Sequence[Plan], year: int | None = None
) -> pd.DataFrame:
    """A row for each plan under the assumptions and each scenario, with the advice there."""
    if not tried:
        raise InputError(f"The {forecast.plans.name} plans list no catches. Give some to compare.")
    cases = {AS_ASSUMED: forecast} | {n: forecast.scenario(n) for n in forecast.plans.scenarios}
    near, rows = rule.ruling(forecast, year).tac, []
    for name, case in cases.items():
        advised, recovery = rule.ruling(case, year, near=near).advised, tac.recovering(case)
        for plan in tried:
            risks = Risks.of(plan, case)
            row = {"scenario": name, **risks.summary()}
            row["p_recovery"], row["p_recovery_mcse"] = recovery.chance(risks.totals, case.shape)
            rows.append(row | {"advised": advised})
    return pd.DataFrame(rows)


def tac_table(
    forecast: Forecast, pup_shares: Sequence[float], pregnancy: Sequence[int | str]
) -> pd.DataFrame:
    """The model's catch under the rule, by productivity and pup share (the 2014 Figure 6)."""
    rows = []
    for rates in pregnancy:
        case, near = forecast.changed(pregnancy=rates), None
        name = rates if isinstance(rates, str) else f"last {rates} years"
        for share in pup_shares:
            case.plans.assumptions.replace(pup_share=share)  # refuses what is not a share
            found = tac.by_the_rule(case, share, near=near)
            if found is None:
                rows.append((name, share, 0.0, 0.0, False))
            else:
                rows.append((name, share, found.catch, found.mcse, found.attainable))
                near = 1.2 * found.catch
    return pd.DataFrame(rows, columns=["pregnancy", "pup_share", "tac", "mcse", "attainable"])


def choices(forecast: Forecast, year: int | None = None) -> pd.DataFrame:
    """The model's catch and the advice with each of the plans' quiet choices made the other way."""
    base = rule.ruling(forecast, year)
    present = forecast.plans.assumptions.to_dict() | forecast.objective.to_dict()
    rows = [("as assumed", "", *base)]
    for key, (on, off) in _CHOICES.items():
        other = not present[key]
        found = rule.ruling(forecast.changed(**{key: other}), year, near=base.tac)
        rows.append((on if other else off, f"{key} = {str(other).lower()}", *found))
    return pd.DataFrame(rows, columns=["choice", "key", "tac", "advised"])


def risk_curve(forecast: Forecast, advised: float) -> pd.DataFrame:
    """For constant catches: the chances of missing the objective, and of falling below N30."""
    aim, herd = zone_aim(forecast), float(np.median(forecast.herd))
    usual = recent_catch(forecast.fit.stock, forecast.plans.assumptions.recent_years)
    top = max(2 * advised, 1.5 * usual, 0.03 * herd)
    catches = {float(control.three_digits(top * share)) for share in _CURVE} | {advised}

    def row(catch: float) -> dict[str, Any]:
        risks = Risks.of(Plan.constant(catch), forecast)
        return {
            "catch": catch,
            "landed": float(risks.landed[: forecast.objective.years].mean()),
            "p_miss_objective": float((aim.margins(risks.totals) < 0).mean(axis=1).max()),
            "p_below_n30": float(1 - risks.events("N30", "throughout").mean()),
        }

    return pd.DataFrame(map(row, sorted(catches)))


def cross_risk(forecast: Forecast, year: int | None = None) -> pd.DataFrame:
    """For an ensemble: what each model's advice risks, if each model is the true one."""
    models = {name: one for name, one in forecast.members.items() if one.fit.converged}
    models = models or forecast.members
    advised = {name: rule.ruling(one, year).advised for name, one in models.items()}
    advised["ensemble"] = rule.ruling(forecast, year).advised
    rows = []
    for truth, one in models.items():
        aim = zone_aim(one)
        risks = {catch: Risks.of(Plan.constant(catch), one) for catch in set(advised.values())}
        for name, catch in advised.items():
            missed = (aim.margins(risks[catch].totals) < 0).mean(axis=1).max()
            below = 1 - risks[catch].events("N30", "throughout").mean()
            rows.append((name, catch, truth, float(missed), float(below)))
    columns = ["advice_of", "catch", "true_model", "p_miss_objective", "p_below_n30"]
    return pd.DataFrame(rows, columns=columns)
