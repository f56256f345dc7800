"""Run a range of dates, each from the state that the day before left."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import date, timedelta
from functools import cached_property
from pathlib import Path
from typing import Any

from testbed.analysis.range_result import RangeResult
from testbed.case.model import Case
from testbed.dispatch.formulation.own_constraints import OwnConstraint, names_of
from testbed.exceptions import InputError, NoScheduleError, require_within, some_of
from testbed.files import PathLike, Paths, as_paths, check_output
from testbed.logs import logger, warns_once
from testbed.readers.case.loading import as_case, case_files, on_day
from testbed.readers.time.times import as_date
from testbed.record.reading import open_run
from testbed.replay.batches import MOST_DAYS
from testbed.replay.days import SampledDays
from testbed.uncertainty.sampling import case_errors
from testbed.workflows.continuity import (
    StoredDay,
    other_series,
    other_settings,
    other_state,
    settings_of,
)
from testbed.workflows.day import dispatch_case
from testbed.workflows.keeping import replay_or_keep
from testbed.workflows.range_manifest import (
    MANIFEST,
    MOST_DAYS_IN_A_RANGE,
    Manifest,
    dates_between,
    day_files,
    inputs_digest,
)

log = logger(__name__)

_DAY = timedelta(days=1)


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
    case, folder = as_case(case), Path(out)
    first, last, errors = as_date(first), as_date(last), as_paths(errors)
    require_within("the number of days", (last - first).days + 1, 1, MOST_DAYS_IN_A_RANGE)
    dated = {day: on_day(case, day) for day in dates_between(first, last)}
    if folder.is_file():
        raise InputError(f"{folder} is a file. Give a folder for the days' run files")
    folder.mkdir(parents=True, exist_ok=True)
    check_output(folder / MANIFEST, errors, *case_files(case))
    # From here on, no file counts until it is listed. So a kill leaves nothing stale.
    manifest, verdicts = Manifest(first=first, last=last, runs={}), {}
    manifest.write(folder)
    kept = _Runs(folder, manifest, case, errors, constraints)
    try:
        kept.adopt(day for day in day_files(folder) if day < first)
        if first - _DAY in manifest.runs:
            log.info("%s starts from the state that the folder's %s left", first, first - _DAY)
        for index, (day, today) in enumerate(dated.items()):
            log.info("%s", day)
            path = check_output(folder / f"{day}.nc", errors, *case_files(case))
            today = kept.carried(day, today)
            dispatched = dispatch_case(today, seed + index, errors, None, constraints)
            count, days = samples or case.spec.replay.samples, SampledDays(seed=seed + index)
            verdicts[day.isoformat()] = replay_or_keep(path, dispatched, days, count)
            kept.add(day)
        kept.adopt(sorted(day_files(folder).keys() - {*manifest.runs, *manifest.left_out}))
    except BaseException as error:
        with suppress(OSError):  # a full disk must not hide the first error
            manifest.stopped_by(error).write(folder)
        if isinstance(error, NoScheduleError):
            raise NoScheduleError(f"{first + len(verdicts) * _DAY}: {error}") from None
        raise
    return RangeResult(
        days=verdicts, total_cost=sum(verdict.total_cost for verdict in verdicts.values())
    )


class _Runs:
    """The folder's files that are known to be on a command's inputs. It keeps the manifest."""

    def __init__(
        self,
        folder: Path,
        manifest: Manifest,
        case: Case,
        errors: Paths | None,
        constraints: Sequence[OwnConstraint],
    ) -> None:
        self._folder, self._manifest, self._case = folder, manifest, case
        self._errors, self._constraints = errors, names_of(constraints)

    def add(self, day: date) -> None:
        self._manifest.runs[day] = self._read(day)[1]
        self._manifest.write(self._folder)

    def carried(self, day: date, today: Case) -> Case:
        """With the state that the day before left, if it is one of them."""
        if day - _DAY not in self._manifest.runs:
            return today
        return self._read(day - _DAY)[0].carried_into(today)

    def adopt(self, days: Iterable[date]) -> None:
        """Take in the files of earlier commands whose inputs are the same as this one's."""
        left_out, warned = self._manifest.left_out, len(self._manifest.left_out)
        for day in days:
            try:
                stored, digest = self._read(day)
            except InputError:
                left_out[day] = "it is not a complete run"
                continue
            if difference := self._difference(day, stored):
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

    def _difference(self, day: date, stored: StoredDay) -> str | None:
        if difference := other_settings(self._settings, stored.settings):
            return difference
        # A series that has moved on says nothing against that day's.
        with suppress(InputError):
            if difference := other_series(on_day(self._case, day), stored.case):
                return difference
        # It began a range of its own, or else it followed the day before.
        as_first = other_state(self._case, stored.case)
        return as_first and other_state(self.carried(day, self._case), stored.case)

    @cached_property
    def _settings(self) -> dict[str, Any]:
        return settings_of(self._case, case_errors(self._case, self._errors), self._constraints)

    def _read(self, day: date) -> tuple[StoredDay, str]:
        with open_run(self._folder / f"{day}.nc") as run:
            return StoredDay.of(run), inputs_digest(run)
