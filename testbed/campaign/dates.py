"""Run a range of dates, each from the state that the day before left."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date, datetime, timedelta
from pathlib import Path

from testbed.analysis.verdict import Verdict
from testbed.campaign.day import dispatch_case
from testbed.campaign.replaying import replay_into
from testbed.case.carry import store_after, unit_after
from testbed.case.model import Case
from testbed.case.results import Result
from testbed.dispatch.own_constraints import OwnConstraint
from testbed.exceptions import InputError, NoScheduleError, require_within
from testbed.files import Paths, check_output
from testbed.logs import logger
from testbed.readers.case import case_files, on_day
from testbed.record.reading import open_run
from testbed.replay.days import SampledDays

log = logger(__name__)


_MOST_DAYS = 3660


class RangeResult(Result):
    days: dict[str, Verdict]  # by date; each verdict's confidence is for its own day
    total_cost: float

    @property
    def secure(self) -> bool:
        return all(verdict.secure for verdict in self.days.values())


def run_range(
    case: Case,
    first: date,
    last: date,
    folder: Path,
    samples: int | None,
    seed: int,
    errors: Paths | None,
    constraints: Sequence[OwnConstraint],
) -> RangeResult:
    dated = list(_dated_cases(case, first, last))
    if folder.is_file():
        raise InputError(f"{folder} is a file. Give a folder for the days' run files")
    folder.mkdir(parents=True, exist_ok=True)
    verdicts, previous = {}, None
    for index, (day, today) in enumerate(dated):
        log.info("%s", day)
        today = _carried(today, previous) if previous else today
        previous = check_output(folder / f"{day}.nc", errors, *case_files(case))
        try:
            dispatched = dispatch_case(today, seed + index, errors, None, constraints)
        except NoScheduleError as error:
            raise NoScheduleError(f"{day}: {error}") from None
        count = samples or case.spec.replay.samples
        verdicts[day] = replay_into(previous, dispatched, SampledDays(seed=seed + index), count)
    return RangeResult(
        days=verdicts, total_cost=sum(verdict.total_cost for verdict in verdicts.values())
    )


def _dated_cases(case: Case, first: date, last: date) -> Iterator[tuple[str, Case]]:
    require_within("the number of days", (last - first).days + 1, 1, _MOST_DAYS)
    opening = case.slot_start(0).timetz()
    for offset in range((last - first).days + 1):
        day = first + timedelta(days=offset)
        start, end = (datetime.combine(each, opening) for each in (day, day + timedelta(days=1)))
        yield day.isoformat(), on_day(case, start, end)


def _carried(today: Case, previous: Path) -> Case:
    with open_run(previous) as run:
        before, schedule = run.case, run.dispatched.plan.schedule
    units = zip(
        before.spec.units, schedule.committed.T, schedule.output_mw[-1], strict=False
    )  # interconnectors have no state
    stores = zip(before.spec.storage, schedule.stored_mwh[-1], strict=True)
    state = {
        "units": tuple(unit_after(*unit, before.slot_h) for unit in units),
        "storage": tuple(store_after(*store) for store in stores),
    }
    return replace(today, spec=today.spec.model_copy(update=state))
