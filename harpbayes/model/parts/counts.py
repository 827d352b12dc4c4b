"""Counts of the herd, as at the moult, which see only a share of it."""

from typing import TYPE_CHECKING, ClassVar

from harpbayes.model.parameter import Parameter
from harpbayes.model.parts.part import Part, Terms

if TYPE_CHECKING:
    from harpbayes.model.fitted import FittedYears
    from harpbayes.model.inputs import Inputs


class Counts(Part):
    """count ~ Normal(seen_share * the total, SE). It is off for a stock that has no counts."""

    name = "counts"
    parameters: ClassVar = {
        "seen_share": Parameter("share of the herd that a count sees", (0.0, 2.0), main=True)
    }
    tables = ("counts",)

    def assumptions(self, inputs: "Inputs") -> list[str]:
        found = ["A count sees the same share, seen_share, of the whole herd in every year."]
        if inputs.surveys.empty:
            found.append(
                "With no pup survey, the herd's size is the counts over seen_share, and so rests "
                "on that prior."
            )
        return found

    def observe(self, terms: Terms, years: "FittedYears") -> None:
        seen = years.parameter("seen_share") * years.model["population"]
        years.observe_abundance("counted", "count", seen, years.inputs.counts, terms.survey_cv)
