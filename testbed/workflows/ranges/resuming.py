"""Bring a folder up to a range's inputs: keep the days that match them, and ask for the rest."""

from collections.abc import Generator, Iterable, Iterator
from contextlib import contextmanager, suppress
from datetime import date
from pathlib import Path

from filelock import FileLock, Timeout

from testbed.analysis.day_summary import summary_of
from testbed.analysis.range_result import DayDoubt, RangeResult
from testbed.analysis.verdict import Verdict
from testbed.case.carry import with_free_units
from testbed.case.model import Case
from testbed.exceptions import InputError, NoScheduleError, some_of
from testbed.files import PathLike, check_output, remove_scraps
from testbed.logs import logger
from testbed.netcdf.opening import try_together
from testbed.readers.case.dated import DAY, on_dates
from testbed.record.reading import open_run
from testbed.workflows.ranges.blocks import Block, Progress
from testbed.workflows.ranges.continuity import StoredDay, other_series, other_settings, other_state
from testbed.workflows.ranges.inputs import RangeInputs, difference_from
from testbed.workflows.ranges.job import DayEnding, DayJob, Log
from testbed.workflows.ranges.manifest import MANIFEST, Manifest, day_files, inputs_digest
from testbed.workflows.ranges.seams import seam_between

log = logger(__name__)

_LOCK, _OVERLAP = ".lock", "overlap"


@contextmanager
def open_range(out: PathLike, inputs: RangeInputs, progress: Progress) -> Iterator["OpenRange"]:
    """Hold the folder against other commands. Its manifest records why the work ended early."""
    if (folder := Path(out)).is_file():
        raise InputError(f"{folder} is a file. Give a folder for the days' run files")
    folder.mkdir(parents=True, exist_ok=True)
    for name in (MANIFEST, *(f"{day}.nc" for day in inputs.dates)):
        check_output(folder / name, inputs.files)
    try:
        lock = FileLock(folder / _LOCK).acquire(blocking=False)
    except Timeout:
        raise InputError(f"another command is running days into {folder}") from None
    with lock:
        remove_scraps(folder)
        # From here on, no file counts until it is listed. So a kill leaves nothing stale.
        manifest = Manifest(first=inputs.first, last=inputs.last, runs={})
        manifest.write(folder)
        try:
            yield OpenRange(folder, manifest, inputs, progress)
        except BaseException as error:
            with suppress(OSError):  # a full disk must not hide the first error
                manifest.stopped_by(error).write(folder)
            if isinstance(error, _ImpossibleDayError):
                raise NoScheduleError(f"{error.day}: {error}") from None
            if not isinstance(error, Exception):
                log.warning("interrupted. Finished days are kept: the same command resumes")
            raise


class _ImpossibleDayError(Exception):
    def __init__(self, day: date, cause: str) -> None:
        super().__init__(cause)
        self.day = day


def _in_words(ending: DayEnding) -> str:
    if ending.verdict:
        return f"is {ending.verdict.label.lower()}"
    return "has no schedule" if ending.impossible else "is dispatched, for an overlap"


class OpenRange:
    def __init__(
        self, folder: Path, manifest: Manifest, inputs: RangeInputs, progress: Progress
    ) -> None:
        self._folder, self._manifest, self._inputs = folder, manifest, inputs
        self._progress, self._verdicts = progress, dict[date, Verdict]()
        self._has_named_a_difference = False
        # Impossible days. Earlier blocks go on, so any number of workers stop at the same one.
        self._stops: dict[date, str] = {}
        progress.total += sum(len(overlap) + len(own) for overlap, own in inputs.blocks)
        try_together([*day_files(folder).values(), *sorted(folder.glob(f"{_OVERLAP}/*.nc"))])
        self._adopt(day for day in day_files(folder) if day < inputs.first)

    def blocks(self) -> list[Block]:
        return [self._block(*dates) for dates in self._inputs.blocks]

    def finish(self) -> RangeResult:
        manifest = self._manifest
        if self._stops:
            raise _ImpossibleDayError(*min(self._stops.items()))
        known = {*manifest.runs, *manifest.left_out, *self._inputs.dates}
        self._adopt(sorted(day_files(self._folder).keys() - known))
        starts = (own[0] for _, own in self._inputs.blocks[1:])
        return RangeResult.of(
            {str(day): self._verdicts[day] for day in sorted(self._verdicts)},
            doubts=[DayDoubt.of_an_impossible(*it) for it in sorted(manifest.impossible.items())],
            seams=[
                seam_between(self._stored(day - DAY), self._stored(day))
                for day in starts
                if {day, day - DAY} <= manifest.runs.keys()
            ],
        )

    def _block(self, overlap: list[date], own: list[date]) -> Block:
        inputs, before = self._inputs, None
        if (overlap or own)[0] == inputs.first and inputs.first - DAY in self._manifest.runs:
            log.info("%s starts from the state that the folder's day before left", inputs.first)
            before = self._stored(inputs.first - DAY)
        for day in overlap + own:
            if any(stop < max(day, own[0]) for stop in self._stops):
                return
            today = inputs.days[day]
            if before:
                today = before.carried_into(today)
            elif day != inputs.first:
                today = with_free_units(today)
            if day < own[0]:
                (self._folder / _OVERLAP).mkdir(exist_ok=True)
                out = self._folder / _OVERLAP / f"{day}-before-{own[0]}.nc"
                before = yield from self._day(day, inputs.job(day, today, out, "schedule", False))
                continue
            kind: Log = "summary" if inputs.options.summary else "full"
            is_detached = day != inputs.first and (day == own[0] or not before)
            job = inputs.job(day, today, self._folder / f"{day}.nc", kind, is_detached)
            before = yield from self._day(day, job)

    def _day(self, day: date, job: DayJob) -> Generator[DayJob, DayEnding, StoredDay | None]:
        """None if it is impossible."""
        is_own = job.log != "schedule"
        if ending := self._kept(job):
            self._progress.kept += 1
        else:
            ending = yield job
            self._progress.run += 1
            log.info("%s %s. %s", day, _in_words(ending), self._progress)
        if ending.impossible:
            if is_own and self._inputs.options.keep_going:
                self._manifest.record_as_impossible(day, ending.impossible)
                self._manifest.write(self._folder)
            elif is_own:
                self._stops[day] = ending.impossible
            return None
        with open_run(job.out) as run:
            if ending.verdict:
                self._verdicts[day], self._manifest.runs[day] = ending.verdict, inputs_digest(run)
                self._manifest.write(self._folder)
            return StoredDay.of(run)

    def _kept(self, job: DayJob) -> DayEnding | None:
        if not job.out.exists():
            return None
        try:
            with open_run(job.out) as run:
                if not (difference := difference_from(job, self._inputs.settings, run)):
                    return DayEnding(None if job.log == "schedule" else summary_of(run).verdict)
        except InputError:
            difference = "it is not a complete run"
        if job.log != "schedule":  # the first is a warning, and the rest mostly follow from it
            tell = log.info if self._has_named_a_difference else log.warning
            tell("%s is run again: %s", job.out, difference)
            self._has_named_a_difference = True
        return None

    def _adopt(self, dates: Iterable[date]) -> None:
        """Take in earlier commands' files of other dates, if their inputs are this one's."""
        left_out, warned, dates = self._manifest.left_out, len(self._manifest.left_out), list(dates)
        # A series that has moved on says nothing against a day that it no longer covers.
        dated = {it.slot_start(0).date(): it for it in on_dates(self._inputs.case, dates, True)}
        for day in dates:
            try:
                with open_run(self._folder / f"{day}.nc") as run:
                    run.require_a_replay()
                    stored, digest = StoredDay.of(run), inputs_digest(run)
            except InputError:
                left_out[day] = "it is not a complete run"
                continue
            if difference := self._difference_of_another_date(day, stored, dated.get(day)):
                left_out[day] = difference
            else:
                self._manifest.runs[day] = digest
        self._manifest.write(self._folder)
        if new := list(left_out)[warned:]:
            log.warning(
                "%s holds days from other inputs, which are left out: %s. In the first, %s",
                self._folder,
                some_of(map(str, new)),
                left_out[new[0]],
            )

    def _difference_of_another_date(
        self, day: date, stored: StoredDay, dated: Case | None
    ) -> str | None:
        case = self._inputs.case
        if difference := other_settings(self._inputs.settings, stored.settings):
            return difference
        if dated and (difference := other_series(dated, stored.case)):
            return difference
        # It began a range or a block of its own, or else it followed the day before.
        if stored.is_detached or not other_state(case, stored.case):
            return None
        if day - DAY in self._manifest.runs:
            case = self._stored(day - DAY).carried_into(case)
        return other_state(case, stored.case)

    def _stored(self, day: date) -> StoredDay:
        with open_run(self._folder / f"{day}.nc") as run:
            return StoredDay.of(run)
