"""What turns a model's parameters and its parts' terms into a herd of some dynamics."""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

from harpbayes.dynamics.arrays import Array, Scalar
from harpbayes.dynamics.herd import Herd
from harpbayes.model.component import Component
from harpbayes.model.setup import Spec
from harpbayes.model.years import Terms, Years


class Rates(NamedTuple):
    """What a fit stores of its herd, and a projection works out for the years to come."""

    start: Array  # [age]
    pregnancy: Array  # [year, class]
    kill: Array  # [year, pups or older], or [year, age]
    mortality: Array  # [age - 1]
    pup_mortality: Array  # [year]
    ice_survival: Array  # [year]


class Core(Component):
    """`name` is its value of `hunt` under [structure]."""

    # The terms that its dynamics have no place for.
    ignores: ClassVar[tuple[str, ...]] = ()

    def clashes(self, spec: Spec, switched_on: list[str]) -> list[str]:
        """What in a model file does not go with these dynamics."""
        raise NotImplementedError

    def has_equilibrium(self, spec: Spec) -> bool:
        """Whether crowding stops the herd from growing for ever."""
        raise NotImplementedError

    def fitted(self, terms: Terms, years: Years, ice_survival: Array) -> Herd:
        """The herd of the fitted years. It records the rates that are not results of the step."""
        raise NotImplementedError

    def pup_mortality(self, terms: Terms, years: Years, scale: Scalar = 1.0) -> Array:
        """First-year mortality before ice and crowding, if M is multiplied by `scale`."""
        raise NotImplementedError

    def usual_pregnancy(self, years: Years, last: Callable[[], Array]) -> tuple[Array, str]:
        """The rates [1, class] of a usual year before crowding, and how they arise in words.

        `last` gives the last fitted year's, without that year's own changes.
        """
        raise NotImplementedError

    def herd(self, rates: Rates, terms: Terms, years: Years, *, crowded: bool) -> Herd:
        """The herd with these rates. Crowding acts on its pregnancy only if it is `crowded`."""
        raise NotImplementedError

    def common(self, rates: Rates, terms: Terms, years: Years) -> dict[str, Any]:
        """The fields that every herd has."""
        return terms.events(years) | {
            "start": rates.start[None],
            "pregnancy": rates.pregnancy,
            "kill": rates.kill,
            "first_age": years.setup.first_age,
            "pups_per_pregnancy": terms.pups_per_pregnancy,
        }

    def by_year(self, value: Scalar, years: Years) -> Array:
        return value * years.data([1.0] * len(years.years))
