"""Harvest plans, projections, reference levels and the control rule."""

from harpbayes.plans.assumptions import Assumptions
from harpbayes.plans.objective import Objective
from harpbayes.plans.plans import Plan, Plans, load_plans

__all__ = ["Assumptions", "Objective", "Plan", "Plans", "load_plans"]
