"""Dispatch the rest of a day. It must give a schedule even where none is feasible or secure."""

import logging
from dataclasses import dataclass

from pyomo.environ import ConcreteModel, quicksum

from testbed.arrays import Floats
from testbed.case.model import Case
from testbed.case.schedule import Schedule
from testbed.dispatch.audit import BALANCE, audit
from testbed.dispatch.day import believed_days, cuts_for
from testbed.dispatch.model import build_model
from testbed.dispatch.search import Search
from testbed.dispatch.security.interface import NoSecurity, SecurityMethod
from testbed.dynamics.system import System
from testbed.errors import NoScheduleError
from testbed.uncertainty.model import scaled
from testbed.uncertainty.sampling import CaseErrors

log = logging.getLogger(__name__)

_LEAST_LOST_LOAD_PER_MWH = 10_000
_LOST_LOAD_PER_DEAREST_UNIT = 100
# Losing all security in a slot costs as much as this share of the peak load. Then every unit is
# started before security is given up, and security is given up before load.
_INSECURITY_PER_PEAK_LOAD = 0.1


@dataclass(frozen=True, eq=False)
class IntradayPlanner:
    case: Case  # the whole day, whose scenarios are used again
    errors: CaseErrors
    seed: int

    def __call__(self, rest: Case, error_scale: Floats) -> Schedule:
        log.info("dispatching again from %s", self.case.slot_label(self.case.slots - rest.slots))
        system = System(rest)
        security: SecurityMethod = NoSecurity()
        if rest.spec.dispatch.security != "none":
            days = believed_days(self.case, self.errors, self.seed)
            error_mw, step_mw = days.error_mw[:, -rest.slots :], days.step_mw[:, -rest.slots :]
            days = scaled(
                error_mw, step_mw, error_scale, rest.region_forecast_mw, rest.spec.uncertainty.step
            )
            cuts = security = cuts_for(system, days, None)
            cuts.settle_for_the_possible()
        model = build_model(system)
        _price_the_slacks(model, rest)
        security.build(model)
        search = Search(rest, model, security)
        search.open_slacks()
        plan = search.run()
        if plan is None:
            raise NoScheduleError("no re-dispatch meets the units' own limits")
        if faults := [b for b in audit(rest, plan.schedule).breaches if b.rule != BALANCE]:
            raise NoScheduleError(f"the re-dispatch failed its audit: {faults[0]}")
        return plan.schedule


def _price_the_slacks(model: ConcreteModel, case: Case) -> None:
    dearest = max(unit.mean_cost_per_mwh for unit in case.spec.units)
    per_mw = case.slot_h * max(_LEAST_LOST_LOAD_PER_MWH, _LOST_LOAD_PER_DEAREST_UNIT * dearest)
    per_slot = per_mw * _INSECURITY_PER_PEAK_LOAD * case.load_mw.sum(axis=1).max()
    imbalance_mw = quicksum(model.unserved_mw.values()) + quicksum(model.surplus_mw.values())
    model.cost.expr += per_mw * imbalance_mw + per_slot * quicksum(model.insecurity.values())
