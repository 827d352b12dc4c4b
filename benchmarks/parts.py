"""Which parts of the state-space model earn their place: hindcasts with each one switched off.

The fits are short (2 chains of 300 draws), as there are 40 of them. About 25 minutes on one core.
"""

import argparse
import warnings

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
    out = parser.parse_args().out
    warnings.simplefilter("ignore")
    stock, whole = hb.load_stock("nw-atlantic-2019"), hb.load_model("state-space")
    models = {"density-dependent": hb.load_model(), "state-space": whole}
    for part, on in whole.parts:
        if on and part != "density_dependence":
            models[f"without {part}"] = whole.with_parts(**{part: False})
    rows = []
    for name, model in models.items():
        rows.append(score(name, stock, model, hb.checks.Study(workers=0, progress=False)))
        print(rows[-1], flush=True)
        pd.DataFrame(rows).to_csv(out, index=False)


if __name__ == "__main__":
    main()
