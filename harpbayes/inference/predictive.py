"""Draws of the observations given the herd.

These mirror the likelihoods in model/build.py, and a test holds them to PyMC's own predictive
draws. They are here because compiling that sampler would take longer than the fit.
"""

from collections.abc import Mapping

import numpy as np

from harpbayes.model.inputs import Inputs


def expected_pups(inputs: Inputs, pups: np.ndarray) -> np.ndarray:
    """[..., survey] from [..., year]."""
    return pups[..., inputs.surveys["year"].to_numpy() - inputs.years[0]]


def expected_rates(inputs: Inputs, pregnancy: np.ndarray) -> np.ndarray:
    """[..., sample] from [..., year, class]."""
    year, age = (inputs.samples[name].to_numpy() for name in ("year", "age"))
    return pregnancy[..., year - inputs.years[0], age - inputs.classes[0]].clip(0, 1)


def draw(
    inputs: Inputs, derived: Mapping[str, Mapping[str, np.ndarray]], rng: np.random.Generator
) -> dict[str, np.ndarray]:
    herd = derived["posterior"]
    drawn = {"surveyed": rng.normal(expected_pups(inputs, herd["pups"]), inputs.surveys["se"])}
    if inputs.spec.structure.pregnancy == "estimated":
        examined = inputs.samples["examined"].to_numpy().astype("int64")
        rates = np.nan_to_num(expected_rates(inputs, herd["pregnancy"]))
        drawn["pregnant"] = rng.binomial(examined, rates).astype("float64")
    if inputs.spec.parts.age_samples:
        shares = rng.gamma(derived["predictor"]["aged"]) + 1e-300
        totals = inputs.age_samples.sum(axis=1).to_numpy()
        drawn["aged"] = rng.multinomial(totals, shares / shares.sum(-1, keepdims=True)).astype(
            "int32"
        )
    return drawn
