"""Error in the surveys beyond their stated SEs, as from a missed whelping patch."""

from typing import TYPE_CHECKING, ClassVar

from harpbayes.model.parameter import Parameter
from harpbayes.model.parts.part import Part, Terms

if TYPE_CHECKING:
    from harpbayes.model.fitted import FittedYears


class SurveyError(Part):
    """SD^2 = SE^2 + (survey_cv * the true number)^2, for pup surveys and counts alike."""

    name = "survey_error"
    parameters: ClassVar = {
        "survey_cv": Parameter("CV of a survey's error beyond its stated SE", may_be_zero=True)
    }

    def fit(self, terms: Terms, years: "FittedYears") -> None:
        terms.survey_cv = years.parameter("survey_cv")
