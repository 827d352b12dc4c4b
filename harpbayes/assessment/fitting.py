"""`fit`."""

import warnings
from typing import TYPE_CHECKING, cast

from harpbayes.assessment.ensemble import Ensemble
from harpbayes.assessment.members import Models, choose, sample_all
from harpbayes.assessment.single import Fit
from harpbayes.assessment.weights import WeightsLike, checked
from harpbayes.base.errors import ConvergenceWarning, InputError
from harpbayes.base.progress import say
from harpbayes.base.studies import Study
from harpbayes.inference.options import Options, check_fit_size, new_seed
from harpbayes.model import ModelSpec
from harpbayes.model.feasible import check_priors
from harpbayes.model.inputs import Inputs
from harpbayes.stock import StockLike
from harpbayes.tape import Engine

if TYPE_CHECKING:
    import pymc as pm

_USUAL = Options(seed=0)


def fit(
    stock: StockLike | None = None,
    model: Models | None = None,
    *,
    seed: int | None = None,
    draws: int = _USUAL.draws,
    tune: int = _USUAL.tune,
    chains: int = _USUAL.chains,
    cores: int | None = None,
    target_accept: float = _USUAL.target_accept,
    max_depth: int = _USUAL.max_depth,
    retry: bool = True,
    engine: Engine = "kernel",
    weights: WeightsLike | None = None,
    study: Study | None = None,
    pymc_model: "pm.Model | None" = None,
    progress: bool = True,
) -> Fit:
    """Sample a stock's posterior with NUTS, under one model or several.

    Parameters
    ----------
    stock : str, path or Stock, optional
        A name, a folder or a workbook. By default that of the first saved fit in `model`, and
        otherwise the bundled stock.
    model : str, path, ModelSpec or Fit, or a list or dict of them, optional
        A model's name or file; by default the stock's own choice, else "density-dependent".
        Several make an ensemble, in which a saved fit is used as it is.
    seed : int, optional
        By default a new one, which is stored so that the run can be repeated.
    draws, tune, chains : int
        The draws kept from each chain, its warm-up moves, and the number of chains.
    cores : int, optional
        By default all, up to one a chain.
    target_accept : float
        NUTS's target rate of acceptance. Higher is safer and slower.
    max_depth : int
        NUTS's largest tree depth.
    retry : bool, default True
        Whether a run that diverges or mixes poorly is repeated with stricter settings.
    engine : "kernel" or "scan", default "kernel"
        The same model, fused or as a PyTensor scan.
    weights : "predictive", "equal", list or dict, optional
        For an ensemble: by how well each member predicts later surveys, equal, or as given. By
        default the stock's own choice, else "predictive".
    study : checks.Study, optional
        Where an ensemble's members run: on local processes by default, or on Dask. With a folder
        and a seed, an interrupted run resumes.
    pymc_model : pymc.Model, optional
        The one model as `build_model` gives it, with your additions.
    progress : bool, default True
        Whether to show progress on standard error.

    Returns
    -------
    Fit
        An Ensemble if there are several models. A fit that has not converged is still returned,
        with a ConvergenceWarning.

    Examples
    --------
    >>> import harpbayes as hb
    >>> fit = hb.fit("nw-atlantic-1990", seed=1, progress=False)
    >>> fit.converged, int(fit.years[-1])
    (True, 1990)
    """
    stock, chosen = choose(stock, model)
    sampler = {"draws": draws, "tune": tune, "chains": chains, "cores": cores, "retry": retry}
    sampler |= {"target_accept": target_accept, "max_depth": max_depth, "engine": engine}  # type: ignore[dict-item]
    options = Options.parse({"seed": new_seed(seed), **sampler}, "fit")
    models = {name: each for name, each in chosen.items() if isinstance(each, ModelSpec)}
    inputs = [Inputs(stock, each) for each in models.values()]
    for each in inputs:
        check_fit_size(options, each)
        check_priors(each)
    if pymc_model is not None and (len(chosen) > 1 or not models):
        raise InputError(
            "pymc_model extends one model. Fit it alone, and list that fit as a member."
        )

    if len(chosen) == 1:
        if weights is not None:
            raise InputError("weights are for an ensemble. Name several models, or leave them out.")
        (only,) = chosen.values()
        if isinstance(only, Fit):
            return only
        from harpbayes.inference.sample import sample

        return sample(Fit, inputs[0], options, shown=progress, extended=pymc_model)

    if weights is None:
        # Numbers in stock.toml belong to the models that it names.
        stated = stock.settings.weights
        weights = stated if stated and (model is None or isinstance(stated, str)) else "predictive"
    checked(weights, list(chosen))
    if models:
        say(f"Fitting {', '.join(models)} side by side", progress)
    fits = sample_all(stock, models, options, study or Study(progress=progress))
    members = {name: each if isinstance(each, Fit) else fits[name] for name, each in chosen.items()}
    say("Weighing the models", progress)
    ensemble = Ensemble.of(stock, members, weights, options.seed)
    if failed := [name for name, member in members.items() if not member.converged]:
        message = f"{', '.join(failed)}: not converged. {ensemble.run['notes'][-1]}"
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return cast(Fit, ensemble)
