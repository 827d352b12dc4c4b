"""What dynamics, parts and observations all say of themselves."""

from collections.abc import Mapping
from typing import Any, ClassVar

from harpbayes.model.parameter import Parameter
from harpbayes.model.setup import Setup, Spec


class Component:
    """Override what applies."""

    name: str
    parameters: ClassVar[Mapping[str, Parameter]] = {}
    # Parameters of the model that it takes the place of.
    replaces: tuple[str, ...] = ()
    # Its key under [parts], if a model file can switch it on.
    switch: ClassVar[str | None] = None
    # Keys under [structure], each with its type and its pydantic Field.
    settings: ClassVar[Mapping[str, tuple[Any, Any]]] = {}
    # The stock's tables that it cannot do without.
    tables: tuple[str, ...] = ()
    # The switches that must be on beside it, and those that must be off.
    requires: ClassVar[tuple[str, ...]] = ()
    excludes: ClassVar[tuple[str, ...]] = ()

    def is_on(self, spec: Spec) -> bool:
        return self.switch is None or getattr(spec.parts, self.switch)

    def needed(self, spec: Spec) -> list[str]:
        """The parameters that it uses in this model."""
        return list(self.parameters)

    def tables_used(self, spec: Spec) -> tuple[str, ...]:
        return self.tables

    def idle_settings(self, spec: Spec) -> list[str]:
        """Keys under [structure] that do nothing in this model, although it is on."""
        return []

    def check(self, setup: Setup) -> None:
        """Refuse a stock that it cannot work with."""

    def assumptions(self, setup: Setup) -> list[str]:
        """Sentences for the report on what it does where the stock is silent."""
        return []
