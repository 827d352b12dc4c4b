"""Measures what docs/evaluate.md states. Run it on an otherwise idle machine.

Name the parts to run, or none for all of them. It uses the data of nw-atlantic-2017, to 2013.
"""

import argparse
import contextlib
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import released

import harpbayes as hb

OURS = [sys.executable, "-m", "harpbayes"]
ASKED = ["--plans", "dfo-2014", "--seed", "1"]
REFIT = '[[strategies]]\nname = "dfo-2025"\nrule = "dfo-2025"\nassessment = "refit"\n'
REPLICATES = 200


def measured(*words, **options):
    """A command's seconds, its processor seconds, and the peak memory of all its processes."""
    began, peak, used = time.perf_counter(), 0, {}
    command = psutil.Popen([*map(str, words), "--quiet"], stdout=subprocess.DEVNULL, **options)
    while command.poll() is None:
        with contextlib.suppress(psutil.Error):
            family = [command, *command.children(recursive=True)]
            used |= {each.pid: sum(each.cpu_times()[:2]) for each in family}
            # Forked processes share their pages, which are counted once where the system can tell.
            sizes = (each.memory_full_info() for each in family)
            peak = max(peak, sum(getattr(size, "pss", size.rss) for size in sizes))
        time.sleep(0.2)
    if command.returncode:
        raise SystemExit(f"{words} failed.")
    seconds = time.perf_counter() - began
    return pd.Series({"seconds": seconds, "cpu_seconds": sum(used.values()), "GB": peak / 1e9})


def evaluated(folder, *flags):
    cost = measured(*OURS, "evaluate", folder / "fit", "--out", folder / "loop", *flags)
    return cost, json.loads((folder / "loop" / "summary.json").read_text())


def refits(folder, arguments):
    """One strategy for 30 years, with the default model refitted every 5."""
    assess = [*released.command(), "assess", folder / "stock", *ASKED]
    for _ in ("compiling", "warm"):
        before = measured(*assess, "--out", folder / "released")
    flags = ("--strategies", folder / "refit.toml", "--replicates", arguments.replicates)
    cost, summary = evaluated(folder, *flags)
    cost[["seconds", "cpu_seconds"]] *= REPLICATES / arguments.replicates
    counts = summary["strategies"]["dfo-2025"]
    print(f"{counts['failed_refits']} of {counts['assessments']} assessments failed.")
    name = f"{REPLICATES} replicates (from {arguments.replicates})"
    return pd.DataFrame({"released assess": before, name: cost, "ratio": cost / before}).T


def no_refits(folder, arguments):
    """The five default strategies, with their report: 1,000 replicates of 100 years."""
    return evaluated(folder, "--replicates", 1000, "--years", 100)[0]


def agreement(folder, arguments):
    """The last refit of 12 replicates, beside a full fit."""
    flags = ("--strategies", folder / "refit.toml", "--replicates", 12, "--verify", 12)
    rows = pd.DataFrame(evaluated(folder, *flags)[1]["verification"])
    found = {}
    for name in ("tac", "total"):
        gap = rows[f"quick_{name}"] - rows[f"full_{name}"]
        errors = gap / np.hypot(rows[f"quick_{name}_mcse"], rows[f"full_{name}_mcse"])
        found[name] = {
            "full mean": rows[f"full_{name}"].mean(),
            "mean gap": gap.mean(),
            "its error": gap.sem(),
            "SD of the gap": gap.std(),
            "RMS gap in errors": np.sqrt((errors**2).mean()),
            "largest gap in errors": errors.abs().max(),
        }
    return pd.DataFrame(found)


PARTS = {part.__name__: part for part in (no_refits, refits, agreement)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", choices=PARTS)
    parser.add_argument("--replicates", type=int, default=REPLICATES, help="fewer are scaled up")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "refit.toml").write_text(REFIT)
        # Both releases read the tidy form.
        hb.load_stock("nw-atlantic-2017").until(2013).save(folder / "stock")
        measured(*OURS, "fit", folder / "stock", *ASKED, "--out", folder / "fit")
        for name in arguments.parts or PARTS:
            print(f"\n{name}: {PARTS[name].__doc__}")
            print(PARTS[name](folder, arguments).round(2).to_string(), flush=True)
