"""Times each shipped model's default fit, side by side with another version of the package.

Machines differ threefold, so trust the ratio. The exit status is 1 if any is over the limit.
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import released

MOST_RATIO = 1.1
# Each model's stock, and the last year that it is given.
STOCKS = {
    "density-dependent": ("nw-atlantic-2017", 2013),
    "exponential": ("nw-atlantic-2017", 2008),
    "cadigan-shelton": ("nw-atlantic-1990", 1990),
    "ices": ("greenland-sea-hooded", 2019),
    "generic": ("grey-shelf", 2016),
    "state-space": ("nw-atlantic", 2019),
    "dfo-2023": ("nw-atlantic", 2019),
}
FIT = """
import json, time, harpbayes as hb
model, name, year, seeds = json.loads(sys.argv[1])
stock, quiet = hb.load_stock(name), {"cores": 1, "progress": False}
# This compiles what the cache lacks. Its stock differs, so the timed fit reuses nothing else.
hb.fit(stock.until(year - 1), model, seed=0, chains=2, draws=10, tune=10, max_depth=2, **quiet)
for seed in range(1, seeds + 1):
    began = time.process_time()
    fit = hb.fit(stock.until(year), model, seed=seed, **quiet)
    seconds, health = time.process_time() - began, fit.convergence.numbers
    retries = sum("Sampled again" in note for note in fit.run["notes"])
    steps = int(fit.tree["sample_stats"]["n_steps"].sum())
    print(json.dumps({"seconds": seconds, "gradients": steps, "retries": retries, **health}))
"""


def fitted(version, model, seeds):
    """Processor seconds and convergence, as means over the seeds."""
    script, job = released.preamble(version) + FIT, json.dumps([model, *STOCKS[model], seeds])
    lines = subprocess.check_output([sys.executable, "-W", "ignore", "-c", script, job], text=True)
    return pd.DataFrame(map(json.loads, lines.splitlines())).mean()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", help="a commit, or the folder of a checkout")
    parser.add_argument("models", nargs="*", choices=STOCKS, help="by default, all")
    parser.add_argument("--seeds", type=int, default=1)
    arguments = parser.parse_args()
    versions, ratios = {"other": arguments.other, "this": Path(__file__).parents[1]}, []
    for model in arguments.models or STOCKS:
        both = pd.DataFrame({k: fitted(v, model, arguments.seeds) for k, v in versions.items()})
        ratios.append(both["this"]["seconds"] / both["other"]["seconds"])
        print(f"\n{model}: {ratios[-1]:.2f} of the time\n{both.T.round(3).to_string()}", flush=True)
    return int(max(ratios) > MOST_RATIO)


if __name__ == "__main__":
    sys.exit(main())
