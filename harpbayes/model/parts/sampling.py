"""Parts that act on how the herd is seen, and not on the herd. Observations read them."""

from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from harpbayes.base import limits
from harpbayes.base.settings import Whole
from harpbayes.dynamics.arrays import Scalar
from harpbayes.model.parameter import REAL, Parameter
from harpbayes.model.parts.part import Part
from harpbayes.model.setup import Spec
from harpbayes.model.years import Years


class SurveyError(Part):
    """Error beyond the stated SEs, as from a missed whelping patch.

    SD^2 = SE^2 + (survey_cv * the true number)^2, for pup surveys and counts alike.
    """

    name = switch = "survey_error"
    parameters: ClassVar = {
        "survey_cv": Parameter("CV of a survey's error beyond its stated SE", may_be_zero=True)
    }


class Selectivity(Part):
    """Young seals are sampled more, or less, often than their numbers imply, in two periods.

    The log selectivity is the period's parameter at the first sampled age. It is 0 from
    `fully_sampled_age`, which it reaches in a straight line or in one step.
    """

    name = switch = "selectivity"
    parameters: ClassVar = {
        "selectivity_early": Parameter(
            "log selectivity of the youngest sampled age, at first", REAL
        ),
        "selectivity_late": Parameter("the same, from selectivity_changes_in", REAL),
    }
    settings: ClassVar = {
        "fully_sampled_age": (Whole, Field(8, ge=1, le=limits.AGE)),
        "selectivity_changes_in": (Whole, Field(2001)),
        "selectivity_shape": (Literal["line", "step"], Field("line")),
    }
    requires = ("age_samples",)

    def needed(self, spec: Spec) -> list[str]:
        young = spec.structure.age_samples_from < spec.structure.fully_sampled_age
        return list(self.parameters) if young else []

    def idle_settings(self, spec: Spec) -> list[str]:
        return [] if self.needed(spec) else list(self.settings)

    def of(self, years: Years, sampled_in: np.ndarray, ages: np.ndarray) -> Scalar:
        """The selectivity [year, age]. Ages below the first sampled one are like it."""
        spec, structure = years.setup.spec, years.setup.spec.structure
        if not (self.is_on(spec) and self.needed(spec)):
            return 1.0
        span = structure.fully_sampled_age - structure.age_samples_from
        below = np.clip((structure.fully_sampled_age - ages) / span, 0, 1)
        shape = below if structure.selectivity_shape == "line" else np.sign(below)
        by_period = years.xp.stack([years.parameter(name) for name in self.parameters])
        period = (sampled_in >= structure.selectivity_changes_in).astype(int)
        return years.xp.exp(by_period[:, None] * years.data(shape))[period]
