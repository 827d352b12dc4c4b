"""Refuses catches that no herd within the priors could bear, before anything is compiled."""

import numpy as np

from harpbayes.base.errors import InputError
from harpbayes.dynamics import start, step
from harpbayes.model import vital
from harpbayes.model.inputs import Inputs
from harpbayes.model.spec import PARAMETERS, SCALES

_TAIL = 1e-4


def _extreme(inputs: Inputs, name: str, probability: float) -> float:
    prior = inputs.spec.priors[name]
    if prior.value is not None:
        return prior.value
    return float(prior.distribution(PARAMETERS[name].limits).ppf(probability))


def check_catches(inputs: Inputs) -> None:
    """Run a herd more fortunate than the priors allow, and see whether it lasts.

    It starts at the top of its prior, has the least mortality and every female pregnant, and is
    held back only by being cut to twice the largest K.
    """
    spec, years = inputs.spec, inputs.years
    size = _extreme(inputs, SCALES[spec.structure.start], 1 - _TAIL)
    M = np.asarray(_extreme(inputs, "M", _TAIL))
    if spec.structure.start == "scaled":
        numbers = size * inputs.start_vector
    elif spec.structure.start == "stable":
        numbers = start.stable_ages(size, _extreme(inputs, "M", 0.5), np.asarray(0.0), inputs.ages)
    else:
        numbers = np.full(len(inputs.ages), size * inputs.cohorts[0].sum() / inputs.oldest)
    most = 2 * _extreme(inputs, "K", 1 - _TAIL) if spec.parts.density_dependence else np.inf
    before, after = vital.split(np.full(inputs.oldest, M), spec.structure.older_hunt)
    rates = np.ones(len(inputs.classes))
    herd = step.Herd(numbers, rates[None], None, 1, 1, before, after, 0, 1, -1, inputs.first_age)

    numbers = step.first_year(herd)[0]
    for year, kill in zip(years, inputs.kill, strict=True):
        for ages, there, taken in (
            ("pups", numbers[0], kill[0]),
            ("older", numbers[1:].sum(), kill[1:].sum()),
        ):
            if taken > there:
                rows = inputs.stock.removals.query(f"year == {year}")
                source = rows.loc[rows[ages].idxmax(), "source"]
                raise InputError(
                    f"{inputs.stock.catch_rows.get((year, source), inputs.stock.name)}: no herd "
                    f"within the priors could bear the catches up to {year}. That year's kill is "
                    f"{taken:,.0f} {'pups' if ages == 'pups' else 'seals aged 1+'}, and the most "
                    f"fortunate herd has {there:,.0f}. Check the units of the catches, or widen "
                    f"the priors of {SCALES[spec.structure.start]}, M and K."
                )
        numbers = step.next_year(numbers, kill, 1, 1, rates, herd, by_age=inputs.by_age)[0]
        numbers *= min(1.0, min(most, 1e100) / (numbers.sum() + step.TINY))
