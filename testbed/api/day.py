"""Dispatch a day, and replay it."""

import logging
from pathlib import Path

from testbed.analysis.risk import run_risk
from testbed.analysis.verdict import Cost, Verdict, judge
from testbed.api.errors import case_errors
from testbed.case.model import Case
from testbed.dispatch.day import plan_day
from testbed.files import PathLike, check_output
from testbed.readers.case import as_case, case_files
from testbed.record.reading import open_run
from testbed.record.writing import write_run, write_schedule
from testbed.replay.batches import check_days, days_per_batch, reporting, split
from testbed.replay.days import Days
from testbed.replay.loop import Replay
from testbed.replay.state import undisturbed_course
from testbed.replay.study import Study
from testbed.surrogate.store import find_surrogate
from testbed.uncertainty.streams import check_seed

log = logging.getLogger(__name__)


def dispatch_day(
    case: Case | PathLike, out: PathLike, *, seed: int = 0, errors: PathLike | None = None
) -> Cost:
    """Find the day's cheapest secure schedule, and write it to the NetCDF file `out`.

    `errors` is a measured history that replaces the case's own. Raises `NoScheduleError`, naming
    the slot, region and shortfall, if the day is impossible.
    """
    case = as_case(case)
    path = check_output(out, errors, *case_files(case))
    study = _study(case, seed, errors)
    write_schedule(path, study, undisturbed_course(study))
    return Cost.of(study.plan)


def run_day(
    case: Case | PathLike,
    out: PathLike,
    *,
    samples: int | None = None,
    seed: int = 0,
    errors: PathLike | None = None,
) -> Verdict:
    """Dispatch as `dispatch_day` does, replay `samples` days, log them to `out`, and judge them."""
    case = as_case(case)
    path = check_output(out, errors, *case_files(case))
    samples = case.spec.replay.samples if samples is None else samples
    check_days(samples)
    study, days = _study(case, seed, errors), Days(seed=seed)
    batches = (Replay(study, days, batch).run() for batch in split(samples, days_per_batch(case)))
    write_run(path, study, days, reporting(batches, samples))
    return verdict_of(path)


def verdict_of(path: Path) -> Verdict:
    with open_run(path) as run:
        return judge(run, run_risk(run))


def _study(case: Case, seed: int, history: PathLike | None) -> Study:
    check_seed(seed)
    errors = case_errors(case, history)
    surrogate = find_surrogate(case)
    return Study(case, errors, surrogate, plan_day(case, errors, surrogate, seed), seed)
