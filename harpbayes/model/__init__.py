"""Model files, and the PyMC model that they describe. Reading one does not import PyMC."""

from harpbayes.model.prior import Prior
from harpbayes.model.spec import ModelLike, ModelSpec, load_model

__all__ = ["ModelLike", "ModelSpec", "Prior", "load_model"]
