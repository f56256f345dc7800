"""Measured nadirs in a table of states, and recordings of the frequency."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC
from pathlib import Path

import numpy as np
import pandas as pd

from testbed.arrays import Bools, Floats
from testbed.case.base import repeated_names
from testbed.case.measurements import Measurements, Recording
from testbed.case.settings import FileOptions, FleetTable
from testbed.case.states import FleetlessCase, States
from testbed.exceptions import InputError, require_at_most, some_of, suggest
from testbed.files import PathLike
from testbed.logs import logger
from testbed.readers.case.fleet_tables import column_numbers, find_column, with_own_names
from testbed.readers.case.states import TIME, StateOptions, read_states
from testbed.readers.tables.table import Table, read_table, words
from testbed.readers.time.columns import Clock, holds_dates
from testbed.readers.time.stamps import read_stamps
from testbed.readers.time.timeseries import without_unit
from testbed.readers.time.zones import zone_in

log = logger(__name__)

MOST_EVENTS, MOST_RECORDED_EVENTS = 2000, 200
MOST_TRACE_ROWS, LARGEST_TRACE_MB = 2_000_000, 100
_LONGEST_COMPARED_S = 60  # by then secondary control acts, which the model lacks
_BEFORE_S = 1.0  # the last sample this near the loss gives the start
_EVENT, _SECONDS, _FREQUENCY = "event", "time_s", "frequency_hz"
_EXTREMES = "measured_nadir_hz", "measured_zenith_hz"
_A_TIME = "is no time in a form such as 2025-01-31 14:15:07+01:00"


def read_measurements(
    source: pd.DataFrame | PathLike,
    case: FleetlessCase,
    options: StateOptions,
    traces: Sequence[Path],
    trace_options: FleetTable,
) -> Measurements:
    name = "<DataFrame>" if isinstance(source, pd.DataFrame) else str(source)
    if grid := [key for key, values in options.values.items() if len(values) > 1]:
        raise InputError(f"states.{grid[0]} has several values, but a measured event has one")
    keys = [[case.column(z, key) for z in range(len(case.region_names))] for key in _EXTREMES]
    states = read_states(source, case, options, also=[*keys[0], *keys[1]])
    require_at_most(name, len(states), MOST_EVENTS, "events")
    times = _event_times(name, states.table, options.mapping, is_onset=bool(traces))
    labels = _labels(name, states.table) if traces else []
    parts = [it for path in traces for it in _samples(path, case, trace_options, times, labels)]
    recordings, start_hz = _recordings(parts, len(states))
    if not states.initial_hz.size:
        states = replace(states, initial_hz=start_hz[:, None])
    extreme_hz = _extremes(name, case, states, keys, recordings)
    is_measured = np.isfinite(extreme_hz).sum(axis=1) > 0
    if not is_measured.any():
        raise InputError(
            f"{name} has no measurement. Give it a column '{keys[0][0]}', map one with "
            f"states.columns.{keys[0][0]}=NAME, or give a recording with --trace"
        )
    if not is_measured.all():
        rows = some_of(map(str, np.flatnonzero(~is_measured)))
        log.warning("%s: events without a measurement are passed over: %s", name, rows)
    if traces and (bare := [str(e) for e, it in enumerate(recordings) if not it]):
        log.warning("no trace covers these events: %s", some_of(bare))
    _refuse(name, is_measured & (states.loss_mw.sum(axis=1) == 0), "it has no loss. Remove it")
    order = np.arange(len(states)) if times is None else np.argsort(times, kind="stable")
    rows_used = order[is_measured[order]]
    return Measurements(
        states.at(rows_used),
        rows_used,
        None if times is None else times[rows_used],
        extreme_hz[rows_used],
        tuple(recordings[row] for row in rows_used),
    )


def _refuse(name: str, wrong: Bools, problem: str, values: Floats | None = None) -> None:
    if wrong.any():
        row = int(wrong.argmax())
        found = "" if values is None else f"{values[row]:g}"
        raise InputError(f"{name}, event {row}: {problem.replace('{}', found)}")


def _deviation_hz(case: FleetlessCase, hz: Floats) -> tuple[Floats, Bools]:
    """From deviations or frequencies, which can't be mistaken; and where it is neither."""
    nominal_hz = case.spec.nominal_hz
    are_frequencies = np.sum(hz > nominal_hz / 2) > np.sum(hz <= nominal_hz / 2)
    deviation_hz = hz - nominal_hz if are_frequencies else hz
    return deviation_hz, np.abs(deviation_hz) > case.spec.collapse_hz


def _neither(case: FleetlessCase) -> str:
    nominal_hz = case.spec.nominal_hz
    return (
        f"is not within {case.spec.collapse_hz:g} Hz of nominal. Give the whole column as "
        f"deviations, such as -0.3, or as frequencies, such as {nominal_hz - 0.3:g}"
    )


def _extremes(
    name: str,
    case: FleetlessCase,
    states: States,
    keys: list[list[str]],
    recordings: list[tuple[Recording, ...]],
) -> Floats:
    """A stated one goes before a recording's, whose samples may miss it."""
    sign = np.where(states.loss_mw.sum(axis=1) < 0, 1, -1)
    extreme_hz, start_hz = np.full(states.loss_mw.shape, np.nan), states.initial_hz[:, 0]
    for event, own in enumerate(recordings):
        for it in own:
            extreme_hz[event, it.region] = sign[event] * np.max(sign[event] * it.deviation_hz)
    for way, columns in zip((-1, 1), keys, strict=True):
        for region, key in enumerate(columns):
            if key not in states.table:
                continue
            given = states.table[key].to_numpy(float)
            hz, is_wrong = _deviation_hz(case, given)
            _refuse(name, is_wrong, f"{key} is {{}}, which {_neither(case)}", given)
            counts = (sign == way) & ~np.isnan(hz)
            backward = f"{key} is {{}}, on the wrong side of its start. A fall is negative"
            _refuse(name, counts & (way * hz < np.minimum(way * start_hz, 0)), backward, given)
            extreme_hz[counts, region] = hz[counts]
    return extreme_hz


def _labels(name: str, frame: pd.DataFrame) -> list[str]:
    """What a trace calls each event: as the states do, or else by its row, from 0."""
    own = [column for column in frame if words(str(column)) == _EVENT]
    labels = [str(it).strip() for it in (frame[own[0]] if own else range(len(frame)))]
    for problem in repeated_names(f"{name}, column '{_EVENT}'", labels):
        raise InputError(problem)
    return labels


def _event_times(
    name: str, frame: pd.DataFrame, stated: FleetTable, is_onset: bool
) -> np.ndarray | None:
    wanted = stated.columns[TIME].headers[0] if TIME in stated.columns else TIME
    if isinstance(frame.index, pd.DatetimeIndex) and wanted not in frame:
        frame = frame.reset_index(names=wanted)
    alike = [it for it in frame if words(without_unit(str(it))) in (words(wanted), "time utc")]
    if not alike:
        return None
    column = wanted if wanted in frame else alike[0]
    cells = pd.DataFrame({0: [str(it) for it in frame[column]]}, dtype=object)
    table = Table(Path(name), [str(column)], cells, ",", "", row_name="event")
    return _instants(table, 0, to_the_second=is_onset)


def _instants(table: Table, column: int, to_the_second: bool) -> np.ndarray:
    """In UTC, which is also what a time without a zone is taken for."""
    cells, zone = table.cells[column], zone_in(table.header[column], "header")
    times = pd.to_datetime(cells, format="ISO8601", utc=True, errors="coerce")
    unread = times.isna() | ~cells.str.match(r"\d{4}-\d\d-\d\d")
    if unread.any() and not to_the_second:  # any spelling of a date will do for their order
        try:
            stamps = read_stamps(table, Clock([column]), FileOptions(), None)
        except InputError:  # its advice is about a series' options
            table.refuse(unread, column, _A_TIME)
        return stamps.wall.to_numpy("datetime64[us]")
    table.refuse(unread, column, _A_TIME)
    if to_the_second and zone and zone.clocks != (UTC,):
        is_bare = ~cells.str.contains(r"(?:Z|[+-]\d\d:?\d\d)$")
        table.refuse(is_bare, column, "is a local time. Give it its offset, as in +01:00")
    return times.dt.tz_localize(None).to_numpy("datetime64[us]")


def _samples(
    path: Path,
    case: FleetlessCase,
    stated: FleetTable,
    onsets: np.ndarray | None,
    labels: list[str],
) -> Iterator[pd.DataFrame]:
    """Those of one file that are near an event."""
    regional = [f"{name}_{_FREQUENCY}" for name in case.region_names]
    table, found = _trace_table(path, stated, regional)
    numeric = [column for key, column in found.items() if key not in (TIME, _EVENT)]
    numbers = column_numbers(table, numeric, stated.decimal)
    for key, each in stated.columns.items():
        if each.times and found[key] in numbers:
            numbers[found[key]] = numbers[found[key]] * each.times

    def refuse(wrong: Bools, key: str, problem: str) -> None:
        table.refuse(pd.Series(wrong, table.cells.index), found[key], problem)

    if _SECONDS in found:
        refuse(np.isnan(numbers[found[_SECONDS]]), _SECONDS, "is no number")
    if _SECONDS in found and (_EVENT in found or len(labels) == 1):
        event = np.zeros(len(table.cells), int)
        if _EVENT in found:
            event = pd.Index(labels).get_indexer(pd.Index(table.cells[found[_EVENT]]))
            refuse(event < 0, _EVENT, f"is no event of the states, which are {some_of(labels)}")
        parts = [(event, numbers[found[_SECONDS]], np.arange(len(event)))]
    elif TIME in found and onsets is not None:
        instants = _instants(table, found[TIME], to_the_second=True)
        parts = list(_around(onsets, instants, numbers.get(found.get(_SECONDS, -1))))
    else:
        raise InputError(
            f"{path} can't be matched with the states. Give both tables a column '{TIME}'; or "
            f"give this one '{_SECONDS}' after the loss, and '{_EVENT}', a row of the states from 0"
        )
    event, since_s, rows = map(np.concatenate, zip(*parts, strict=True))
    longest_s = min(case.spec.security.duration_s, _LONGEST_COMPARED_S)
    is_near, used = (
        (since_s >= -_BEFORE_S) & (since_s <= longest_s),
        np.zeros(len(table.cells), bool),
    )
    used[rows[is_near]] = True
    if not (is_near & (since_s > 0)).any():
        raise InputError(
            f"{path} has no sample in the {longest_s:g} s after any event. A time without a zone "
            "is read as UTC"
        )
    for region, key in enumerate(regional):
        if key in found:
            hz, is_wrong = _deviation_hz(case, numbers[found[key]])
            refuse(is_wrong & used, key, _neither(case))
            part = {_EVENT: event, "region": region, _SECONDS: since_s, "hz": hz[rows]}
            yield pd.DataFrame(part)[is_near].dropna()


def _trace_table(
    path: Path, stated: FleetTable, regional: list[str]
) -> tuple[Table, dict[str, int]]:
    """With the column of each key that it has."""
    known = [TIME, _SECONDS, _EVENT, *regional, *([] if regional[1:] else [_FREQUENCY])]
    for key, each in stated.columns.items():
        if key not in known or not isinstance(each.column, str) or each.values:
            raise InputError(f"trace.columns.{key} should map one column. {suggest(key, known)}")
    expected = {words(it) for it in (*known, *(str(it.column) for it in stated.columns.values()))}
    table = read_table(
        path,
        lambda name: words(name) in expected,
        sheet=stated.sheet,
        most_rows=MOST_TRACE_ROWS,
        most_mb=LARGEST_TRACE_MB,
        worded=True,
    )
    mapping = with_own_names(table, dict.fromkeys(known, "number"), stated)
    found = {key: find_column(table, key, str(each.column)) for key, each in mapping.items()}
    others = [column for column in table.cells if column not in found.values()]
    dated = [column for column in others if holds_dates(table, column)]
    if TIME not in found and len(dated) == 1:
        others.remove(found.setdefault(TIME, dated[0]))
    alike = [column for column in others if words(table.header[column]).endswith("frequency hz")]
    if not regional[1:] and regional[0] not in found:
        choices = [found[_FREQUENCY]] if _FREQUENCY in found else alike or others
        found |= {regional[0]: choices[0]} if len(choices) == 1 else {}
    for name in (table.header[column] for column in alike if column not in found.values()):
        if name not in stated.ignore:
            log.warning("%s: the column '%s' is not used. %s", path, name, suggest(name, regional))
    if not found.keys() & regional:
        key = regional[0] if regional[1:] else _FREQUENCY
        raise InputError(f"{path} has no column '{key}'. Map one with trace.columns.{key}=NAME")
    return table, found


def _around(
    onsets: np.ndarray, instants: np.ndarray, after_s: Floats | None
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For each event: its number, the seconds since, and the rows. `after_s` adds to `instants`."""
    at_s, onsets_s = ((it - onsets[0]) / np.timedelta64(1, "s") for it in (instants, onsets))
    at_s = at_s if after_s is None else at_s + after_s
    order = np.argsort(at_s, kind="stable")
    ends = np.searchsorted(at_s[order], onsets_s[:, None] + [-_BEFORE_S, _LONGEST_COMPARED_S + 1])
    require_at_most("the traces", (ends[:, 1] - ends[:, 0]).sum(), MOST_TRACE_ROWS, "samples")
    for event, (first, last) in enumerate(ends):
        rows = order[first:last]
        yield np.full(len(rows), event), np.round(at_s[rows] - onsets_s[event], 6), rows


def _recordings(
    parts: list[pd.DataFrame], events: int
) -> tuple[list[tuple[Recording, ...]], Floats]:
    """By event; and the deviation just before each, or 0."""
    recordings: list[tuple[Recording, ...]] = [()] * events
    start_hz = np.zeros(events)
    if not parts:
        return recordings, start_hz
    samples = pd.concat(parts).drop_duplicates().sort_values(_SECONDS, kind="stable")
    require_at_most("the traces", samples[_EVENT].nunique(), MOST_RECORDED_EVENTS, "events")
    if len(twice := samples[samples.duplicated([_EVENT, "region", _SECONDS])]):
        event, _, since_s, _ = twice.to_numpy()[0]
        raise InputError(
            f"the traces give two frequencies at {since_s:g} s after event {event:g}. Keep one"
        )
    for _, own in samples.groupby([_EVENT, "region"]):
        event, region = own.to_numpy()[0, :2].astype(int)
        since_s, hz = own[_SECONDS].to_numpy(float), own["hz"].to_numpy(float)
        if (after := since_s > 0).any():
            recordings[event] += (Recording(int(region), since_s[after], hz[after]),)
        if not after.all():
            start_hz[event] = hz[~after][-1]
    return recordings, start_hz
