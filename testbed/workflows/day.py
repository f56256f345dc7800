"""Give a case its schedule, for a replay."""

from collections.abc import Sequence

from testbed.case.model import Case
from testbed.case.provenance import Provenance
from testbed.dispatch.day import plan_day, with_slot_ties
from testbed.dispatch.formulation.model import require_dispatchable
from testbed.dispatch.formulation.own_constraints import OwnConstraint, names_of
from testbed.dispatch.given.checking import take_up
from testbed.dispatch.problem import MethodFactory
from testbed.files import Paths
from testbed.network.reduction import warn_of_an_unsound_network
from testbed.readers.schedule.tables import ScheduleTables
from testbed.replay.dispatched import DispatchedCase
from testbed.surrogate.runtime import Surrogate
from testbed.surrogate.store import find_surrogate
from testbed.uncertainty.sampling import CaseErrors, case_errors
from testbed.uncertainty.streams import check_seed


def dispatch_case(
    case: Case,
    seed: int,
    history: Paths | None,
    method: MethodFactory | None,
    constraints: Sequence[OwnConstraint] = (),
) -> DispatchedCase:
    require_dispatchable(case)
    provenance = Provenance(constraints=names_of(constraints))
    case, errors, surrogate = _prepared(case, seed, history, is_dispatched=True)
    plan = plan_day(case, errors, surrogate, seed, method, constraints)
    return DispatchedCase(case, errors, surrogate, plan, seed, provenance)


def given_case(
    case: Case, tables: ScheduleTables, seed: int, history: Paths | None
) -> DispatchedCase:
    """With a schedule that was made elsewhere."""
    case, plan, provenance = take_up(case, tables)
    case, errors, surrogate = _prepared(case, seed, history, is_dispatched=False)
    return DispatchedCase(case, errors, surrogate, plan, seed, provenance)


def _prepared(
    case: Case, seed: int, history: Paths | None, is_dispatched: bool
) -> tuple[Case, CaseErrors, Surrogate | None]:
    """All that a replay needs besides a schedule."""
    check_seed(seed)
    warn_of_an_unsound_network(case)
    errors = case_errors(case, history)
    case = with_slot_ties(case)
    return case, errors, surrogate_for(case, errors, is_dispatched)


def surrogate_for(case: Case, errors: CaseErrors, is_dispatched: bool) -> Surrogate | None:
    guides = is_dispatched and case.spec.dispatch.security != "none"
    return find_surrogate(case, would_help=guides or not errors.are_nil(case))
