"""Each hunt's future: as the plans state it, and otherwise as in the stock's recent years."""

import difflib
from dataclasses import dataclass

import numpy as np

from harpbayes.base.errors import InputError
from harpbayes.plans.assumptions import Assumptions, Hunt
from harpbayes.presentation import display
from harpbayes.stock import Stock


@dataclass(frozen=True)
class FutureHunt:
    """A hunt's landed catch is uniform between two `catches`, or one of them if `resampled`."""

    source: str
    catches: tuple[float, ...]
    resampled: bool
    pup_share: float
    reported: tuple[float, float]
    origin: str
    # False for a hunt that has never caught a seal, unless the plans state its pup share.
    mix_known: bool = True
    # The stock's later rows of reported shares: from a year on, of pups and of older seals.
    changes: tuple[tuple[int, float, float], ...] = ()

    def reported_in(self, years: np.ndarray) -> np.ndarray:
        """[year, pups or older]."""
        shares = np.array([self.reported, *(row[1:] for row in self.changes)])
        return shares[np.searchsorted([row[0] for row in self.changes], years, side="right")]

    @property
    def mean(self) -> float:
        return float(np.mean(self.catches))

    def draw(self, uniform: np.ndarray) -> np.ndarray:
        if self.resampled:
            return np.array(self.catches)[(uniform * len(self.catches)).astype(int)]
        return self.catches[0] + uniform * (self.catches[-1] - self.catches[0])

    def describe(self) -> str:
        return (
            f"{self.pup_share:.1%} pups; {self.reported[0]:.0%} of pups and {self.reported[1]:.0%} "
            "of older seals killed are reported"
        ) + "".join(
            f"; from {year}, {pups:.0%} and {older:.0%}" for year, pups, older in self.changes
        )

    def describe_catch(self) -> str:
        low, high = min(self.catches), max(self.catches)
        if low == high:
            return f"{low:,.0f} a year"
        how = "a recent year's catch" if self.resampled else "uniform"
        return f"{low:,.0f} to {high:,.0f} a year ({how})"


def _future_hunt(source: str, stated: Hunt, stock: Stock, recent_years: int) -> FutureHunt:
    rows = stock.removals.query("source == @source")
    later = stock.table("reporting").query("source == @source and from_year > @stock.years[-1]")
    recent = rows.tail(recent_years)
    defaults: dict[str, float] = {}
    landed = 0.0
    if len(rows):
        # A hunt that has been closed keeps the age mix that it last had.
        mix = rows[rows["pups"] + rows["older"] > 0].tail(recent_years)
        mix = recent if recent[["pups", "older"]].to_numpy().any() else mix
        landed = mix[["pups", "older"]].to_numpy().sum()
        defaults = {"pup_share": mix["pups"].sum() / landed if landed else 0.0}
        defaults |= rows.iloc[-1][["reported_pups", "reported_older"]].to_dict()
    keys = defaults | stated.to_dict()
    taken = [key for key in Hunt.model_fields if getattr(stated, key) is None]
    origin = "plans file"
    if taken:
        origin = f"the stock, {display.years(recent['year'])}"
        origin += (
            "" if len(taken) == len(Hunt.model_fields) else f" ({', '.join(taken)}); plans file"
        )
    mix_known = bool(landed) or stated.pup_share is not None
    if not mix_known:
        origin = f"no catch on record, so 0% pups is a fallback; otherwise {origin}"
    overruled = {n: share for n in ("pups", "older") if (share := getattr(stated, f"reported_{n}"))}
    if overruled and len(later):
        origin += (
            f"; the plans' reported shares replace the stock's from {later['from_year'].min()}"
        )
    changes = later.assign(**overruled)[["from_year", "pups", "older"]]
    return FutureHunt(
        source,
        stated.catch or tuple(recent["pups"] + recent["older"]),
        stated.catch is None,
        float(keys["pup_share"]),
        (float(keys["reported_pups"]), float(keys["reported_older"])),
        origin,
        mix_known,
        () if len(overruled) == 2 else tuple(changes.itertuples(index=False, name=None)),
    )


def future_hunts(stock: Stock, assumptions: Assumptions) -> tuple[FutureHunt, list[FutureHunt]]:
    """The hunt under quota, and all others."""
    quota = stock.quota_source
    stated = {name.casefold(): hunt for name, hunt in assumptions.other.items()}
    for name, hunt in stated.items():
        unstated = [source for source in stock.sources if source not in (*stated, quota)]
        if name == quota:
            raise InputError(
                f"assumptions.other.{name}: this is the hunt under quota, whose catch the plans "
                "set. Put its pup_share and reported shares directly under [assumptions]."
            )
        if name in stock.sources:
            continue
        if near := difflib.get_close_matches(name, unstated, n=1, cutoff=0.7):
            raise InputError(
                f"assumptions.other.{name}: the stock calls this '{near[0]}', and the two would "
                "both be counted. Use the stock's name."
            )
        if len(hunt.to_dict()) < len(Hunt.model_fields):
            raise InputError(
                f"assumptions.other.{name}: the stock has no such source "
                f"({', '.join(stock.sources)}"
                f"). Use one of those, or give all of {', '.join(Hunt.model_fields)}."
            )
    shares = {key: getattr(assumptions, key) for key in Hunt.model_fields if key != "catch"}
    stated[quota] = Hunt(catch=0, **shares)
    hunts = {
        name: _future_hunt(name, stated.get(name, Hunt()), stock, assumptions.recent_years)
        for name in sorted({*stock.sources, *stated})
    }
    return hunts.pop(quota), list(hunts.values())
