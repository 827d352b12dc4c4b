"""The generative PyMC model: parameters, the herd's course, and the observations of it."""

import pandas as pd
import pymc as pm

from harpbayes.dynamics import scan
from harpbayes.model.fitted import FittedYears
from harpbayes.model.inputs import Inputs
from harpbayes.model.observations.families import Family
from harpbayes.model.observations.observation import HerdByRow, Observation
from harpbayes.model.setup import AGE_GROUPS
from harpbayes.model.spec import ModelLike, model_for
from harpbayes.model.years import Terms
from harpbayes.stock import StockLike, load_stock


def build_model(stock: StockLike | None = None, model: ModelLike | None = None) -> pm.Model:
    """The plain PyMC model of a stock, to inspect, simulate from or extend.

    Parameters
    ----------
    stock : Stock, name or path, optional
        By default the bundled stock.
    model : ModelSpec, name or path, optional
        By default the stock's own choice, else density-dependent.

    Returns
    -------
    pymc.Model
        To sample it with your additions, pass it to `fit` as `pymc_model`.

    Examples
    --------
    >>> import harpbayes as hb
    >>> [variable.name for variable in hb.build_model().observed_RVs]
    ['surveyed', 'pregnant']
    """
    stock = load_stock(stock)
    return build(Inputs(stock, model_for(stock, model)))


def build(inputs: Inputs) -> pm.Model:
    coords = {
        "year": inputs.years,
        "age": inputs.ages,
        "older_age": inputs.ages[1:],
        "pregnancy_age": inputs.classes,
        "age_group": list(AGE_GROUPS),
    }
    inputs.spec.need_own_classes("be fitted or simulated")
    # Never part of a model that the caller has open.
    with pm.Model(coords=coords, model=None) as model:
        years = FittedYears(inputs, model)
        terms = inputs.spec.terms(years)
        _check_terms(terms, inputs)
        if any(each.kind == "part" for each in inputs.spec.extensions):
            # The user's classes are later held to this.
            change = inputs.spec.core.by_year(terms.pregnancy_change, years)
            years.record("logit_pregnancy_change", change, "year")
        ice = terms.ice_survival
        if ice is None:
            given = inputs.stock.ice_survival.reindex(inputs.years, fill_value=1.0)
            ice = years.data(given, "given_ice_survival", "year")
        ice = years.record("ice_survival", inputs.spec.core.by_year(ice, years), "year")

        states, rates, *killed = scan.trajectory(inputs.spec.core.fitted(terms, years, ice))
        numbers = years.record("numbers", states.sum(axis=1), "year", "age")
        years.record("pregnancy", rates, "year", "pregnancy_age")
        years.record("pups", numbers[:, 0], "year")
        years.record("population", numbers.sum(axis=1), "year")
        for kill in killed:
            years.record("kill", kill, "year", "age_group")
        for observation, rows in inputs.observed.items():
            _observe(observation, rows, years)
    own = [name for each in inputs.spec.extensions for name in each.parameters]
    if unused := [name for name in own if name not in model.named_vars]:
        raise inputs.refusal(f"never uses your parameter {unused[0]}. Use it, or leave it out.")
    return model


def _check_terms(terms: Terms, inputs: Inputs) -> None:
    """Refuse what a user's part has set, if the dynamics would pass over it or misread it."""
    core, usual = inputs.spec.core, Terms()
    for name in core.ignores:
        if getattr(terms, name) is not getattr(usual, name):
            raise inputs.refusal(f'has hunt = "{core.name}", which has no {name}. Do not set it.')
    for name in ("mortality", "pups_per_pregnancy", "inverse_K", "theta"):
        if getattr(getattr(terms, name), "ndim", 0):
            raise inputs.refusal(
                f"needs one {name} for all years. For yearly changes use add_deaths, "
                "add_to_pups or add_to_pregnancy."
            )


def _observe(observation: Observation, rows: pd.DataFrame, years: FittedYears) -> None:
    axes = observation.axes(rows)
    years.add_axes(axes)
    row_axis = next(iter(axes))
    prefix = row_axis.partition("_year")[0].removesuffix("_row")
    family = observation.family(HerdByRow(rows, years, years.model.named_vars, (prefix, row_axis)))
    if not isinstance(family, Family):
        raise years.setup.refusal(
            f"needs the distribution of {observation.name} to be one of harpbayes.extend's, such "
            "as Normal(expected, sd). Return one of those."
        )
    values, name = observation.observed(rows), f"{prefix}_{observation.column}"
    if (fault := family.impossible(values)) is not None:
        row, rule = fault
        raise years.setup.refusal(
            f"takes {observation.name} as {type(family).__name__}, so its values must be {rule}. "
            f"The row of {observation.labels(rows)[row]} in {observation.table} has "
            f"{values[row]:g}. Mend it, or choose another distribution."
        )
    observed = years.named_data(values, name, *axes)
    family.variable(observation.name, observed=observed, dims=tuple(axes))
