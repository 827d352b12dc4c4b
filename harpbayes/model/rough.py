"""A herd's order of magnitude from its own counts, for priors that need no editing."""

from collections.abc import Mapping

import pandas as pd

from harpbayes.base.errors import InputError
from harpbayes.model.prior import Prior
from harpbayes.presentation import display
from harpbayes.stock import Stock

# Seal herds hold about four or five seals for each pup born, and a count sees about two in three.
_SEALS_A_PUP, _USUAL_SEEN_SHARE = 4.5, 0.65
# A herd that bore a year's kill, and lived on, was at least this many times as large.
_SEALS_A_KILL = 5
FROM_COUNTS = "Set from the stock's own counts"


def _seen(stock: Stock, name: str) -> pd.Series:
    """By year. An estimate of zero says only that there were fewer than about its SE."""
    table = (
        stock.table(name, every_year=True)
        .set_index("year")
        .loc[stock.years[0] : stock.years[-1] + 1]
    )
    return table.iloc[:, 0].where(table.iloc[:, 0] > 0, table["se"])


def sizes(stock: Stock, seen_share: Prior | None = None) -> dict[str, float]:
    """The rough "starting herd" and "largest herd"."""
    share = _USUAL_SEEN_SHARE
    if seen_share is not None:
        share = seen_share.value or seen_share.distribution((0, 2)).median()
    herds = pd.concat(
        [
            _seen(stock, "surveys") * _SEALS_A_PUP,
            _seen(stock, "counts") / share,
        ]
    ).sort_index(kind="stable")
    if herds.empty:
        raise InputError(
            f"{stock.name}: with no pup survey or count, nothing gives the herd's rough size. Give "
            "N_start and K priors in seals, without times."
        )
    early = stock.removals[stock.removals["year"] <= herds.index[0]]
    kill = early.groupby("year")[["killed_pups", "killed_older"]].sum().sum(axis=1).max()
    start = max(float(herds.iloc[0]), _SEALS_A_KILL * float(kill))
    return {"starting herd": start, "largest herd": max(start, float(herds.max()))}


def scaled_priors(stock: Stock, priors: Mapping[str, Prior]) -> dict[str, Prior]:
    """Those of the priors that are multiples of a rough size, in seals."""
    scaled = {}
    for name, prior in priors.items():
        if prior.times is not None:
            size = float(f"{sizes(stock, priors.get('seen_share'))[prior.times]:.2g}")
            how = f"{FROM_COUNTS}, by which its {prior.times} is roughly"
            scaled[name] = prior.replace(
                median=prior.arguments["median"] * size,
                times=None,
                source=f"{how} {display.number(size)}. {prior.source}".strip(),
            )
    return scaled
