"""A user's own part and observation: yearlings that arrive, and tags seen on older seals."""

import numpy as np
import pandas as pd

import harpbayes as hb
from harpbayes.extend import LogNormal, Observation, Parameter, Part

YEARS = np.arange(1996, 2021)
ARRIVING, SEEN = 0.02, 0.4


class Arrivals(Part):
    name, tables = "arrivals", ("abroad",)
    parameters = {
        "arriving": Parameter("share that arrives", (0, 1), prior=hb.Prior("beta", a=1, b=30))
    }

    def yearly(self, terms, years):
        terms.add_arrivals(years.parameter("arriving") * years.column("abroad", "pups"), age=1)


class Moult(Observation):
    name, table, column, is_survey = "moult", "moult", "seen", True
    parameters = {"ashore": Parameter("share ashore", (0, 1), prior=hb.Prior("beta", a=40, b=60))}

    def expected(self, herd):
        return herd.parameter("ashore") * (herd.population - herd.pups)

    def distribution(self, expected, herd):
        return LogNormal(expected, herd.column("error"))


def true_herd():
    """Numbers at ages 0 to 6+, by a plain loop."""
    numbers, herd = np.array([0, 100, 100, 100, 100, 100, 1000.0]), []
    abroad = 20_000 + 500 * np.arange(len(YEARS))
    for arriving in ARRIVING * abroad:
        if herd:
            alive = (herd[-1] - [50, 0, 0, 0, 0, 0, 0]) * np.exp([-0.6] + [-0.2] * 6)
            numbers = np.r_[0, alive[0] + arriving, alive[1:5], alive[5:].sum()]
        numbers[0] = 0.5 * 0.8 * numbers[6]
        herd.append(numbers)
    return np.array(herd), abroad


def stock():
    herd, abroad = true_herd()
    rng, some = np.random.default_rng(1), slice(0, None, 2)
    older = SEEN * herd[some, 1:].sum(axis=1) * rng.lognormal(0, 0.05, 13)
    pups = herd[::6, 0]
    tables = {
        "removals": {"year": YEARS, "source": "hunt", "pups": 50, "older": 0},
        "pregnancy": {"year": YEARS, "age": 6, "examined": 0, "rate": 0.8},
        "initial": {"age": range(7), "number": herd[0]},
        "surveys": {"year": YEARS[::6], "pups": pups.round(), "se": (0.2 * pups).round()},
        "abroad": {"year": YEARS, "pups": abroad},
        "moult": {"year": YEARS[some], "seen": older.round(), "error": 0.05},
    }
    tables = {name: pd.DataFrame(columns) for name, columns in tables.items()}
    return hb.load_stock(tables, name="an open herd", own_tables=["abroad", "moult"])


def model():
    return hb.ModelSpec(
        name="open",
        structure={"oldest_age": 6, "pregnancy": "rates"},
        parameters={"alpha": hb.Prior("uniform", lower=0.5, upper=2), "M": 0.2, "gamma": 3},
    ).with_own(Arrivals, Moult)
