"""What managers choose from: plans against scenarios, the age mix, and the hunts."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from harpbayes.advice import risk_tables, rule, tac
from harpbayes.advice.forecast import Forecast
from harpbayes.advice.projection import Risks
from harpbayes.base.errors import InputError
from harpbayes.plans.plans import Plan

PUP_SHARES = (0.5, 0.7, 0.8, 0.9, 0.95, 1.0)
AS_ASSUMED, REGIME_ENDS = "as assumed", "the recent regime ends"
# For each choice that a plans file makes: its key, and the words for true and for false.
_CHOICES = {
    "one_reference": ("one N70 for all draws", "each draw's own N70"),
    "count_after_last_catch": ("counting after the last catch", "counting only before each catch"),
    "make_up_with_older": ("unfilled quota made up with older seals", "unfilled quota left"),
}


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
    table = pd.DataFrame(rows, columns=["pregnancy", "pup_share", "tac", "mcse", "attainable"])
    if len(table) and not table["tac"].any():
        cases = (forecast.changed(pregnancy=rates) for rates in pregnancy)
        risks = pd.concat(risk_tables.by_pup_share(case, 0.0, pup_shares) for case in cases)
        for catch, at_catch in risks.groupby("catch"):
            for risk in ("p_miss_objective", "p_below_n30"):
                table[f"{risk}_at_{catch:.0f}"] = at_catch[risk].to_numpy()
    return table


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


def hunts(forecast: Forecast, advised: float) -> pd.DataFrame:
    """What each hunt is to land and kill in a year, and that kill as a share of the herd."""
    future, years = forecast.future, forecast.plans.assumptions.recent_years
    recent, quota = risk_tables.recent_catch(forecast.fit.stock, years), future.quota
    catches = [(quota, "as advised", advised), (quota, "as in recent years", recent)]
    rows = []
    for hunt, how, landed in [
        *catches,
        *((each, "as assumed", each.mean) for each in future.others),
    ]:
        killed = landed * (
            hunt.pup_share / hunt.reported[0] + (1 - hunt.pup_share) / hunt.reported[1]
        )
        rows.append((hunt.source, how, landed, killed, killed / max(np.median(forecast.herd), 1)))
    return pd.DataFrame(rows, columns=["hunt", "level", "landed", "killed", "share_of_herd"])
