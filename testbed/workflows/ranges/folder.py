"""Read a folder of days as one range, a day at a time."""

from collections.abc import Callable
from datetime import date
from pathlib import Path
from typing import TypeVar

from testbed.analysis.day_summary import DaySummary, summary_of
from testbed.analysis.range_result import DayDoubt, RangeResult
from testbed.exceptions import InputError
from testbed.netcdf.opening import try_together
from testbed.progress import advance, task
from testbed.record.reading import RunFile, open_run
from testbed.workflows.ranges.continuity import StoredDay
from testbed.workflows.ranges.manifest import (
    Manifest,
    dates_between,
    day_files,
    inputs_digest,
    read_manifest,
)
from testbed.workflows.ranges.seams import seam_between

Taken = TypeVar("Taken")


def read_range(
    folder: Path, take: Callable[[RunFile, DaySummary], Taken]
) -> tuple[RangeResult, list[Taken]]:
    """From its first file or date asked for, to its last. `take` sees each day that counts."""
    if not folder.is_dir():
        raise InputError(f"{folder} is no folder. Give the one that `days` wrote")
    files, manifest = day_files(folder), read_manifest(folder)
    ends = [*files, *((manifest.first, manifest.last) if manifest else ())]
    if not ends:
        raise InputError(
            f"{folder} holds no run named by its date, as 2025-06-02.nc. Give a run file, or the "
            "folder that `days` wrote"
        )
    listed = {day: path for day, path in files.items() if not manifest or day in manifest.runs}
    verdicts, taken, doubts, seams, before, fault = {}, [], [], [], None, None
    try_together(list(listed.values()))
    with task("reading the days", len(listed)):
        for day in dates_between(min(ends), max(ends)):
            stored = None
            if day in listed:
                with open_run(listed[day]) as run:
                    if not manifest or inputs_digest(run) == manifest.runs[day]:
                        stored, summary = StoredDay.of(run), summary_of(run)
                        verdicts[str(day)] = summary.verdict
                        taken.append(take(run, summary))
                advance()
            if not stored:
                doubts.append(_without_a_run(day, day in files, manifest))
                fault = None
            elif fault := _fault(day, stored, before, after_a_fault=bool(fault)):
                doubts.append(DayDoubt(date=str(day), kind="does not follow", text=fault))
            elif before and stored.is_detached:
                seams.append(seam_between(before, stored))
            before = stored
    stopped = _stopped(manifest) if manifest else None
    return RangeResult.of(verdicts, doubts, seams, stopped), taken


def _fault(
    day: date, stored: StoredDay, before: StoredDay | None, after_a_fault: bool
) -> str | None:
    if (own := stored.case.slot_start(0).date()) != day:
        return f"Its file holds a run of {own}."
    if before and (reason := before.break_before(stored)):
        return f"It does not follow from the day before: {reason}."
    return "It rests on an earlier day that does not follow." if after_a_fault else None


def _without_a_run(day: date, has_a_file: bool, manifest: Manifest | None) -> DayDoubt:
    if manifest and day in manifest.impossible:
        return DayDoubt.of_an_impossible(day, manifest.impossible[day])
    if not (has_a_file and manifest):
        return DayDoubt(date=str(day), kind="no run", text="It has no run.")
    if day in manifest.left_out:
        text = f"The file is from other inputs: {manifest.left_out[day]}."
        if (manifest.first - day).days == 1:
            text += f" So {manifest.first} does not follow from it."
    elif day in manifest.runs:
        text = "The file was replaced by one from other inputs."
    else:
        text = "The file is from another command, and may be from other inputs."
    return DayDoubt(date=str(day), kind="left out", text=text)


def _stopped(manifest: Manifest) -> str | None:
    passed = {*manifest.runs, *manifest.impossible}
    for day in dates_between(manifest.first, manifest.last):
        if day not in passed:
            reason = manifest.stopped or "it was killed, or is still running"
            asked = f"The range from {manifest.first} to {manifest.last}"
            return f"{asked} stopped at {day}: {reason.rstrip('.')}."
    return None
