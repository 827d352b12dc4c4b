"""The generative PyMC model: parameters, the herd's course, and the observations of it."""

import pymc as pm

from harpbayes.model import competing, pregnancy, sequential
from harpbayes.model.distributions import Binomial
from harpbayes.model.fitted import FittedYears
from harpbayes.model.inputs import Inputs
from harpbayes.model.parts.part import Terms
from harpbayes.model.spec import ModelLike, model_for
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
        "age_group": ["pups", "older"],
    }
    # Never part of a model that the caller has open.
    with pm.Model(coords=coords, model=None) as model:
        terms, years = Terms(), FittedYears(inputs, model)
        for part in inputs.spec.parts_on:
            part.fit(terms, years)
            part.yearly(terms, years)
        pregnancy.add_yearly_effect(terms, years)
        if terms.ice_survival is None:
            given = inputs.stock.ice_survival.reindex(inputs.years, fill_value=1.0)
            terms.ice_survival = years.data("given_ice_survival", given, "year")
        years.record("ice_survival", terms.ice_survival, "year")

        core = competing if inputs.spec.competing else sequential
        numbers, rates = core.course(terms, years)
        years.record("numbers", numbers, "year", "age")
        years.record("pregnancy", rates, "year", "pregnancy_age")
        pups = years.record("pups", numbers[:, 0], "year")
        years.record("population", numbers.sum(axis=1), "year")

        if len(inputs.surveys):
            years.observe_abundance("surveyed", "survey", pups, inputs.surveys, terms.survey_cv)
        if len(inputs.samples):
            _observe_pregnancy(years)
        for part in inputs.spec.parts_on:
            part.observe(terms, years)
    return model


def _observe_pregnancy(years: FittedYears) -> None:
    inputs, samples = years.inputs, years.inputs.samples
    years.model.add_coord("sample", samples["name"].tolist())
    row, column = samples["year"] - inputs.years[0], samples["age"] - inputs.classes[0]
    cell = years.data("sample_index", row * len(inputs.classes) + column, "sample")
    examined, seen = (
        years.data(f"sample_{name}", samples[name], "sample") for name in ("examined", "pregnant")
    )
    rate = years.model["pregnancy"].ravel()[cell]
    Binomial("pregnant", examined, rate, observed=seen, dims="sample")
