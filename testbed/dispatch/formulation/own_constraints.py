"""A user's own constraints, which hold beside the security method."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from pyomo.core.expr.relational_expr import RelationalExpression
from pyomo.environ import ConcreteModel, ConstraintList

from testbed.case.model import Case
from testbed.case.schedule import Schedule
from testbed.dispatch.formulation.balance import outputs_mw
from testbed.dispatch.formulation.products import WAYS, product_mw
from testbed.exceptions import InputError, NoScheduleError, suggest
from testbed.logs import logger

log = logger(__name__)

Past = tuple[Case, Schedule]  # of the whole day, where the model holds only its rest


class Decisions:
    """What the dispatcher decides, by slot and name, as linear Pyomo expressions.

    In a replan the slots are still the whole day's, and those that are past give plain numbers.
    """

    def __init__(self, model: ConcreteModel, case: Case, past: Past | None = None) -> None:
        self.model, self._rest, self._first = model, case, case.first_slot
        self.case = past[0] if past else case
        self._past = past[1] if past else None
        self.slots = range(self.case.slots)
        spec = case.spec
        self._positions = {
            "unit": {unit.name: index for index, unit in enumerate(spec.fleet)},
            "resource": {each.name: index for index, each in enumerate(spec.resources)},
            "tie": {tie.name: index for index, tie in enumerate(spec.ties)},
        }

    def committed(self, slot: int, unit: str) -> Any:
        """1 if the unit is online, and else 0."""
        index = self._find(slot, "unit", unit)
        if self._past and slot < self._first:
            return int(self._past.committed[slot, index])
        return self.model.committed[slot - self._first, index]

    def output_mw(self, slot: int, resource: str) -> Any:
        """Negative for a store that charges, or a link that exports."""
        index = self._find(slot, "resource", resource)
        if self._past and slot < self._first:
            return self._past.all_output_mw.item(slot, index)
        return outputs_mw(self.model, self._rest, slot - self._first, [index])[0]

    def reserve_mw(self, slot: int, resource: str, down: bool = False) -> Any:
        """Of all its products together."""
        if down and not self.case.judges_rises:
            raise InputError("a constraint has downward reserve, which needs a zenith limit")
        index, later = self._find(slot, "resource", resource), slot - self._first
        if self._past and later < 0:
            held_mw = self._past.all_down_reserve_mw if down else self._past.all_reserve_mw
            return held_mw.item(slot, index)
        products = self.case.products.of[index]
        return sum(product_mw(self.model, self._rest, later, p, WAYS[bool(down)]) for p in products)

    def flow_mw(self, slot: int, tie: str) -> Any:
        """As scheduled, positive from the tie's `from` to its `to`."""
        index = self._find(slot, "tie", tie)
        if self._past and slot < self._first:
            return self._past.flow_mw.item(slot, index)
        return self.model.flow_mw[slot - self._first, index]

    def _find(self, slot: int, kind: str, name: str) -> int:
        known = self._positions[kind]
        if slot not in self.slots:
            raise InputError(f"a constraint has the slot {slot}. Give 0 to {len(self.slots) - 1}")
        if name not in known:
            raise InputError(
                f"a constraint has the unknown {kind} '{name}'. {suggest(name, known)}"
            )
        return known[name]


# Gives comparisons of linear expressions, such as `day.output_mw(slot, "G1") <= 300`.
OwnConstraint = Callable[[Decisions], Iterable[Any]]


def names_of(constraints: Sequence[OwnConstraint]) -> tuple[str, ...]:
    if callable(constraints) or not all(map(callable, constraints)):
        raise InputError("give the constraints as a list of functions")
    return tuple(getattr(each, "__name__", type(each).__name__) for each in constraints)


def require_again(names: Sequence[str], constraints: Sequence[OwnConstraint], run: object) -> None:
    """A run stores only the `names` of its constraints."""
    if lacking := [name for name in names if name not in names_of(constraints)]:
        raise InputError(
            f"{run} was made under your own constraints ({', '.join(lacking)}), which no file "
            "stores. Pass them again, from Python; or `export` and `verify` it to drop them"
        )


def add_own_constraints(
    constraints: Sequence[OwnConstraint], model: ConcreteModel, case: Case, past: Past | None = None
) -> None:
    model.own_constraints, decisions = ConstraintList(), Decisions(model, case, past)
    for name, constraint in zip(names_of(constraints), constraints, strict=True):
        given = constraint(decisions)
        if given is None:
            raise InputError(f"the constraint {name} gives nothing. Let it yield its comparisons")
        for row in given if isinstance(given, Iterable) else [given]:
            if isinstance(row, RelationalExpression):
                if model.own_constraints.add(row).body.polynomial_degree() not in (0, 1):
                    raise InputError(f"the constraint {name} is not linear: {row}")
            elif type(row).__name__ not in ("bool", "bool_"):
                raise InputError(f"the constraint {name} gives {row}, which is no comparison")
            elif past and not row:
                log.warning("the past breaks the constraint %s, perhaps only by rounding", name)
            elif not row:
                raise NoScheduleError(f"the constraint {name} is false, whatever is decided")
