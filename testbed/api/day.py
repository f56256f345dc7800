"""Dispatch a day, and replay it."""

from testbed.analysis.verdict import Cost, Verdict, verdict_of
from testbed.api.errors import case_errors
from testbed.api.physics import warn_of_an_unsound_network, with_slot_ties
from testbed.case.model import Case
from testbed.dispatch.day import plan_day
from testbed.dispatch.security.interface import MethodFactory
from testbed.errors import require_within
from testbed.files import PathLike, Paths, check_output
from testbed.readers.case import as_case, case_files
from testbed.record.writing import write_run, write_schedule
from testbed.replay.batches import MOST_DAYS, days_per_batch, replay_in_turn
from testbed.replay.days import Days
from testbed.replay.state import undisturbed_course
from testbed.replay.study import Study
from testbed.surrogate.store import find_surrogate
from testbed.uncertainty.streams import check_seed


def dispatch_day(
    case: Case | PathLike,
    out: PathLike,
    *,
    seed: int = 0,
    errors: Paths | None = None,
    method: MethodFactory | None = None,
) -> Cost:
    """Find the day's cheapest secure schedule, and write it to the NetCDF file `out`.

    `errors` is a measured history that replaces the case's own. Raises `NoScheduleError`, naming
    the slot, region and shortfall, if the day is impossible. `method` makes a `SecurityMethod` of
    your own, in place of `dispatch.method`.
    """
    case = as_case(case)
    path = check_output(out, errors, *case_files(case))
    study = _study(case, seed, errors, method)
    write_schedule(path, study, undisturbed_course(study.case, study.plan.schedule))
    return Cost.of(study.plan)


def run_day(
    case: Case | PathLike,
    out: PathLike,
    *,
    samples: int | None = None,
    seed: int = 0,
    errors: Paths | None = None,
    method: MethodFactory | None = None,
) -> Verdict:
    """Dispatch as `dispatch_day` does, replay `samples` days, log them to `out`, and judge them."""
    case = as_case(case)
    path = check_output(out, errors, *case_files(case))
    samples = case.spec.replay.samples if samples is None else samples
    require_within("samples", samples, 1, MOST_DAYS)
    study, days = _study(case, seed, errors, method), Days(seed=seed)
    write_run(
        path, study, days, replay_in_turn(study, days, samples, days_per_batch(case, samples))
    )
    return verdict_of(path)


def _study(case: Case, seed: int, history: Paths | None, method: MethodFactory | None) -> Study:
    check_seed(seed)
    warn_of_an_unsound_network(case)
    errors = case_errors(case, history)
    case = with_slot_ties(case)
    surrogate = find_surrogate(case)
    return Study(case, errors, surrogate, plan_day(case, errors, surrogate, seed, method), seed)
