"""Hold the CVaR limits by cutting planes: from the surrogate first, from the simulator last."""

from typing import NamedTuple

import numpy as np

from testbed.arrays import Bools, Floats, Ints
from testbed.case.schedule import Schedule
from testbed.dispatch.cuts.contingencies import Points
from testbed.dispatch.cuts.evaluator import SecurityEvaluator
from testbed.dispatch.cuts.pool import Cut, CutPool, Separator, StalledError
from testbed.dispatch.cuts.refusal import refuse_what_cannot_settle
from testbed.dispatch.cuts.simulators import Simulator, by_simulator, by_surrogate
from testbed.dispatch.cuts.tangents import FAR, Tangent, Tangents
from testbed.dispatch.problem import SecurityProblem
from testbed.exceptions import InputError

# All of these are shares of a limit.
_NEARLY_THE_BEST, _NEARLY_SECURE = 1.02, 1.05
_PATIENCE = 8  # misses, after which a cut asks for more room than is affordable

_SHARE_OF_GAP = 0.25
_COSTLY = 0.1  # of the cost; where security takes less, a second cut saves too little for its time
CUT_IN_A_SLOT = 6  # of its losses in one round, the worst first
_MOST_RETRIES = 6  # rounds of them, before the commitment is found and again after it
_PINNED = 1e-3
_MOST_FINAL_ROUNDS, _MOST_ROUNDS = 25, 100  # in one slot

# The values of a model's variables, by name and then by an index that starts with the slot.
Decided = dict[str, dict[tuple[int, ...], float | None]]


class Precision(NamedTuple):
    """Each is a share of a limit."""

    inside: float  # how far inside a cut aims
    near_miss: float  # passes while the search is still finding its way
    affordable: tuple[float, float]  # room at a binding cut beyond which it is taken again


USUAL = Precision(0.002, 0.005, (0.001, 0.02))
FINE = Precision(0.0003, 0.001, (0.002, 0.002))  # for prices, which need tangents near the solution


class FrequencyCuts(Separator):
    def __init__(
        self,
        problem: SecurityProblem,
        simulator: Simulator | None = None,
        guide: Simulator | None = None,
        precision: Precision = USUAL,
    ) -> None:
        """`simulator` has the last word; `guide` is quicker, and gives the first cuts."""
        super().__init__(problem)
        self.simulator, self._precision = simulator or by_simulator(problem.system), precision
        self._first: Points | None = None
        self._scenarios, self._cells = problem.scenarios, problem.scenarios.cells
        self._guide = guide and SecurityEvaluator(self._scenarios, guide)
        self._attainable = self._settling = False
        self._decisions: Decided = {}  # of the reference, where that is a whole schedule
        self._held: set[int] = set()  # the slots that are pinned to them
        self._plain_cost = np.inf  # of the first solution, which no cut has raised
        self._share_of_security = 1.0  # in the cost of the latest
        self._refer_to(self._cells.safest)
        self._unavoidable = self._tangents.at_reference(self._cells.tested)

    def _refer_to(self, reference: Floats) -> None:
        self._evaluator = SecurityEvaluator(self._scenarios, self.simulator)
        self._tangents = Tangents(self._scenarios, self.simulator, reference)
        self._misses, self._rounds = np.zeros((2, self.problem.case.slots))
        self._made: list[tuple[Tangent, float, Cut]] = []
        self._retries = {False: 0, True: 0}

    @property
    def has_a_secure_reference(self) -> bool:
        """At first that is all the inertia and reserve there is, which may be out of reach."""
        return bool(self._unavoidable.worst.max() <= 1)

    def begin_again(
        self, secure: Floats, measured: Points | None = None, decisions: Decided | None = None
    ) -> None:
        """From the levers of a secure schedule, which no cut will then cut off."""
        self._refer_to(secure)
        if measured:
            self._tangents.refer_to(measured)
        self._attainable, self._guide, self._decisions = True, None, decisions or {}

    def begin_at(self, schedule: Schedule) -> None:
        """Take the first cuts at a schedule that is expected to be near the solution."""
        self._cells.follow(schedule)
        if len(self._cells.losses) == 1:
            self._scenarios.relinearise(self._cells.tested, 0)
        points = self._screen(final=False)
        if not self.has_a_secure_reference:
            self.begin_again(self._cells.now)
        self._first = points.at((points.worst > 1 / _NEARLY_SECURE) & (points.worst < FAR))

    def refuse_impossible_slots(self) -> None:
        refuse_what_cannot_settle(
            self.problem, self._unavoidable.cells[self._unavoidable.worst > 1]
        )

    def settle_for_the_possible(self) -> None:
        """Where a limit can't be held, ask for nearly the best that can be done."""
        self._settling = True
        self._settle(self._unavoidable.cells)

    def _settle(self, cells: Ints) -> None:
        """What a cell can reach changes as its network's operating point does."""
        best = self._tangents.at_reference(cells, again=True)
        more = np.maximum(_NEARLY_THE_BEST * best.cvar_over_limit, 1)
        self._scenarios.widen_limits(cells, more)
        self._tangents.refer_to(best._replace(cvar_over_limit=best.cvar_over_limit / more))

    def begin_trial(self) -> None:
        kept = self._stuck if self._settling else np.isinf(self._rounds)
        self._misses, self._rounds = (np.where(kept, it, 0) for it in (self._misses, self._rounds))

    def separate(self, pool: CutPool, final: bool) -> None:
        if self._first and not self._made:
            points = self._first.at(self._evaluator.worst_in_each_slot(self._first, CUT_IN_A_SLOT))
            near = points.cvar_over_limit > 1 / _NEARLY_SECURE
            self._add(pool, list(self._tangents.of_limits(self.simulator, points, near)))
            if self._made:
                return
        allowed, slot_of = 1 + self._precision.near_miss * (not final), self._cells.slot
        open_slots, cost = self.problem.open_slots(pool.model), pool.solver.cost
        self._plain_cost = min(self._plain_cost, cost)
        self._share_of_security = max((cost - self._plain_cost) / max(abs(cost), 1e-9), 1e-9)

        def beyond(points: Points, most: float) -> Points:
            return points.at(open_slots[slot_of[points.cells]] & (points.worst > most))

        if self._guide and not final:
            insecure = beyond(self._guide.screen(), allowed + self._precision.near_miss)
            if len(insecure.cells):
                return self._cut(pool, self._guide, insecure, final)
            self._guide = None
        if self._settling:
            open_slots &= ~self._stuck
            if len(over := beyond(self._evaluator.screen(final), allowed).cells):
                self._settle(over)
        points = self._screen(final)
        if final and not len(beyond(points, allowed).cells):
            points = self._evaluator.verify()
        insecure = beyond(points, allowed)
        stuck = self._stuck[slot_of[insecure.cells]]
        self._relinearise(pool, points, final)
        self._pin(pool, np.unique(slot_of[insecure.cells[stuck]]))
        self._cut(pool, self._evaluator, insecure.at(~stuck), final)

    def _screen(self, final: bool) -> Points:
        points = self._evaluator.screen(final)
        # Not once a reference is known to be secure, since it might then be so no longer.
        if not (final or self._attainable):
            leaders = points.at(self._evaluator.worst_in_each_slot(points, 1))
            near = leaders.cells[leaders.worst < _NEARLY_SECURE]
            if self._scenarios.widen_margin_for_rare_events(self.simulator, near):
                points = self._evaluator.screen()
        return points

    @property
    def _stuck(self) -> Bools:
        return (self._misses >= _MOST_FINAL_ROUNDS) | (self._rounds >= _MOST_ROUNDS)

    @property
    def gave_up(self) -> bool:
        """In some slot, which only one that settles for the possible does."""
        return bool(self._stuck.any())

    def _pin(self, pool: CutPool, slots: Ints) -> None:
        """A slot whose cuts don't converge takes the levers that are known to do.

        On a network the outputs matter too. So if it still fails, it takes all of that schedule.
        """
        again = set(slots[np.isinf(self._rounds[slots])].tolist())
        cannot_hold = again & self._held if self._decisions else again
        if cannot_hold or (len(slots) and not self._attainable):
            raise StalledError
        self._held |= again
        pool.pin(
            (amount - _PINNED, getattr(pool.model, name)[at], amount + _PINNED)
            for name, amounts in (self._decisions if again else {}).items()
            for at, amount in amounts.items()
            if at[0] in again and amount is not None
        )
        self._rounds[slots] = np.inf
        pool.pin(
            (amount - _PINNED, term, amount + _PINNED)
            for cell in np.flatnonzero(np.isin(self._cells.slot, slots)).tolist()
            for term, amount in zip(
                self._cells.terms(pool.model, cell), self._tangents.reference[cell], strict=True
            )
            if not isinstance(term, int | float)
        )

    def _cut(
        self, pool: CutPool, evaluator: SecurityEvaluator, points: Points, final: bool
    ) -> None:
        if not len(points.cells):
            return
        points = points.at(evaluator.worst_in_each_slot(points, CUT_IN_A_SLOT))
        slots = np.unique(self._cells.slot[points.cells])
        self._misses[slots] += final
        self._rounds[slots] += 1
        if self._rounds.max() > _MOST_ROUNDS / 2:
            self._guide = None
        self._add(pool, self._tangents.cutting_off(evaluator.evaluate, points, True))

    def _add(self, pool: CutPool, tangents: list[Tangent]) -> None:
        # A cut aims further inside in a slot that keeps missing.
        inside = self._precision.inside * np.maximum(self._misses - 1, 1)
        if self._curved:
            inside = np.minimum(
                inside,
                np.maximum(self._affordable / 2, inside - _PATIENCE * self._precision.inside),
            )
        self._tangents.at_reference(np.array([it.cell for it in tangents if it.limit], int))
        for tangent in tangents:
            aim = 1 + inside[self._cells.slot[tangent.cell]]
            self._made.append((tangent, aim, self._tangents.add(pool, tangent, aim)))

    @property
    def _curved(self) -> bool:
        """Strength is curved in a loss's size, and under fixed droop its slopes are rough."""
        return not self.problem.case.has_one_loss or bool(self.problem.case.follows_droop.any())

    @property
    def _affordable(self) -> float:
        """The needless strength whose cost would be a small part of the gap."""
        if self._first:
            return self._precision.affordable[0]
        room = _SHARE_OF_GAP * self.problem.case.spec.dispatch.gap / self._share_of_security
        return float(np.clip(room, *self._precision.affordable))

    def _relinearise(self, pool: CutPool, points: Points, final: bool) -> None:
        """Linearise again where a cut binds while its limit still has room.

        When security adds over a tenth to the cost, the early cuts are far from the solution.
        """
        is_suspect = self._curved or (not final and self._share_of_security > _COSTLY)
        if not is_suspect or self._retries[final] >= _MOST_RETRIES:
            return
        affordable, needless_cuts = self._affordable, []
        place = {cell: at for at, cell in enumerate(points.cells.tolist())}
        again = np.zeros_like(points.cvar_over_limit, bool)
        for tangent, aim, cut in self._made:
            at = place.get(tangent.cell)
            if at is not None and tangent.limit and cut.row is not None:
                needless = points.cvar_over_limit[at][tangent.limit] < 1 - affordable
                if needless and tangent.at(points.levers[at]) < aim + self._precision.inside / 4:
                    needless_cuts.append(cut)
                    again[at][tangent.limit] = True
        chosen = again.any(axis=(1, 2))
        self._retries[final] += int(chosen.any())
        pool.withdraw(needless_cuts)
        self._add(
            pool, list(self._tangents.of_limits(self.simulator, points.at(chosen), again[chosen]))
        )


def network_cuts(problem: SecurityProblem) -> FrequencyCuts:
    """Cuts on the surrogate's word alone: the same problem that `BigM` solves exactly."""
    if problem.surrogate is None:
        raise InputError("this case has no surrogate")
    return FrequencyCuts(problem, by_surrogate(problem.surrogate, problem.scenarios.limits))
