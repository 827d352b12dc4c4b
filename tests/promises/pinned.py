"""The results that tests/released/23c651f/pinned.json holds for each stored fit.

That release worked them out with these same functions, which use only public names.
"""

import harpbayes as hb

PLANS = {
    "recent": {"plans": "recent"},
    "dfo-2025": {"plans": "dfo-2025"},
    "pregnancy from the model": {"plans": "recent", "pregnancy": "model"},
    "a period": {"plans": "recent", "period": "all"},
}


def projection(fit, plans):
    catch = round(0.02 * fit.population()["mean"].iloc[-1])
    table = fit.project(catch, years=8, seed=7, **PLANS[plans]).table()
    return {"total": table["mean"].tolist(), "pups": table["pups"].tolist()}


def advice(fit, plans):
    given = fit.advise(seed=7, **PLANS[plans])
    return {
        "advised": given.advised,
        "basis": given.basis,
        "zone": given.zone,
        "tac": given.tac.catch if given.tac else 0.0,
        "pbr": given.pbr.landed,
        "reference": given.reference,
    }


def evaluation(fit, strategies):
    draws = hb.evaluate(fit, strategies, replicates=4, years=6, seed=7, progress=False).draws
    means = draws[["population", "tac", "catch"]].mean("replicate")
    return {name: values.values.ravel().tolist() for name, values in means.items()}
