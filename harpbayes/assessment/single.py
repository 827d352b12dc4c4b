"""`fit`, and the Fit from which all advice, checks and reports follow."""

from typing import TYPE_CHECKING, Any

from harpbayes.assessment.advising import Advising
from harpbayes.base.files import PathLike
from harpbayes.inference.feasible import check_priors
from harpbayes.inference.options import Engine, Options, check_size, new_seed
from harpbayes.model import ModelLike, spec
from harpbayes.model.inputs import Inputs
from harpbayes.stock import StockLike, load_stock

if TYPE_CHECKING:
    import pymc as pm


class Fit(Advising):
    """One model's posterior, with its stock and model. Make one with `fit` or `load_fit`.

    `tree` holds the draws as ArviZ reads them. Methods that give advice take `plans`, and further
    options change its keys, as in `fit.tac("dfo-2014", pregnancy=5, years=20)`.
    """


def fit(
    stock: StockLike | None = None,
    model: ModelLike | None = None,
    *,
    seed: int | None = None,
    engine: Engine = "kernel",
    pymc_model: "pm.Model | None" = None,
    progress: bool = True,
    **sampler: Any,
) -> Fit:
    """Sample a stock's posterior with NUTS.

    `model` is a name, a file or a ModelSpec; by default the stock's own choice, else
    density-dependent. `pymc_model` is that model from `build_model`, with your additions.
    `sampler` may set draws, tune, chains, cores, target_accept, max_depth and retry.
    A fit that has not converged is still returned, with a ConvergenceWarning.
    """
    stock = load_stock(stock)
    inputs = Inputs(stock, spec.model_for(stock, model))
    options = Options.parse({"seed": new_seed(seed), "engine": engine, **sampler}, "fit")
    check_size(options.draws * options.chains, len(inputs.years), len(inputs.ages))
    check_priors(inputs)

    from harpbayes.inference.sample import sample

    return sample(Fit, inputs, options, shown=progress, extended=pymc_model)


def load_fit(path: PathLike) -> Fit:
    """Read a saved fit whole, leaving the file free to be written again."""
    return Fit.load(path)
