"""Whether first-year mortality varies as the model says: each year apart from the last."""

from typing import Any

import numpy as np
import pandas as pd

from harpbayes.base.errors import InputError
from harpbayes.checks.check import FAIL_P, WARN_P, Check, p_value, verdict
from harpbayes.inference.posterior import Posterior, flat, summarise
from harpbayes.presentation import plotting


def _autocorrelation(effects: np.ndarray) -> np.ndarray:
    """At a lag of one year, about the effects' known mean of zero, for [draw, year]."""
    return (effects[:, 1:] * effects[:, :-1]).sum(axis=1) / (effects**2).sum(axis=1)


def persistence(fit: Posterior) -> Check:
    """Whether good and bad years for pups come in longer runs than independent ones would."""
    if "pup_effect" not in fit.posterior:
        raise InputError("This check needs a fit whose model has the pup_variation part.")
    effects = flat(fit.posterior["pup_effect"])
    found = _autocorrelation(effects)
    chance = _autocorrelation(np.random.default_rng(fit.seed).normal(size=effects.shape))
    p, row = float((chance >= found).mean()), summarise(found)
    sentence = (
        f"First-year mortality has an autocorrelation of {row['median']:.2f} ({row['lower']:.2f} "
        f"to {row['upper']:.2f}) from year to year; the model's independent years give as much "
        f"with a chance of {p_value(p)}."
    )
    if p < WARN_P:
        sentence += (
            " Bad years come in runs, so projections with independent years understate the risk: "
            f"try pup_autocorrelation = {row['median']:.1f} in the plans."
        )

    def draw(figure: Any) -> Any:
        figure, (ax,) = plotting.panels(1, figure=figure)
        ax.axhline(0, color="black", lw=0.8)
        plotting.ribbon(ax, fit.posterior["pup_effect"])
        ax.set_ylabel("Change in the log odds of a pup's death")
        plotting.by_year(ax)
        return figure

    return Check(
        "persistence",
        verdict(fail=p < FAIL_P, warn=p < WARN_P),
        sentence,
        pd.DataFrame([{"quantity": "autocorrelation of pup_effect", **row, "p": p}]),
        "Each year's effect on first-year mortality, with 95% intervals. It should not stay on "
        "one side for long.",
        draw,
        {"autocorrelation": float(row["median"]), "p_value": p},
    )
