"""Read a folder of days as one range."""

from datetime import date
from pathlib import Path

from testbed.analysis.range_result import DayDoubt, RangeResult
from testbed.exceptions import InputError
from testbed.record.reading import open_run
from testbed.report.pages.range_page import DayView, read_day
from testbed.workflows.continuity import StoredDay
from testbed.workflows.range_manifest import (
    Manifest,
    dates_between,
    day_files,
    inputs_digest,
    read_manifest,
)


def read_range(folder: Path) -> tuple[RangeResult, list[DayView]]:
    """From its first file or date asked for, to its last."""
    if not folder.is_dir():
        raise InputError(f"{folder} is no folder. Give the one that `days` wrote")
    files, manifest = day_files(folder), read_manifest(folder)
    ends = [*files, *((manifest.first, manifest.last) if manifest else ())]
    if not ends:
        raise InputError(
            f"{folder} holds no run named by its date, as 2025-06-02.nc. Give a run file, or the "
            "folder that `days` wrote"
        )
    days, doubts, before, fault = [], [], None, None
    for day in dates_between(min(ends), max(ends)):
        if not (day in files and (read := _if_listed(day, files[day], manifest))):
            doubts.append(_without_a_run(day, day in files, manifest))
            before = fault = None
            continue
        shown, stored = read
        days.append(shown)
        if fault := _fault(day, stored, before, after_a_fault=bool(fault)):
            doubts.append(DayDoubt(date=str(day), kind="does not follow", text=fault))
        before = stored
    found = RangeResult(
        days={day.date: day.verdict for day in days},
        total_cost=sum(day.verdict.total_cost for day in days),
        doubts=tuple(doubts),
        stopped=_stopped(manifest) if manifest else None,
    )
    return found, days


def _if_listed(
    day: date, path: Path, manifest: Manifest | None
) -> tuple[DayView, StoredDay] | None:
    if manifest and day not in manifest.runs:
        return None
    with open_run(path) as run:
        if manifest and inputs_digest(run) != manifest.runs[day]:
            return None
        stored = StoredDay.of(run)
        return read_day(run), stored


def _fault(
    day: date, stored: StoredDay, before: StoredDay | None, after_a_fault: bool
) -> str | None:
    if (own := stored.case.slot_start(0).date()) != day:
        return f"Its file holds a run of {own}."
    if before and (reason := before.break_before(stored)):
        return f"It does not follow from the day before: {reason}."
    return "It rests on an earlier day that does not follow." if after_a_fault else None


def _without_a_run(day: date, has_a_file: bool, manifest: Manifest | None) -> DayDoubt:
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
    for day in dates_between(manifest.first, manifest.last):
        if day not in manifest.runs:
            reason = manifest.stopped or "it was killed, or is still running"
            asked = f"The range from {manifest.first} to {manifest.last}"
            return f"{asked} stopped at {day}: {reason.rstrip('.')}."
    return None
