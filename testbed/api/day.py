"""Dispatch a day, and replay it."""

from collections.abc import Sequence

from testbed.analysis.verdict import Cost, Verdict
from testbed.case.model import Case
from testbed.dispatch.formulation.own_constraints import OwnConstraint
from testbed.dispatch.problem import MethodFactory
from testbed.exceptions import require_within
from testbed.files import PathLike, Paths, as_paths, check_output
from testbed.logs import warns_once
from testbed.readers.case.loading import as_case, case_files
from testbed.record.writing import write_schedule
from testbed.replay.batches import MOST_DAYS
from testbed.replay.days import SampledDays
from testbed.replay.timeline import as_scheduled
from testbed.workflows.day import dispatch_case
from testbed.workflows.keeping import replay_or_keep


@warns_once
def dispatch_day(
    case: Case | PathLike,
    out: PathLike,
    *,
    seed: int = 0,
    errors: Paths | None = None,
    method: MethodFactory | None = None,
    constraints: Sequence[OwnConstraint] = (),
) -> Cost:
    """Find the day's cheapest secure schedule, and write it to the NetCDF file `out`.

    `errors` is a measured history that replaces the case's own. Raises `NoScheduleError`, naming
    the slot, region and shortfall, if none is found. `method` makes a `SecurityMethod` of
    your own, in place of `dispatch.method`. Each of `constraints` is called with the day's
    `Decisions`, and yields comparisons that hold beside the method.
    """
    case, errors = as_case(case), as_paths(errors)
    path = check_output(out, errors, *case_files(case))
    dispatched = dispatch_case(case, seed, errors, method, constraints)
    write_schedule(path, dispatched, as_scheduled(dispatched.case, dispatched.plan.schedule))
    return Cost.of(dispatched.plan, dispatched.case.spec.currency)


@warns_once
def run_day(
    case: Case | PathLike,
    out: PathLike,
    *,
    samples: int | None = None,
    seed: int = 0,
    errors: Paths | None = None,
    method: MethodFactory | None = None,
    constraints: Sequence[OwnConstraint] = (),
) -> Verdict:
    """Dispatch as `dispatch_day` does, replay `samples` days, log them to `out`, and judge them.

    If the replay is interrupted, a warning names the file that keeps the schedule.
    """
    case, errors = as_case(case), as_paths(errors)
    path = check_output(out, errors, *case_files(case))
    samples = case.spec.replay.samples if samples is None else samples
    require_within("samples", samples, 1, MOST_DAYS)
    return replay_or_keep(
        path,
        dispatch_case(case, seed, errors, method, constraints),
        SampledDays(seed=seed),
        samples,
    )
