"""The 2014 paper's smoother: local quadratic logistic regression with tricube weights."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from harpbayes.base import limits
from harpbayes.base.errors import InputError
from harpbayes.stock import StockLike, load_stock

BANDWIDTHS = np.arange(6, 21) / 20
_FEWEST = 6
# Keeps a stretch with no pregnant female from sending the logit to minus infinity.
_RIDGE = 1e-6


def _local(samples: pd.DataFrame, at: np.ndarray, share: float) -> tuple[np.ndarray, ...]:
    """At each year: the logit, its SE, and a sample's leverage for each unit of information."""
    from scipy.special import expit

    year, n, y = (samples[name].to_numpy(float) for name in ("year", "examined", "pregnant"))
    distance = year - at[:, None]
    nearest = min(max(int(share * len(year) + 1e-9), _FEWEST), len(year))
    u = distance / np.sort(np.abs(distance), axis=1)[:, [nearest - 1]]
    weight = (1 - np.abs(u).clip(max=1) ** 3) ** 3
    design = u[..., None] ** np.arange(3)

    def information(weights: np.ndarray) -> np.ndarray:
        return np.einsum("ti,tij,tik->tjk", weights, design, design)

    beta = np.zeros((len(at), 3))
    for _ in range(200):
        p = expit(np.einsum("tij,tj->ti", design, beta))
        inverse = np.linalg.inv(information(weight * n * p * (1 - p)) + _RIDGE * np.eye(3))
        score = np.einsum("ti,tij->tj", weight * (y - n * p), design) - _RIDGE * beta
        move = np.einsum("tjk,tk->tj", inverse, score)
        beta += move / np.maximum(np.abs(move).max(axis=1, keepdims=True) / 2, 1)
        if np.abs(move).max() < 1e-8:
            break
    sandwich = inverse @ information(weight**2 * n * p * (1 - p)) @ inverse
    return beta[:, 0], np.sqrt(sandwich[:, 0, 0].clip(0)), inverse[:, 0, 0]


def _deviance(samples: pd.DataFrame, share: float) -> tuple[float, float]:
    """The smooth's deviance and its degrees of freedom."""
    from scipy.special import expit, rel_entr

    logit, _, leverage = _local(samples, samples["year"].to_numpy(float), share)
    n, y, p = samples["examined"].to_numpy(), samples["pregnant"].to_numpy(), expit(logit)
    p = p.clip(1e-12, 1 - 1e-12)
    deviance = 2 * (rel_entr(y, n * p) + rel_entr(n - y, n * (1 - p))).sum()
    return float(deviance), float((leverage * n * p * (1 - p)).sum())


def _by_aic(samples: pd.DataFrame) -> float:
    """The bandwidth with the lowest AIC, allowing for over-dispersion about the closest fit.

    The yearly rates really vary. Plain binomial AIC takes that for trend and chases it.
    """
    deviance, freedom = np.array([_deviance(samples, share) for share in BANDWIDTHS]).T
    dispersion = max(1.0, deviance[0] / max(len(samples) - freedom[0], 1))
    return float(BANDWIDTHS[np.argmin(deviance / dispersion + 2 * freedom)])


def smooth(
    stock: StockLike | None = None,
    bandwidths: Sequence[float] | None = None,
    *,
    overdispersed: bool = False,
) -> pd.DataFrame:
    """Smoothed pregnancy by year and age, with 95% limits, held level after the last sample.

    Parameters
    ----------
    stock : Stock, str or path, optional
        By default, the bundled stock.
    bandwidths : sequence of float, optional
        For each age, the share of its samples in a neighbourhood. By default, that with the lowest
        AIC.
    overdispersed : bool, default False
        Scale the variance by the deviance for each degree of freedom left, which brings the limits
        near those that DFO's program stores.

    Returns
    -------
    pandas.DataFrame
        `size` is the sample size whose binomial variance equals the smoother's.
    """
    from scipy.special import expit

    for share in () if bandwidths is None else bandwidths:
        limits.check_number("bandwidths", share, 0)
    stock = load_stock(stock)
    by_age = dict(list(stock.pregnancy.groupby("age")))
    ages = range(min(by_age, default=1), max(by_age, default=1) + 1)
    if thin := [age for age in ages if len(by_age.get(age, ())) < _FEWEST]:
        raise InputError(
            f"{stock.name}: the smoother needs {_FEWEST} sampled years at each age, and age "
            f"{thin[0]} has fewer. Add samples, or use the Bayesian model."
        )
    if bandwidths is not None and len(bandwidths) != len(ages):
        raise InputError(
            f"{stock.name}: there are {len(bandwidths)} bandwidths for {len(ages)} pregnancy ages. "
            "Give one for each, or use a preset that chooses them by AIC."
        )
    parts = []
    for index, (age, samples) in enumerate(by_age.items()):
        share = _by_aic(samples) if bandwidths is None else bandwidths[index]
        years = stock.years.clip(max=samples["year"].max()).astype(float)
        logit, se, _ = _local(samples, years, share)
        if overdispersed:
            deviance, freedom = _deviance(samples, share)
            se = se * np.sqrt(deviance / max(len(samples) - freedom, 1))
        rate, lower, upper = expit(logit + np.array([[0], [-1.96], [1.96]]) * se)
        sd = np.maximum((upper - lower) / (2 * 1.96), 1e-6)
        size = np.round(rate * (1 - rate) / sd**2).clip(1, samples["examined"].sum())
        curve = {"rate": rate, "lower": lower, "upper": upper, "sd": sd, "size": size}
        parts.append(pd.DataFrame({"year": stock.years, "age": age, **curve, "bandwidth": share}))
    return pd.concat(parts, ignore_index=True)
