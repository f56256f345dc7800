"""Dispatch one day."""

import logging
import math

from testbed.case.model import Case
from testbed.case.schedule import Plan
from testbed.dispatch.audit import audit
from testbed.dispatch.diagnosis import diagnose
from testbed.dispatch.model import build_model
from testbed.dispatch.search import Search
from testbed.dispatch.security.cuts import Cuts
from testbed.dispatch.security.interface import NoSecurity, SecurityMethod
from testbed.dispatch.security.scenarios import Scenarios, by_simulator, by_surrogate
from testbed.dynamics.system import System
from testbed.errors import NoScheduleError
from testbed.surrogate.runtime import Surrogate
from testbed.uncertainty.model import Draws
from testbed.uncertainty.sampling import CaseErrors, sample_days
from testbed.uncertainty.streams import Purpose

log = logging.getLogger(__name__)


def plan_day(case: Case, errors: CaseErrors, surrogate: Surrogate | None, seed: int) -> Plan:
    """Build the model, search for its cheapest secure schedule, and have that audited."""
    system = System(case)
    security: SecurityMethod = NoSecurity()
    if case.spec.dispatch.security != "none":
        cuts = security = cuts_for(system, believed_days(case, errors, seed), surrogate)
        cuts.refuse_impossible_slots()
    log.info("dispatching %d units over %d slots", len(case.spec.units), case.slots)
    model = build_model(system)
    security.build(model)
    search = Search(case, model, security)
    plan = search.run()
    if plan is None:
        raise NoScheduleError(diagnose(search))
    _require_a_clean_audit(case, plan)
    return plan


def believed_days(case: Case, errors: CaseErrors, seed: int) -> Draws:
    """The dispatcher's scenarios."""
    settings = case.spec.dispatch
    samples = range(settings.scenarios)
    return sample_days(case, errors, seed, Purpose.DISPATCH, samples, settings.dependence)


def cuts_for(system: System, days: Draws, surrogate: Surrogate | None) -> Cuts:
    settings = system.case.spec.dispatch
    unified = settings.security == "unified"
    # The surrogate has learnt the regions' frequencies, not that of their centre of inertia.
    guided = settings.method == "surrogate" and not unified
    guide = by_surrogate(surrogate) if surrogate and guided else None
    return Cuts(Scenarios(system, days), by_simulator(system, unified), guide)


def _require_a_clean_audit(case: Case, plan: Plan) -> None:
    found = audit(case, plan.schedule)
    faults = [str(breach) for breach in found.breaches[:5]]
    if not math.isclose(found.total_cost, plan.total_cost, rel_tol=1e-5, abs_tol=0.01):
        faults.append(f"it costs {found.total_cost:.2f}, not {plan.total_cost:.2f}")
    if faults:
        raise NoScheduleError(f"the solver's schedule failed its audit: {'; '.join(faults)}")
