"""Whether a set of chains can be trusted."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

MAX_RHAT = 1.01
MIN_ESS = 400
# With fewer draws than this, no setting can reach that ESS.
MIN_DRAWS = 2 * MIN_ESS
MAX_DIVERGENT_SHARE = 0.001
MIN_BFMI = 0.3


@dataclass(frozen=True)
class Convergence:
    """`table` has a row for each element of each free variable, and for each year's total."""

    table: pd.DataFrame
    divergences: int
    draws: int
    bfmi: float

    @property
    def numbers(self) -> dict[str, Any]:
        return {
            "divergences": self.divergences,
            "max_rhat": float(self.table["r_hat"].max(skipna=False)),
            "min_ess_bulk": float(self.table["ess_bulk"].min(skipna=False)),
            "min_ess_tail": float(self.table["ess_tail"].min(skipna=False)),
        }

    @property
    def failures(self) -> list[str]:
        found, numbers = [], self.numbers
        if self.divergences >= MAX_DIVERGENT_SHARE * self.draws:
            found.append(f"{self.divergences} of {self.draws:,} draws diverged")
        if not numbers["max_rhat"] <= MAX_RHAT:
            found.append(f"R-hat reaches {numbers['max_rhat']:.3f} (at most {MAX_RHAT} passes)")
        if not numbers["min_ess_bulk"] >= MIN_ESS:
            found.append(f"bulk ESS falls to {numbers['min_ess_bulk']:.0f} ({MIN_ESS} passes)")
        return found


def measure(
    posterior: xr.Dataset, names: list[str], diverging: np.ndarray, energies: np.ndarray
) -> Convergence:
    from arviz_stats.base import array_stats

    labels, columns = [], []
    for name in [*names, "population"]:
        draws = posterior[name]
        where = [draws[dim].values for dim in draws.dims[2:]]
        for index in np.ndindex(draws.shape[2:]):
            inside = ", ".join(str(values[i]) for values, i in zip(where, index, strict=True))
            labels.append(f"{name}[{inside}]" if index else name)
        columns.append(draws.values.reshape(*draws.shape[:2], -1))
    chains = np.ascontiguousarray(np.concatenate(columns, axis=2).transpose(2, 0, 1))
    # A year's total is constant when all that leads to it is fixed, and then has nothing to mix.
    varies = (np.ptp(chains, axis=(1, 2)) > 0) | ~np.char.startswith(labels, "population")
    chains = chains[varies]
    with np.errstate(all="ignore"):
        table = pd.DataFrame(
            {
                "quantity": np.array(labels)[varies],
                "r_hat": array_stats.rhat(chains),
                "ess_bulk": array_stats.ess(chains),
                "ess_tail": array_stats.ess(chains, method="tail", prob=(0.05, 0.95)),
            }
        )
        bfmi = float(np.min(array_stats.bfmi(energies)))
    return Convergence(table, int(diverging.sum()), diverging.size, bfmi)
