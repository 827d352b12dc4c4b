"""What fixed catches risk: by their size, by their share of pups, and by model."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from harpbayes.advice import control, rule, tac
from harpbayes.advice.forecast import Forecast
from harpbayes.advice.projection import Risks
from harpbayes.plans.plans import Plan
from harpbayes.posterior.posterior import Posterior
from harpbayes.stock import Stock

# The catches that are tried, as shares of the largest: for a curve, and for a table.
_CURVE = (0, 0.125, 0.25, 0.375, 0.5, 0.625, 0.75, 1)
_FEW = (0, 0.125, 0.25, 0.5, 1)


def recent_catch(stock: Stock, years: int) -> float:
    """The mean landed catch of the hunt under quota, in the stock's last so many years."""
    recent = stock.removals[stock.removals["source"] == stock.quota_source].tail(years)
    return float((recent["pups"] + recent["older"]).mean())


def _recovering(forecast: Forecast) -> bool:
    """Whether the advice is held to the Cautious Zone's objective."""
    by_model = tac.by_the_rule(forecast)
    return by_model is None or by_model.by_recovery


def _risks(
    forecast: Forecast, catch: float, *, recovering: bool, pup_share: float | None = None
) -> dict[str, float]:
    aim = tac.recovering(forecast) if recovering else tac.staying(forecast)
    risks = Risks.of(Plan.constant(catch, pup_share=pup_share), forecast)
    return {
        "catch": catch,
        "landed": float(risks.landed[: forecast.objective.years].mean()),
        "p_miss_objective": float((aim.margins(risks.totals) < 0).mean(axis=1).max()),
        "p_below_n30": float(1 - risks.events("N30", "throughout").mean()),
    }


def _catches(forecast: Forecast, advised: float, steps: Sequence[float]) -> list[float]:
    usual = recent_catch(forecast.fit.stock, forecast.plans.assumptions.recent_years)
    top = max(2 * advised, 1.5 * usual, 0.03 * float(np.median(forecast.herd)))
    return sorted({float(control.three_digits(top * step)) for step in steps} | {advised})


def by_catch(forecast: Forecast, advised: float) -> pd.DataFrame:
    """For constant catches: the chances of missing the objective, and of falling below N30."""
    catches, recovering = _catches(forecast, advised, _CURVE), _recovering(forecast)
    return pd.DataFrame(_risks(forecast, catch, recovering=recovering) for catch in catches)


def by_pup_share(forecast: Forecast, advised: float, shares: Sequence[float]) -> pd.DataFrame:
    """The same for a few catches, with each of these shares of pups in them."""
    recovering = _recovering(forecast)
    return pd.DataFrame(
        {"pup_share": share} | _risks(forecast, catch, recovering=recovering, pup_share=share)
        for share in shares
        for catch in _catches(forecast, advised, _FEW)
    )


def by_member(forecast: Forecast, advised: float) -> pd.DataFrame:
    """Each model's zone, and its risks at the advised catch. An ensemble's own row comes last.

    All are held to the ensemble's objective, so that its risks are the members' by weight.
    """
    draws, recovering = forecast.fit.sources, _recovering(forecast)
    weights = {name: len(places) / len(forecast.herd) for name, (places, _) in draws.items()}
    rows = [
        {"model": name, "weight": weights.get(name, 1.0)}
        | {f"p_{zone.lower()}": each.value for zone, each in rule.zone_chances(one).items()}
        | _risks(one, advised, recovering=recovering)
        for name, one in (forecast.models | {forecast.fit.name: forecast}).items()
    ]
    return pd.DataFrame(rows)


def by_weights(forecast: Forecast, mixtures: Mapping[str, Posterior], year: int) -> pd.DataFrame:
    """The herd, its zone and the advice under other mixtures, and what our advice risks there."""
    ours, rows = rule.ruling(forecast, year), []
    for name, fit in {"as weighed": forecast.fit, **mixtures}.items():
        case = Forecast(fit, forecast.plans, forecast.seed)
        advised = rule.ruling(case, year, near=ours.tac).advised
        herd = {"population": float(np.median(case.herd)), "zone": control.ZONE_NAMES[case.zone]}
        risks = _risks(case, ours.advised, recovering=_recovering(forecast))
        rows.append({"weights": name, **herd, "advised": advised, **risks})
    return pd.DataFrame(rows)


def cross_risk(forecast: Forecast, year: int | None = None) -> pd.DataFrame:
    """For an ensemble: what each model's advice risks, if each model is the true one."""
    models = {name: one for name, one in forecast.members.items() if one.fit.converged}
    models = models or forecast.members
    advised = {name: rule.ruling(one, year).advised for name, one in models.items()}
    advised["ensemble"] = rule.ruling(forecast, year).advised
    rows = []
    for truth, one in models.items():
        risks = {c: _risks(one, c, recovering=_recovering(one)) for c in set(advised.values())}
        rows += [{"advice_of": n, "true_model": truth} | risks[c] for n, c in advised.items()]
    columns = ["advice_of", "catch", "true_model", "p_miss_objective", "p_below_n30"]
    return pd.DataFrame(rows)[columns]
