"""Warren, Shelton and Stenson (1997): the uncertainty of the 1993 model, by Monte Carlo."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from harpbayes.base import limits
from harpbayes.base.files import PathLike
from harpbayes.classic import cadigan, pooling
from harpbayes.inference.options import check_size, new_seed
from harpbayes.posterior.posterior import summarise
from harpbayes.presentation import display
from harpbayes.stock import Stock, StockLike
from harpbayes.stock.cells import columns
from harpbayes.stock.cells.grid import from_frame, read_delimited
from harpbayes.stock.cells.log import Log
from harpbayes.stock.cells.values import Column

QUANTITIES = ("m", "s", "pups", "population")
# Stephens's 5% points: for a mean and variance that are estimated, and for a known mean.
_CRITICAL = {False: 0.752, True: 2.308}
_BLOCKS = (
    Column("age", "age", ("table2_age",)),
    Column("first_year", "year"),
    Column("last_year", "year"),
    Column("examined", "count", ("examined_2017file",)),
)


def anderson_darling(values: np.ndarray, *, zero_mean: bool = False) -> float:
    """The statistic for normality: Stephens's modified A*, or A^2 if the mean is known to be 0."""
    from scipy.special import log_ndtr

    n = len(values)
    centred = values if zero_mean else values - values.mean()
    z = np.sort(centred / (np.sqrt(np.mean(values**2)) if zero_mean else values.std(ddof=1)))
    plain = -n - np.mean((2 * np.arange(n) + 1) * (log_ndtr(z) + log_ndtr(-z[::-1])))
    return float(plain if zero_mean else plain * (1 + 0.75 / n + 2.25 / n**2))


@dataclass(frozen=True, repr=False, eq=False)
class WarrenResult(display.Shown):
    """`draws` has m, s and the last year's pups and total for each method and replicate."""

    estimate: cadigan.SasResult
    blocks: pd.DataFrame
    draws: pd.DataFrame
    failed: int
    shortcut: dict[str, float]
    normality: pd.DataFrame
    notes: list[str]
    seed: int

    def uncertainty(self) -> pd.DataFrame:
        """Each quantity's mean, SD and 95% limits under each kind of uncertainty.

        Returns
        -------
        pandas.DataFrame
        """
        return pd.DataFrame(
            {"method": method, "quantity": name, **summarise(part[name].to_numpy())}
            for method, part in self.draws.groupby("method", sort=False)
            for name in QUANTITIES
        )

    def variance_shares(self) -> pd.DataFrame:
        """Each source's variance alone, as a share of their sum.

        Returns
        -------
        pandas.DataFrame
        """
        alone = self.draws.groupby("method")[list(QUANTITIES)].var().loc[["surveys", "pregnancy"]]
        return (alone / alone.sum()).rename_axis("source").reset_index()

    def describe(self) -> list[str | pd.DataFrame]:
        last, curve = self.estimate.trajectory.iloc[-1], self.shortcut
        sds = self.draws.groupby("method", sort=False)[list(QUANTITIES)].std().reset_index()
        return [
            *self.notes,
            f"m = {self.estimate.m:.6f}, s = {self.estimate.s:.5f}; in {last['year']:.0f}, "
            f"{last['pups']:,.0f} pups and {last['population']:,.0f} seals.",
            f"Standard deviations, by what is varied ({self.failed} refits failed):",
            sds,
            "Shares of the variance:",
            self.variance_shares(),
            f"Shortcut: s = {curve['constant']:.4f} {curve['linear']:+.4f} m "
            f"{curve['quadratic']:+.4f} m^2, with residual SD {curve['sd']:.4f} "
            f"(F = {curve['F']:.1f} against a line).",
            self.normality,
        ]


def _read_blocks(blocks: pd.DataFrame | PathLike) -> pd.DataFrame:
    log = Log()
    grid = (
        from_frame("blocks", blocks)
        if isinstance(blocks, pd.DataFrame)
        else read_delimited(Path(blocks))
    )
    rows = columns.read_table(grid, _BLOCKS, log)
    for row in rows:
        if not row["examined"] or row["last_year"] < row["first_year"]:
            log.refuse(
                row.place, "a block needs a number examined, and years in order. Correct it."
            )
    if not rows and not log.problems:
        log.refuse(grid.place, "there are no blocks. Add a row for each age and run of years.")
    log.close()
    return pd.DataFrame(rows)[[column.name for column in _BLOCKS]]


def _blocks(
    source: StockLike | None, stock: Stock, given: pd.DataFrame | PathLike | None
) -> tuple[Stock, pd.DataFrame, str]:
    """The blocks of years that share one sampled rate, and the stock with those rates."""
    beside = Path(source, "preg_blocks.csv") if isinstance(source, str | Path) else None
    if given is None and beside is not None and beside.is_file():
        given = beside
    if given is not None:
        return stock, _read_blocks(given), "The pregnancy blocks' sample sizes are as given."
    blocks = pooling.pool(stock)
    table = stock.tables["pregnancy"]
    years, classes = (np.arange(table[n].min(), table[n].max() + 1) for n in ("year", "age"))
    rates = pd.DataFrame(
        pooling.spread(blocks, years, classes) @ blocks["rate"].to_numpy(), years, classes
    )
    pooled = rates.stack().rename_axis(["year", "age"]).reset_index(name="rate")
    tidy = pooled.assign(examined=0.0, pregnant=np.nan)[table.columns]
    stock = stock.with_tables({"pregnancy": tidy}, "pooled")
    return stock, blocks, "Pregnancy is pooled by sequential tests."


def _arcsine(
    model: cadigan.Cohorts, blocks: pd.DataFrame, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Rates [year, class, replicate]: arcsin(sqrt(p)) is normal with variance 1 / 4n."""
    weights = pooling.spread(blocks, model.years, model.classes)
    own = (weights == 1) / np.maximum((weights == 1).sum(axis=(0, 1)), 1)
    rate = np.einsum("yc,ycb->b", model.rates, own)[:, None]
    error = rng.normal(size=(len(blocks), count)) / np.sqrt(4 * blocks[["examined"]].to_numpy())
    drawn = np.sin(np.arcsin(np.sqrt(rate.clip(0, 1))) + error) ** 2
    return (model.rates[..., None] + weights @ (drawn - rate)).clip(0, 1)


def warren(
    stock: StockLike | None = None,
    *,
    blocks: pd.DataFrame | PathLike | None = None,
    replicates: int = 1000,
    seed: int | None = None,
) -> WarrenResult:
    """Warren et al.'s (1997) three kinds of uncertainty, pregnancy's alone, and their shortcut.

    Parameters
    ----------
    stock : Stock, str or path, optional
        By default, the bundled stock.
    blocks : pandas.DataFrame or path, optional
        Which years share a rate that is already pooled: age, first_year, last_year, examined. A
        preg_blocks.csv in the stock's folder does the same. Without either, the samples are pooled.
    replicates : int, default 1000
        Resampled data sets to refit.
    seed : int, optional
        By default a new one, which is stored.

    Returns
    -------
    WarrenResult
    """
    limits.check_whole("replicates", replicates, 10)
    seed = new_seed(seed)
    rng = np.random.default_rng(seed)
    loaded = cadigan.load(stock)
    pooled, table, note = _blocks(stock, loaded, blocks)
    model = cadigan.Cohorts(pooled)
    check_size(replicates, len(model.years), len(model.pup_catch), "replicates")
    best = cadigan.estimate(model)

    def outcome(m: np.ndarray, s: np.ndarray, rates: np.ndarray | None = None) -> pd.DataFrame:
        last = model.numbers(m, s, rates)[-1]
        return pd.DataFrame({"m": m, "s": s, "pups": last[0], "population": last.sum(axis=0)})

    def refitted(seen: np.ndarray, rates: np.ndarray | None) -> pd.DataFrame:
        return outcome(*model.solve(np.full(replicates, best.m), seen, rates), rates)

    surveys = rng.normal(model.seen, model.weights**-0.5, (replicates, len(model.seen))).T
    rates = _arcsine(model, table, replicates, rng)
    by_method = {}
    if np.isfinite(best.covariance).all():
        by_method["asymptotic"] = outcome(
            *rng.multivariate_normal([best.m, best.s], best.covariance, replicates).T
        )
    with np.errstate(all="ignore"):
        by_method["surveys"] = refitted(surveys, None)
        by_method["pregnancy"] = refitted(model.seen[:, None], rates)
        by_method["surveys and pregnancy"] = refitted(surveys, rates)

    # The shortcut runs on fixed pregnancy rates. The scatter of s that varied rates cause would be
    # magnified without them, so the curve is the surveys' alone, and only m's spread is wider.
    m, s = by_method["surveys"].dropna()[["m", "s"]].to_numpy().T
    curve = np.polyfit(m, s, 2)
    off_curve, off_line = s - np.polyval(curve, m), s - np.polyval(np.polyfit(m, s, 1), m)
    variance = (off_curve**2).sum() / (len(m) - 3)
    shortcut = dict(zip(("quadratic", "linear", "constant"), curve.tolist(), strict=True))
    shortcut["sd"] = np.sqrt(variance)
    shortcut["F"] = ((off_line**2).sum() - (off_curve**2).sum()) / variance
    m, s = by_method["surveys and pregnancy"].dropna()[["m", "s"]].to_numpy().T
    fresh = rng.normal(m.mean(), m.std(ddof=1), replicates)
    by_method["shortcut"] = outcome(fresh, rng.normal(np.polyval(curve, fresh), shortcut["sd"]))

    tested = (("m", m, False), ("s", s, False), ("s about the curve", off_curve, True))
    rows = [
        (name, anderson_darling(x, zero_mean=zero), _CRITICAL[zero]) for name, x, zero in tested
    ]
    normality = pd.DataFrame(rows, columns=["quantity", "anderson_darling", "critical_5_percent"])
    normality["normal"] = normality["anderson_darling"] < normality["critical_5_percent"]
    draws = pd.concat(by_method, names=["method"]).reset_index("method")
    failed = int(draws.isna().any(axis=1).sum())
    notes = [note, *(loaded.settings.assumptions if note.startswith("Pregnancy") else ())]
    return WarrenResult(
        best, table, draws.dropna(ignore_index=True), failed, shortcut, normality, notes, seed
    )
