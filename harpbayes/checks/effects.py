"""Whether good and bad years come in longer runs than the model allows."""

from typing import Any

import numpy as np
import pandas as pd

from harpbayes.base.errors import InputError
from harpbayes.checks.check import FAIL_P, WARN_P, Check, p_value, verdict
from harpbayes.posterior.posterior import Posterior, summarise
from harpbayes.presentation import plotting

# Each yearly effect: what it acts on, its autocorrelation, and the part that estimates that.
EFFECTS = {
    "pup_effect": ("first-year mortality", "pup_rho", "pup_persistence"),
    "epsilon": ("pregnancy", "pregnancy_rho", "pregnancy_persistence"),
}


def _autocorrelation(effects: np.ndarray) -> np.ndarray:
    """At a lag of one year, about the effects' known mean of zero, for [draw, year]."""
    return (effects[:, 1:] * effects[:, :-1]).sum(axis=1) / (effects**2).sum(axis=1)


def persistence(fit: Posterior) -> Check:
    """Test the yearly effects on pups and on pregnancy for runs that the model lacks.

    Parameters
    ----------
    fit : Fit
        Where its model has an AR(1), what that leaves unexplained is tested.

    Returns
    -------
    Check
    """
    names = [name for name in EFFECTS if name in fit.names]
    if not names:
        raise InputError("This check needs a fit with yearly effects, such as pup_variation's.")
    rows, said = [], []
    for name in names:
        (what, rho, part), effects = EFFECTS[name], fit.values(name)
        row, left, model = summarise(_autocorrelation(effects)), effects, "independent years give"
        if rho in fit.model.needed:
            left, model = effects[:, 1:] - fit.values(rho)[:, None] * effects[:, :-1], "AR(1) gives"
        chance = _autocorrelation(np.random.default_rng(fit.seed).normal(size=left.shape))
        p = float((chance >= _autocorrelation(left)).mean())
        rows.append({"quantity": f"autocorrelation of {name}", **row, "p": p})
        said.append(
            f"{what.capitalize()} has an autocorrelation of {row['median']:.2f} "
            f"({row['lower']:.2f} to {row['upper']:.2f}) from year to year; the model's {model} as "
            f"much with a chance of {p_value(p)}."
        )
        if p < WARN_P and rho not in fit.model.needed:
            plans = f", or try pup_autocorrelation = {row['median']:.1f} in the plans"
            said.append(
                "Bad years come in runs, so projections with independent years understate the "
                f"risk: switch on {part}{plans if name == 'pup_effect' else ''}."
            )

    def draw(figure: Any) -> Any:
        figure, grid = plotting.panels(len(names), 1, figure)
        for ax, name in zip(grid, names, strict=True):
            ax.axhline(0, color="black", lw=0.8)
            plotting.ribbon(ax, fit.posterior[name])
            ax.set_ylabel(f"Effect on {EFFECTS[name][0]}")
            plotting.by_year(ax)
        return figure

    worst = min(row["p"] for row in rows)
    return Check(
        "persistence",
        verdict(fail=worst < FAIL_P, warn=worst < WARN_P),
        " ".join(said),
        pd.DataFrame(rows),
        "Each year's effects, with 95% intervals. Without an AR(1), they should not stay on one "
        "side for long.",
        draw,
        {"autocorrelation": float(rows[0]["median"]), "p_value": rows[0]["p"]},
    )
