"""The slots of a day that can still change, as a problem of their own, joined to the past."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from pyomo.environ import ConcreteModel, ConstraintList

from testbed.case.carry import STORED_WITHIN_MW, case_from, highest_output_mw, ready_for_outages
from testbed.case.model import Case
from testbed.case.schedule import Plan, Schedule
from testbed.dispatch.audit.cost import costs_of
from testbed.dispatch.day import security_problem
from testbed.dispatch.formulation.own_constraints import OwnConstraint, add_own_constraints
from testbed.dispatch.given.completion import reserve_arrays
from testbed.dispatch.problem import Addition, SecurityProblem
from testbed.operation.headroom import deliverable_mw
from testbed.surrogate.runtime import Surrogate
from testbed.uncertainty.model import Draws, scaled
from testbed.uncertainty.sampling import CaseErrors


@dataclass(frozen=True, eq=False)
class RestOfDay:
    day: Case
    whole: Schedule  # of the whole day
    first: int  # the slots before it are past

    @cached_property
    def case(self) -> Case:
        if not self.first:
            return ready_for_outages(self.day)
        return case_from(self.day, self.whole, self.first)

    @property
    def schedule(self) -> Schedule:
        return self.whole.during(slice(self.first, None))

    def problem(
        self,
        errors: CaseErrors,
        surrogate: Surrogate | None,
        seed: int,
        constraints: Sequence[OwnConstraint],
        error_scale: float = 1.0,
    ) -> SecurityProblem:
        """Its scenarios are the whole day's, so that a slot faces the errors it was planned for."""

        def later(days: Draws) -> Draws:
            if error_scale != 1:
                forecast_mw, step = self.day.region_forecast_mw, self.day.spec.uncertainty.step
                days = scaled(days.error_mw, days.step_mw, np.array(error_scale), forecast_mw, step)
            return Draws(days.error_mw[:, self.first :], days.step_mw[:, self.first :])

        day, own = (self.day, ()) if self.first else (self.case, constraints)
        whole = security_problem(day, errors, surrogate, seed, own)
        days, extremes = later(whole.days), whole.extremes and later(whole.extremes)
        if not self.first:
            return replace(whole, days=days, extremes=extremes)
        additions: list[Addition] = [self._ramp_with_reserve]
        if constraints:
            additions.append(partial(add_own_constraints, constraints, past=(self.day, self.whole)))
        return SecurityProblem(self.case, days, surrogate, extremes, additions)

    def joined(self, plan: Plan) -> Plan:
        """The whole day, with `plan` for its rest."""
        if not self.first:
            return plan
        schedule = self.whole.during(slice(self.first)).then(plan.schedule)
        return with_schedule(plan, self.day, schedule)

    def _ramp_with_reserve(self, m: ConcreteModel, case: Case) -> None:
        """Ramps and stops also bind output plus reserve, which an initial state does not hold."""
        m.join, last = ConstraintList(), self.first - 1
        for index, unit in enumerate(case.spec.units):
            if not (unit.initially_on and case.product_cap_mw[0, case.products.of[index]].any()):
                continue
            was_mw = (unit.initial_output_mw or 0) + self.whole.reserve_mw.item(last, index)
            now_mw = m.above_min_mw[0, index] + m.reserve_mw[0, index] + unit.min_output_mw
            up_mw, down_mw = (min(mw, unit.max_output_mw) for mw in unit.ramps_mw(case.slot_h))
            stop_mw = min(unit.switching_limits_mw(case.slot_h)[1] - unit.min_output_mw, down_mw)
            stop_mw = max(stop_mw, self.day.least_mw.item(last, index) - unit.min_output_mw)
            m.join.add(now_mw - was_mw <= up_mw + STORED_WITHIN_MW)
            m.join.add(
                min(was_mw, highest_output_mw(case, index, unit)) - now_mw - STORED_WITHIN_MW
                <= down_mw * m.committed[0, index] + stop_mw * m.stopped[0, index]
            )


def with_schedule(plan: Plan, case: Case, schedule: Schedule) -> Plan:
    energy, commitment, reserve = costs_of(case, schedule).totals
    return replace(
        plan,
        schedule=schedule,
        energy_cost=energy,
        commitment_cost=commitment,
        reserve_cost=reserve,
    )


def as_available(old: Case, new: Case, schedule: Schedule) -> Schedule:
    """What new limits leave of a schedule before anyone acts, so that a trip is no action."""
    committed = schedule.committed & (new.in_service | ~old.in_service)
    before_mw, after_mw = (np.array(case.output_range_mw()) for case in (old, new))
    new.by_kind(after_mw).units[:] *= committed
    old.by_kind(before_mw).units[:] *= schedule.committed
    moved = (before_mw != after_mw).any(axis=0)
    output_mw = np.where(moved, schedule.all_output_mw.clip(*after_mw), schedule.all_output_mw)
    follows = np.isfinite(new.fixed_output_mw) & (new.fixed_output_mw != old.fixed_output_mw)
    new.by_kind(output_mw).units[follows] = new.fixed_output_mw[follows]
    drawn_mw = [
        new.stores.drawn_mw(new.by_kind(mw).stores) for mw in (schedule.all_output_mw, output_mw)
    ]
    left = replace(
        schedule,
        committed=committed,
        all_output_mw=output_mw,
        stored_mwh=schedule.stored_mwh + new.slot_h * np.subtract(*drawn_mw).cumsum(axis=0),
        storage_running=schedule.storage_running
        * ~(new.synchronous_stores & (new.storage_power_mw == 0) & (old.storage_power_mw > 0)),
    )
    cut = reserve_arrays(new, *deliverable_mw(new, left))
    since = moved.any(axis=1).cumsum()[:, None] > 0
    return replace(left, **{k: np.where(since, v, getattr(left, k)) for k, v in cut.items()})
