"""Solve with HiGHS, on a program whose identical units are merged."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.environ import ConcreteModel

from testbed.arrays import Floats, Ints
from testbed.dispatch.solvers.instance import Found, Instance
from testbed.dispatch.solvers.interface import Request, Solver, SolveResult
from testbed.dispatch.solvers.merging import Classes, Merging
from testbed.dispatch.solvers.program import CompiledModel, Program

_LEAST_SPLITTING_S = 10.0  # even past the time limit, since counts are of no use by themselves
_SAME_COST = 1e-6  # relative
_LARGE_ROWS = 10_000
# A large commitment's relaxation is tight and slow to solve, so solving it again seldom pays.
_LEAN = {
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_find_analytic_centre": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pscost_minreliable": 2,
}
_KEEPING_THE_COUNTS = {"presolve_mode": 1}  # a full presolve takes out `model.units_online`
# A vertex comes back without its steepest-edge weights, which take longer than a few pivots do.
_USUAL_PRICING, _DEVEX = -1, 1


class Highs(CompiledModel, Solver):
    def __init__(self, model: ConcreteModel) -> None:
        super().__init__(model)
        self._bases: dict[str, tuple[Merging, Instance]] = {}  # the latest last

    def duals(self, constraints: Sequence[Any]) -> list[float]:
        *_, (merging, instance) = self._bases.values()
        return instance.row_duals()[merging.rows.of[self.rows_of(constraints)]].tolist()

    def _solve(self, request: Request) -> SolveResult:
        program = self.program
        try:
            found = (self._search if program.whole.any() else self._solve_linear)(program, request)
        finally:
            self.under_way = None
        if found.values is None:
            return SolveResult(None, found.bound, found.timed_out)
        self.load(found.values)
        return SolveResult(found.cost, found.bound, found.timed_out, found.vertex)

    def _solve_linear(self, program: Program, request: Request) -> Found:
        earlier, last = self._bases.pop(request.basis, (None, None))
        if request.far:
            earlier = last = None
        merging = Merging.of(program, earlier)
        merged, columns, rows = merging.merged(program), merging.columns, merging.rows
        if earlier and last and columns.extend(earlier.columns) and rows.extend(earlier.rows):
            (instance := last).become(merged)
        else:
            instance = Instance(merged)
            if earlier and last:
                places = _places(columns, earlier.columns), _places(rows, earlier.rows)
                instance.take_basis(last, *places)
        self._bases[request.basis] = merging, instance
        pricing = _DEVEX if instance.return_to(request.vertex) else _USUAL_PRICING
        found = instance.solve(request.time_limit_s, simplex_dual_edge_weight_strategy=pricing)
        return _split_evenly(found, merging)

    def _search(self, program: Program, request: Request) -> Found:
        """For counts of identical units first, and then for which of them run.

        Counts need not split, as where ramps bind. Then the units are searched as they are.
        """
        deadline, merging = time.monotonic() + request.time_limit_s, Merging.of(program)
        start = self.values() if request.warm else None

        def search(program: Program, start: Floats | None, least_s: float = 0) -> Found:
            return self._branch(program, start, request, max(deadline - time.monotonic(), least_s))

        counts = search(merging.merged(program), None if start is None else merging.summed(start))
        if counts.values is None or not (held := merging.to_split(program, counts.values)):
            return _split_evenly(counts, merging)
        left_s, near = max(deadline - time.monotonic(), _LEAST_SPLITTING_S), request.gap / 10
        split = Instance(held).solve(left_s, mip_rel_gap=near)
        found = split._replace(bound=counts.bound, timed_out=counts.timed_out)
        if found.cost <= counts.cost + (near + _SAME_COST) * abs(counts.cost):
            return found
        if found.values is None:
            whole = search(program, start, min(request.time_limit_s, _LEAST_SPLITTING_S))
        else:
            whole = search(program, found.values)
        best = min(whole, found, key=lambda each: each.cost)
        return best._replace(bound=max(whole.bound, counts.bound), timed_out=whole.timed_out)

    def _branch(
        self, program: Program, start: Floats | None, request: Request, left_s: float
    ) -> Found:
        def is_enough(cost: float, bound: float) -> bool:
            if np.isfinite([cost, bound]).all():
                self.under_way = cost, min((cost - bound) / max(abs(cost), 1e-9), 1)
            return cost <= request.enough_cost or bound >= request.enough_bound

        instance = Instance(program)
        if start is not None:
            instance.start_from(start)
        options: dict[str, Any] = {"mip_max_nodes": request.nodes} if request.nodes else {}
        if program.matrix.shape[0] > _LARGE_ROWS:
            options |= _LEAN | ({} if request.nodes else _KEEPING_THE_COUNTS)
        return instance.solve(left_s, is_enough, mip_rel_gap=float(request.gap), **options)


def _split_evenly(found: Found, merging: Merging) -> Found:
    return (
        found if found.values is None else found._replace(values=merging.split_evenly(found.values))
    )


def _places(classes: Classes, earlier: Classes) -> Ints:
    """The earlier class of each one's first member; -1 for a new one."""
    return np.pad(earlier.of, (0, len(classes.of) - len(earlier.of)), constant_values=-1)[
        classes.firsts
    ]
