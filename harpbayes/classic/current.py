"""The current assessments' figures, for `validate`: DFO's 2023 model, and the smaller herds."""

import pandas as pd

from harpbayes import assessment
from harpbayes.model import load_model
from harpbayes.stock import Stock

_PERIODS = {"before 2000": [1951, 1999], "1969 to 1999": [1969, 1999], "after 2000": [2000, 2019]}
# The equilibrium is wanted here even where the advice would fall back on N_max.
_ALWAYS = {"widest_interval": 100, "least_seen": 0, "most_drift": 1}


def with_usual_ice(stock: Stock) -> Stock:
    """The anomalies of 0 that the fit takes before 1969, so that a period may hold those years."""
    ice = stock.table("ice_anomalies")
    early = pd.DataFrame({"year": range(stock.years[0], ice["year"].min())})
    usual = early.merge(ice[["area"]].drop_duplicates(), "cross").assign(anomaly=0.0)
    return stock.with_tables({"ice_anomalies": pd.concat([usual, ice], ignore_index=True)}, "")


def dfo_2023(stock: Stock, seed: int) -> dict[str, float]:
    fit = assessment.fit(with_usual_ice(stock), "dfo-2023", seed=seed, progress=False)
    if not fit.converged:
        return {}
    totals = fit.population().set_index("year")
    found = {
        "total 2019": totals["mean"][2019],
        "total 2019, lower limit": totals["lower"][2019],
        "total 2019, upper limit": totals["upper"][2019],
        "year of the peak": totals["mean"].idxmax(),
        "peak": totals["mean"].max(),
        "rerun of DFO's code, total 2019": totals["mean"][2019],
        "rerun of DFO's code, total 1997": totals["mean"][1997],
    }
    for name, period in _PERIODS.items():
        levels = fit.reference_levels("dfo-2025", equilibrium=_ALWAYS | {"period": period})
        found[f"equilibrium {name}"] = levels.set_index("level")["mean"]["equilibrium"]
    return found


def dfo_2023_from_age_4(stock: Stock, seed: int) -> dict[str, float]:
    model = load_model("dfo-2023").with_structure(age_samples_from=4)
    fit = assessment.fit(stock, model, seed=seed, progress=False)
    totals = fit.population().set_index("year")["mean"]
    rows = {f"rerun of DFO's code, total {year}": totals[year] for year in (1997, 2019)}
    return rows if fit.converged else {}


def last_total(stock: Stock, seed: int) -> dict[str, float]:
    """The stock's last total and pups, under its own default model."""
    fit = assessment.fit(stock, seed=seed, progress=False)
    year, last = fit.years[-1], {"total": fit.population(), "pups": fit.pups()}
    rows = {f"{name} {year}": table["mean"].iloc[-1] for name, table in last.items()}
    return rows if fit.converged else {}
