"""A fit described in plain values, to be made again on a worker."""

from typing import Any

from harpbayes.base.errors import InputError
from harpbayes.checks.check import need
from harpbayes.inference.options import Options, check_fit_size
from harpbayes.model import ModelSpec
from harpbayes.model.feasible import check_catches
from harpbayes.model.inputs import Inputs
from harpbayes.posterior.posterior import Posterior
from harpbayes.stock import Stock

UNCONVERGED = "These refits did not converge"


def need_refittable(fit: Posterior) -> None:
    need(fit, "convergence")
    fit.model.need_own_classes("be refitted")
    if fit.run["extended"]:
        raise InputError(
            "This fit's PyMC model was extended in Python, and a refit would leave the additions "
            "out. Refit it yourself with fit(..., pymc_model=...)."
        )


def describe(fit: Posterior, stock: Stock | None = None, model: ModelSpec | None = None) -> dict:
    """A job that repeats a fit with its own settings, perhaps on other data or another model."""
    need_refittable(fit)
    options = {
        key: fit.run[key] for key in Options.model_fields if key in fit.run and key != "cores"
    }
    stock, model = stock or fit.stock, model or fit.model
    check_fit_size(Options(**options), Inputs(stock, model))
    return {"stock": stock.to_dict(), "model": model.packed(), "options": options}


def restore(stock: dict, model: dict) -> tuple[Stock, ModelSpec]:
    return Stock.from_dict(stock), ModelSpec.unpacked(model)


def fit(stock: Stock, model: ModelSpec, options: dict[str, Any]) -> Posterior:
    """One core for each fit, as the study runs many at once."""
    from harpbayes.inference.sample import sample

    inputs = Inputs(stock, model)
    check_catches(inputs)
    return sample(Posterior, inputs, Options(**options | {"cores": 1}), with_prior=False)


def unconverged(names: list[Any]) -> str:
    listed = ", ".join(map(str, names))
    return f" {UNCONVERGED}, so doubt them: {listed}." if names else ""
