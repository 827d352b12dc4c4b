"""What a part of a model is."""

import numpy as np

from harpbayes.model.component import Component
from harpbayes.model.setup import Setup, Spec
from harpbayes.model.years import Terms, Years


class Part(Component):
    """Something that acts on the herd's yearly rates, such as ice, prey or immigration.

    Subclass it, write `yearly`, and add it to a model with `ModelSpec.with_own`. The manual's
    page on extending a model lists what `yearly` may use.

    Attributes
    ----------
    name : str
        For messages and the report.
    parameters : dict of Parameter
        By name, each with its prior.
    replaces : tuple of str
        The model's parameters that it makes needless, such as "M".
    tables : tuple of str
        The stock's tables that it reads.
    """

    def yearly(self, terms: Terms, years: Years) -> None:
        """Add the part's terms. This is called for the fitted years and for the projected ones.

        Parameters
        ----------
        terms : Terms
            What the parts before it have made of the rates.
        years : Years
            Gives the parameters, and the yearly data.
        """

    def future_keys(self, spec: Spec) -> tuple[str, ...]:
        """The keys of a plans file that have no meaning without it."""
        return ()

    def measured(self, setup: Setup) -> np.ndarray | bool:
        """The fitted years for which its yearly series have values."""
        return True

    def seen(self, setup: Setup) -> np.ndarray | bool:
        """The fitted years whose yearly effects some data have seen."""
        return True
