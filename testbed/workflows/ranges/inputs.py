"""What each day of a range is to be run on. All of it is read and checked before any work."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from hashlib import sha256
from itertools import islice
from pathlib import Path
from typing import Any

from testbed.case.model import Case, Series
from testbed.case.provenance import InRange
from testbed.dispatch.formulation.model import require_dispatchable
from testbed.dispatch.formulation.own_constraints import OwnConstraint, names_of
from testbed.exceptions import InputError, require_within
from testbed.files import Paths, as_paths
from testbed.logs import logger
from testbed.readers.case.dated import joined, on_dates, series_after, slots_in, with_dates
from testbed.readers.case.loading import case_files
from testbed.readers.time.times import as_date
from testbed.record.reading import RunFile
from testbed.replay.batches import MOST_DAYS
from testbed.uncertainty.sampling import case_errors
from testbed.uncertainty.streams import check_seed
from testbed.workflows.day import surrogate_for
from testbed.workflows.ranges.continuity import (
    StoredDay,
    aims_mwh,
    other_series,
    other_settings,
    other_state,
    settings_of,
)
from testbed.workflows.ranges.job import DayJob, Log
from testbed.workflows.ranges.manifest import MOST_DAYS_IN_A_RANGE, dates_between

log = logger(__name__)

_MOST_LOOK_AHEAD_H = 168
_USUAL_OVERLAP_DAYS = 1


@dataclass(frozen=True)
class RangeOptions:
    """As `run_days` takes them."""

    samples: int | None = None
    seed: int = 0
    constraints: Sequence[OwnConstraint] = ()
    look_ahead_h: float = 0.0
    block_days: int | None = None
    overlap_days: int | None = None
    keep_going: bool = False
    summary: bool = False

    def __post_init__(self) -> None:
        require_within("samples", self.samples, 1, MOST_DAYS)
        require_within("the look-ahead in hours", self.look_ahead_h, 0, _MOST_LOOK_AHEAD_H)
        require_within("a block's days", self.block_days, 1, MOST_DAYS_IN_A_RANGE)
        require_within("the overlap's days", self.overlap_days, 0, MOST_DAYS_IN_A_RANGE)
        if self.overlap_days and not self.block_days:
            raise InputError("an overlap lies before a block, so --overlap-days needs --block-days")


class RangeInputs:
    def __init__(
        self,
        case: Case,
        first: date | str,
        last: date | str,
        history: Paths | None,
        options: RangeOptions,
    ) -> None:
        self.case, self.options = with_dates(case), options
        self.first, self.last, history = as_date(first), as_date(last), as_paths(history)
        count = (self.last - self.first).days + 1
        require_within("the number of days", count, 1, MOST_DAYS_IN_A_RANGE)
        for seed in (options.seed, options.seed + count - 1):
            check_seed(seed)
        self.files = [*history, *case_files(self.case)]
        self.dates = dates_between(self.first, self.last)
        self.days = dict(zip(self.dates, on_dates(self.case, self.dates), strict=True))
        require_dispatchable(self.days[self.first])
        self._beyond = series_after(self.days[self.last], options.look_ahead_h)
        if len(self._beyond.load_mw) < slots_in(case, options.look_ahead_h):
            log.warning(
                "the series can be read only %g h past %s, so the look-ahead ends there",
                len(self._beyond.load_mw) * case.slot_h,
                self.last,
            )
        self._errors = case_errors(self.days[self.first], history)
        self.settings = settings_of(case, self._errors, names_of(options.constraints))

    @property
    def blocks(self) -> list[tuple[list[date], list[date]]]:
        """The dates of each one's overlap, and its own."""
        size, overlap = self.options.block_days or len(self.dates), self.options.overlap_days
        overlap = _USUAL_OVERLAP_DAYS if overlap is None else overlap
        return [
            (self.dates[max(start - overlap, 0) : start], self.dates[start : start + size])
            for start in range(0, len(self.dates), size)
        ]

    def job(self, day: date, today: Case, out: Path, kind: Log, is_detached: bool) -> DayJob:
        """`today` is the case on that date, with the state that it starts from."""
        options, ahead = self.options, self._ahead(day)
        place = InRange(is_detached=is_detached)
        if len(ahead.load_mw):
            digest = sha256(b"".join(values.astype("<f8").tobytes() for values in ahead))
            looked_at = {"ahead": digest.hexdigest()[:32], "aims_mwh": aims_mwh(today)}
            place = place.model_copy(update=looked_at)
        return DayJob(
            out=out,
            case=Case(today.spec, today.series, network=today.network),  # without users' tables
            ahead=ahead,
            place=None if place == InRange() else place,
            errors=None if self._errors.is_synthetic else self._errors,
            surrogate=surrogate_for(today, self._errors, is_dispatched=True),
            constraints=options.constraints,
            seed=options.seed + (day - self.first).days,
            samples=options.samples or today.spec.replay.samples,
            log=kind,
        )

    def _ahead(self, day: date) -> Series:
        hours, after = self.options.look_ahead_h, (day - self.first).days + 1
        days = islice(self.days.values(), after, after + int(hours / 23) + 1)  # the shortest
        series = joined([*(each.series for each in days), self._beyond])
        return series.during(0, slots_in(self.case, hours))


def difference_from(job: DayJob, settings: dict[str, Any], run: RunFile) -> str | None:
    """Why `run` is not what the job would give, if it is not. A full log will do for a summary."""
    stored, dispatched = StoredDay.of(run), run.dispatched
    has, wanted = (it or InRange() for it in (dispatched.provenance.in_range, job.place))
    is_sampled = job.log != "schedule" and not run.is_exact
    same = {
        "it has another seed": dispatched.dispatch_seed == run.days.seed == job.seed,
        "it has another look-ahead, or the series differ in it": has.ahead == wanted.ahead,
        "it has another number of samples": not is_sampled
        or (run.replayed, run.days.looks) == (job.samples, 1),
        "it was planned for other replay.samples": run.is_exact
        or run.case.spec.replay.samples == job.case.spec.replay.samples,
        "it has other blocks": has.is_detached == wanted.is_detached,
        "its schedule was given or repaired": dispatched.plan.status != "given"
        and dispatched.provenance.repair_cost is None,
        "it has no replay": job.log == "schedule" or run.replayed,
        "it is a summary": job.log != "full" or not run.is_summary,
    }
    return (
        other_settings(settings, stored.settings)
        or other_series(job.case, stored.case)
        or other_state(job.case, stored.case)
        or next((words for words, holds in same.items() if not holds), None)
    )
