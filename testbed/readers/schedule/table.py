"""One table of a schedule made elsewhere, wide or long, brought onto a case's slots."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from testbed.arrays import Floats
from testbed.case.base import LARGEST, MOST_UNIT_SLOTS
from testbed.case.model import Case
from testbed.case.settings import ScheduleOptions
from testbed.exceptions import InputError
from testbed.logs import logger
from testbed.readers.schedule import columns as long
from testbed.readers.schedule.columns import VALUE_KEYS
from testbed.readers.schedule.names import NAMING, ResourceNames, Role, is_downward, role_of
from testbed.readers.schedule.rows import (
    INSTANT_MIN,
    NO_STEPS,
    Stepwise,
    require_a_row_in_each_slot,
    slot_opens_min,
    steps_of,
)
from testbed.readers.tables.table import with_hint, words
from testbed.readers.time.row_times import RowTimes, row_times_of
from testbed.readers.time.timeseries import NUMBERING, Channel, SeriesFile
from testbed.readers.time.vocabulary import meanings, tokens

log = logger(__name__)

_STATES = dict.fromkeys(["on", "true", "yes", "online"], "1")
_STATES |= dict.fromkeys(["off", "false", "no", "offline"], "0")
_BLANK = "", "-", "\u2013"
_FINEST_MW = 1e-3
_LARGEST_MB = 400  # a long table takes about 40 bytes for each resource and slot
_NAMED_AS_UNKNOWN, _NEAR = 6, 0.75

Channels = dict[str, tuple[Channel, str]]  # by the case's name; with the text that may hold a unit


@dataclass(eq=False)
class ScheduleTable:
    path: Path
    header: list[str]
    times_read: str = ""
    step_minutes: float = 0.0
    values_from: str = ""  # the header of a long table's values, if it has one such column
    columns: dict[str, Floats] = field(default_factory=dict)  # by the case's name, each [slot]
    unknown: list[str] = field(default_factory=list)
    with_blanks: list[str] = field(default_factory=list)  # a missing value is read as 0
    choices: list[str] = field(default_factory=list)  # a sentence for each that the reader made
    earlier: dict[str, Stepwise] = field(default_factory=dict)  # the rows before the first slot
    earlier_rows: Stepwise = NO_STEPS  # 0 wherever any resource has such a row
    has_one_step: bool = True  # all rows are equally long

    def earlier_values(self, name: str, minutes: Floats) -> Floats:
        """From each of these moments before the first slot; NaN where the rows don't tell.

        A blank is 0 beside the others' values. But a table whose rows differ in length may have
        earlier ones only because they reach into a slot, so there a resource needs one of its own.
        """
        own = self.earlier.get(name, NO_STEPS)
        blanks = self.earlier_rows if self.has_one_step or len(own.starts) else NO_STEPS
        return own.at(minutes, blanks.at(minutes))

    @cached_property
    def rounding_mw(self) -> float:
        """Its last digit, or 1 MW if that is less."""
        for digit in (1, 0.1, 0.01):
            scaled = (values / digit for values in self.columns.values())
            if all(np.allclose(values, np.round(values), 0) for values in scaled):
                return digit
        return _FINEST_MW


def read_schedule_table(
    path: Path,
    case: Case,
    role: Role,
    known: Mapping[str, str],
    passed_over: Iterable[str] = (),
    of_output: str = "",
) -> ScheduleTable:
    """Names in `passed_over` are the case's, but mean nothing in this table.

    `of_output` is the header that gave a long table's output.
    """
    names = ResourceNames(dict.fromkeys(passed_over, "") | dict(known), role)
    others = ResourceNames({name: name for name in passed_over}, role)
    options = case.spec.schedule
    options = options.model_copy(update={"timezone": options.timezone or case.spec.day.timezone})
    stated = (getattr(options, key) for key in ("name_column", *VALUE_KEYS.values()))
    usual = {*NUMBERING, *(words(name) for name in stated if name)}
    file = SeriesFile(
        path,
        options,
        lambda text: text in names or words(text) in usual or bool(NAMING.fullmatch(words(text))),
        lambda table: long.naming_columns(table, names, role, options),
        most_rows=MOST_UNIT_SLOTS,
        most_mb=_LARGEST_MB,
        of_the_case=names.__contains__,
    )
    if not file.clock and not file.numbering:
        raise InputError(f"{path} needs a 'time' or 'slot' column. Found: {file.listed}")
    for name in (h for h in file.table.header if not file.clock and h not in names):
        if meanings(name) == {"end", "period"} or "duration" in tokens(name):
            raise InputError(
                f"{path}: '{name}' may let a row span several slots. Give its start and end as "
                "times, or a row for each slot"
            )
    found = ScheduleTable(path, file.table.header)
    spelt = _spellings(found, file, names, role, options, of_output)
    channels = _matched(found, file, spelt, names, others, role)
    near = [with_hint(name, known, _NEAR) for name in found.unknown[:_NAMED_AS_UNKNOWN]]
    listed = ", ".join(near) + (" and more" if len(found.unknown) > len(near) else "")
    if not channels:
        responses = ", ".join(case.spec.responses)
        products = f"A product is one of the responses ({responses}), and a direction up or down. "
        raise InputError(
            f"{path} has no {role} of the case's resources, but {listed or file.listed[:200]}. "
            + (products if role == "reserve" else "")
            + f"A wide table has a column for each resource. {long.advice(file, names, role)}"
        )
    if found.unknown:
        log.warning("%s: the case has nothing called %s, so that is left out", path, listed)
    if len(replaced := long.pricing_runs(file, options)):
        file.pass_over(replaced)
        found.choices.append(
            f"Where {path.name} has two runs, the physical one is read, whose INTERVENTION is 1."
        )
    row_times = row_times_of(file, case.spec.day, with_ends=True)
    found.times_read, found.step_minutes = row_times.described, row_times.step
    require_a_row_in_each_slot(file.table, row_times, case)
    _fill(found, file, channels, row_times, case, role)
    return found


def _spellings(
    found: ScheduleTable,
    file: SeriesFile,
    names: ResourceNames,
    role: Role,
    options: ScheduleOptions,
    of_output: str,
) -> dict[Channel, str]:
    """The channels that may hold this role's values, each with the text that names its resource."""
    offered = [
        channel
        for channel in file.channels
        if words(channel.header) not in NUMBERING
        or (not file.labelling and channel.header in names and channel not in file.numbering)
    ]
    if not file.labelling:
        return {channel: channel.header for channel in offered}
    chosen = long.value_columns(file, names, role, options, of_output)
    own = [channel for channel in offered if channel.column in chosen]
    header = found.values_from = file.table.header[chosen[0]] if len(chosen) == 1 else ""
    if own and not any(str(channel) in names for channel in own):  # so a key has named it
        way = " down" if role == "reserve" and is_downward(header) else ""
        return {channel: f"{channel.label}{way}" for channel in own}
    if getattr(options, VALUE_KEYS[role]):
        return {channel: str(channel) for channel in own}
    spare = [c for c in long.numeric_columns(file) if c not in chosen]
    if own and (spare := [c for c in spare if not role_of(file.table.header[c])]):
        found.choices.append(
            f"The {role} in {found.path.name} is read from {long.listed(file.table, chosen)}, and "
            f"not from {long.listed(file.table, spare)}. To change that, set "
            f"schedule.{VALUE_KEYS[role]}."
        )
    return {c: str(c) for c in offered if c.column in chosen or str(c) not in names}


def _matched(
    found: ScheduleTable,
    file: SeriesFile,
    spelt: dict[Channel, str],
    names: ResourceNames,
    others: ResourceNames,
    role: Role,
) -> Channels:
    """What matches nothing is noted in `found`."""
    channels: Channels = {}
    unknown: dict[str, None] = {}
    for channel, text in spelt.items():
        name, rest = names.find(text)
        if name in channels:
            raise InputError(
                f"{found.path}: '{channels[name][0]}' and '{channel}' could each be {name}"
                + (f". {long.advice(file, names, role)}" if file.labelling else "")
            )
        if name:
            channels[name] = channel, rest if text == str(channel) else channel.header
        elif text not in others:
            is_known = (channel.label or "") in names
            unknown[channel.header if is_known else channel.label or channel.header] = None
    found.unknown = list(unknown)
    return channels


def _fill(
    found: ScheduleTable,
    file: SeriesFile,
    channels: Channels,
    row_times: RowTimes,
    case: Case,
    role: Role,
) -> None:
    cells, opens = file.table.cells, slot_opens_min(case)
    for column in {channel.column for channel, _ in channels.values() if role == "commitment"}:
        cells[column] = cells[column].map(lambda text: _STATES.get(text.casefold(), text))
    times = pd.DataFrame({"start": row_times.starts, "end": row_times.ends})
    times = times[times["start"] < case.slots * case.spec.day.slot_minutes - INSTANT_MIN]
    filled, has_value = np.zeros(case.slots, bool), np.zeros(len(times), bool)
    read = file.values([channel for channel, _ in channels.values()])
    for (name, (channel, rest)), values in zip(channels.items(), read, strict=True):
        places = times.index.get_indexer(values.index)
        values, places = values[places >= 0], places[places >= 0]
        rows = times.iloc[places]
        if "%" in channel.header and "%" not in name:
            raise InputError(f"{found.path}: '{channel}' is in per cent. Give MW")
        if role != "commitment":
            values = file.in_mw(values, Channel(channel.column, rest, None), rows.end - rows.start)
        wrong = _out_of_range(file, channel, values, role, rows["end"] > INSTANT_MIN)
        given = (values.notna() | wrong).to_numpy()
        has_value[places[given]] = True
        rows = rows.assign(value=values.mask(wrong))[given]
        steps = steps_of(file.table, channel.column, rows, case)
        by_slot, found.earlier[name] = steps.at(opens), steps.before(0)
        filled |= ~np.isnan(by_slot)
        if np.isnan(by_slot).any():
            found.with_blanks.append(name)
        found.columns[name] = np.nan_to_num(by_slot)
    if not filled.all():
        raise InputError(f"{found.path} has no values for {case.slot_label(int(filled.argmin()))}")
    past = times[has_value & (times["start"] < -INSTANT_MIN)].drop_duplicates().to_numpy(float)
    found.earlier_rows = Stepwise.of(past[:, 0], past[:, 1], np.zeros(len(past)))
    found.has_one_step = bool(np.ptp(times["end"] - times["start"]) < INSTANT_MIN)


def _out_of_range(
    file: SeriesFile, channel: Channel, values: pd.Series, role: Role, in_a_slot: pd.Series
) -> pd.Series:
    """By line. Such a value is refused in a slot; in an earlier row it is only unknown."""
    texts = file.table.cells[channel.column][values.index[values.isna()]]
    unread = (~texts.isin(_BLANK)).reindex(values.index, fill_value=False)
    problem = "is no number. Give one, or nothing for 0"
    file.table.refuse(unread & in_a_slot, channel.column, problem)
    wrong, wanted = values.abs() > LARGEST, "a power in MW"
    if role == "commitment":
        wrong, wanted = np.minimum(values.abs(), (values - 1).abs()) > _FINEST_MW, "0 or 1"
        wanted += ", or name another column in schedule.commitment_column" if file.labelling else ""
    elif role == "reserve":
        wrong |= values < -_FINEST_MW
        wanted = "0 or more. Downward reserve goes in a column 'NAME down'"
    if (refused := wrong & in_a_slot).any():
        place = file.table.place(refused.idxmax(), channel.column)
        raise InputError(f"{place}: {values[refused.idxmax()]:g} is out of range. Give {wanted}")
    return wrong | unread
