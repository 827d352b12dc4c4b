"""Which parts of the state-space model earn their place: hindcasts with each one switched off.

The fits are short (2 chains of 300 draws), as each part needs four, and its own compiling.
"""

import argparse
import warnings
from pathlib import Path

import pandas as pd

import harpbayes as hb


def score(name, stock, model, study):
    fit = hb.fit(stock, model, seed=1, chains=2, draws=300, cores=1, retry=False, progress=False)
    hindcast = hb.checks.hindcast(fit, study)
    years = hindcast.table.set_index("year")
    advice = fit.advise()
    return {
        "model": name,
        "log_score": round(hindcast.numbers["log_score"], 1),
        **{f"z_{year}": round(z, 1) for year, z in years["z"].items()},
        "seals_2019": int(round(fit.population()["median"].iloc[-1], -4)),
        "zone": advice.zone,
        "tac": advice.advised,
        "recovery_catch": advice.recovery and advice.recovery.catch,
        "max_rhat": round(hb.checks.convergence(fit).numbers["max_rhat"], 3),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", default="reports/state-space-parts.csv")
    parser.add_argument("parts", nargs="*", help="default: all; rows already in --out are kept")
    arguments = parser.parse_args()
    out = Path(arguments.out)
    warnings.simplefilter("ignore")
    stock, whole = hb.load_stock("nw-atlantic-2019"), hb.load_model("state-space")
    models = {"density-dependent": hb.load_model(), "state-space": whole}
    for part in arguments.parts or [part for part, _ in whole.parts][1:]:
        models[f"without {part}"] = whole.with_parts(**{part: False})
    rows = pd.read_csv(out).to_dict("records") if out.exists() else []
    for name, model in models.items():
        if any(row["model"] == name for row in rows):
            continue
        rows.append(score(name, stock, model, hb.checks.Study(workers=0, progress=False)))
        print(rows[-1], flush=True)
        pd.DataFrame(rows).to_csv(out, index=False)


if __name__ == "__main__":
    main()
