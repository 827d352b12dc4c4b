"""Makes a stock whose truth is known."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from harpbayes.base import limits
from harpbayes.base.errors import InputError
from harpbayes.base.settings import suggest
from harpbayes.inference.additions import checked_layout
from harpbayes.inference.groups import dataset
from harpbayes.inference.options import new_seed
from harpbayes.model import ModelLike
from harpbayes.model.inputs import Inputs
from harpbayes.model.keys import Parameters
from harpbayes.model.parts.age_samples import counts_by_age
from harpbayes.model.spec import model_for
from harpbayes.posterior.posterior import Posterior, flat
from harpbayes.presentation import display
from harpbayes.stock import Stock, StockLike, load_stock
from harpbayes.tape.graphs import Derived

_BATCH, _BATCHES = 50, 400
# A simulated survey must be this many SEs above zero, or the herd counts as lost.
_ALIVE = 2.0
# With simulated catches, no survey may be more than this many times the largest real one.
_MOST_TIMES = 5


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
    spec = model_for(stock, model or (fit.model if fit else None))
    if unknown := [name for name in truth or {} if name not in spec.needed]:
        raise InputError(
            f"truth: the model has no '{unknown[0]}'. {suggest(unknown[0], spec.needed)}"
        )
    slopes = {each.parameter for each in spec.covariates}
    Parameters.parse({n: v for n, v in (truth or {}).items() if n not in slopes}, "truth")
    fixed = {name: value for name, value in (truth or {}).items() if name not in spec.free}
    inputs = Inputs(stock, spec.with_parameters(**fixed))
    layout = checked_layout(inputs)
    derived = Derived(layout)

    for _ in range(_BATCHES):
        given = {name: value for name, value in (truth or {}).items() if name not in fixed}
        if fit is not None:
            row = rng.integers(len(flat(fit.posterior["population"])))
            shared = set(spec.free) & set(map(str, fit.posterior.data_vars))
            given = {name: flat(fit.posterior[name])[row] for name in shared} | given
        found = derived(layout.prior_draws(_BATCH, rng, given))
        drawn = derived.predict(found, rng)
        alive = _surveyable(inputs, drawn)
        if alive.any():
            row = alive.argmax()
            real = dataset(layout.model, {n: v[row] for n, v in found["posterior"].items()}, ())
            seen = {name: values[row] for name, values in drawn.items()}
            return Simulation(_observed(inputs, seen, seed), real.assign(fixed))
    raise InputError(
        f"{stock.name}: none of {_BATCH * _BATCHES:,} simulated herds outlasted the catches. "
        "Choose a truth or priors with more seals or less mortality."
    )


def _surveyable(inputs: Inputs, drawn: dict[str, np.ndarray]) -> np.ndarray:
    """The draws whose surveys and counts all find a herd, with the errors that the design has."""
    seen = np.hstack([drawn[name] for name in ("surveyed", "counted") if name in drawn])
    design, most_cv = inputs.abundance, inputs.spec.structure.survey_max_cv
    # Below the second bound the model would not take the SE that the survey was drawn with.
    least = design["se"].to_numpy() * max(_ALIVE, 1 / most_cv if most_cv else 0)
    kept = (seen > least).all(axis=1)
    if "caught" in drawn:
        # Nothing else ties the herd's size to that of the surveys' errors.
        kept &= (seen < _MOST_TIMES * design["observed"].max()).all(axis=1)
        kept &= ((drawn["caught"] >= 1) & (drawn["caught"] < limits.SEALS)).all(axis=1)
    return kept


def _observed(inputs: Inputs, seen: dict[str, np.ndarray], seed: int) -> Stock:
    stock, tables = inputs.stock, {}
    if "surveyed" in seen:
        surveys = inputs.surveys[["year", "pups", "se"]]
        stated = surveys["se"] / inputs.se_multiplier(surveys["year"])
        tables["surveys"] = surveys.assign(pups=seen["surveyed"].round(), se=stated)
    if "counted" in seen:
        tables["counts"] = inputs.counts[["year", "count", "se"]].assign(
            count=seen["counted"].round()
        )
    removals = f"The removals are those of {stock.name}; the surveys and samples are not real."
    if "caught" in seen:
        # Each source keeps its share of the year's catch.
        times, table = np.ones(inputs.kill.shape), stock.table("removals")
        times[inputs.kill > 0] = seen["caught"] / inputs.kill[inputs.kill > 0]
        table[["pups", "older"]] *= times[table["year"] - inputs.years[0]]
        tables["removals"], removals = table, "The removals, surveys and samples are not real."
    if "pregnant" in seen:
        samples = inputs.samples[["year", "age", "examined"]]
        tables["pregnancy"] = samples.assign(pregnant=seen["pregnant"], rate=np.nan)
    if "aged" in seen:
        design = counts_by_age(inputs)
        counts = pd.DataFrame(seen["aged"], design.index, design.columns)
        tables["age_samples"] = (
            counts.stack().rename_axis(["year", "age"]).reset_index(name="count")
        )
    return load_stock(
        stock.tables | tables,
        **stock.settings.to_dict()
        | {
            "name": f"{stock.name} (simulated)",
            "credit": "",
            "when_uninformative": "",
            "status": "",
            "assumptions": [
                f"SIMULATED under the {inputs.spec.name} model with seed {seed}. {removals}"
            ],
        },
    )
