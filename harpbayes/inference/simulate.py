"""Makes a stock whose truth is known."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import tomli_w
import xarray as xr

from harpbayes.base.errors import InputError
from harpbayes.base.settings import suggest
from harpbayes.inference.additions import checked_layout
from harpbayes.inference.groups import dataset
from harpbayes.inference.options import new_seed
from harpbayes.model import ModelLike, ModelSpec, Prior, load_model
from harpbayes.model.inputs import Inputs
from harpbayes.model.parameter import check_limits
from harpbayes.model.spec import DEFAULT, model_for, shipped
from harpbayes.posterior.posterior import Posterior, flat
from harpbayes.presentation import display
from harpbayes.stock import Stock, StockLike, load_stock
from harpbayes.tape.graphs import Derived

_BATCH, _BATCHES = 50, 400
_MODEL_FILE = "true-model.toml"


@dataclass(frozen=True, repr=False)
class Simulation(display.Shown):
    """A simulated `stock`, and the `truth` behind it: parameters and numbers by year."""

    stock: Stock
    truth: xr.Dataset

    @property
    def parameters(self) -> dict[str, float]:
        """The true value of each parameter that is a single number."""
        return {str(name): float(value) for name, value in self.truth.items() if not value.ndim}

    def describe(self) -> list[str | pd.DataFrame]:
        table = pd.DataFrame(self.parameters.items(), columns=["parameter", "truth"])
        return [f"A simulation of {self.stock.name}.", table]


def simulate(
    like: StockLike | Posterior | None = None,
    model: ModelLike | None = None,
    *,
    truth: dict[str, float] | None = None,
    seed: int | None = None,
) -> Simulation:
    """New surveys and samples for a stock's catches, survey errors and sample sizes.

    Parameters are drawn from the priors or, given a fit, are one of its draws; those in `truth`
    are set, and the yearly effects are always new. Draws are repeated until every survey finds a
    herd. That choice looks only at the data, so it leaves calibration intact. A model that takes
    the catches as observations makes new ones too.

    Parameters
    ----------
    like : Stock, name, path or Fit, optional
        The stock whose design is kept; by default the bundled one.
    model : ModelSpec, name or path, optional
        By default the fit's model, else the stock's own choice.
    truth : dict, optional
        Values for some of the parameters.
    seed : int, optional
        By default a new one, which the simulated stock records.

    Returns
    -------
    Simulation
        The new `stock`, and the `truth` behind it.

    Examples
    --------
    >>> import harpbayes as hb
    >>> round(hb.simulate(truth={"M": 0.05}, seed=1).parameters["M"], 3)
    0.05
    """
    seed = new_seed(seed)
    rng = np.random.default_rng(seed)
    fit = like if isinstance(like, Posterior) else None
    stock = like.stock if isinstance(like, Posterior) else load_stock(like)
    chosen = model or (fit.model if fit else next(iter(stock.default_models), DEFAULT))
    spec, truth = model_for(stock, chosen), truth or {}
    for name, value in truth.items():
        _check_truth(spec, name, value)
    fixed = {name: value for name, value in truth.items() if name not in spec.free}
    inputs = Inputs(stock, spec.with_parameters(**fixed))
    layout = checked_layout(inputs)
    derived = Derived(layout)

    for _ in range(_BATCHES):
        given = {name: value for name, value in truth.items() if name not in fixed}
        if fit is not None:
            row = rng.integers(len(flat(fit.posterior["population"])))
            shared = set(spec.free) & set(map(str, fit.posterior.data_vars))
            given = {name: flat(fit.posterior[name])[row] for name in shared} | given
        groups = derived(layout.prior_draws(_BATCH, rng, given))
        drawn = derived.predict(groups, rng)
        plausible = np.all(
            [
                each.plausible(inputs, rows, drawn[each.name])
                for each, rows in inputs.observed.items()
            ],
            axis=0,
        )
        if plausible.any():
            row = plausible.argmax()
            real = dataset(layout.model, {n: v[row] for n, v in groups["posterior"].items()}, ())
            tables = {
                each.table: each.as_table(inputs, rows, drawn[each.name][row], None)
                for each, rows in inputs.observed.items()
            }
            true = load_model(chosen)
            named = _naming(
                true.replace(die_offs=spec.die_offs).with_parameters(**fixed) if fixed else true
            )
            return Simulation(_with_tables(inputs, tables, named, seed), real.assign(fixed))
    raise InputError(
        f"{stock.name}: none of {_BATCH * _BATCHES:,} simulated herds outlasted the catches. "
        "Choose a truth or priors with more seals or less mortality."
    )


def _check_truth(spec: ModelSpec, name: str, value: float) -> None:
    if name not in spec.needed:
        raise InputError(f"truth: the model has no '{name}'. {suggest(name, spec.needed)}")
    prior = Prior.parse({"value": value}, f"truth: {name}")
    try:
        check_limits(name, spec.parameter(name), prior)
    except ValueError as error:
        raise InputError(f"truth: {error}.") from None


def _naming(model: ModelSpec) -> dict[str, Any]:
    """The keys of stock.toml that name a model, so that the stock is fitted with its truth's."""
    if shipped().get(model.name) == model:
        return {"model": model.name}
    return {"model": _MODEL_FILE, "attached": {_MODEL_FILE: tomli_w.dumps(model.to_dict())}}


def _with_tables(
    inputs: Inputs, tables: dict[str, pd.DataFrame], named: dict[str, Any], seed: int
) -> Stock:
    stock, settings = inputs.stock, inputs.stock.settings
    kept = [name for name in stock.tables if name not in tables]
    said = f"SIMULATED under the {inputs.spec.name} model with seed {seed}."
    said += f" These tables are not real: {', '.join(tables)}."
    said += f" These are the tables of {stock.name}, unchanged: {', '.join(kept)}." if kept else ""
    relative = inputs.spec.structure.survey_cv_of == "true number"
    plans = {
        name: text for name, text in (settings.attached or {}).items() if name == settings.plans
    }
    keys = (
        settings.to_dict()
        | named
        | {
            "name": f"{stock.name} (simulated)",
            "credit": "",
            "when_uninformative": "",
            "status": "",
            "assumptions": [said],
            "weights": None,
            "attached": plans | named.get("attached", {}) or None,
            "cv_years": settings.cv_years if relative else None,
        }
    )
    return load_stock(stock.tables | tables, **{k: v for k, v in keys.items() if v is not None})
