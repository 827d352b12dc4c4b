"""Measures what docs/performance.md states. Run it on an otherwise idle machine.

Name the parts to run, or none for all of them. It needs nw-atlantic-2017.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import timeit
import tracemalloc
import warnings

import numpy as np
import pandas as pd

import harpbayes as hb
from harpbayes.inference.geometry import Geometry
from harpbayes.inference.graphs import Derived, Layout
from harpbayes.inference.tuning import Tuning
from harpbayes.model.build import build
from harpbayes.model.inputs import Inputs


def dfo(until=2013):
    return hb.load_stock("nw-atlantic-2017").until(until)


def mixing(fit):
    table = fit.convergence.table.set_index("quantity")
    main = table.index.isin(["alpha", "M", "K"]) | table.index.str.startswith("population")
    ess, seconds = table["ess_bulk"][main].min(), fit.run["seconds"]
    return {
        "divergences": fit.convergence.divergences,
        "retries": sum(note.startswith("Sampled again") for note in fit.run["notes"]),
        "max_rhat": table["r_hat"].max(),
        "min_ess": ess,
        "seconds": seconds,
        "ess_a_second": ess / seconds,
    }


def seeds():
    """The defaults on ten seeds."""
    cases = {
        "to 2013": (dfo(), None),
        "to 2017": (dfo(2017), None),
        "bundled": (None, None),
        "exponential": (dfo(), "exponential"),
    }
    runs = pd.DataFrame(
        {"case": name, **mixing(hb.fit(*case, seed=seed, progress=False))}
        for name, case in cases.items()
        for seed in range(1, 11)
    )
    worst = {"divergences": "sum", "retries": "sum", "max_rhat": "max", "min_ess": "min"}
    return runs.groupby("case", sort=False).agg(
        worst | {"seconds": "median", "ess_a_second": ["median", "min"]}
    )


def state_space():
    """The state-space model with the defaults."""
    return pd.Series(mixing(hb.fit("nw-atlantic-2019", "state-space", seed=1, progress=False)))


def engines():
    """The same short run on each engine."""
    runs = {
        engine: mixing(hb.fit(dfo(), engine=engine, seed=1, draws=250, retry=False, progress=False))
        for engine in ("kernel", "scan")
    }
    table = pd.DataFrame(runs).T
    return table.assign(times_the_kernel=table["seconds"] / table["seconds"]["kernel"])


def command():
    """A whole assess, with empty caches of compiled code and then again."""
    rows = {}
    with tempfile.TemporaryDirectory() as scratch:
        caches = {
            "PYTENSOR_FLAGS": f"base_compiledir={scratch}/a",
            "NUMBA_CACHE_DIR": f"{scratch}/b",
        }
        words = (
            "-m harpbayes assess nw-atlantic-2017 --until 2013 --plans dfo-2014 --seed 1 --quiet"
        )
        for name in ("first", "warm"):
            began = time.perf_counter()
            process = subprocess.Popen(
                [sys.executable, *words.split(), "--out", f"{scratch}/out"],
                env=os.environ | caches,
                stdout=subprocess.DEVNULL,
            )
            _, status, usage = os.wait4(process.pid, 0)
            rows[name] = {
                "status": status,
                "seconds": time.perf_counter() - began,
                "GB": usage.ru_maxrss / 1e6,
            }
    return pd.DataFrame(rows).T


def best(call, repeat=5):
    return min(timeit.repeat(call, number=1, repeat=repeat))


def pace():
    """Nanoseconds for a turn of a plain Python loop, as a shared machine's speed drifts."""
    return 100 * timeit.timeit(lambda: sum(i * i for i in range(10**7)), number=1)


def advice():
    """4,000 projections over 15 years, and a TAC search."""
    fit = hb.fit(dfo(), seed=1, progress=False)
    calls = {
        "projection": lambda: fit.project(300_000, "dfo-2014"),
        "TAC": lambda: fit.tac("dfo-2014"),
    }
    return pd.Series({name: best(call) for name, call in calls.items()}, name="seconds")


def steady(years):
    """A made-up stock near its carrying capacity, with data at the same rate in all its years."""
    span = 1300 + np.arange(years)
    ages = pd.DataFrame({"age": range(4, 9), "examined": 40, "pregnant": [1, 6, 14, 20, 22]})
    tables = {
        "removals": pd.DataFrame({"year": span, "source": "all", "pups": 1e5, "older": 3e4}),
        "surveys": pd.DataFrame({"year": span[4::5], "pups": 1.1e6, "se": 2e5}),
        "pregnancy": pd.DataFrame({"year": span}).merge(ages, "cross"),
    }
    return hb.load_stock(tables)


def gradient_cost(years, oldest):
    inputs = Inputs(steady(years), hb.load_model().with_structure(oldest_age=oldest))
    layout = Layout(build(inputs))
    geometry = Geometry(layout, inputs, "kernel", keep=True)
    spread = Tuning(geometry, Derived(layout, "kernel", keep=True), inputs).run()
    points = np.random.default_rng(0).normal(size=(500, layout.size)) @ spread.T
    seconds = best(lambda: geometry.function.rows(points, layout.size)) / len(points)
    return seconds, sum(array.nbytes for array in geometry.function._data)


def projection_cost(fit, years):
    seconds = best(lambda: fit.project(1e5, years=years), 3)
    tracemalloc.start()
    fit.project(1e5, years=years)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak


def scaling():
    """Time and memory at ten times the size, as multiples of those at the usual size."""

    def fitted(oldest):
        model = hb.load_model().with_structure(oldest_age=oldest)
        return hb.fit(steady(12), model, seed=1, retry=False, progress=False)

    fit = fitted(25)
    many = hb.Fit(
        fit.tree.drop_nodes(["prior", "prior_predictive"]).isel(draw=np.tile(np.arange(1000), 10))
    )
    gradient, projection = gradient_cost(60, 25), projection_cost(fit, 15)
    ratios = {
        "gradient, years": np.divide(gradient_cost(600, 25), gradient),
        "gradient, ages": np.divide(gradient_cost(60, 259), gradient),
        "projection, years": np.divide(projection_cost(fit, 150), projection),
        "projection, ages": np.divide(projection_cost(fitted(259), 15), projection),
        "projection, draws": np.divide(projection_cost(many, 15), projection),
    }
    return pd.DataFrame(ratios, ["time", "memory"]).T


def refits():
    """4,000 replicates of DFO's R loop."""
    fit = hb.classic.refit(dfo(2017), "dfo-r", seed=1, progress=False)
    return pd.Series({key: fit.run[key] for key in ("replicates", "failed", "seconds")})


if __name__ == "__main__":
    every = (command, advice, refits, engines, scaling, seeds, state_space)
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", choices=parts)
    warnings.simplefilter("ignore")
    for name in parser.parse_args().parts or parts:
        before, table = pace(), parts[name]().round(3).to_string()
        print(f"\n{name}: {parts[name].__doc__}\n{table}")
        print(f"Yardstick: {before:.0f} ns before, {pace():.0f} ns after.", flush=True)
