"""Harvest plans, projections, reference levels and the control rule."""

from harpbayes.advice.plans import Assumptions, Objective, Plan, Plans, load_plans

__all__ = ["Assumptions", "Objective", "Plan", "Plans", "load_plans"]
