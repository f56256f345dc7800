"""What one more of each thing is worth: the duals of the day's linear program, with its cuts."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from pyomo.environ import ConcreteModel, Constraint, value

from testbed.arrays import Floats
from testbed.case.schedule import Schedule
from testbed.dispatch.cuts.frequency import FINE, FrequencyCuts
from testbed.dispatch.cuts.pool import CutPool, StalledError
from testbed.dispatch.methods import with_other_cuts
from testbed.dispatch.problem import SecurityMethod, SecurityProblem
from testbed.dispatch.search.deadline import Deadline
from testbed.dispatch.search.master import Master
from testbed.dispatch.search.securing import cut_the_relaxation, cut_until_passed
from testbed.exceptions import InputError, NoScheduleError
from testbed.logs import logger
from testbed.progress import task

log = logger(__name__)


class Duals(NamedTuple):
    """Each is for an hour."""

    cost: float
    energy: Floats  # [slot, region]
    support: Floats  # [slot, lever]
    smaller_loss: Floats  # [slot, region]


def find_duals(problem: SecurityProblem, schedule: Schedule, relaxed: bool) -> Duals:
    case, model = problem.case, problem.model(for_prices=True)
    log.info("finding the prices")
    for entry in model.support.values():  # at a bound, that would take the price
        entry.bounds = None, None
    model.no_relief = Constraint(
        model.slots, model.regions, rule=lambda m, *at: m.loss_relief_mw[at] == 0
    )
    if not relaxed:
        _fix_the_commitment(model, schedule)
    pool = CutPool(model, with_other_cuts(_security(problem, schedule)))
    if not _settle(Master(pool, Deadline(case.spec.dispatch.time_limit_s))):
        advice = "" if relaxed else " with this commitment. Repair it first, or use --relaxed"
        raise NoScheduleError(f"there are no prices, since no secure schedule was found{advice}")

    def per_hour(rows: Constraint) -> Floats:
        return np.reshape(pool.solver.duals(list(rows.values())), (case.slots, -1)) / case.slot_h

    return Duals(
        value(model.cost),
        per_hour(model.balance),
        -per_hour(model.support_sum),
        -per_hour(model.no_relief),
    )


def _settle(master: Master) -> bool:
    """Cut the relaxation until it is secure, fractions and all."""
    if master.own_integers:
        raise InputError("there are no prices while your own constraints hold an integer")
    passed = False
    with suppress(StalledError), task(lambda: master.stage):
        if cut_the_relaxation(master):
            passed = cut_until_passed(master, lambda *_: master.relaxed(), final=True)[1]
    if master.timed_out:
        raise master.deadline.run_out()
    return passed


def _fix_the_commitment(model: ConcreteModel, schedule: Schedule) -> None:
    """The modes of pumped hydro are part of it."""
    for at, on in np.ndenumerate(1 * schedule.committed):
        model.committed[at].bounds = int(on), int(on)
    for at in model.generating:
        mode = np.sign(schedule.storage_output_mw[at]) * schedule.storage_running[at]
        model.generating[at].bounds = (int(mode > 0),) * 2
        model.charging[at].bounds = (int(mode < 0),) * 2


def _security(problem: SecurityProblem, schedule: Schedule) -> SecurityMethod:
    case = problem.case
    if case.spec.dispatch.security == "none":
        return SecurityMethod(problem)
    cuts = FrequencyCuts(problem, precision=FINE)
    cuts.begin_at(schedule)
    return cuts
