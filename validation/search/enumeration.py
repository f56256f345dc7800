"""The search against trying every commitment: `python -m validation.search.enumeration`.

Each commitment of a small system is secured by itself, with cuts that know of no other. So this
tests the choice of units, and trusts the cuts at one commitment.
"""

import argparse
import logging
import math
import tempfile
from contextlib import suppress
from itertools import product
from pathlib import Path

import numpy as np

import testbed
from testbed.case.model import Case
from testbed.case.schedule import Plan
from testbed.dispatch.cuts.pool import StalledError
from testbed.dispatch.day import plan_day, security_problem
from testbed.dispatch.methods import built_in_method
from testbed.dispatch.search.attempts import master_of
from testbed.dispatch.search.deadline import Deadline
from testbed.dispatch.search.securing import try_commitment
from testbed.uncertainty.sampling import case_errors
from validation.search.systems import write_system
from validation.search.trials import FIRST_HELD_OUT_SYSTEM

_TIGHTER = 0.95  # of the nadir's limit


def least_cost(case: Case, known: float = math.inf) -> float:
    """A commitment is dropped once its cuts make it cost a tenth more than the best."""
    problem, least = security_problem(case, case_errors(case, None), None, 0, ()), math.inf
    for flags in product([1.0, 0.0], repeat=len(case.spec.fleet)):
        master = master_of(built_in_method(problem), Deadline(100))
        with suppress(StalledError):
            solution, passed = try_commitment(master, np.array([flags]), 1.1 * min(least, known))
            if solution and passed:
                least = min(least, solution.cost)
    return least


def searched(case: Case) -> Plan | None:
    with suppress(testbed.NoScheduleError):
        return plan_day(case, case_errors(case, None), None, 0)
    return None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--systems", type=int, default=100, help="how many with a secure schedule")
    parser.add_argument("--held-out", action="store_true", help="the seeds never tuned on")
    options = parser.parse_args()
    logging.getLogger("testbed").setLevel(logging.ERROR)
    seed = FIRST_HELD_OUT_SYSTEM if options.held_out else 0
    excesses, beaten, falls, unmatched = list[float](), [0.0], [0.0], 0
    while len(excesses) < options.systems:
        with tempfile.TemporaryDirectory() as scratch:
            case = testbed.load_case(folder := write_system(seed, Path(scratch, "case")))
            limit_hz = _TIGHTER * case.spec.security.nadir_limit_hz
            tighter = searched(testbed.load_case(folder, {"security.nadir_limit_hz": limit_hz}))
        plan = searched(case)
        cost, tighter_cost = (it.total_cost if it else math.inf for it in (plan, tighter))
        least = least_cost(case, cost)
        print(
            f"system {seed}: {cost:,.0f}; enumerated {least:,.0f}; tighter {tighter_cost:,.0f}",
            flush=True,
        )
        if plan and math.isinf(least):
            unmatched += 1
        elif math.isfinite(min(least, tighter_cost)):
            excesses.append(cost / min(cost, least) - 1 if math.isfinite(cost) else math.inf)
            beaten += excesses[-1:] if plan and plan.status == "optimal" else []
        falls += [1 - tighter_cost / cost] if tighter else []
        seed += 1
    within = sum(excess <= 0.01 for excess in excesses)
    print(
        f"{within} of {len(excesses)} are within 1% of the enumeration. An optimal one costs at "
        f"most {max(beaten):.2%} more. A tighter limit saves at most {max(falls):.2%}. "
        f"On {unmatched} more, only the search found a schedule"
    )
    if within < 0.95 * len(excesses) or max(*beaten, *falls) > 0.03:
        raise SystemExit("the search falls short")


if __name__ == "__main__":
    main()
