"""One model's fit, from which all advice, checks and reports follow."""

from abc import ABC

from harpbayes.assessment.advising import Assessment


class Fit(Assessment, ABC):
    """One model's posterior, with its stock and model. Make one with `fit` or `load_fit`.

    `tree` holds the draws as ArviZ reads them. Methods that give advice take `plans`, and further
    options change its keys, as in `fit.tac("dfo-2014", pregnancy=5, years=20)`.
    """

    @property
    def members(self) -> dict[str, "Fit"]:
        """The fit itself, by its model's name, as an Ensemble has each of its models' fits."""
        return {self.name: self}
