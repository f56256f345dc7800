"""What the search asks of any way to hold the security limits."""

from typing import Any, Protocol

from pyomo.environ import ConcreteModel


class SecurityMethod(Protocol):
    """Constrains `model.support[slot, lever]`; `model.insecurity[slot]` relaxes its rows."""

    def build(self, model: ConcreteModel) -> None:
        """Add whatever is known before the first solve."""

    def tighten(self, model: ConcreteModel, final: bool) -> list[Any]:
        """Add and return rows that cut off the model's solution; none if it is secure.

        Unless `final`, the solution only guides the search, and a near miss may pass.
        """

    def shortfall(self, model: ConcreteModel, slot: int) -> str:
        """Say where and by how much the model's solution is insecure in this slot."""


class NoSecurity:
    def build(self, model: ConcreteModel) -> None:
        pass

    def tighten(self, model: ConcreteModel, final: bool) -> list[Any]:
        return []

    def shortfall(self, model: ConcreteModel, slot: int) -> str:
        raise AssertionError("no row can make a slot insecure")
