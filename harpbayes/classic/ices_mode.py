"""The ICES program's own estimate: the posterior mode, with a normal approximation about it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from harpbayes.base.errors import InputError
from harpbayes.classic.published import as_published
from harpbayes.dynamics import start, step
from harpbayes.future.future import draw_future
from harpbayes.model import ModelLike, spec, vital
from harpbayes.model.feasible import check_catches
from harpbayes.model.inputs import Inputs
from harpbayes.plans.plans import Assumptions
from harpbayes.posterior.posterior import Posterior, summarise
from harpbayes.presentation import display, plotting
from harpbayes.stock import StockLike, load_stock

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NAMES = ["N_start", "M", "M0"]


def _numbers(inputs: Inputs, x: np.ndarray) -> np.ndarray:
    """[year, age, case] up to the year after the last catch, for x of [parameter, case]."""
    N_start, M, M0 = x
    structure, years = inputs.spec.structure, len(inputs.years) + 1
    earlier = start.stable_ages(N_start, M, M0, inputs.ages[:, None])
    older = vital.split(np.tile(M, (inputs.oldest, 1)), structure.older_hunt)
    first = vital.a_year_on(earlier, 0.0, vital.split(M0[None], structure.pup_hunt), older)
    pup_before, pup_after = vital.split(np.tile(M0, (years, 1)), structure.pup_hunt)
    pup_before[:-1] *= inputs.stock.ice_survival.to_numpy()[:, None]
    rates = inputs.given_pregnancy[np.r_[: years - 1, -1], :, None]
    return step.KnownKill(
        start=first[None],
        pregnancy=np.broadcast_to(rates, (*rates.shape[:2], len(M))),
        kill=np.pad(inputs.kill, [(0, 1), (0, 0)])[..., None],
        pup_before=pup_before,
        pup_after=pup_after,
        before=older[0],
        after=older[1],
        first_age=inputs.first_age,
    ).course()


@dataclass(frozen=True, repr=False, eq=False)
class IcesResult(display.Shown):
    """Modes (under `mean`) and delta-method SEs, up to the year after the last catch."""

    parameters: pd.DataFrame
    population: pd.DataFrame
    pups: pd.DataFrame

    def headline(self) -> pd.DataFrame:
        """The mode and SE of each parameter, and of the last year's pups and total.

        Returns
        -------
        pandas.DataFrame
        """
        year = self.pups["year"].iloc[-1]
        rows = [self.parameters, self.pups.tail(1), self.population.tail(1)]
        table = pd.concat(rows, ignore_index=True)[["mean", "sd"]].set_axis(["mode", "se"], axis=1)
        table.insert(0, "quantity", [*NAMES, f"pups {year}", f"population {year}"])
        return table

    def _draws(self, fit: Posterior) -> list[np.ndarray]:
        if fit.estimated != NAMES or fit.stock.years[-1] + 1 != self.pups["year"].iloc[-1]:
            raise InputError("This fit is of another model or other years. Fit the same stock.")
        ahead = draw_future(fit, Assumptions(pregnancy="model"), 1, fit.seed).herd.start[0]
        return [*map(fit.values, NAMES), ahead[0], ahead.sum(axis=0)]

    def beside(self, fit: Posterior) -> pd.DataFrame:
        """The normal approximation's 95% limits beside the posterior's.

        Parameters
        ----------
        fit : Fit
            The posterior of the same stock and model.

        Returns
        -------
        pandas.DataFrame
        """
        table = self.headline().eval(
            "normal_lower = mode - 1.96 * se\nnormal_upper = mode + 1.96 * se"
        )
        return table.join(pd.DataFrame(map(summarise, self._draws(fit))).add_prefix("posterior_"))

    def plot(self, fit: Posterior, figure: "Figure | None" = None) -> "Figure":
        """The posterior of each quantity under its normal approximation.

        Parameters
        ----------
        fit : Fit
            The posterior of the same stock and model.
        figure : matplotlib.figure.Figure, optional
            An empty figure to draw on. By default, a new one.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from scipy import stats

        figure, grid = plotting.panels(5, 3, figure)
        rows = self.headline().itertuples()
        for ax, row, draws in zip(grid, rows, self._draws(fit), strict=True):
            unit, words = (1e3, " (thousand seals)") if row.mode > 1e3 else (1.0, "")
            x = (row.mode + row.se * np.linspace(-3.5, 3.5, 200)) / unit
            filled: Any = {"density": True, "histtype": "stepfilled"}
            ax.hist(draws / unit, 40, color=plotting.BLUE, label="Posterior", **filled)
            normal = stats.norm.pdf(x, row.mode / unit, row.se / unit)
            ax.plot(x, normal, color=plotting.ORANGE, label="Normal")
            ax.set(xlabel=row.quantity + words, yticks=[])
        plotting.legend(grid[0])
        return figure

    def describe(self) -> list[str | pd.DataFrame]:
        return ["The posterior mode, with SEs from the normal approximation.", self.headline()]


def ices(stock: StockLike, model: ModelLike = "ices") -> IcesResult:
    """Maximise the posterior of N_start, M and M0 on their natural scales.

    Parameters
    ----------
    stock : Stock, str or path
        With fecundity, maturity and the three priors, as in an ICES folder.
    model : ModelSpec, str or path, default "ices"

    Returns
    -------
    IcesResult
        The mode, with standard errors from the normal approximation.
    """
    from scipy import optimize

    stock = load_stock(stock)
    inputs = as_published(stock, spec.model_for(stock, model))
    priors = inputs.spec.priors
    if list(priors) != NAMES or any(p.prior != "normal" for p in priors.values()) or inputs.by_age:
        raise InputError(
            "The ICES estimate needs the ices model, with three normal priors. Use it."
        )
    check_catches(inputs)
    mean, sd = np.array([list(prior.arguments.values()) for prior in priors.values()]).T[..., None]
    rows = inputs.surveys["year"] - inputs.years[0]
    seen, se = inputs.surveys[["pups"]].to_numpy(), inputs.surveys[["se"]].to_numpy()

    def residuals(x: np.ndarray) -> np.ndarray:
        return np.vstack([(_numbers(inputs, x)[rows, 0] - seen) / se, (x - mean) / sd])

    # Start from the size at which the herd best meets the surveys, as a lost herd has no slope.
    sizes = np.vstack([np.geomspace(0.05, 20, 4000), np.ones((2, 4000))]) * mean
    first = sizes[:, (residuals(sizes) ** 2).sum(axis=0).argmin()]
    search = optimize.least_squares(
        lambda u: residuals((u * first)[:, None])[:, 0],
        np.ones(3),
        bounds=(0, np.inf),
        ftol=1e-13,
        xtol=1e-13,
        max_nfev=3000,
    )
    if not search.success:
        raise InputError(f"{stock.name}: the search for the mode did not converge. Use NUTS.")
    mode = search.x * first

    # Differences along the ridge's own axes, as it is far too thin for any others.
    axes = first[:, None] * np.linalg.inv(np.linalg.qr(search.jac)[1])
    h, pairs = 1e-3, [(i, j) for i in range(3) for j in range(3)]

    def cost(a: int, b: int) -> np.ndarray:
        moves = np.column_stack([a * axes[:, i] + b * axes[:, j] for i, j in pairs])
        return (residuals(mode[:, None] + h * moves) ** 2).sum(axis=0) / 2

    hessian = (cost(1, 1) - cost(1, -1) - cost(-1, 1) + cost(-1, -1)).reshape(3, 3) / (4 * h**2)
    spread = axes @ np.linalg.cholesky(np.linalg.inv(hessian))
    at, up, down = (_numbers(inputs, mode[:, None] + sign * h * spread) for sign in (0, 1, -1))
    slope, years = (up - down) / (2 * h), np.r_[inputs.years, inputs.years[-1] + 1]

    def yearly(values: np.ndarray, slopes: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(
            {"year": years, "mean": values[:, 0], "sd": np.linalg.norm(slopes, axis=1)}
        )

    return IcesResult(
        pd.DataFrame({"parameter": NAMES, "mean": mode, "sd": np.linalg.norm(spread, axis=1)}),
        yearly(at.sum(axis=1), slope.sum(axis=1)),
        yearly(at[:, 0], slope[:, 0]),
    )
