"""How much the answer rests on the priors."""

import contextlib
import warnings
from typing import Any

import numpy as np
import pandas as pd

from harpbayes.advice.projection import Forecast
from harpbayes.advice.rule import by_zone
from harpbayes.advice.tac import draw_limits
from harpbayes.checks.check import Check, listed, need, verdict
from harpbayes.plans.plans import PlansLike, plans_for
from harpbayes.posterior.posterior import Posterior, flat
from harpbayes.presentation import display, plotting

# Kallioinen et al.'s (2023) threshold, as in ArviZ.
SENSITIVE = 0.05
# A posterior that keeps this share of its prior's width has learnt little.
MOSTLY_PRIOR = 0.7
_POWERS = (0.8, 1.25)
# A TAC that moves by less than this share of the herd has not moved, however small it is.
_NEGLIGIBLE = 0.005


def _scaled_axis(ax: Any, name: str) -> None:
    if name in ("K", "N_start"):
        ax.xaxis.set_major_formatter(lambda value, _: f"{value / 1e6:g}")
        name += " (million seals)"
    ax.set(xlabel=name, yticks=[])


def prior_influence(fit: Posterior) -> Check:
    """Set each prior against its posterior: what the data narrowed, or pushed into a tail.

    Parameters
    ----------
    fit : Fit

    Returns
    -------
    Check
    """
    from scipy.special import ndtri

    priors = {
        n: fit.model.priors[n].distribution(fit.model.parameter(n).limits) for n in fit.estimated
    }
    rows = []
    for name, prior in priors.items():
        # On this scale every prior is a standard normal.
        scores = ndtri(prior.cdf(fit.values(name)).clip(1e-15, 1 - 1e-15))
        rows.append(
            (name, prior.median(), np.median(fit.values(name)), scores.std(), scores.mean())
        )
    columns = ["parameter", "prior_median", "posterior_median", "width_kept", "shift_in_prior_sds"]
    table = pd.DataFrame(rows, columns=columns)
    pushed = list(table.query("abs(shift_in_prior_sds) > 3")["parameter"])
    wide = [
        n
        for n in table.query(f"width_kept > {MOSTLY_PRIOR}")["parameter"]
        if fit.model.parameter(n).main
    ]
    vague = [name for name in wide if name not in pushed]
    said = []
    if pushed:
        said.append(
            f"The data push {listed(pushed)} far into the prior's tail: rethink that prior."
        )
    if vague:
        said.append(
            f"These data say little about {listed(vague)}: the posterior is much like the prior, "
            "so what rests on it is assumed, not estimated. "
            f"{fit.stock.settings.when_uninformative}"
        )

    def draw(figure: Any) -> Any:
        figure, grid = plotting.panels(len(priors), 3 if len(priors) < 10 else 4, figure)
        for ax, (name, prior) in zip(grid, priors.items(), strict=True):
            draws = fit.values(name)
            x = np.linspace(
                min(prior.ppf(0.01), draws.min()), max(prior.ppf(0.95), draws.max()), 200
            )
            ax.hist(
                draws,
                30,
                density=True,
                histtype="stepfilled",
                color=plotting.BLUE,
                label="Posterior",
            )
            ax.plot(x, prior.pdf(x), color=plotting.ORANGE, label="Prior")
            _scaled_axis(ax, name)
        plotting.legend(grid[0])
        return figure

    return Check(
        "prior_influence",
        verdict(fail=pushed, warn=vague),
        " ".join(said).strip() or "The data narrow each main parameter well inside its prior.",
        table,
        "Each parameter's posterior density against its prior.",
        draw,
        {"uninformed": vague, "conflicting": pushed},
    )


def prior_sensitivity(fit: Posterior, plans: PlansLike | None = None) -> Check:
    """Power-scaling: how the parameters, the last total and the TAC follow the priors' weight.

    Parameters
    ----------
    fit : Fit
    plans : Plans, name or path, optional
        For the TAC; by default the stock's own.

    Returns
    -------
    Check
    """
    from arviz_stats.base import array_stats

    need(fit, "log_prior")

    def total(group: str, names: Any) -> np.ndarray:
        terms = [flat(fit.group(group)[name]) for name in names]
        return np.hstack([term.reshape(len(term), -1) for term in terms]).sum(axis=1)

    # Only the stated priors are scaled: the yearly effects' distributions are the model itself.
    parts = {
        "prior": total("log_prior", [n for n in fit.model.free if n in fit.group("log_prior")]),
        "likelihood": total("log_likelihood", fit.group("log_likelihood").data_vars),
    }
    values = {name: fit.values(name) for name in fit.estimated}
    values[f"population {fit.years[-1]}"] = flat(fit.posterior["population"])[:, -1]
    forecast, tac = None, None
    if not fit.model.lacking("part"):
        forecast = Forecast.of(fit, plans_for(fit.stock, plans), None)
        zone, _, tac = by_zone(forecast)
    if forecast and tac is not None and tac.catch > 0:
        # A TAC that is barely above zero can be moved by many times its size.
        near = max(tac.catch, 10 * tac.mcse)
        values["TAC"] = draw_limits(forecast, near, recovery=zone != "above N70")
    at = dict.fromkeys(values, 0.5) | {"TAC": 1 - plans_for(fit.stock, plans).objective.probability}

    def weights(part: str, power: float) -> np.ndarray:
        logs = (power - 1) * (parts[part] - parts[part].mean())
        # ArviZ cannot smooth a constant term, which has no sensitivity, nor a handful of draws.
        with warnings.catch_warnings(action="ignore"), contextlib.suppress(ValueError):
            logs = array_stats.power_scale_lw(parts[part], power)
        return np.exp(logs) / np.exp(logs).sum()

    table = pd.DataFrame({"quantity": list(values)})
    for part in parts:
        nudged = weights(part, 0.99)[None], weights(part, 1.01)[None]
        table[part] = [
            float(array_stats.power_scale_sense(v[None], *nudged, 0.99, 1.01))
            for v in values.values()
        ]
    for label, power in zip(
        ("weaker_priors", "as_stated", "stronger_priors"), (_POWERS[0], 1, _POWERS[1]), strict=True
    ):
        scaled = weights("prior", power) if power != 1 else np.ones(len(parts["prior"]))
        table[label] = [
            float(np.quantile(v, at[n], weights=scaled, method="inverted_cdf"))
            for n, v in values.items()
        ]

    matters = np.array([n not in fit.estimated or fit.model.parameter(n).main for n in values])
    flagged = list(table["quantity"][matters & (table["prior"] >= SENSITIVE)])
    sentence = "No main parameter, nor the total or the TAC, is sensitive to the priors' weight."
    if flagged:
        sentence = (
            f"Sensitive to the priors' weight: {listed(flagged, 8)}. Justify them, or try others."
        )
    swing, material = 0.0, False
    if "TAC" in values:
        weak, usual, strong = table.iloc[-1][["weaker_priors", "as_stated", "stronger_priors"]]
        swing = float(abs(strong - weak) / usual) if usual else 0.0
        material = abs(strong - weak) > _NEGLIGIBLE * np.median(fit.values("population")[:, -1])
        sentence += (
            f" Priors {_POWERS[0]} to {_POWERS[1]} times as strong move the TAC by {swing:.0%}, "
            f"from about {display.number(weak)} to {display.number(strong)}."
        )
    elif forecast is None:
        sentence += " The TAC was not tested, as the fit cannot be projected without your classes."
    else:
        sentence += " The model gives no catch, so there is no TAC to test."

    def draw(figure: Any) -> Any:
        figure, (ax,) = plotting.panels(1, figure=figure)
        y = np.arange(len(table))
        ax.barh(y - 0.2, table["prior"], 0.4, color=plotting.ORANGE, label="To the priors")
        ax.barh(y + 0.2, table["likelihood"], 0.4, color=plotting.BLUE, label="To the data")
        ax.axvline(SENSITIVE, color=plotting.RED, ls="--", label="Threshold")
        ax.set(yticks=y, yticklabels=table["quantity"], xlabel="Power-scaling sensitivity")
        ax.invert_yaxis()
        plotting.legend(ax)
        return figure

    caption = "How far each posterior moves when the priors, or the data, are given more weight."
    outcome = verdict(fail=swing > 0.2 and material, warn=flagged)
    return Check(
        "prior_sensitivity", outcome, sentence, table, caption, draw, {"sensitive": flagged}
    )
