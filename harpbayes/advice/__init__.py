"""Harvest plans, projections, reference levels and the control rule."""

from harpbayes.advice.assumptions import Assumptions
from harpbayes.advice.objective import Objective
from harpbayes.advice.plans import Plan, Plans, load_plans

__all__ = ["Assumptions", "Objective", "Plan", "Plans", "load_plans"]
