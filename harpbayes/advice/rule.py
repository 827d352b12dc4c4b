"""The control rule of the Atlantic Seal Management Strategy, applied to one fit."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from harpbayes.advice import control, data_poor, tac
from harpbayes.advice.chance import Chance, chance
from harpbayes.advice.control import LEVELS
from harpbayes.advice.decision import decision
from harpbayes.advice.forecast import Forecast
from harpbayes.advice.tac import TAC
from harpbayes.base import limits
from harpbayes.base.errors import InputError
from harpbayes.base.settings import changed_keys
from harpbayes.plans.assumptions import Assumptions
from harpbayes.posterior.posterior import summarise
from harpbayes.stock import Stock


class Ruling(NamedTuple):
    """What the rule allows. `tac` is the model's catch, which PBR may cut to `advised`."""

    tac: float
    advised: float


def advice_year(stock: Stock, year: int | None) -> int:
    """The year asked for, or else the one after the data."""
    first = int(stock.years[-1]) + 1
    limits.check_number("year", year or first)
    if year is not None and year < first:
        raise InputError(f"The data run to {first - 1}. Choose an advice year from {first} on.")
    return first if year is None else year


def ruling(forecast: Forecast, year: int | None = None, *, near: float | None = None) -> Ruling:
    """The rule's numbers alone. `near` is a like case's catch, which shortens the search."""
    stock, decided = forecast.fit.stock, decision(forecast, near=near)
    rich, _ = data_poor.data_status(forecast.fit, advice_year(stock, year))
    return Ruling(decided.if_rich.item(), (decided.if_rich if rich else decided.if_poor).item())


def by_zone(forecast: Forecast) -> tuple[str, dict[str, Chance], TAC | None]:
    """Where the herd more likely than not stands in the last fitted year, and its catch there."""
    now = (forecast.herd / forecast.reference.used).reshape(forecast.shape)
    above = {name: chance(now >= share) for name, share in LEVELS.items()}
    return control.ZONES[forecast.zone], above, tac.by_the_rule(forecast)


def zone_chances(forecast: Forecast) -> dict[str, Chance]:
    """The probability of each zone in the last fitted year."""
    now = (forecast.herd / forecast.reference.used).reshape(forecast.shape)
    healthy, critical = now >= LEVELS["N70"], now < LEVELS["N30"]
    return {
        "Healthy": chance(healthy),
        "Cautious": chance(~healthy & ~critical),
        "Critical": chance(critical),
    }


def reference_levels(forecast: Forecast) -> pd.DataFrame:
    """N_max and the three levels, and then the equilibrium if they are shares of that."""
    reference = forecast.reference
    draws = {"N_max": forecast.n_max.ravel()}
    draws |= {name: share * reference.used for name, share in LEVELS.items()}
    if reference.equilibrium is not None:
        draws["equilibrium"] = reference.equilibrium
    table = pd.DataFrame({"level": name, **summarise(each)} for name, each in draws.items())
    # One level for all draws has no spread, whatever the rounding says.
    return table.assign(sd=table["sd"].where(table["lower"] < table["upper"], 0.0))


def levels_by_key(forecast: Forecast) -> dict[str, float]:
    """The mean levels as summary.json names them."""
    table = reference_levels(forecast)
    means = dict(zip(table["level"].str.lower(), table["mean"].tolist(), strict=True))
    return means | {"reference": float(forecast.reference.used.mean())}


def catch_options(forecast: Forecast) -> pd.DataFrame:
    """ICES's three: the equilibrium catch, the N70 catch, and PBR with a recovery factor of 0.5."""
    options = {"equilibrium": tac.equilibrium(forecast), "N70": tac.reaching_n70(forecast)}
    rows = [(name, o.catch, o.mcse, o.attainable, o.objective) for name, o in options.items()]
    removals = data_poor.pbr(forecast.changed(recovery_factor=0.5)).removals
    rows.append(
        ("PBR", round(removals), np.nan, True, "all removals, with a recovery factor of 0.5")
    )
    return pd.DataFrame(rows, columns=["option", "catch", "mcse", "attainable", "basis"])


def _idle_for_this_fit(forecast: Forecast) -> list[str]:
    """The assumptions that only some fits can feel, where this one's future is the same without."""
    assumptions, idle = forecast.plans.assumptions, list[str]()
    for key in ("yearly_effects", "mortality") if assumptions.has_period else ("mortality",):
        if key in changed_keys(assumptions):
            usual = forecast.changed(**{key: Assumptions.model_fields[key].default})
            given, default = (
                control.totals(each.future, np.zeros(1)) for each in (forecast, usual)
            )
            idle += [key] if np.allclose(given, default, rtol=1e-9) else []
    return idle


def cautions(forecast: Forecast) -> list[str]:
    """What a reader must know before using any number from these plans and this fit."""
    fit, plans = forecast.fit, forecast.plans
    found = [] if fit.converged else fit.run["notes"][-1:]
    if plans.written_for not in (None, fit.stock.years[-1] + 1):
        found.append(
            f"The {plans.name} plans were written for {plans.written_for}, and are applied here "
            f"from {fit.stock.years[-1] + 1}."
        )
    if added := [h.source for h in forecast.future.others if h.source not in fit.stock.sources]:
        found.append(
            f"The plans add removals that the stock does not keep apart ({', '.join(added)}). "
            "Check that they are not counted twice."
        )
    found += [
        f'{key} = "{getattr(plans.assumptions, key)}" has no effect on this fit, whose model '
        "estimates nothing that it would change. Leave it out."
        for key in _idle_for_this_fit(forecast)
    ]
    if data_poor.too_thin(fit):
        found.append(data_poor.what_is_prior(fit))
    return found


def departures(forecast: Forecast) -> list[str]:
    """Where the plans depart from Hammill and Stenson (2014) toward a larger catch."""
    objective, found = forecast.objective, []
    if not objective.one_reference and objective.n_max is None:
        found.append("Each draw has its own N70, where the paper has one for all (one_reference).")
    if not objective.count_after_last_catch:
        found.append(
            f"Seals are counted before each hunt, so {objective.years} counts test only "
            f"{objective.years - 1} catches (count_after_last_catch)."
        )
    if not forecast.plans.assumptions.make_up_with_older:
        found.append(
            "Quota that poor ice leaves unfilled is not made up with older seals "
            "(make_up_with_older)."
        )
    return found
