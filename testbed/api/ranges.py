"""Run a range of dates, day after day."""

from collections.abc import Sequence
from datetime import date
from pathlib import Path

from testbed.analysis.range_result import RangeResult
from testbed.case.model import Case
from testbed.dispatch.formulation.own_constraints import OwnConstraint
from testbed.exceptions import require_within
from testbed.files import PathLike, Paths, as_paths
from testbed.logs import warns_once
from testbed.readers.case.loading import as_case
from testbed.readers.time.times import as_date
from testbed.replay.batches import MOST_DAYS
from testbed.workflows.dates import run_range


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
) -> RangeResult:
    """Run each date from `first` to `last` into `out/DATE.nc`, as `run_day` does.

    Every day starts with the unit states and stored energy that the day before ended with: the
    first too, if `out` holds its day before, run on the same inputs. The case's series must have
    times, and cover the range.
    """
    require_within("samples", samples, 1, MOST_DAYS)
    return run_range(
        as_case(case),
        as_date(first),
        as_date(last),
        Path(out),
        samples,
        seed,
        as_paths(errors),
        constraints,
    )
