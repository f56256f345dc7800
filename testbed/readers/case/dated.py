"""A case on other dates of its series. The tables are read once for many days."""

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta

import numpy as np

from testbed.case.model import Case, Series
from testbed.exceptions import InputError
from testbed.files import bundled
from testbed.readers.case.loading import file_of
from testbed.readers.case.series import read_series

DAY = timedelta(days=1)
_BUNDLED_DAY, _BUNDLED_YEAR = ("series.csv",), ("year.csv",)


def with_dates(case: Case) -> Case:
    """A bundled case's own day has no times, so its dates come from the year beside it."""
    is_bundled = case.source and case.source.resolve().is_relative_to(
        bundled("scenarios").resolve()
    )
    if not (is_bundled and case.spec.day.series == _BUNDLED_DAY):
        return case
    day = case.spec.day.model_copy(update={"series": _BUNDLED_YEAR})
    return replace(case, spec=case.spec.model_copy(update={"day": day}))


def on_dates(case: Case, dates: Sequence[date], skip_missing: bool = False) -> Iterator[Case]:
    """The case for each of these dates in order, from the same time on the clock.

    A span that can't be read whole is halved, so that an error is that of one day.
    """
    if not dates:
        return
    starts = [datetime.combine(day, case.slot_start(0).timetz()) for day in dates]
    try:
        if len(dates) == 1 and (slots := _slots(case, starts[0], starts[0] + DAY)) % 1:
            raise InputError(
                f"{dates[0]} has {slots * case.slot_h:.0f} hours, which is no whole number of "
                f"{case.spec.day.slot_minutes:g}-minute slots. Set other day.slot_minutes"
            )
        series = _read(case, starts[0], starts[-1] + DAY)
        edges = [[_slots(case, starts[0], it) for it in (start, start + DAY)] for start in starts]
    except InputError:
        if len(dates) == 1 and not skip_missing:
            raise
        series = None
    if series and not any(edge % 1 for pair in edges for edge in pair):
        for start, (first, stop) in zip(starts, edges, strict=True):
            yield _over(case, start, start + DAY, series.during(round(first), round(stop)))
    elif len(dates) > 1:
        for half in (dates[: len(dates) // 2], dates[len(dates) // 2 :]):
            yield from on_dates(case, half, skip_missing)


def series_after(day: Case, hours: float) -> Series:
    """So many hours past its end, in whole slots; or as many as the tables have."""
    found = {0: day.series.during(0, 0)}

    def is_missing(slots: int) -> bool:
        with suppress(InputError):
            found[slots] = _read(day, day.slot_start(day.slots), day.slot_start(day.slots + slots))
        return slots not in found

    if is_missing(wanted := slots_in(day, hours)):
        bisect_left(range(wanted), True, key=is_missing)
    return found[max(found)]


def slots_in(case: Case, hours: float) -> int:
    return math.ceil(hours / case.slot_h - 1e-9)


def joined(parts: Sequence[Series]) -> Series:
    return Series(*map(np.concatenate, zip(*parts, strict=True)))


def _slots(case: Case, start: datetime, end: datetime) -> float:
    hours = (end.astimezone(UTC) - start.astimezone(UTC)) / timedelta(hours=1)
    return round(hours / case.slot_h, 6)


def _over(case: Case, start: datetime, end: datetime, series: Series) -> Case:
    day = case.spec.day.model_copy(update={"start": start, "end": end})
    return replace(case, spec=case.spec.model_copy(update={"day": day}), series=series)


def _read(case: Case, start: datetime, end: datetime) -> Series:
    spec = _over(case, start, end, case.series).spec
    paths = [file_of(case, name) for name in spec.day.series]
    return read_series(paths, spec, spec.day.series, timed=True)[0]
