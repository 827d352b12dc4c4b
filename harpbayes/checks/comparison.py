"""What other models and assumptions do to the herd and to the TAC."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from harpbayes.advice import rule
from harpbayes.advice.projection import Forecast
from harpbayes.base.studies import Study
from harpbayes.checks import jobs
from harpbayes.checks.check import Check, listed, verdict
from harpbayes.checks.first_age import other_first_age
from harpbayes.model import ModelLike, ModelSpec, spec
from harpbayes.plans.plans import Plans, PlansLike, plans_for
from harpbayes.posterior.posterior import Posterior, flat
from harpbayes.presentation import plotting
from harpbayes.stock import Stock

type Variant = Stock | ModelLike | tuple[Stock, ModelLike] | Posterior

_LOSSES = {"struck and lost halved": 0.5, "struck and lost up by half": 1.5}


def _more_lost(reported: Any, factor: float) -> Any:
    """The reported share when `factor` times as many seals are lost for each one landed."""
    return 1 / (1 + factor * (1 / reported - 1))


def variants(fit: Posterior) -> dict[str, Variant]:
    """The usual doubts: gamma, theta, the age samples, struck and lost, and the last survey.

    Parameters
    ----------
    fit : Fit

    Returns
    -------
    dict
        A model or a stock for each case, by its name, as `compare` takes them.
    """
    stock, model = fit.stock, fit.model
    found: dict[str, Variant] = {}
    for name in ("gamma", "theta"):
        if name in model.needed and (value := model.priors[name].value):
            for changed in (value * 2 / 3, value * 3 / 2):
                found[f"{name} = {changed:.3g}"] = model.with_parameters(**{name: changed})
    if model.parts.age_samples:
        other = other_first_age(fit)
        found[f"age samples from {other}"] = model.with_structure(age_samples_from=other)
    if "selectivity_early" in model.free:
        found["no selectivity"] = model.with_parts(selectivity=False)
    shares = stock.table("reporting")
    if (shares[["pups", "older"]] < 1).any(axis=None):
        for label, factor in _LOSSES.items():
            table = shares.assign(**{n: _more_lost(shares[n], factor) for n in ("pups", "older")})
            found[label] = stock.with_tables({"reporting": table}, label)
    years = fit.inputs.abundance["year"]
    if years.nunique() > 1:
        found[f"without the {years.max()} survey"] = stock.without_survey(years.max())
    return found


def _outcome(fit: Posterior, plans: Plans) -> dict[str, Any]:
    forecast = Forecast.of(fit, plans, None)
    zone, _, found = rule.by_zone(forecast)
    totals = flat(fit.posterior["population"])
    return {
        **{name: float(fit.values(name).mean()) for name in ("M", "K") if name in fit.model.needed},
        "last_year": int(fit.years[-1]),
        "population": float(totals[:, -1].mean()),
        "population_sd": float(totals[:, -1].std()),
        "n_max": float(forecast.n_max.mean()),
        "zone": zone,
        "tac": found.catch if found else 0.0,
        "tac_mcse": found.mcse if found else 0.0,
        "converged": fit.converged,
        "trajectory": totals.mean(axis=0).tolist(),
    }


def _refit(stock: dict, model: dict, options: dict, plans: dict) -> dict[str, Any]:
    return _outcome(jobs.fit(*jobs.restore(stock, model), options), Plans.parse(plans, "plans"))


def _with_losses(plans: Plans, factor: float) -> Plans:
    """A plans file's own reported shares must move with the stock's."""

    def moved(keys: dict) -> dict:
        return {k: _more_lost(v, factor) for k, v in keys.items() if k.startswith("reported_")}

    stated = plans.assumptions.to_dict()
    return plans.changed(**moved(stated), other={n: moved(h) for n, h in stated["other"].items()})


def compare(
    fit: Posterior,
    others: Mapping[str, Variant] | None = None,
    study: Study | None = None,
    *,
    plans: PlansLike | None = None,
) -> Check:
    """Set a fit beside others, down to the TAC.

    Parameters
    ----------
    fit : Fit
    others : dict, optional
        By label: a stock, a model, both as a pair, or a finished fit. By default, `variants(fit)`.
    study : Study, optional
        Where the refits run and are kept.
    plans : Plans, str or path, optional
        By default, the stock's own.

    Returns
    -------
    Check
    """
    chosen = plans_for(fit.stock, plans)
    others = variants(fit) if others is None else others
    results, tasks = {"as fitted": _outcome(fit, chosen)}, {}
    for name, other in others.items():
        if isinstance(other, Posterior):
            results[name] = _outcome(other, chosen)
            continue
        pair = (
            other
            if isinstance(other, tuple)
            else (other, fit.model)
            if isinstance(other, Stock)
            else (fit.stock, other)
        )
        model: ModelSpec = spec.model_for(*pair)
        future = _with_losses(chosen, _LOSSES[name]) if name in _LOSSES else chosen
        tasks[name] = jobs.describe(fit, pair[0], model) | {"plans": future.to_dict()}
    done = (study or Study()).map("Comparison", _refit, list(tasks.values())) if tasks else []
    results |= dict(zip(tasks, done, strict=True))

    table = pd.DataFrame(results.values()).drop(columns="trajectory")
    table.insert(0, "case", list(results))
    base, moves = table["tac"][0], table["tac"] - table["tac"][0]
    furthest = table.iloc[moves.abs().idxmax()]
    swing = float(moves.abs().max() / max(base, table["tac"].max(), 1))
    sentence = (
        f"The TAC is {base:,.0f} as fitted, and from {table['tac'].min():,.0f} to "
        f"{table['tac'].max():,.0f} over all {len(table)} cases."
    )
    if swing > 0.1:
        sentence += (
            f" '{furthest['case']}' moves it most: settle that, or advise on the lower figure."
        )
    rezoned = table["case"][table["zone"] != table["zone"][0]]
    if len(rezoned):
        sentence += (
            f" The herd is {table['zone'][0]} as fitted, but not in {listed(map(repr, rezoned))}, "
            "where another part of the control rule applies: report both."
        )
    doubtful = list(table["case"][~table["converged"]])

    def draw(figure: Any) -> Any:
        figure, (top, bottom) = plotting.panels(2, 1, figure)
        names = [plotting.label(name) for name in results]
        tints = ["black", *(plotting.colour(index) for index in range(len(results) - 1))]
        for result, tint in zip(results.values(), tints, strict=True):
            years = result["last_year"] - np.arange(len(result["trajectory"]))[::-1]
            top.plot(years, result["trajectory"], color=tint, lw=1.2)
        plotting.in_seals(top, "Population")
        bottom.barh(names, table["tac"], xerr=table["tac_mcse"], color=tints)
        bottom.invert_yaxis()
        bottom.xaxis.set_major_formatter("{x:,.0f}")
        bottom.set_xlabel("TAC (seals a year)")
        return figure

    return Check(
        "comparison",
        verdict(fail=swing > 0.5 or len(rezoned), warn=swing > 0.1 or doubtful),
        sentence + jobs.unconverged(doubtful),
        table,
        "The mean total (above) and the TAC (below) in each case, in the same colours.",
        draw,
        {"lowest_tac": float(table["tac"].min()), "highest_tac": float(table["tac"].max())},
    )
