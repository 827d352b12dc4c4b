"""Harvest rules tested in a closed loop: survey, reassess, set the TAC, hunt, and go round."""

from harpbayes.evaluation.evaluating import evaluate
from harpbayes.evaluation.managers.rules import Assessed
from harpbayes.evaluation.results.result import Evaluation
from harpbayes.evaluation.strategies import Strategies, Strategy, Trial, Tune, load_strategies

__all__ = [
    "Assessed",
    "Evaluation",
    "Strategies",
    "Strategy",
    "Trial",
    "Tune",
    "evaluate",
    "load_strategies",
]
