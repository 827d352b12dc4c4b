"""Simulation-based calibration (Talts et al. 2018): does the fit recover truths from the prior?"""

from typing import Any

import numpy as np
import pandas as pd

from harpbayes.base import limits
from harpbayes.base.keywords import keywords
from harpbayes.base.studies import Study
from harpbayes.checks import jobs
from harpbayes.checks.check import Check, listed, verdict
from harpbayes.inference.options import Options, check_fit_size, new_seed
from harpbayes.model import ModelLike, spec
from harpbayes.model.inputs import Inputs
from harpbayes.posterior.posterior import flat
from harpbayes.presentation import plotting
from harpbayes.stock import StockLike, load_stock

# A rank needs far fewer draws than a quota does. The depth is held down because a few herds from
# the prior make trees grow so deep that one fit would outlast fifty others.
_SHORT = {"chains": 2, "draws": 500, "max_depth": 7, "retry": False}


def _ranks(stock: dict, model: dict, truth_model: dict, options: dict) -> dict[str, Any]:
    from harpbayes.inference.simulate import simulate

    simulated = simulate(*jobs.restore(stock, truth_model), seed=options["seed"])
    # Another seed, so that the fit shares no random numbers with its truth.
    settings = options | {"seed": options["seed"] // 2 + 1}
    fit = jobs.fit(simulated.stock, jobs.restore(stock, model)[1], settings)
    pairs = {n: (fit.values(n), simulated.truth[n]) for n in fit.estimated if n in simulated.truth}
    for name in ("population", "pups"):
        pairs[f"last {name}"] = flat(fit.posterior[name])[:, -1], simulated.truth[name][-1]
    ranks = {name: float((draws < float(truth)).mean()) for name, (draws, truth) in pairs.items()}
    health = fit.convergence
    assert health is not None
    mixed = health.numbers["max_rhat"] <= 1.05 and health.divergences < 0.01 * health.draws
    return {"ranks": ranks, "mixed": mixed}


@keywords(Options.model_fields, "for a short fit")
def calibration(
    stock: StockLike | None = None,
    model: ModelLike | None = None,
    study: Study | None = None,
    *,
    fits: int = 200,
    truth_model: ModelLike | None = None,
    seed: int | None = None,
    **sampler: Any,
) -> Check:
    """Fit data simulated for a stock's design, and rank each truth among its posterior draws.

    The ranks are uniform if the computation is right. With a `truth_model` that differs from
    `model`, they show what that mistake would do. Every fit counts, however it mixed.

    Parameters
    ----------
    stock : Stock, str or path, optional
        By default, the bundled stock.
    model : ModelSpec, str or path, optional
        The model that is fitted. By default, the stock's own.
    study : Study, optional
        Where the refits run and are kept.
    fits : int, default 200
        How many data sets to simulate and fit.
    truth_model : ModelSpec, str or path, optional
        The model that makes the data. By default, `model`.
    seed : int, optional
        By default a new one, which is stored.
    **sampler
        Options of `fit`. By default 2 chains of 500 draws, a max_depth of 7 and no retry.

    Returns
    -------
    Check
    """
    from scipy import stats

    limits.check_whole("fits", fits, 2, limits.CALIBRATION_FITS)
    stock, seed = load_stock(stock), new_seed(seed)
    fitted = spec.model_for(stock, model)
    options = Options(seed=seed, **_SHORT | sampler)
    check_fit_size(options, Inputs(stock, fitted))
    shared = {
        "stock": stock.to_dict(),
        "model": fitted.packed(),
        "truth_model": spec.model_for(stock, truth_model or fitted).packed(),
    }
    seeds = np.random.default_rng(seed).integers(2**62, size=fits)
    tasks = [shared | {"options": options.replace(seed=each).to_dict()} for each in seeds]
    found = (study or Study()).map("Calibration", _ranks, tasks)

    ranks = pd.DataFrame(result["ranks"] for result in found)
    table = pd.DataFrame(
        {
            "quantity": name,
            "inside_50": (abs(column - 0.5) <= 0.25).mean(),
            "inside_80": (abs(column - 0.5) <= 0.4).mean(),
            "inside_95": (abs(column - 0.5) <= 0.475).mean(),
            "uniform_p": stats.kstest(column, "uniform").pvalue,
        }
        for name, column in ranks.items()
    )
    adjusted = table["uniform_p"] * len(table)
    stray = sum(not result["mixed"] for result in found)
    sentence = (
        f"Over {fits} simulated stocks, 95% intervals hold the truth in "
        f"{table['inside_95'].min():.0%} to {table['inside_95'].max():.0%} of fits. "
    )
    if adjusted.min() < 0.05:
        sentence += (
            f"The ranks of {listed(table['quantity'][adjusted < 0.05])} are not uniform: do "
            "not trust their intervals."
        )
    else:
        sentence += (
            f"All ranks are consistent with uniform (lowest p {table['uniform_p'].min():.2g}, or "
            f"{min(adjusted.min(), 1):.2g} allowing for the {len(table)} tests)."
        )
    if stray:
        sentence += (
            f" {stray} fits mixed poorly (R-hat over 1.05, or 1% divergent), and are counted too."
        )

    def draw(figure: Any) -> Any:
        figure, grid = plotting.panels(len(table), 4, figure)
        for ax, (name, column) in zip(grid, ranks.items(), strict=True):
            ax.axhspan(*stats.binom.interval(0.99, fits, 0.1), color=plotting.SKY, alpha=0.3, lw=0)
            ax.hist(column, np.linspace(0, 1, 11), color=plotting.BLUE, rwidth=0.8)
            ax.set(title=name, xlabel="Rank of the truth")
        grid[0].set_ylabel("Fits")
        return figure

    return Check(
        "calibration",
        verdict(fail=adjusted.min() < 0.01, warn=adjusted.min() < 0.05 or stray > 0.1 * fits),
        sentence,
        table,
        "Ranks of the truth among the posterior draws. Each bar belongs in the 99% band.",
        draw,
        {"fits": fits, "mixed_poorly": stray, "seed": seed, "ranks": ranks.to_dict("list")},
    )
