"""Makes a stock whose truth is known."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from harpbayes.base.errors import InputError
from harpbayes.base.settings import suggest
from harpbayes.inference import predictive
from harpbayes.inference.graphs import Derived, Layout
from harpbayes.inference.groups import dataset
from harpbayes.inference.options import new_seed
from harpbayes.inference.posterior import Posterior, flat
from harpbayes.model import ModelLike
from harpbayes.model.build import build
from harpbayes.model.inputs import Inputs
from harpbayes.model.spec import Parameters, model_for
from harpbayes.presentation import display
from harpbayes.stock import Stock, StockLike, load_stock

_BATCH, _BATCHES = 50, 40
# A simulated survey must be this many SEs above zero, or the herd counts as lost.
_ALIVE = 2.0


@dataclass(frozen=True, repr=False)
class Simulation(display.Shown):
    """A simulated `stock`, and the `truth` behind it: parameters and numbers by year."""

    stock: Stock
    truth: xr.Dataset

    @property
    def parameters(self) -> dict[str, float]:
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
    herd. That choice looks only at the data, so it leaves calibration intact.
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
    Parameters.parse(truth or {}, "truth")
    fixed = {name: value for name, value in (truth or {}).items() if name not in spec.free}
    inputs = Inputs(stock, spec.with_parameters(**fixed))
    layout = Layout(build(inputs))
    derived = Derived(layout, "kernel", keep=True)

    for _ in range(_BATCHES):
        given = {name: value for name, value in (truth or {}).items() if name not in fixed}
        if fit is not None:
            row = rng.integers(len(flat(fit.posterior["population"])))
            shared = set(spec.free) & set(map(str, fit.posterior.data_vars))
            given = {name: flat(fit.posterior[name])[row] for name in shared} | given
        found = derived(layout.prior_draws(_BATCH, rng, given))
        drawn = predictive.draw(inputs, found, rng)
        alive = (drawn["surveyed"] > _ALIVE * inputs.surveys["se"].to_numpy()).all(axis=1)
        if alive.any():
            row = alive.argmax()
            real = dataset(layout.model, {n: v[row] for n, v in found["posterior"].items()}, ())
            seen = {name: values[row] for name, values in drawn.items()}
            return Simulation(_observed(inputs, seen, seed), real.assign(fixed))
    raise InputError(
        f"{stock.name}: none of {_BATCH * _BATCHES:,} simulated herds outlasted the catches. "
        "Choose a truth or priors with more seals or less mortality."
    )


def _observed(inputs: Inputs, seen: dict[str, np.ndarray], seed: int) -> Stock:
    stock = inputs.stock
    tables = {
        "surveys": inputs.surveys[["year", "pups", "se"]].assign(pups=seen["surveyed"].round())
    }
    if "pregnant" in seen:
        samples = inputs.samples[["year", "age", "examined"]]
        tables["pregnancy"] = samples.assign(pregnant=seen["pregnant"], rate=np.nan)
    if "aged" in seen:
        counts = pd.DataFrame(seen["aged"], inputs.age_samples.index, inputs.age_samples.columns)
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
            "assumptions": [
                f"SIMULATED under the {inputs.spec.name} model with seed {seed}. The removals are "
                f"those of {stock.name}; the surveys and samples are not real."
            ],
        },
    )
