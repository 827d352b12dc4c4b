"""Times this release against the first, for docs/performance.md. Run it on an idle machine.

Name the parts to run, or none for all of them. It needs the three nw-atlantic stocks.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import pandas as pd
import released

import harpbayes as hb

TO_2013 = "assess nw-atlantic-2017 --until 2013 --plans dfo-2014"
STATE_SPACE = "assess nw-atlantic-2019 --model state-space"
# Notes when the fit's four chains start. Pilot runs and quick refits have fewer.
STOPWATCH = """
import nutpie, os, sys, time
sample = nutpie.sample
def timed(*arguments, **settings):
    if settings.get("chains") == 4 and not os.path.exists("first-draw"):
        open("first-draw", "w").write(str(time.time()))
    return sample(*arguments, **settings)
nutpie.sample = timed
"""
COMMAND = "from harpbayes.cli import main; main()"
EXTENDED = """
import harpbayes as hb, pymc as pm
stock = hb.load_stock("nw-atlantic-2017").until(2013)
with hb.build_model(stock) as model:
    pm.Normal("count", model["population"][-1], 4e5, observed=7e6)
hb.fit(stock, pymc_model=model if {} else None, seed=1, draws=10, tune=10, progress=False)
"""


class Release:
    """One release, with caches of compiled code that begin empty."""

    def __init__(self, first, scratch):
        self.preamble = released.preamble() if first else ""
        self.folder = Path(tempfile.mkdtemp(dir=scratch))
        self.caches = {
            "PYTENSOR_FLAGS": f"base_compiledir={self.folder / 'pytensor'}",
            "NUMBA_CACHE_DIR": str(self.folder / "numba"),
        }

    def python(self, code, *words, stopwatch=False):
        mark = self.folder / "first-draw"
        mark.unlink(missing_ok=True)
        script = "\n".join([self.preamble, STOPWATCH if stopwatch else "", code])
        began = time.time()
        process = subprocess.Popen(
            [sys.executable, "-W", "ignore", "-c", script, *words],
            cwd=self.folder,
            env=os.environ | self.caches,
            stdout=subprocess.DEVNULL,
        )
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise SystemExit(f"{words} failed.")
        found = {"seconds": time.time() - began, "GB": usage.ru_maxrss / 1e6}
        return found | ({"first draw": float(mark.read_text()) - began} if stopwatch else {})

    def run(self, line, *, stopwatch=False):
        """A command's cost, and that of the fit which it wrote."""
        words = [*line.split(), "--seed", "1", "--quiet", "--out", "out"]
        found = self.python(COMMAND, *words, stopwatch=stopwatch)
        path = self.folder / "out" / "fit.nc"
        fit, found["MB"] = hb.load_fit(path), path.stat().st_size / 1e6
        path.unlink()
        if not isinstance(fit, hb.Ensemble):
            found |= {
                "sampling": fit.run["seconds"],
                "ESS": fit.convergence.numbers["min_ess_bulk"],
            }
        return pd.Series(found)


def beside(rows):
    table = pd.DataFrame(rows, ["first release", "now"]).T
    return table.assign(ratio=table["now"] / table["first release"])


def default_model(scratch):
    """A whole assess of DFO's data to 2013, with empty caches and then warm."""
    both = [Release(first, scratch) for first in (True, False)]
    cold, warm = ([each.run(TO_2013) for each in both] for _ in range(2))
    rows = {"seconds, empty caches": [each["seconds"] for each in cold]}
    rows |= {f"{name}, warm": [each[name] for each in warm] for name in warm[0].index}
    starts = [
        both[1].python(EXTENDED.format(extended), stopwatch=True)["first draw"]
        for extended in (True, True, False)
    ]
    print(f"To the first draw: {starts[1]:.1f} s extended in Python, {starts[2]:.1f} s as shipped.")
    return beside(rows)


def large_models(scratch):
    """The state-space model; then dfo-2023 and the ensemble, against the first release's of it."""
    both = [Release(first, scratch) for first in (True, False)]
    cold = [each.run(f"{STATE_SPACE} --draws 10 --tune 10", stopwatch=True) for each in both]
    warm = [each.run(STATE_SPACE) for each in both]
    rows = {"seconds to the first draw, empty caches": [each["first draw"] for each in cold]}
    rows |= {f"{name}, warm": [each[name] for each in warm] for name in warm[0].index}
    rows["ESS a second"] = [each["ESS"] / each["sampling"] for each in warm]
    dfo = both[1].run("fit nw-atlantic --model dfo-2023")
    rows |= {f"dfo-2023, {name}": [warm[0][name], dfo[name]] for name in ("sampling", "GB")}
    whole = both[1].run("assess nw-atlantic")
    rows |= {f"nw-atlantic, {name}": [warm[0][name], whole[name]] for name in ("seconds", "GB")}
    return beside(rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (default_model, large_models)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", choices=parts)
    warnings.simplefilter("ignore")
    for name in parser.parse_args().parts or parts:
        with tempfile.TemporaryDirectory() as folder:
            table = parts[name](folder)
        print(f"\n{parts[name].__doc__}\n{table.round(2).to_string()}", flush=True)
