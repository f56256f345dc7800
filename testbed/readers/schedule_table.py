"""One table of a schedule made elsewhere, wide or long, brought onto a case's slots."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from testbed.arrays import Floats
from testbed.case.base import LARGEST
from testbed.case.model import Case
from testbed.exceptions import InputError
from testbed.logs import logger
from testbed.readers.schedule_names import NAMING, Names, Role, naming_columns
from testbed.readers.series import Timeline, timeline_of
from testbed.readers.table import with_hint, words
from testbed.readers.timeseries import Channel, SeriesFile

log = logger(__name__)

_NUMBERING = "slot", "period"
_STATES = dict.fromkeys(["on", "true", "yes", "online"], "1")
_STATES |= dict.fromkeys(["off", "false", "no", "offline"], "0")
_BLANK = "", "-", "\u2013"
_FINEST_MW = 1e-3
_NAMED_AS_UNKNOWN, _NEAR = 6, 0.75


@dataclass(eq=False)
class ScheduleTable:
    path: Path
    times_read: str
    step_minutes: float
    columns: dict[str, Floats] = field(default_factory=dict)  # by the case's name, each [slot]
    unknown: list[str] = field(default_factory=list)
    with_blanks: list[str] = field(default_factory=list)  # a missing value is read as 0

    @property
    def rounding_mw(self) -> float:
        """Its last digit, or 1 MW if that is less."""
        values = np.concatenate(list(self.columns.values()))
        digits = (d for d in (1, 0.1, 0.01) if np.allclose(values / d, np.round(values / d), 0))
        return next(digits, _FINEST_MW)


def read_schedule_table(
    path: Path, case: Case, role: Role, known: Mapping[str, str], passed_over: Iterable[str] = ()
) -> ScheduleTable:
    """Names in `passed_over` are the case's, but mean nothing in this table."""
    names = Names(dict.fromkeys(passed_over, "") | dict(known), role)
    others = Names({name: name for name in passed_over}, role)
    options = case.spec.schedule
    options = options.model_copy(update={"timezone": options.timezone or case.spec.day.timezone})
    file = SeriesFile(
        path,
        options,
        lambda text: (
            text in names or words(text) in _NUMBERING or bool(NAMING.fullmatch(words(text)))
        ),
        lambda table: naming_columns(table, names, role),
    )
    if not file.clock and not any(words(c.header) in _NUMBERING for c in file.channels):
        raise InputError(f"{path} needs a 'time' or 'slot' column. Found: {file.listed}")
    timeline = timeline_of(file, case.spec.day)
    found = ScheduleTable(path, timeline.described, timeline.step)
    channels: dict[str, tuple[Channel, str]] = {}
    for channel in (c for c in file.channels if words(c.header) not in _NUMBERING):
        name, rest = names.find(str(channel))
        if name in channels:
            raise InputError(f"{path}: '{channels[name][0]}' and '{channel}' could each be {name}")
        if name:
            channels[name] = channel, rest
        elif str(channel) not in others:
            found.unknown.append(
                channel.header
                if (channel.label or "") in names
                else channel.label or channel.header
            )
    found.unknown = list(dict.fromkeys(found.unknown))
    near = [with_hint(name, known, _NEAR) for name in found.unknown[:_NAMED_AS_UNKNOWN]]
    listed = ", ".join(near) + " and more" * (len(found.unknown) > len(near))
    if not channels:
        responses = ", ".join(case.spec.responses)
        products = f"A product is one of the responses ({responses}), and a direction up or down. "
        raise InputError(
            f"{path} has no {role} of the case's resources, but {listed or file.listed[:200]}. "
            + products * (role == "reserve")
            + f"Give a column for each resource, or the columns name and {role}"
        )
    if found.unknown:
        log.warning("%s: the case has nothing called %s, so that is left out", path, listed)
    _fill(found, file, channels, timeline, case, role)
    return found


def _fill(
    found: ScheduleTable,
    file: SeriesFile,
    channels: dict[str, tuple[Channel, str]],
    timeline: Timeline,
    case: Case,
    role: Role,
) -> None:
    cells, rows = file.table.cells, _row_starts(found, timeline, case)
    for column in {channel.column for channel, _ in channels.values() if role == "commitment"}:
        cells[column] = cells[column].map(lambda text: _STATES.get(text.casefold(), text))
    filled = np.zeros(case.slots, bool)
    read = file.values([channel for channel, _ in channels.values()])
    for (name, (channel, rest)), values in zip(channels.items(), read, strict=True):
        values = values[timeline.starts[values.index].isin(rows)]
        if "%" in channel.header and "%" not in name:
            raise InputError(f"{found.path}: '{channel}' is in per cent. Give MW")
        if role != "commitment":
            values = file.in_mw(values, Channel(channel.column, rest, None), timeline.step)
        _require_in_range(file, channel, values, role)
        by_slot = pd.Series(values.to_numpy(), timeline.starts[values.index]).reindex(rows)
        filled |= by_slot.notna().to_numpy()
        found.with_blanks += [name] * bool(by_slot.isna().any())
        found.columns[name] = by_slot.fillna(0).to_numpy(float)
    if not filled.all():
        raise InputError(f"{found.path} has no values for {case.slot_label(int(filled.argmin()))}")


def _require_in_range(file: SeriesFile, channel: Channel, values: pd.Series, role: Role) -> None:
    texts = file.table.cells[channel.column][values.index]
    if (unread := values.isna() & ~texts.isin(_BLANK)).any():
        place = file.table.place(unread.idxmax(), channel.column)
        raise InputError(
            f"{place}: '{texts[unread.idxmax()]}' is no number. Give one, or nothing for 0"
        )
    wrong, wanted = values.abs() > LARGEST, "a power in MW"
    if role == "commitment":
        wrong, wanted = np.minimum(values.abs(), (values - 1).abs()) > _FINEST_MW, "0 or 1"
    elif role == "reserve":
        wrong |= values < -_FINEST_MW
        wanted = "0 or more. Downward reserve goes in a column 'NAME down'"
    if wrong.any():
        place = file.table.place(wrong.idxmax(), channel.column)
        raise InputError(f"{place}: {values[wrong.idxmax()]:g} is out of range. Give {wanted}")


def _row_starts(found: ScheduleTable, timeline: Timeline, case: Case) -> Floats:
    """Of the row that each slot lies in, [slot]. A mean over rows would hide their worst."""
    minutes, starts = case.spec.day.slot_minutes, np.unique(timeline.starts)
    opens = np.arange(case.slots) * minutes
    rows = starts[(np.searchsorted(starts, opens + 1e-6) - 1).clip(min=0)]
    if (missing := (rows > opens + 1e-6) | (rows + timeline.step < opens + 1e-6)).any():
        slot = int(missing.argmax())
        raise InputError(
            f"{found.path} has no row for slot {slot} "
            f"({case.slot_start(slot).isoformat(timespec='minutes')}). Its times are read from "
            f"{timeline.described}. Check day.start and schedule.timezone"
        )
    if (rows + timeline.step < opens + minutes - 1e-6).any():
        raise InputError(
            f"{found.path} has rows of {timeline.step:g} minutes, which change within the case's "
            f"slots of {minutes:g}. Set day.slot_minutes={timeline.step:g}"
        )
    if timeline.is_numbered and starts[-1] > opens[-1] + 1e-6:
        raise InputError(
            f"{found.path} numbers {starts[-1] / minutes + 1:.0f} slots, but the case has "
            f"{case.slots}. Set day.slot_minutes to their length, or give a 'time' column"
        )
    return rows
