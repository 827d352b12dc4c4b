"""Recomputes the published numbers. Their values and tolerances are in data/published.csv."""

import warnings
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from harpbayes import assessment
from harpbayes.base.errors import DataWarning, InputError
from harpbayes.base.files import bundled
from harpbayes.base.progress import say
from harpbayes.base.settings import suggest
from harpbayes.classic import cadigan, current, models_1977, refitting, sensitivities, warren_1997
from harpbayes.classic.ices_mode import ices
from harpbayes.evaluation import wade
from harpbayes.model.tables import wide
from harpbayes.stock import Stock, load_stock, named

type Found = dict[str, float]

SEED = 1


class _NotAtHand(Exception):
    pass


def _named(name: str, *, corrected: bool = True) -> Stock:
    try:
        folder = named.fetch(name)
    except InputError:
        raise _NotAtHand(f"{name} is not at hand: run 'harpbayes data fetch {name}'.") from None
    return load_stock(name if corrected else folder)


def _refit(stock: Stock, preset: str, **settings: Any) -> assessment.Fit:
    return refitting.refit(stock, preset, seed=SEED, progress=False, **settings)


def _cadigan() -> Found:
    found: Found = {}
    for number in (1, 2):
        folder = bundled("data", "cadigan-1993", f"example{number}")
        result = cadigan.sas(folder)
        errors = [
            np.abs(result.trajectory[column] / np.loadtxt(folder / file)[:, 1] - 1).max()
            for file, column in (("pup.dat", "pups"), ("pop.dat", "population"))
        ]
        se, names = (
            result.parameters()["sd"],
            ("m", "s", "correlation", "tables, largest relative error"),
        )
        values = (result.m, result.s, result.correlation, max(errors))
        found |= {
            f"example {number} {name}": value for name, value in zip(names, values, strict=True)
        }
    return found | {
        "example 2 SE of m": se[0],
        "example 2 SE of s": se[1],
        "example 2 weighted SS": result.weighted_ss,
        "example 2 best grid SS": result.grid["weighted_ss"][0],
    }


def _warren_inputs(recent: Stock) -> tuple[Stock, pd.DataFrame]:
    """The 1997 paper's data and pregnancy blocks, as nearly as they can be had.

    It prints no catches: to 1990 they are the 1993 paper's, and for 1991 to 1993 the hunts of
    `recent`, with the ages of 1986 to 1990. Nor does it print sample sizes, which are those of
    `recent` at an age one higher.
    """
    caught = wide(load_stock().table("catch_at_age"))
    mix = caught.loc[1986:, 1:].sum() / caught.loc[1986:, 1:].to_numpy().sum()
    hunted = recent.removals.query("source != 'bycatch'").groupby("year")[["pups", "older"]].sum()
    for year in (1991, 1992, 1993):
        caught.loc[year] = np.r_[hunted["pups"][year], hunted["older"][year] * mix]
    table = pd.read_csv(bundled("data", "warren-1997", "table2.csv"), comment="#")
    rates = [
        (year, int(age), row[age])
        for _, row in table.iterrows()
        for year in range(max(int(row["first_year"]), 1955), int(row["last_year"]) + 1)
        for age in table.columns[2:]
    ]
    tables = {
        "removals": pd.DataFrame(
            {"source": "all", "pups": caught[0], "older": caught.loc[:, 1:].sum(axis=1)}
        ),
        "catch_at_age": caught.stack().reset_index(name="catch"),
        "pregnancy": pd.DataFrame(rates, columns=["year", "age", "rate"]).assign(examined=0),
        "surveys": pd.read_csv(bundled("data", "warren-1997", "table1.csv"), comment="#"),
    }
    sampled = table[table["first_year"] != 1971].melt(["first_year", "last_year"], var_name="age")
    blocks = sampled.astype({"age": int}).groupby(["age", "value"], as_index=False)
    blocks = blocks.agg({"first_year": "min", "last_year": "max"})
    counts = recent.pregnancy
    blocks["examined"] = [
        counts["examined"][
            (counts["age"] == b.age + 1) & counts["year"].between(b.first_year, b.last_year)
        ].sum()
        for b in blocks.itertuples()
    ]
    return load_stock(tables, name="Warren et al. (1997)"), blocks.drop(columns="value")


def _warren() -> Found:
    stock, blocks = _warren_inputs(_named("nw-atlantic-2017"))
    result = warren_1997.warren(stock, blocks=blocks, replicates=2000, seed=SEED)
    last, sds = result.estimate.trajectory.iloc[-1], result.draws.groupby("method").std()
    return {
        "m": result.estimate.m,
        "s": result.estimate.s,
        "pups 1994": last["pups"],
        "total 1994": last["population"],
        "SD of s about the quadratic": result.shortcut["sd"],
        **{
            f"SD of {name}, {method}": sds[name][method]
            for method in sds.index
            for name in ("m", "s", "population")
        },
    }


def _stock_2010(recent: Stock) -> Stock:
    """The 2010 paper's span: from 1960, the surveys of 1978 to 2004, and pregnancy to 2001."""
    stock = recent.until(2008).since(1960).without_survey(1960).without_survey(2008)
    return stock.with_tables(
        {"pregnancy": stock.table("pregnancy").query("year <= 2001")}, "to 2001"
    )


def _hammill_2010() -> Found:
    stock, found = _stock_2010(_named("nw-atlantic-2017")), dict[str, float]()
    for resampling, words in (("normal", ""), ("none", ", surveys alone resampled")):
        fit = _refit(stock, "2010", replicates=1000, resampling=resampling)
        alpha, M = fit.values("alpha"), fit.values("M")
        found |= {
            f"M{words}": M.mean(),
            f"SD of M{words}": M.std(),
            f"correlation of alpha and M{words}": np.corrcoef(alpha, M)[0, 1],
        }
    return found


def _estimates_2014(fit: assessment.Fit) -> Found:
    means = fit.posterior[["M", "K", "population", "pups"]].mean(("chain", "draw"))
    return {
        "M": float(means["M"]),
        "K": float(means["K"]),
        "total 2012": float(means["population"].sel(year=2012)),
        "pups 2012": float(means["pups"].sel(year=2012)),
        "N_max": fit.reference_levels()["mean"][0],
    }


def _loop_2014() -> Found:
    return _estimates_2014(_refit(_named("nw-atlantic-2017").until(2013), "2014", replicates=500))


def _hammill_2014() -> Found:
    fit = assessment.fit(_named("nw-atlantic-2017").until(2013), seed=SEED, progress=False)
    if not fit.converged:
        return {}
    heavy = fit.project(1_100_000, "dfo-2014", years=5).draws.sel(year=2018)
    return _estimates_2014(fit) | {
        "mature pregnancy, last 10 years": float(fit.posterior["pregnancy"][..., -10:, -1].mean()),
        "total 2018 at 1.1 million a year": float(heavy["population"].mean()),
        "pups 2018 at 1.1 million a year": float(heavy["pups"].mean()),
        "TAC for 20 years": fit.tac("dfo-2014", years=20).catch,
        "probability above N70, 20 years at 300,000": fit.project(300_000, "dfo-2014", years=20)
        .probability()
        .value,
    }


def _dfo_r() -> Found:
    fit = _refit(_named("nw-atlantic-2017", corrected=False), "dfo-r")
    table = fit.parameters().set_index("parameter")
    return table["mean"].to_dict() | table["sd"].add_prefix("SD of ").to_dict()


def _sensitivity_1977() -> Found:
    result, other = sensitivities.sensitivity_1977(), models_1977.LettBenjaminsen()
    one = result.table1
    found = {
        "Table 1, Guelph pups": one["guelph"].sum(),
        "Table 1, Guelph, largest error at an age": (one["guelph"] - one["guelph_published"])
        .abs()
        .max(),
        "Table 1, Lett-Benjaminsen pregnancy rate": other.pregnancy(
            models_1977.starting_herd(25)
        ).item(),
        "Table 1, note b": other.OLD_SEALS * other.pups_by_age(pregnancy=0.9).sum(),
    }
    for name, table in (("Table 4", result.table4), ("Table 5", result.table5)):
        table = table[~table["column"].str.startswith("nodd")]
        cells, totals = (
            table[(table["parameter"] == "reference") == flag] for flag in (False, True)
        )
        found |= {
            f"{name}, signs that agree": (
                np.sign(cells["ours"]) == np.sign(cells["published"])
            ).sum(),
            f"{name}, largest difference in points": (cells["ours"] - cells["published"])
            .abs()
            .max(),
            f"{name}, largest relative difference": (cells["ours"] / cells["published"] - 1)
            .abs()
            .max(),
            f"{name}, total after 20 years": totals["ours"].iloc[0],
            f"{name}, total after 4 years": totals["ours"].iloc[2],
        }
    return found


def _ices(name: str) -> Found:
    table = ices(_named(name)).headline().set_index("quantity")
    return table["mode"].to_dict() | table["se"].add_prefix("SE of ").to_dict()


SOURCES: dict[str, Callable[[], Found]] = {
    "1977": _sensitivity_1977,
    "1993": _cadigan,
    "1997": _warren,
    "2010": _hammill_2010,
    "2014": _hammill_2014,
    "2014-loop": _loop_2014,
    "dfo-r": _dfo_r,
    "white-sea": lambda: _ices("white-sea"),
    "greenland-sea-hooded": lambda: _ices("greenland-sea-hooded"),
    "dfo-2023": lambda: current.dfo_2023(_named("nw-atlantic"), SEED),
    "dfo-2023-age-4": lambda: current.dfo_2023_from_age_4(_named("nw-atlantic"), SEED),
    "grey-shelf": lambda: current.last_total(_named("grey-shelf"), SEED),
    "grey-gulf": lambda: current.last_total(_named("grey-gulf"), SEED),
    "greenland-sea-harp": lambda: current.last_total(_named("greenland-sea-harp"), SEED),
    "pbr-trials": wade.results,
}


@cache
def _published() -> pd.DataFrame:
    table = pd.read_csv(
        bundled("data", "published.csv"), comment="#", dtype={"source": str, "tolerance": str}
    )
    return table.fillna({"note": "", "tolerance": ""})


def _verdict(published: float, ours: float, tolerance: str) -> str:
    if not tolerance:
        return "gap"
    allowed = float(tolerance.rstrip("%")) * (
        abs(published) / 100 if tolerance.endswith("%") else 1
    )
    return "pass" if abs(ours - published) <= allowed else "MISS"


def validate(sources: Sequence[str] | None = None, *, progress: bool = True) -> pd.DataFrame:
    """Published numbers beside ours, with a tolerance and a verdict.

    Parameters
    ----------
    sources : sequence of str, optional
        Such as "1993". By default, all.
    progress : bool, default True
        Whether to say what is being done.

    Returns
    -------
    pandas.DataFrame
        The verdict is "pass", "MISS", "skipped" where the data are not at hand, or "gap" for a
        number that cannot be reproduced from what was printed, for the reason in its note.
    """
    if unknown := [name for name in sources or () if name not in SOURCES]:
        raise InputError(f"There is no source '{unknown[0]}'. {suggest(unknown[0], SOURCES)}")
    parts = []
    for name in sources or SOURCES:
        say(f"Reproducing {name}", progress)
        rows = _published().query("source == @name").copy()
        try:
            with warnings.catch_warnings(action="ignore", category=DataWarning):
                found = SOURCES[name]()
        except _NotAtHand as absence:
            parts.append(rows.assign(ours=np.nan, verdict="skipped", note=str(absence)))
            continue
        rows["ours"] = [float(found.get(quantity, np.nan)) for quantity in rows["quantity"]]
        rows["verdict"] = [
            _verdict(row.published, row.ours, row.tolerance) for row in rows.itertuples()
        ]
        parts.append(rows)
    columns = ["source", "quantity", "published", "ours", "tolerance", "verdict", "note"]
    return pd.concat(parts, ignore_index=True)[columns]
