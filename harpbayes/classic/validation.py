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
from harpbayes.classic import cadigan, models_1977, refitting, sensitivities, warren_1997
from harpbayes.classic.ices_mode import ices
from harpbayes.evaluation import wade
from harpbayes.model import ModelLike, load_model
from harpbayes.model.tables import wide
from harpbayes.stock import Stock, load_stock, named

type Figures = dict[str, float]

SEED = 1
_PERIODS = {"before 2000": [1951, 1999], "1969 to 1999": [1969, 1999], "after 2000": [2000, 2019]}
# The equilibrium is wanted here even where the advice would fall back on N_max.
_ALWAYS = {"widest_interval": 100, "least_seen": 0, "most_drift": 1}


class _NotAtHand(Exception):
    pass


class _NotConverged(Exception):
    pass


def _named(name: str, *, corrected: bool = True) -> Stock:
    try:
        folder = named.fetch(name)
    except InputError:
        raise _NotAtHand(f"{name} is not at hand: run 'harpbayes data fetch {name}'.") from None
    return load_stock(name if corrected else folder)


def _fit(stock: Stock, model: ModelLike | None = None) -> assessment.Fit:
    fit = assessment.fit(stock, model, seed=SEED, progress=False)
    if not fit.converged:
        raise _NotConverged
    return fit


def _refit(stock: Stock, preset: str, **settings: Any) -> assessment.Fit:
    return refitting.refit(stock, preset, seed=SEED, progress=False, **settings)


def _cadigan() -> Figures:
    figures: Figures = {}
    for number in (1, 2):
        folder = bundled("data", "cadigan-1993", f"example{number}")
        result = cadigan.sas(folder)
        errors = [
            np.abs(result.trajectory[column] / np.loadtxt(folder / file)[:, 1] - 1).max()
            for file, column in (("pup.dat", "pups"), ("pop.dat", "population"))
        ]
        figures |= {
            f"example {number} m": result.m,
            f"example {number} s": result.s,
            f"example {number} correlation": result.correlation,
            f"example {number} tables, largest relative error": max(errors),
        }
    se = result.parameters()["sd"]
    return figures | {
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


def _warren() -> Figures:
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


def _hammill_2010() -> Figures:
    stock, figures = _stock_2010(_named("nw-atlantic-2017")), dict[str, float]()
    for resampling, words in (("normal", ""), ("none", ", surveys alone resampled")):
        fit = _refit(stock, "2010", replicates=1000, resampling=resampling)
        alpha, M = fit.values("alpha"), fit.values("M")
        figures |= {
            f"M{words}": M.mean(),
            f"SD of M{words}": M.std(),
            f"correlation of alpha and M{words}": np.corrcoef(alpha, M)[0, 1],
        }
    return figures


def _estimates_2014(fit: assessment.Fit) -> Figures:
    means = fit.posterior[["M", "K", "population", "pups"]].mean(("chain", "draw"))
    return {
        "M": float(means["M"]),
        "K": float(means["K"]),
        "total 2012": float(means["population"].sel(year=2012)),
        "pups 2012": float(means["pups"].sel(year=2012)),
        "N_max": fit.reference_levels()["mean"][0],
    }


def _loop_2014() -> Figures:
    return _estimates_2014(_refit(_named("nw-atlantic-2017").until(2013), "2014", replicates=500))


def _hammill_2014() -> Figures:
    fit = _fit(_named("nw-atlantic-2017").until(2013))
    heavy = fit.project(1_100_000, "dfo-2014", years=5).draws.sel(year=2018)
    moderate = fit.project(300_000, "dfo-2014", years=20)
    return _estimates_2014(fit) | {
        "mature pregnancy, last 10 years": float(fit.posterior["pregnancy"][..., -10:, -1].mean()),
        "total 2018 at 1.1 million a year": float(heavy["population"].mean()),
        "pups 2018 at 1.1 million a year": float(heavy["pups"].mean()),
        "TAC for 20 years": fit.tac("dfo-2014", years=20).catch,
        "probability above N70, 20 years at 300,000": moderate.probability().value,
    }


def _dfo_r() -> Figures:
    fit = _refit(_named("nw-atlantic-2017", corrected=False), "dfo-r")
    table = fit.parameters().set_index("parameter")
    return table["mean"].to_dict() | table["sd"].add_prefix("SD of ").to_dict()


def _sensitivity_1977() -> Figures:
    result, other = sensitivities.sensitivity_1977(), models_1977.LettBenjaminsen()
    guelph, published = result.table1["guelph"], result.table1["guelph_published"]
    herd = models_1977.starting_herd(25)
    figures = {
        "Table 1, Guelph pups": guelph.sum(),
        "Table 1, Guelph, largest error at an age": (guelph - published).abs().max(),
        "Table 1, Lett-Benjaminsen pregnancy rate": other.pregnancy(herd).item(),
        "Table 1, note b": other.OLD_SEALS * other.pups_by_age(pregnancy=0.9).sum(),
    }
    for name, table in (("Table 4", result.table4), ("Table 5", result.table5)):
        table = table[~table["column"].str.startswith("nodd")]
        is_total = table["parameter"] == "reference"
        totals, cells = table[is_total], table[~is_total]
        ours, published = cells["ours"], cells["published"]
        figures |= {
            f"{name}, signs that agree": (np.sign(ours) == np.sign(published)).sum(),
            f"{name}, largest difference in points": (ours - published).abs().max(),
            f"{name}, largest relative difference": (ours / published - 1).abs().max(),
            f"{name}, total after 20 years": totals["ours"].iloc[0],
            f"{name}, total after 4 years": totals["ours"].iloc[2],
        }
    return figures


def _ices(name: str) -> Figures:
    table = ices(_named(name)).headline().set_index("quantity")
    return table["mode"].to_dict() | table["se"].add_prefix("SE of ").to_dict()


def _with_usual_ice(stock: Stock) -> Stock:
    """The anomalies of 0 that the fit takes before 1969, so that a period may hold those years."""
    ice = stock.table("ice_anomalies")
    early = pd.DataFrame({"year": range(stock.years[0], ice["year"].min())})
    usual = early.merge(ice[["area"]].drop_duplicates(), "cross").assign(anomaly=0.0)
    return stock.with_tables({"ice_anomalies": pd.concat([usual, ice], ignore_index=True)}, "")


def _dfo_2023() -> Figures:
    fit = _fit(_with_usual_ice(_named("nw-atlantic")), "dfo-2023")
    totals = fit.population().set_index("year")
    figures = _beside_rerun(fit) | {
        "total 2019": totals["mean"][2019],
        "total 2019, lower limit": totals["lower"][2019],
        "total 2019, upper limit": totals["upper"][2019],
        "year of the peak": totals["mean"].idxmax(),
        "peak": totals["mean"].max(),
    }
    for name, period in _PERIODS.items():
        levels = fit.reference_levels("dfo-2025", equilibrium=_ALWAYS | {"period": period})
        figures[f"equilibrium {name}"] = levels.set_index("level")["mean"]["equilibrium"]
    return figures


def _dfo_2023_from_age_4() -> Figures:
    model = load_model("dfo-2023").with_structure(age_samples_from=4)
    return _beside_rerun(_fit(_named("nw-atlantic"), model))


def _beside_rerun(fit: assessment.Fit) -> Figures:
    totals = fit.population().set_index("year")["mean"]
    return {f"rerun of DFO's code, total {year}": totals[year] for year in (1997, 2019)}


def _last_total(name: str) -> Figures:
    """The stock's last total and pups, under its own default model."""
    fit = _fit(_named(name))
    year, last = fit.years[-1], {"total": fit.population(), "pups": fit.pups()}
    return {f"{what} {year}": table["mean"].iloc[-1] for what, table in last.items()}


SOURCES: dict[str, Callable[[], Figures]] = {
    "1977": _sensitivity_1977,
    "1993": _cadigan,
    "1997": _warren,
    "2010": _hammill_2010,
    "2014": _hammill_2014,
    "2014-loop": _loop_2014,
    "dfo-r": _dfo_r,
    "white-sea": lambda: _ices("white-sea"),
    "greenland-sea-hooded": lambda: _ices("greenland-sea-hooded"),
    "dfo-2023": _dfo_2023,
    "dfo-2023-age-4": _dfo_2023_from_age_4,
    "grey-shelf": lambda: _last_total("grey-shelf"),
    "grey-gulf": lambda: _last_total("grey-gulf"),
    "greenland-sea-harp": lambda: _last_total("greenland-sea-harp"),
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
    unit = abs(published) / 100 if tolerance.endswith("%") else 1
    allowed = float(tolerance.rstrip("%")) * unit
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
                figures = SOURCES[name]()
        except _NotConverged:
            figures = {}
        except _NotAtHand as absence:
            parts.append(rows.assign(ours=np.nan, verdict="skipped", note=str(absence)))
            continue
        rows["ours"] = [float(figures.get(quantity, np.nan)) for quantity in rows["quantity"]]
        rows["verdict"] = [
            _verdict(row.published, row.ours, row.tolerance) for row in rows.itertuples()
        ]
        parts.append(rows)
    columns = ["source", "quantity", "published", "ours", "tolerance", "verdict", "note"]
    return pd.concat(parts, ignore_index=True)[columns]
