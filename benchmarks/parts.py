"""Which parts earn their place: the herd and the hindcasts with each one changed.

A difference under about 1 in the log score means nothing.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import harpbayes as hb
from harpbayes.posterior.vital_rates import weighted_mortality


def state_space():
    whole = hb.load_model("state-space")
    return {
        "as shipped": whole,
        "selectivity fixed at 1": whole.with_parts(selectivity=False),
        "age samples from 8": whole.with_structure(age_samples_from=8),
        "no AR(1) for pups": whole.with_parts(pup_persistence=False),
        "an AR(1) for pregnancy too": whole.with_parts(pregnancy_persistence=True),
        "no further survey error": whole.with_parts(survey_error=False),
    }


def ices(*prey):
    plain = hb.load_model("ices")
    models = {"ices": plain, "AR(1)": plain.with_parts(pregnancy_persistence=True)}
    # A pregnancy follows the food of the year before the birth.
    covariates = [{"name": name, "on": "pregnancy", "lag": 1} for name in prey]
    if prey:
        models["capelin and cod"] = plain.replace(covariates=covariates)
        models["all three"] = models["AR(1)"].replace(covariates=covariates)
    return models


STUDIES = {
    "nw-atlantic": state_space,
    "greenland-sea-harp": lambda: ices("capelin", "cod"),
    "white-sea": ices,
}


def score(stock, model):
    short = {"chains": 2, "draws": 300, "retry": False} if model.name == "state-space" else {}
    fit = hb.fit(stock, model, seed=1, progress=False, **short)
    hindcast, surveys = hb.checks.hindcast(fit), fit.stock.surveys
    fitted = fit.pups().set_index("year")["median"][surveys["year"]].to_numpy()
    shown = [
        name for name in fit.estimated if name in ("M", "selectivity_early") or "_preg" in name
    ]
    return {
        "log_score": round(hindcast.numbers["log_score"], 1),
        "z": " ".join(f"{row.year}: {row.z:+.1f}" for row in hindcast.table.itertuples()),
        "survey_error": round(np.abs(fitted / surveys["pups"] - 1).mean(), 2),
        "last_total": int(round(fit.population()["median"].iloc[-1], -3)),
        "weighted_M": round(np.median(weighted_mortality(fit), axis=1).mean(), 3),
        "medians": ", ".join(f"{name} {np.median(fit.values(name)):.2g}" for name in shown),
        "max_rhat": round(fit.convergence.numbers["max_rhat"], 3),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", default="reports/parts.csv", type=Path)
    out = parser.parse_args().out
    warnings.simplefilter("ignore")
    rows = []
    for stock, models in STUDIES.items():
        for name, model in models().items():
            rows.append({"stock": stock, "model": name} | score(stock, model))
            print(rows[-1], flush=True)
    pd.DataFrame(rows).to_csv(out, index=False)


if __name__ == "__main__":
    main()
