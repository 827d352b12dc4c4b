"""Mixing and calibration on the 200 stocks that the first release's calibration made.

They come from that release's simulator, so their truths owe nothing to this release's code.
"""

import argparse
import json
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import released
from scipy import stats

import harpbayes as hb

# The settings of `harpbayes calibrate`.
SHORT = {"chains": 2, "draws": 500, "max_depth": 7, "retry": False, "cores": 1, "progress": False}
MAKE = """
import json, numpy as np, harpbayes as hb
design, made = hb.load_stock("nw-atlantic-2017").until(2013), []
for seed in np.random.default_rng(1).integers(2**62, size=200).tolist():
    one = hb.simulate(design, seed=seed)
    truth = one.parameters | {name: float(one.truth[name][-1]) for name in ("population", "pups")}
    made.append({"stock": one.stock.to_dict(), "truth": truth, "seed": seed // 2 + 1})
json.dump(made, open(sys.argv[1], "w"))
"""


def refit(stock, truth, seed):
    with warnings.catch_warnings(action="ignore"):
        fit = hb.fit(hb.Stock.from_dict(stock), seed=seed, **SHORT)
    health = fit.convergence
    draws = {name: fit.values(name) for name in fit.estimated}
    draws |= {name: fit.values(name)[:, -1] for name in ("population", "pups")}
    return {
        "ranks": {name: float((values < truth[name]).mean()) for name, values in draws.items()},
        "poor": bool(health.numbers["max_rhat"] > 1.05 or health.divergences >= health.draws / 100),
        "sigma": truth["sigma"],
    }


def summarise(found):
    table = pd.DataFrame(found)
    ranks = pd.DataFrame(table["ranks"].tolist())
    print(f"{table['poor'].sum()} of {len(table)} mixed poorly.")
    print(f"Their sigmas: {table.query('poor')['sigma'].round(2).tolist()}")
    rows = {f"{share:.0%}": (np.abs(ranks - 0.5) <= share / 2).mean() for share in (0.5, 0.8, 0.95)}
    rows["p"] = ranks.apply(lambda column: stats.kstest(column, "uniform").pvalue)
    print(pd.DataFrame(rows).T.round(3).to_string())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", default="out/mixing", type=Path, help="kept, to resume")
    arguments = parser.parse_args()
    stocks = arguments.out / "stocks.json"
    if not stocks.exists():
        arguments.out.mkdir(parents=True, exist_ok=True)
        script = released.preamble() + MAKE
        subprocess.run([sys.executable, "-W", "ignore", "-c", script, stocks], check=True)
    study = hb.checks.Study(folder=arguments.out / "fits")
    summarise(study.map("Stocks", refit, json.loads(stocks.read_text())[::-1]))
