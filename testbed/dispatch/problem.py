"""What the search asks of any way to hold the security limits, and what it offers in return."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.environ import ConcreteModel

from testbed.arrays import Bools, Floats
from testbed.case.model import Case
from testbed.case.schedule import Schedule
from testbed.dispatch.cuts.evaluator import FAR_SHARE_OF_LOAD
from testbed.dispatch.cuts.lines import LineLimits
from testbed.dispatch.cuts.scenarios import Scenarios
from testbed.dispatch.cuts.simulators import by_simulator
from testbed.dispatch.formulation.extract import read_schedule, values
from testbed.dispatch.formulation.model import build_model
from testbed.dispatch.formulation.support import most_support
from testbed.dynamics.system import System
from testbed.surrogate.runtime import Surrogate
from testbed.uncertainty.model import Draws

Addition = Callable[[ConcreteModel, Case], None]

_UNMOVED_MW = 0.01


@dataclass(frozen=True, eq=False)
class SecurityProblem:
    """A day's security limits. It has the `case`, and a `SecurityMethod` has it as `problem`."""

    case: Case
    days: Draws
    surrogate: Surrogate | None
    extremes: Draws | None = None  # each slot's, among as many days as a replay has
    additions: Sequence[Addition] = ()  # to each of its models
    shown_secure: tuple[Schedule, Bools] | None = None  # by a replay, in the marked slots

    def model(self, priced_slacks: bool = False, for_prices: bool = False) -> ConcreteModel:
        with PauseGC():  # it would walk the whole model, again and again
            model = build_model(self.system, priced_slacks, for_prices, bool(self.additions))
            for add in self.additions:
                add(model, self.case)
        return model

    def open_slots(self, model: ConcreteModel) -> Bools:
        """Where a cut is of use, [slot]. One whose slack is in use is known to be insecure."""
        return (values(model.insecurity, self.case.slots)[:, 0] < 1e-7) & ~self._as_shown_secure()

    def _as_shown_secure(self) -> Bools:
        """The slots that the latest solution leaves as a replay has passed them, [slot]."""
        now = self.scenarios.cells.schedule
        if self.shown_secure is None or now is None:
            return np.zeros(self.case.slots, bool)
        given, secure = self.shown_secure
        amounts = [
            np.hstack([it.committed, it.all_output_mw, it.flow_mw, *self.case.products.held_mw(it)])
            for it in (given, now)
        ]
        return secure & (np.abs(np.subtract(*amounts)) < _UNMOVED_MW).all(axis=1)

    @cached_property
    def system(self) -> System:
        return System(self.case)

    @cached_property
    def scenarios(self) -> Scenarios:
        return Scenarios(self.system, self.days, self.extremes)

    @cached_property
    def lines(self) -> LineLimits | None:
        return None if self.case.spec.line_limits == "none" else LineLimits(self.case)

    @property
    def levers(self) -> list[str]:
        """Of `model.support[slot, lever]`: committed MW s by region, then reserve by pool."""
        return [
            f"{name} inertia" for name in self.case.region_names
        ] + self.system.pooled_responders.names

    @cached_property
    def most_support(self) -> Floats:
        """Each lever's upper bound, [slot, lever]."""
        return most_support(self.system)

    @cached_property
    def most_inertia_and_reserve(self) -> Floats:
        """The same with all of the stores' inertia."""
        most = self.most_support.copy()
        most[:, : len(self.case.region_names)] += self.system.storage_mws.sum(axis=0)
        return most

    @property
    def disturbance_mw(self) -> Floats:
        """The scenarios with the contingency, before any sharing, [scenario, slot, region].

        They don't persist from slot to slot. No other loss is in them, since its size depends on
        the schedule; `usage` has them all.
        """
        return (self.days.step_mw + self.case.contingency_mw) * self.case.spec.security.step_factor

    def support(self, model: ConcreteModel) -> Floats:
        """The levers at the model's solution, [slot, lever]."""
        return values(model.support, self.case.slots).clip(0, self.most_support)

    def follow(self, model: ConcreteModel, final: bool) -> None:
        """Take up the model's solution.

        Under one loss the network is reduced again now: exactly if `final`, and else only where it
        has moved far. Under several, that waits until a loss is seen to matter.
        """
        if self.case.spec.dispatch.security != "none":
            cells = self.scenarios.cells
            cells.follow(read_schedule(model, self.case, whole=False))
            self._followed[:] = self.support(model)
            if len(cells.losses) == 1:
                self.scenarios.relinearise(cells.tested, 0 if final else FAR_SHARE_OF_LOAD)

    @cached_property
    def _followed(self) -> Floats:
        """The support that the cells were last given, [slot, lever]."""
        return self.most_support.copy()

    def usage(self, slots: Sequence[int], support: Floats) -> Floats:
        """Simulate each CVaR over its limit, [point, nadir or RoCoF, region]; 1 is just secure.

        It includes the dispatcher's margin. Stores give the inertia that the present solution
        leaves them room for. Under several losses it is the worst of them, at that solution's
        outputs. A zenith counts with the nadir.
        """
        scenarios, simulator, found = self.scenarios, by_simulator(self.system, regional=True), []
        tested, rates = scenarios.cells.tested, scenarios.limits.rates
        for slot, amounts in zip(slots, np.asarray(support, float), strict=True):
            cells = tested[scenarios.cells.slot[tested] == slot]
            if len(scenarios.cells.losses) > 1:
                scenarios.relinearise(cells, 0)
            levers = scenarios.cells.now[cells]
            left = levers[:, : len(amounts)]
            left[:] = (left + amounts - self._followed[slot]).clip(min=0)
            ratios = scenarios.cvar_over_limit(simulator, cells, levers, "all").max(axis=0)
            found.append([ratios[~rates].max(axis=0), ratios[rates].max(axis=0)])
        return np.array(found)


class SecurityMethod:
    """The base of a way to hold the limits. A subclass constrains `model.support[slot, lever]`.

    Add `model.insecurity[slot]` to a row's slack side, and an impossible day will name its slot.
    """

    def __init__(self, problem: SecurityProblem) -> None:
        self.problem = problem

    def refuse_impossible_slots(self) -> None:
        """Raise `NoScheduleError` if it is plain, without a model, that no schedule will do."""

    def guide(self) -> "SecurityMethod | None":
        """A quicker method, whose schedule the search should start from.

        This is for a method with integers. The guide's commitment is held to this method, and the
        solver starts there and searches the whole model at once.
        """
        return None

    def start_from(self, schedule: Schedule) -> None:
        """Give this method's own integer variables their values under the guide's schedule."""

    def build(self, model: ConcreteModel) -> None:
        """Add whatever is known before the first solve: rows, and variables, integers included."""

    def tighten(self, model: ConcreteModel, final: bool) -> list[Any]:
        """Add and return rows that cut off the model's solution; none if it is secure.

        Unless `final`, the solution only guides the search, and a near miss may pass. Its
        commitment may then be fractional. A method that builds integers gets only `final` calls.
        """
        return []

    def shortfall(self, model: ConcreteModel, slot: int) -> str:
        """Say where and by how much the model's solution is insecure in this slot."""
        return f"{self.problem.case.slot_label(slot)}: no schedule meets this method's limits"


MethodFactory = Callable[[SecurityProblem], SecurityMethod]
