"""One instance of HiGHS, which holds a program of arrays."""

import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import highspy
import numpy as np

from testbed.arrays import Floats, Ints
from testbed.dispatch.solvers.interface import SolverStoppedError
from testbed.dispatch.solvers.program import Program
from testbed.exceptions import InputError
from testbed.logs import logger

log = logger(__name__)

_Status = highspy.HighsModelStatus
_IMPOSSIBLE = _Status.kInfeasible, _Status.kUnboundedOrInfeasible
_LIMITS = _Status.kTimeLimit, _Status.kSolutionLimit, _Status.kInterrupt
_ENDINGS = _Status.kOptimal, *_LIMITS, *_IMPOSSIBLE
_MOST_FRESH_STARTS = 2
_BASIS = {int(status): status for status in highspy.HighsBasisStatus.__members__.values()}
_BASIC, _AT_A_BOUND = int(highspy.HighsBasisStatus.kBasic), int(highspy.HighsBasisStatus.kNonbasic)
_LISTENING_S = 0.2
_TESTED_VERSION = "1.16.1"  # the first that has all of our options


# Hears a search's best cost and its bound, and tells whether it may stop.
Listener = Callable[[float, float], bool]


class Vertex(NamedTuple):
    shape: tuple[int, int]  # of the matrix
    basis: Any


class Found(NamedTuple):
    values: Floats | None
    cost: float  # infinite without values
    bound: float
    timed_out: bool
    vertex: Vertex | None = None


class Instance:
    def __init__(self, program: Program) -> None:
        highs: Any = highspy.Highs()
        self._highs, self._program = highs, program
        self._set(output_flag=False)
        matrix = program.matrix
        status = highs.passModel(
            *matrix.shape[::-1],
            matrix.nnz,
            int(highspy.MatrixFormat.kRowwise),
            int(highspy.ObjSense.kMinimize),
            program.constant,
            program.costs,
            *program.bounds,
            *program.sides,
            matrix.indptr,
            matrix.indices,
            matrix.data,
            program.whole.astype(np.int32),
        )
        _require_accepted(status)

    def become(self, program: Program) -> None:
        """A linear one whose matrix begins with the present one. The basis is kept."""
        highs, old, (rows, columns) = self._highs, self._program, self._program.matrix.shape
        highs.addVars(len(program.costs) - columns, *program.bounds[:, columns:].copy())
        new = program.matrix[rows:]
        sides = program.sides[:, rows:].copy()
        _require_accepted(
            highs.addRows(new.shape[0], *sides, new.nnz, new.indptr, new.indices, new.data)
        )
        moved = np.flatnonzero((program.bounds[:, :columns] != old.bounds).any(axis=0))
        highs.changeColsBounds(len(moved), moved, *program.bounds[:, moved].copy())
        for row in np.flatnonzero((program.sides[:, :rows] != old.sides).any(axis=0)).tolist():
            highs.changeRowBounds(row, *program.sides[:, row])
        moved = np.flatnonzero(
            program.costs != np.pad(old.costs, (0, len(program.costs) - columns))
        )
        highs.changeColsCost(len(moved), moved, program.costs[moved])
        highs.changeObjectiveOffset(program.constant)
        self._program = program

    def take_basis(self, other: "Instance", columns: Ints, rows: Ints) -> None:
        """From the other's columns and rows at these positions; -1 for what it lacks."""
        if not (given := other._highs.getBasis()).valid:
            return

        def picked(statuses: list[Any], at: Ints, new: int) -> list[Any]:
            return [_BASIS[each] for each in np.array([*map(int, statuses), new])[at].tolist()]

        basis = highspy.HighsBasis()
        basis.col_status = picked(given.col_status, columns, _AT_A_BOUND)
        basis.row_status = picked(given.row_status, rows, _BASIC)
        basis.valid = basis.alien = True  # HiGHS mends its count and its rank
        self._highs.setBasis(basis)

    def return_to(self, vertex: Vertex | None) -> bool:
        """To one of its own. False if the matrix has grown since."""
        if vertex is None or vertex.shape != self._program.matrix.shape:
            return False
        self._highs.setBasis(vertex.basis)
        return True

    def start_from(self, values: Floats) -> None:
        """Of the integers, where they are not NaN."""
        given = np.flatnonzero(self._program.whole & np.isfinite(values))
        self._highs.setSolution(len(given), given.astype(np.int32), values[given])

    def row_duals(self) -> Floats:
        return np.array(self._highs.getSolution().row_dual)

    def solve(
        self,
        time_limit_s: float,
        is_enough: Listener | None = None,
        **options: Any,
    ) -> Found:
        highs, linear = self._highs, not self._program.whole.any()
        deadline = time.monotonic() + time_limit_s
        for seed in range(1 + _MOST_FRESH_STARTS):
            # HiGHS counts a linear program's limit over all of this instance's solves.
            left_s = max(deadline - time.monotonic(), 0) + linear * highs.getRunTime()
            self._set(**options, time_limit=left_s, random_seed=seed)
            self._run(is_enough)
            status, info = highs.getModelStatus(), highs.getInfo()
            if status in _ENDINGS:
                break
            # From an old basis, the simplex method now and then cycles or loses its precision.
            log.debug("HiGHS ended with %s; starting it afresh", status.name)
            highs.clearSolver()
        else:
            raise SolverStoppedError(
                f"the solver highs stopped without a result: {highs.modelStatusToString(status)}"
            )
        feasible = info.primal_solution_status == highspy.kSolutionStatusFeasible
        timed_out, bound = status == _Status.kTimeLimit, -np.inf if linear else info.mip_dual_bound
        if status != _Status.kOptimal and (linear or not feasible):
            return Found(None, np.inf, -np.inf if status in _IMPOSSIBLE else bound, timed_out)
        cost = info.objective_function_value
        values = np.array(highs.getSolution().col_value)
        if not linear:
            return Found(values, cost, bound, timed_out)
        vertex = Vertex(self._program.matrix.shape, highs.getBasis())
        return Found(values, cost, cost, timed_out, vertex)

    def _set(self, **options: Any) -> None:
        for name, setting in options.items():
            if self._highs.setOptionValue(name, setting) == highspy.HighsStatus.kError:
                raise InputError(
                    f"HiGHS {self._highs.version()} refuses the option {name} = {setting}. "
                    f"Install highspy {_TESTED_VERSION}"
                )

    def _run(self, is_enough: Listener | None) -> None:
        """In a thread of its own, so that this one hears a signal."""
        highs, stop, ended = self._highs, threading.Event(), threading.Event()

        def check(event: Any) -> None:
            event.interrupt(stop.is_set())

        def listen(event: Any) -> None:
            reached = event.data_out.mip_primal_bound, event.data_out.mip_dual_bound
            event.interrupt(stop.is_set() or bool(is_enough and is_enough(*reached)))

        def work() -> None:
            try:
                highs.run()
                # As highspy's own threads do: on Windows, one that ends with it can deadlock.
                highs.resetThreadScheduler(False)
            finally:
                ended.set()

        highs.cbSimplexInterrupt.subscribe(check)
        highs.cbMipInterrupt.subscribe(listen)
        threading.Thread(target=work, name="highs", daemon=True).start()
        try:
            while not ended.wait(_LISTENING_S):
                pass
        finally:
            stop.set()
            ended.wait()
            highs.clearCallbacks()


def _require_accepted(status: Any) -> None:
    if status == highspy.HighsStatus.kError:
        raise InputError(
            "HiGHS refuses the model. Look for a coefficient of 1e15 or more, or one that "
            "is not a number"
        )
