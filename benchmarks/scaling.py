"""Time and memory at ten times the size, as multiples of those at the usual size."""

import timeit
import tracemalloc
import warnings

import numpy as np
import pandas as pd

import harpbayes as hb
from harpbayes.inference.density import prepare
from harpbayes.inference.geometry import MOST_DIRECTIONS
from harpbayes.model.inputs import Inputs

MODELS = ("density-dependent", "state-space", "dfo-2023", "generic")


def steady(years, oldest):
    """A made-up stock with every table, and data at the same rate in all its years."""
    span = pd.DataFrame({"year": 1300 + np.arange(years)})
    ages = pd.DataFrame({"age": range(4, 9), "examined": 40, "pregnant": [1, 6, 14, 20, 22]})
    aged = pd.DataFrame({"age": range(1, oldest + 1)}).assign(count=lambda t: 40 // t["age"])
    tables = {
        "removals": span.assign(source="all", pups=1e5, older=3e4),
        "surveys": span[4::5].assign(pups=1.1e6, se=2e5),
        "pregnancy": span.merge(ages, "cross"),
        "age_samples": span.merge(aged, "cross"),
        "climate": span.assign(index=np.sin(span["year"])),
        "ice_anomalies": span.assign(area="all", anomaly=np.cos(span["year"]) / 3),
        "whelping": span[:1].assign(area="all", births=1e6),
    }
    return hb.load_stock(tables)


def sized(name, years, oldest):
    stock = steady(years, oldest)
    return stock, hb.load_model(name).with_structure(oldest_age=oldest).for_stock(stock)


def best(call):
    return min(timeit.repeat(call, number=1, repeat=3))


def gradient_cost(name, years, oldest):
    geometry = prepare(Inputs(*sized(name, years, oldest))).geometry
    # The cost does not depend on the values, so there is no need to find the mode.
    directions = np.eye(geometry.size)[:, :MOST_DIRECTIONS]
    geometry.set({"centre": geometry.layout.usual, "rotation": (directions, directions[0] * 0)})
    points = np.random.default_rng(0).normal(0, 0.01, (100, geometry.size))
    return best(lambda: geometry.gradients(points)), geometry.function.bytes


def projection_cost(fit, years, draws):
    tree = fit.tree.drop_nodes(["prior", "prior_predictive"])
    tree = tree.isel(draw=np.arange(draws // 2) % fit.posterior.sizes["draw"])

    def project():
        hb.Fit(tree).project(1e5, years=years)

    tracemalloc.start()
    project()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return best(project), peak


def ratios(name):
    brief = {"seed": 1, "chains": 2, "draws": 10, "tune": 10, "max_depth": 3, "progress": False}
    fit, old = (hb.fit(*sized(name, 12, oldest), **brief) for oldest in (25, 259))
    gradient, projection = gradient_cost(name, 60, 25), projection_cost(fit, 15, 1000)
    return {
        (name, "gradient, years"): np.divide(gradient_cost(name, 600, 25), gradient),
        (name, "gradient, ages"): np.divide(gradient_cost(name, 60, 259), gradient),
        (name, "projection, years"): np.divide(projection_cost(fit, 150, 1000), projection),
        (name, "projection, ages"): np.divide(projection_cost(old, 15, 1000), projection),
        (name, "projection, draws"): np.divide(projection_cost(fit, 15, 10_000), projection),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for model in MODELS:
        print(pd.DataFrame(ratios(model), ["time", "memory"]).T.round(1).to_string(), flush=True)
