"""Dispatch a case for its replay."""

from testbed.case.model import Case
from testbed.dispatch.day import plan_day, with_slot_ties
from testbed.dispatch.security.interface import MethodFactory
from testbed.files import Paths
from testbed.network.reduction import warn_of_an_unsound_network
from testbed.replay.dispatched import DispatchedCase
from testbed.surrogate.store import find_surrogate
from testbed.uncertainty.sampling import case_errors
from testbed.uncertainty.streams import check_seed


def dispatch_case(
    case: Case, seed: int, history: Paths | None, method: MethodFactory | None
) -> DispatchedCase:
    check_seed(seed)
    warn_of_an_unsound_network(case)
    errors = case_errors(case, history)
    case = with_slot_ties(case)
    surrogate = find_surrogate(case)
    return DispatchedCase(
        case, errors, surrogate, plan_day(case, errors, surrogate, seed, method), seed
    )
