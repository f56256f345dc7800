"""Run a range of dates, each from the state that the day before left, or resume one."""

from collections.abc import Sequence
from datetime import date

from testbed.analysis.range_result import RangeResult
from testbed.campaign.cluster import check_workers
from testbed.case.model import Case
from testbed.dispatch.formulation.own_constraints import OwnConstraint
from testbed.files import PathLike, Paths
from testbed.logs import logger, warns_once
from testbed.readers.case.loading import as_case
from testbed.workflows.ranges.blocks import Progress, run_blocks
from testbed.workflows.ranges.inputs import RangeInputs, RangeOptions
from testbed.workflows.ranges.resuming import open_range

log = logger(__name__)


@warns_once
def run_days(
    case: Case | PathLike,
    first: date | str,
    last: date | str,
    out: PathLike,
    *,
    samples: int | None = None,
    seed: int = 0,
    errors: Paths | None = None,
    constraints: Sequence[OwnConstraint] = (),
    look_ahead_h: float = 0.0,
    block_days: int | None = None,
    overlap_days: int | None = None,
    keep_going: bool = False,
    summary: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
) -> RangeResult:
    """Run each date from `first` to `last` into `out/DATE.nc`, as `run_day` does.

    Every day starts with the unit states and stored energy that the day before ended with: the
    first too, if `out` holds its day before, run on the same inputs. The case's series must have
    times, and cover the range. A day whose file was run on the same inputs is kept, so the same
    call resumes.

    Each dispatch sees `look_ahead_h` hours of the next day. `block_days` cuts the range into blocks
    that each start `overlap_days` early (1 if absent), so that Dask's `workers`, or those of a
    `scheduler`, can run them side by side. An impossible day raises `NoScheduleError`, unless
    `keep_going`. With `summary`, a day's file leaves out its sampled days.
    """
    check_workers(workers, scheduler)
    options = RangeOptions(
        samples, seed, constraints, look_ahead_h, block_days, overlap_days, keep_going, summary
    )
    inputs, progress = RangeInputs(as_case(case), first, last, errors, options), Progress()
    if len(inputs.blocks) == 1 and (scheduler or (workers or 1) > 1):
        log.warning("one block keeps one worker busy. Give --block-days to run days side by side")
    with open_range(out, inputs, progress) as running:
        run_blocks(running.blocks(), progress, workers, scheduler)
        return running.finish()
