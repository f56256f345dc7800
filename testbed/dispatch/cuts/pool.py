"""Every row that is added while the model is being solved, and the lower bound that rests on them.

A cut is a tangent of a function that is not concave, so it may exclude a secure schedule. It can
therefore be withdrawn, which takes the bound with it, or softened away from where it was made.
"""

from collections.abc import Container, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.environ import ConcreteModel, ConstraintList, Var, quicksum, value

from testbed.arrays import Floats
from testbed.dispatch.problem import SecurityMethod
from testbed.dispatch.solvers.solver import solver_for

_ROUNDING = 1e-6


class StalledError(Exception):
    """The cuts don't converge. The search then keeps what it has."""


@dataclass(eq=False)
class Cut:
    """The row `room >= 0`."""

    slot: int
    room: Any  # a linear expression, as a share of the limit that it stands for
    scale: float  # brings its coefficients near 1, like those of the model's other rows
    made_at: Floats | None  # the slot's commitment; None if the cut holds at every other one too
    number: int  # of rows before it
    row: Any = None  # None once it is withdrawn


class Separator(SecurityMethod):
    """A built-in kind of cut. It adds its rows through the pool, which can take them back."""

    def separate(self, pool: "CutPool", final: bool) -> None:
        """Cut off the model's solution, unless it passes. `final` is as for `tighten`."""
        raise NotImplementedError

    def begin_trial(self) -> None:
        """Another commitment is about to be tried, so earlier misses say nothing of a stall."""


class CutPool:
    def __init__(self, model: ConcreteModel, methods: Sequence[SecurityMethod]) -> None:
        """The first of the `methods` holds the frequency limits."""
        self.problem, self.model, self.methods = methods[0].problem, model, methods
        self.plain_rows, integers = model.nconstraints(), len(integers_of(model))
        model.lazy_rows = ConstraintList()
        with PauseGC():
            for row in self.problem.lines.known_rows(model) if self.problem.lines else ():
                model.lazy_rows.add(row)
            for method in methods:
                method.build(model)
        self.rows = model.nconstraints() - self.plain_rows  # of security, withdrawn or not
        # Such a method is never shown its own integers as fractions.
        self._has_integers = len(integers_of(model)) > integers
        self.solver = solver_for(model, self.problem.case.spec.dispatch.solver)
        self.bound = -np.inf  # no schedule that keeps the cuts costs less
        self.withdrawals = self._rows_in_the_bound = 0
        self._cuts: list[Cut] = []
        self._pins: list[Any] = []
        self._unsent: list[Any] = []
        self._softness = 0.0
        self._soft_slots: Container[int] = ()

    def separate(self, final: bool) -> bool:
        """Cut off the model's solution. False if it passes every method."""
        self.problem.follow(self.model, final)
        # While reserve is still lacking, the other kinds say nothing of the schedule to come.
        frequency, *others = self.methods
        checks = [(frequency, False)] if others or not final else []
        checks += [(method, final) for method in others]
        checks += [(frequency, True)] if final else []
        rows = self.rows
        if self.hold_the_lines():  # the solution will move, so it is not worth a final check
            checks = [(frequency, False)]
        for method, is_final in checks:
            if isinstance(method, Separator):
                method.separate(self, is_final)
            elif is_final or not self._has_integers:
                self._queue(method.tighten(self.model, is_final) or [])
            if self.rows > rows:
                break
        return self.rows > rows

    def hold_the_lines(self) -> bool:
        """Add the ratings that the model's solution breaks. False if it breaks none."""
        rows = self.problem.lines.broken_rows(self.model) if self.problem.lines else []
        self._queue([self.model.lazy_rows.add(row) for row in rows])
        return bool(rows)

    def begin_trial(self) -> None:
        for method in self.methods:
            if isinstance(method, Separator):
                method.begin_trial()

    def send(self) -> None:
        """Give the solver the new rows, all at once."""
        if unsent := [row for row in self._unsent if row.active]:
            self.solver.add(unsent)
        self._unsent = []

    def add(self, slot: int, room: Any, scale: float, is_local: bool = False) -> Cut:
        made_at = np.array([on.value or 0 for on in self._commitment(slot)]) if is_local else None
        self._cuts.append(cut := Cut(slot, room, scale, made_at, self.rows))
        self.rows += 1
        self._write(cut)
        return cut

    def withdraw(self, cuts: Iterable[Cut]) -> None:
        if live := [cut for cut in cuts if cut.row is not None]:
            self._remove([cut.row for cut in live])
            for cut in live:
                cut.row = None
            self._cuts = [cut for cut in self._cuts if cut.row is not None]
            self.withdrawals += 1
            if min(cut.number for cut in live) < self._rows_in_the_bound:
                self.bound = -np.inf

    def withdraw_all(self) -> None:
        self.withdraw(self._cuts)

    def withdraw_the_disproved(self) -> None:
        """The model's solution is secure, so a cut that it breaks is wrong."""
        self.withdraw([cut for cut in self._cuts if self._room(cut) < -_ROUNDING])

    def pin(self, rows: Iterable[Any]) -> None:
        """Rows that steer the search, and that secure schedules need not keep."""
        self._pins += (pins := [self.model.lazy_rows.add(row) for row in rows])
        self._queue(pins)

    @property
    def is_pinned(self) -> bool:
        return bool(self._pins)

    def unpin(self) -> None:
        self._remove(self._pins)
        self._pins = []

    def prove(self, bound: float) -> None:
        """Take a solver's bound on the whole model as it stands."""
        if bound > self.bound and not self._pins:
            self.bound, self._rows_in_the_bound = bound, self.rows

    @property
    def has_local_cuts(self) -> bool:
        return any(cut.made_at is not None for cut in self._cuts)

    @contextmanager
    def softened(self, softness: float, slots: Container[int]) -> Iterator[None]:
        """Each cut in these slots gives way so much for each unit that is not as at its making."""

        def rewrite(softness: float) -> None:
            self._softness, self._soft_slots = softness, slots
            cuts = [cut for cut in self._cuts if cut.slot in slots and cut.made_at is not None]
            self._remove([cut.row for cut in cuts])
            for cut in cuts:
                self._write(cut)

        rewrite(softness)
        yield
        rewrite(0)

    def distance(self, slot: int, committed: Floats) -> Any:
        """In how many units the slot's commitment differs from this [unit] one."""
        pairs = zip(self._commitment(slot), committed.tolist(), strict=True)
        return quicksum(then + (1 - 2 * then) * on for on, then in pairs)

    def _commitment(self, slot: int) -> list[Any]:
        return [self.model.committed[slot, unit] for unit in self.model.units]

    def _room(self, cut: Cut) -> float:
        return float(value(cut.room + self.model.insecurity[cut.slot]))

    def _write(self, cut: Cut) -> None:
        room = cut.room + self.model.insecurity[cut.slot]
        if self._softness and cut.slot in self._soft_slots and cut.made_at is not None:
            room += self._softness * self.distance(cut.slot, cut.made_at)
        cut.row = self.model.lazy_rows.add(cut.scale * room >= 0)
        self._unsent.append(cut.row)

    def _queue(self, rows: Sequence[Any]) -> None:
        self._unsent += rows
        self.rows += len(rows)

    def _remove(self, rows: Sequence[Any]) -> None:
        self.send()
        self.solver.remove(rows)
        for row in rows:
            row.deactivate()


def integers_of(model: ConcreteModel, skip: Sequence[Var] = ()) -> list[Any]:
    variables = (v for v in model.component_objects(Var) if not any(v is each for each in skip))
    return [entry for v in variables for entry in v.values() if entry.is_integer()]
