"""Cadigan and Shelton (1993): mortality m and hunting selection s by weighted least squares."""

import math
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from harpbayes.base.errors import DataWarning, InputError
from harpbayes.base.files import PathLike, staged
from harpbayes.dynamics import start, step
from harpbayes.model.tables import fold, pregnancy_rates, wide
from harpbayes.presentation import display
from harpbayes.stock import Stock, StockLike, load_stock

type Start = Literal["sas", "paper"]

GRID_M, GRID_S = np.arange(51) * 0.02, np.arange(21.0)
_H = 2e-4
_STENCIL = np.arange(-2, 3)
_FIRST = np.array([1, -8, 0, 8, -1]) / (12 * _H)
_SECOND = np.array([-1, 16, -30, 16, -1]) / (12 * _H**2)


def load(stock: StockLike | None) -> Stock:
    """This model runs a year past the last catch, so the usual warning about that year is wrong."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*outside the modelled years", DataWarning)
        return load_stock(stock)


class Cohorts:
    """The 1993 model of one stock. Parameters are vectors, with an element for each replicate."""

    def __init__(self, stock: Stock, form: Start = "sas") -> None:
        tables = stock.tables
        if form not in ("sas", "paper"):
            raise InputError(f"start: '{form}' will not do. Give sas or paper.")
        if not {"catch_at_age", "pregnancy"} <= tables.keys():
            raise InputError(
                f"{stock.name}: the 1993 model needs the tables catch_at_age and pregnancy. Give a "
                "folder with catch.dat and preg.dat, or add them."
            )
        rates = pregnancy_rates(tables["pregnancy"])
        self.years = np.arange(rates.index.min(), rates.index.max() + 1)
        self.classes = np.arange(rates.columns.min(), rates.columns.max() + 1)
        rates = rates.reindex(index=self.years, columns=self.classes)
        caught, surveys = wide(tables["catch_at_age"]), tables["surveys"]
        problems = []
        if len(gaps := rates.index[rates.isna().any(axis=1)]):
            problems.append(f"pregnancy has no rate for {display.years(gaps)}. Give every year's.")
        if caught.index.max() < self.years[-1] - 1:
            problems.append(
                f"the catches end in {caught.index.max()}, but pregnancy runs to {self.years[-1]}. "
                "Add the catches, or remove the later rates."
            )
        self.surveys = surveys[surveys["year"].isin(self.years)].reset_index(drop=True)
        if self.surveys["year"].nunique() < 2:
            problems.append("m and s need surveys in two years that have pregnancy rates. Add one.")
        if problems:
            raise InputError(f"{stock.name}: {problem}" for problem in problems)
        if unused := set(surveys["year"]) - set(self.years):
            text = (
                f"surveys for {display.years(unused)}: outside the years of pregnancy, so not used."
            )
            warnings.warn(text, DataWarning, stacklevel=3)

        catch = caught.reindex(columns=range(caught.columns.max() + 1)).fillna(0).to_numpy()
        # Catches before the first row are taken to equal it.
        rows = (np.r_[self.years[0] - 1, self.years] - caught.index.min()).clip(0, len(catch) - 1)
        self.kill = fold(catch[rows], self.classes[-1])
        self.pup_catch, self.earlier = start.cohort_catches(catch, rows[0])
        if form == "sas":
            self.pup_catch[-1] = 0  # the program gives the oldest age its catches and no births
        self.rates = rates.to_numpy()
        self.rows = (self.surveys["year"] - self.years[0]).to_numpy()
        self.seen = self.surveys["pups"].to_numpy()
        self.weights = self.surveys["se"].to_numpy() ** -2.0

    def numbers(self, m: np.ndarray, s: np.ndarray, rates: np.ndarray | None = None) -> np.ndarray:
        """[year, age, replicate]. `rates` may replace the stock's, as [year, class, replicate]."""
        ages = np.arange(len(self.pup_catch))[:, None]
        each = start.from_pup_catch(s, m, self.pup_catch[:, None], self.earlier, ages)
        half = np.exp(-m / 2)
        rates = self.rates[..., None] if rates is None else rates
        rates = np.broadcast_to(rates, (*self.rates.shape, len(m)))
        # The herd starts in the year before the first, whose pups are not born but given.
        halves = np.broadcast_to(half, (len(rates), len(m)))
        herd = step.KnownKill(
            start=fold(each.T, self.classes[-1]).T[None],
            pregnancy=rates,
            kill=self.kill[..., None],
            pup_before=halves,
            pup_after=halves,
            before=half,
            after=half,
            first_age=self.classes[0],
            by_age=True,
            left=step.unlimited,
        )
        older, _ = herd.during(0).end_year(herd.start)
        first = np.concatenate([older[:, :1], older], axis=1)
        return herd.replace(start=first, kill=herd.kill[1:]).course()

    def lines(self, m: np.ndarray, rates: np.ndarray | None = None) -> np.ndarray:
        """Surveyed pups are linear in s: [intercept or slope, survey, replicate]."""
        zero, one = (self.numbers(m, np.full(len(m), s), rates)[self.rows, 0] for s in (0.0, 1.0))
        return np.stack([zero, one - zero])

    def best_s(self, lines: np.ndarray, seen: np.ndarray) -> np.ndarray:
        return self.weights @ (lines[1] * (seen - lines[0])) / (self.weights @ lines[1] ** 2)

    def solve(
        self, m: np.ndarray, seen: np.ndarray, rates: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Gauss-Newton in m with s solved exactly. A replicate that fails gives NaN."""
        for _ in range(100):
            around = np.stack([self.lines(m + k * _H, rates) for k in _STENCIL])
            lines, s = around[2], self.best_s(around[2], seen)
            by_m = np.tensordot(_FIRST, around[:, 0] + s * around[:, 1], 1)
            by_m -= lines[1] * (self.weights @ (lines[1] * by_m)) / (self.weights @ lines[1] ** 2)
            residual = seen - lines[0] - s * lines[1]
            move = self.weights @ (by_m * residual) / (self.weights @ by_m**2)
            m = m + move.clip(-0.02, 0.02)
            if not (np.abs(move) > 1e-11).any():
                break
        m = np.where(np.abs(move) < 1e-7, m, np.nan)
        return m, self.best_s(self.lines(m, rates), seen)


@dataclass(frozen=True, repr=False, eq=False)
class SasResult(display.Shown):
    """`covariance` of (m, s) is SAS's: the inverse Hessian of SS / 2, times SS / (surveys - 2)."""

    m: float
    s: float
    weighted_ss: float
    covariance: np.ndarray
    correlation: float
    grid: pd.DataFrame
    surveys: pd.DataFrame
    trajectory: pd.DataFrame

    def parameters(self) -> pd.DataFrame:
        """Estimates (under `mean`) with their asymptotic SEs and 95% limits.

        Returns
        -------
        pandas.DataFrame
        """
        from scipy import stats

        mean, se = np.array([self.m, self.s]), np.sqrt(np.diag(self.covariance))
        reach = se * stats.t.ppf(0.975, len(self.surveys) - 2)
        limits = {"lower": mean - reach, "upper": mean + reach}
        return pd.DataFrame({"parameter": ["m", "s"], "mean": mean, "sd": se, **limits})

    def write(self, path: Path) -> None:
        """Write one of SEAL.SAS's two files.

        Parameters
        ----------
        path : pathlib.Path
            Named pup.dat or pop.dat.
        """
        column = {"pup.dat": "pups", "pop.dat": "population"}[path.name]
        rows = zip(self.trajectory["year"], self.trajectory[column], strict=True)
        # SAS prints nine characters, the decimal point among them.
        lines = (f"{year} {x:.{max(0, 8 - len(str(math.trunc(x))))}f}\n" for year, x in rows)
        path.write_text("".join(lines), encoding="utf-8", newline="\n")

    def save(self, folder: PathLike) -> None:
        """Write pup.dat and pop.dat as SEAL.SAS does.

        Parameters
        ----------
        folder : str or path
        """
        with staged(folder) as stage:
            self.write(stage / "pup.dat")
            self.write(stage / "pop.dat")

    def describe(self) -> list[str | pd.DataFrame]:
        return [
            f"m = {self.m:.9f}, s = {self.s:.9f}, weighted SS = {self.weighted_ss:.8g}, "
            f"correlation = {self.correlation:.6f}.",
            self.parameters(),
            "The SEs are asymptotic and scaled by the residuals; the authors call them "
            "unrealistic.",
        ]


def estimate(model: Cohorts) -> SasResult:
    seen = model.seen[:, None]
    with np.errstate(all="ignore"):
        lines = model.lines(GRID_M)
        misses = seen[..., None] - lines[0, ..., None] - lines[1, ..., None] * GRID_S
        squares = np.tensordot(model.weights, misses**2, 1)
        profile = model.weights @ (seen - lines[0] - model.best_s(lines, seen) * lines[1]) ** 2
        (m,), (s,) = model.solve(GRID_M[[np.nan_to_num(profile, nan=np.inf).argmin()]], seen)
    if not np.isfinite(m + s):
        raise InputError(
            "The least-squares search did not converge: these surveys do not fix both m and s. "
            "Check the catches and surveys, or add surveys further apart."
        )
    grid = pd.DataFrame(squares, pd.Index(GRID_M, name="m"), pd.Index(GRID_S, name="s")).stack()

    around = model.lines(m + _H * _STENCIL)
    predicted = around[0] + s * around[1]
    residual = model.seen - predicted[:, 2]
    jacobian = np.stack([predicted @ _FIRST, around[1, :, 2]])
    mm, ms = model.weights * residual @ np.column_stack([predicted @ _SECOND, around[1] @ _FIRST])
    inverse = np.linalg.inv((jacobian * model.weights) @ jacobian.T - np.array([[mm, ms], [ms, 0]]))
    total, spare = float(model.weights @ residual**2), len(residual) - 2

    numbers = model.numbers(np.array([m]), np.array([s]))[..., 0]
    return SasResult(
        m=float(m),
        s=float(s),
        weighted_ss=total,
        covariance=inverse * (total / spare if spare else np.nan),
        correlation=float(inverse[0, 1] / np.sqrt(inverse[0, 0] * inverse[1, 1])),
        grid=grid.nsmallest(10).reset_index(name="weighted_ss"),
        surveys=model.surveys.assign(predicted=predicted[:, 2]),
        trajectory=pd.DataFrame(
            {"year": model.years, "pups": numbers[:, 0], "population": numbers.sum(axis=1)}
        ),
    )


def sas(stock: StockLike | None = None, *, start: Start = "sas") -> SasResult:
    """Do what MAKED.SAS and SEAL.SAS do, on their four files or any stock with a catch at age.

    Catches are used as landed, and numbers may go negative, as in the programs.

    Parameters
    ----------
    stock : Stock, str or path, optional
        By default, the bundled stock.
    start : {"sas", "paper"}, default "sas"
        With "paper" the oldest starting age has its births, as equation 2 is printed.

    Returns
    -------
    SasResult
    """
    return estimate(Cohorts(load(stock), start))
