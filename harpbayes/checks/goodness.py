"""Whether the model can produce the data: predictive checks, residuals, and the removals."""

from typing import Any

import numpy as np
import pandas as pd

from harpbayes.checks import observations
from harpbayes.checks.check import FAIL_P, WARN_P, Check, listed, need, p_value, verdict
from harpbayes.dynamics.projection import project
from harpbayes.posterior.herds import fitted_herd
from harpbayes.posterior.observed import added, observed
from harpbayes.posterior.posterior import Posterior, flat
from harpbayes.presentation import display, plotting

_DRAWS = 1000


def _with_intervals(fit: Posterior, group: str) -> pd.DataFrame:
    need(fit, group)
    tables = []
    for source, rows in observations.table(fit).groupby("source"):
        each = observations.pointwise(fit)[source]
        if each.observation.name in fit.group(group):
            drawn, seen = each.drawn(fit, group), rows["observed"].to_numpy()
            seen = seen.round() if each.family.discrete else seen
            lower, upper = np.nanquantile(drawn, [0.025, 0.975], axis=0)
            tail = observations.tail((drawn < seen).mean(axis=0), (drawn <= seen).mean(axis=0))
            tables.append(rows.assign(lower=lower, upper=upper, tail=tail))
    return pd.concat(tables)


def _shown(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.sort_values("tail", ignore_index=True)[
        [*observations.SHOWN, "lower", "upper", "tail"]
    ]


def prior_predictive(fit: Posterior) -> Check:
    """Whether the priors allow data like those seen.

    Parameters
    ----------
    fit : Fit

    Returns
    -------
    Check
    """
    rows = _with_intervals(fit, "prior_predictive")
    lost = float((flat(fit.group("prior")["population"])[:, -1] < 1).mean())
    outside = rows[rows["tail"] < WARN_P]
    kinds = (rows["tail"] < WARN_P).groupby(rows["data"]).mean()
    sentence = (
        f"{len(outside)} of {len(rows)} observations lie outside the prior's 95% intervals, and "
        f"the catches wipe out {lost:.0%} of the prior's herds."
    )
    outcome = verdict(fail=kinds.max() > 0.5, warn=kinds.max() > 0.2)
    if outcome != "pass":
        sentence += (
            f" The priors do not expect {listed(outside['observation'])}: widen or move them."
        )
    return Check(
        "prior_predictive",
        outcome,
        sentence,
        _shown(rows),
        "Observations against the 95% intervals that the priors alone predict. The longest "
        "may run off the top.",
        lambda figure: observations.draw_intervals(
            fit, "prior_predictive", figure, "Prior predictive"
        ),
    )


def posterior_predictive(fit: Posterior) -> Check:
    """Whether data drawn from the fit scatter about it as much as the real data do.

    Parameters
    ----------
    fit : Fit

    Returns
    -------
    Check
    """
    rows, excess = _with_intervals(fit, "posterior_predictive"), dict[str, Any]()
    for each in observed(fit):
        again = np.moveaxis(each.drawn(fit, "posterior_predictive"), 0, -1)
        more = each.family.misfit(again) - each.family.misfit(each.values)
        pool = each.observation.pool
        excess[pool] = excess.get(pool, 0) + more.reshape(-1, more.shape[-1]).sum(axis=0)
    p = {pool: float((each >= 0).mean()) for pool, each in excess.items()}
    # One wild row hardly moves a sum over many, and a user's own data have no other check of it.
    for each in observed(fit):
        if not each.shipped:
            tails = observations.tail(*(cdf.mean(axis=1) for cdf in each.family.tails(each.values)))
            p[each.observation.pool] = min(
                p[each.observation.pool], float(tails.min() * len(tails))
            )

    unchecked = [name for name in added(fit) if name not in p]
    outcome = verdict(fail=min(p.values()) < FAIL_P, warn=min(p.values()) < WARN_P or unchecked)
    said = []
    for pool in sorted((pool for pool in p if p[pool] < WARN_P), key=lambda pool: p[pool]):
        worst = rows[rows["data"] == pool].sort_values("tail")["observation"].head(3)
        look = f", and look first at {listed(worst)}" if len(worst) else ""
        said.append(
            f"The model does not reproduce the {pool}: allow for more error than stated{look}."
        )
    if unchecked:
        said.append(
            f"{listed(unchecked)} cannot be checked, as PyMC cannot draw from it. Give it a "
            "random method."
        )
    chances = " and ".join(f"{p_value(value)} for the {pool}" for pool, value in p.items())
    return Check(
        "posterior_predictive",
        outcome,
        " ".join([*said, f"The chance of a misfit as large as the real one is {chances}."]),
        _shown(rows),
        "Observations against the fit's 95% predictive intervals.",
        lambda figure: observations.draw_intervals(
            fit, "posterior_predictive", figure, "Posterior predictive"
        ),
        {"p_values": p},
    )


def runs_test(signs: np.ndarray) -> float:
    """The exact chance of so few runs, were the signs in random order (Wald and Wolfowitz)."""
    from math import comb

    up, down = int(signs.sum()), int((~signs).sum())
    if not up or not down:
        return min(1.0, 2 * 0.5 ** len(signs))

    def ways(runs: int) -> int:
        long, short = (runs + 1) // 2 - 1, runs // 2 - 1
        return comb(up - 1, long) * comb(down - 1, short) + comb(up - 1, short) * comb(
            down - 1, long
        )

    seen = 1 + int((signs[1:] != signs[:-1]).sum())
    return sum(map(ways, range(2, seen + 1))) / comb(up + down, up)


def residuals(fit: Posterior) -> Check:
    """Quantile residuals by year, with a runs test for each series.

    Parameters
    ----------
    fit : Fit

    Returns
    -------
    Check
    """
    from scipy.special import ndtri

    rows = observations.table(fit)
    below, at_most = observations.tails(fit, lambda family, _: family.at_mean())
    # A count's quantile is drawn within its step, or the zeros of small samples would form runs.
    within = np.random.default_rng(fit.seed).random(len(rows))
    rows["residual"] = ndtri((below + within * (at_most - below)).clip(1e-12, 1 - 1e-12))
    rows = rows.dropna(subset="year").sort_values("year", kind="stable")
    table = pd.DataFrame(
        {
            "series": series,
            "observations": len(part),
            "rms": float(np.sqrt((part["residual"] ** 2).mean())),
            "runs_p": runs_test(part["residual"].to_numpy() > 0),
        }
        for series, part in rows.groupby("series")
    )
    # Each series is one more chance of a false alarm.
    adjusted = table["runs_p"] * len(table)
    outcome = verdict(fail=adjusted.min() < FAIL_P, warn=adjusted.min() < WARN_P)
    sentence = f"No series of residuals has too few runs (lowest p {table['runs_p'].min():.2g})."
    if outcome != "pass":
        sentence = (
            f"The {listed(table['series'][adjusted < WARN_P])} residuals stay on one side for "
            f"years on end (runs test, p {table['runs_p'].min():.2g}). The model misses a trend: "
            "free a parameter, or add a part."
        )

    def draw(figure: Any) -> Any:
        figure, grid = plotting.panels(len(table), 3, figure)
        for ax, (series, part) in zip(grid, rows.groupby("series"), strict=True):
            ax.axhspan(-1.96, 1.96, color=plotting.SKY, alpha=0.2, lw=0)
            ax.vlines(part["year"], 0, part["residual"], plotting.BLUE, lw=1)
            ax.plot(part["year"], part["residual"], "o", color=plotting.BLUE, ms=3)
            ax.set(title=plotting.label(str(series).capitalize()), ylabel="Residual (SDs)")
            plotting.by_year(ax)
        return figure

    caption = "Quantile residuals of each series of data; 95% belong in the band."
    return Check("residuals", outcome, sentence, table, caption, draw)


def removals(fit: Posterior) -> Check:
    """Whether the fitted herd had the seals that were reported killed.

    Parameters
    ----------
    fit : Fit

    Returns
    -------
    Check
    """
    draws = len(fit.values("pups"))
    herd = fitted_herd(fit, fit.years[0]).take(np.arange(0, draws, max(1, draws // _DRAWS)))
    course = project(herd, ages=False)
    short = course.asked - course.taken
    table = pd.DataFrame(
        {
            "year": fit.years,
            "killed": course.asked.sum(axis=1).mean(axis=1),
            "missing_pups": short[:, 0].mean(axis=1).round(),
            "missing_older": short[:, 1].mean(axis=1).round(),
            "share_of_draws": (short > 0.02 * course.asked + 1).any(axis=1).mean(axis=1),
        }
    )
    bound = table[table["share_of_draws"] > 0.05]
    missing = table["missing_pups"] + table["missing_older"]
    share = float(missing.sum() / max(table["killed"].sum(), 1))
    sentence = "The fitted herd had all the seals that were reported killed."
    if len(bound):
        sentence = (
            f"In {display.years(bound['year'])} the kill may exceed the seals there were to take, "
            f"so the model empties that age and leaves out {display.number(missing.sum())} kills "
            f"({share:.1%} of all). Check those years' ice survival and catches."
        )

    def draw(figure: Any) -> Any:
        figure, (ax,) = plotting.panels(1, figure=figure)
        ax.use_sticky_edges = False
        ax.bar(table["year"], table["killed"] - missing, color=plotting.SKY, label="Taken")
        ax.bar(
            table["year"],
            missing,
            bottom=table["killed"] - missing,
            color=plotting.RED,
            label="Not there to take",
        )
        plotting.in_seals(ax, "Killed")
        plotting.legend(ax)
        return figure

    worst = table.sort_values("share_of_draws", ascending=False, kind="stable", ignore_index=True)
    caption = (
        "Each year's kill, struck and lost included, and the part that the herd could not supply."
    )
    outcome = verdict(fail=share > 0.05, warn=len(bound))
    return Check("removals", outcome, sentence, worst, caption, draw, {"share_missing": share})
