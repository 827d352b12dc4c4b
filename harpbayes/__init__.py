"""Bayesian age-structured assessment and harvest advice for seals."""

import importlib
from typing import TYPE_CHECKING, Any

from harpbayes.base.cache import shelter_libraries
from harpbayes.base.version import __version__ as __version__

if TYPE_CHECKING:
    from harpbayes import checks, classic, evaluation, extend, figures
    from harpbayes.advice import Assumptions, Objective, Plan, Plans, load_plans
    from harpbayes.assessment import Ensemble, Fit, fit, load_fit
    from harpbayes.base.errors import ConvergenceWarning, DataWarning, InputError
    from harpbayes.evaluation import Strategy, Trial, Tune, evaluate, load_strategies
    from harpbayes.inference.simulate import simulate
    from harpbayes.model import ModelSpec, Prior, load_model
    from harpbayes.model.build import build_model
    from harpbayes.stock import Stock, load_stock

shelter_libraries()

# Names are imported on first use, so that reading data never waits for PyMC.
_HOMES = {
    "base.errors": ("ConvergenceWarning", "DataWarning", "InputError"),
    "stock": ("Stock", "load_stock"),
    "model": ("ModelSpec", "Prior", "load_model"),
    "model.build": ("build_model",),
    "inference.simulate": ("simulate",),
    "advice": ("Assumptions", "Objective", "Plan", "Plans", "load_plans"),
    "assessment": ("Ensemble", "Fit", "fit", "load_fit"),
    "evaluation": ("Strategy", "Trial", "Tune", "evaluate", "load_strategies"),
}
_MODULES = ("checks", "classic", "evaluation", "extend", "figures")

__all__ = [
    "Assumptions",
    "ConvergenceWarning",
    "DataWarning",
    "Ensemble",
    "Fit",
    "InputError",
    "ModelSpec",
    "Objective",
    "Plan",
    "Plans",
    "Prior",
    "Stock",
    "Strategy",
    "Trial",
    "Tune",
    "build_model",
    "checks",
    "classic",
    "evaluate",
    "evaluation",
    "extend",
    "figures",
    "fit",
    "load_fit",
    "load_model",
    "load_plans",
    "load_stock",
    "load_strategies",
    "simulate",
]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"harpbayes.{name}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"harpbayes.{home}"), name)
    raise AttributeError(f"module 'harpbayes' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
