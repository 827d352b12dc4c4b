"""What each of the sampler's coordinates buys: a short run with each switched off in turn.

Each run is added to a file as it ends, so the benchmark can be stopped and started again.
"""

import argparse
import contextlib
import functools
import json
import signal
import time
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

import harpbayes as hb
from harpbayes.base import cores
from harpbayes.inference import geometry, nuts, tuning
from harpbayes.model.coordinates import anchor_target, coordinates_of
from harpbayes.model.inputs import Inputs
from harpbayes.model.spec import model_for
from harpbayes.tape.graphs import Derived, Layout

RUN = {"chains": 2, "cores": 1, "tune": 200, "target_accept": 0.95, "maxdepth": 10}
# dfo-2023 mixes so slowly that a shorter run cannot measure its ESS.
DRAWS = {"dfo-2023": 1400}
# A run is stopped at this many times the processor time of the one with every coordinate.
CAP = 2


def dfo(until=2013):
    return hb.load_stock("nw-atlantic-2017").until(until)


def simulated(seed, alpha, M, K, sigma):
    truth = {"alpha": alpha, "M": M, "K": K, "sigma": sigma}
    return hb.simulate(dfo(), truth=truth, seed=seed).stock, "density-dependent"


CASES = {
    "density-dependent": lambda: (dfo(), "density-dependent"),
    "density-dependent, 1990": lambda: (hb.load_stock(), "density-dependent"),
    "exponential": lambda: (dfo(2008), "exponential"),
    "cadigan-shelton": lambda: (hb.load_stock(), "cadigan-shelton"),
    "ices": lambda: (hb.load_stock("greenland-sea-hooded"), "ices"),
    "ices, varying": lambda: (
        hb.load_stock("white-sea"),
        hb.load_model("ices").with_parts(pregnancy_persistence=True),
    ),
    "generic": lambda: (hb.load_stock("grey-shelf"), "generic"),
    "near K": lambda: simulated(2, 0.35, 0.03, 7e6, 1.2),
    "filling": lambda: simulated(3, 0.28, 0.04, 9e6, 0.8),
    "state-space": lambda: (hb.load_stock("nw-atlantic"), "state-space"),
    "dfo-2023": lambda: (hb.load_stock("nw-atlantic"), "dfo-2023"),
}
# What else goes when something is switched off. The model's own are named by their classes.
ALSO_OFF = {
    "centring": {"Loading", "Damping", "ByCohort"},
    "low_rank instead": {"rotation", "pilot"},
}


@functools.cache
def prepared(case):
    stock, model = CASES[case]()
    layout = Layout(hb.build_model(stock, model))
    return Inputs(stock, model_for(stock, model)), layout, Derived(layout)


def patches(off):
    """Stand-ins for the package's own functions, which leave out what is `off`."""
    from_mode = anchor_target.Target.from_mode

    def some_coordinates(inputs, model):
        kept = [each for each in coordinates_of(inputs, model) if type(each).__name__ not in off]
        for anchor in (each for each in kept if each.ridge and "pups as target" in off):
            anchor.target.on_pups = False
        return kept

    stand_ins = {
        "centring": (geometry.Geometry, "_is_effect", lambda self, rv: False),
        "bends": (tuning.Tuning, "_bend", lambda self, point: self.geometry.set({"centre": point})),
        "widening": (tuning.Tuning, "_widen", lambda *given: None),
        "rotation": (tuning, "MOST_DIRECTIONS", 0),
        "early target": (
            anchor_target.Target,
            "from_mode",
            lambda self, mode, crowded: from_mode(self, mode, crowded=False),
        ),
    }
    chosen = [stand_ins[name] for name in off & stand_ins.keys()]
    return [(geometry, "coordinates_of", some_coordinates), *chosen]


def switches(tuned):
    """What is at work in a geometry, and so can be switched off."""
    own = {type(each).__name__: each for each in tuned.coordinates}
    if "Damping" in own and not own["Damping"].damped.any():
        del own["Damping"]
    at_work = {
        "early target": "Anchor" in own and "Damping" in own,
        "pups as target": "Anchor" in own and own["Anchor"].target.on_pups,
        "widening": "Anchor" in own and own["Anchor"].widens,
        "centring": tuned.effects,
    }
    always = ["bends", "rotation", "pilot", "low_rank instead", "low_rank as well"]
    return [*own, *(name for name, works in at_work.items() if works), *always]


def stop(*_):
    raise InterruptedError


def measure(case, switch, seed, most_seconds=0):
    (inputs, layout, derived), off = prepared(case), {switch, *ALSO_OFF.get(switch, ())}
    settings = RUN | {"draws": DRAWS.get(case, 400), "seed": seed}
    if switch.startswith("low_rank"):
        settings["adaptation"] = "low_rank"
    with contextlib.ExitStack() as stack:
        for patch in patches(off):
            stack.enter_context(mock.patch.object(*patch))
        stack.enter_context(cores.one_thread())
        stack.callback(signal.setitimer, signal.ITIMER_PROF, 0)
        tuned = geometry.Geometry(layout, inputs)
        spread = tuning.Tuning(tuned, derived, inputs).run(pilot="pilot" not in off)
        began = time.process_time()
        signal.setitimer(signal.ITIMER_PROF, most_seconds)
        try:
            chains = nuts.run(tuned, spread, **settings)
        except InterruptedError:
            return {"stopped": True}
    seconds, values = time.process_time() - began, tuned.values(chains.points)
    totals = derived(values, "population")["posterior"]["population"][..., ::-5]
    ess = array_stats.ess(np.dstack([values, totals]).transpose(2, 0, 1))
    return {
        "stopped": False,
        "ess": np.nan_to_num(ess, nan=1).min(),
        "gradients": int(chains.statistics["n_steps"].sum()),
        "seconds": seconds,
        "divergences": int(chains.statistics["diverging"].sum()),
        "switches": switches(tuned),
    }


def summary(runs):
    """Gradients for each effective draw; with something off, as a multiple of that."""
    runs = pd.DataFrame(runs)
    runs["log_cost"] = np.log(runs["gradients"] / runs["ess"])
    cells = runs.groupby(["switch", "case"], sort=False).agg(
        log_cost=("log_cost", "mean"), stopped=("stopped", "any"), diverged=("divergences", "mean")
    )
    usual, table = np.exp(cells["log_cost"]["nothing"]), {}
    for (switch, case), cell in cells.iterrows():
        ratio = np.exp(cell.log_cost) / usual[case]
        text = f"{usual[case]:.0f}" if switch == "nothing" else f"{ratio:.1f}"
        text += "*" * bool(cell.diverged >= 1)
        table.setdefault(case, {})[switch] = "stopped" if cell.stopped else text
    return pd.DataFrame(table).fillna("")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", choices=CASES, help="by default, all")
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--out", default="out/coordinates.jsonl", type=Path)
    arguments = parser.parse_args()
    arguments.out.parent.mkdir(parents=True, exist_ok=True)
    arguments.out.touch()
    runs = map(json.loads, arguments.out.read_text().splitlines())
    done = {(run["case"], run["switch"], run["seed"]): run for run in runs}

    def once(case, switch, seed, most_seconds=0):
        if (key := (case, switch, seed)) not in done:
            done[key] = {"case": case, "switch": switch, "seed": seed}
            done[key] |= measure(*key, most_seconds)
            with arguments.out.open("a") as file:
                print(json.dumps(done[key]), file=file)
        return done[key]

    warnings.simplefilter("ignore")
    signal.signal(signal.SIGPROF, stop)
    for seed in range(1, arguments.seeds + 1):
        for case in arguments.cases or CASES:
            whole = once(case, "nothing", seed)
            for switch in whole["switches"]:
                if not done.get((case, switch, 1), {}).get("stopped"):
                    once(case, switch, seed, CAP * max(whole["seconds"], 1))
    print(summary(done.values()).to_string())
    print("A star marks runs that diverged.")


if __name__ == "__main__":
    main()
