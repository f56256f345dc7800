"""Simulate single events."""

from pathlib import Path
from typing import TYPE_CHECKING, overload

from testbed.dynamics.course import cells_in_course, course
from testbed.dynamics.event import Event
from testbed.dynamics.result import EventResult, solve_event
from testbed.exceptions import InputError, require_at_most
from testbed.files import PathLike, check_output
from testbed.logs import logger
from testbed.readers.tables.documents import read_json, validate

if TYPE_CHECKING:
    from pandas import DataFrame

log = logger(__name__)

MOST_TRACED_CELLS = 20_000_000


@overload
def simulate_event(event: Event, *, trace: PathLike | None = None) -> EventResult: ...
@overload
def simulate_event(
    event: PathLike, *, trace: PathLike | None = None
) -> EventResult | list[EventResult]: ...
def simulate_event(
    event: Event | PathLike, *, trace: PathLike | None = None
) -> EventResult | list[EventResult]:
    """Simulate an event, or the one in a JSON file. A file that holds a list gives a list.

    With `trace`, the table of `trace_event` is also written there, as CSV.
    """
    if trace is not None:
        check_output(trace, None if isinstance(event, Event) else event)
    events, is_list = _read(event)
    results = [_simulate(checked, label) for label, checked in events.items()]
    if trace is not None:
        from testbed.analysis.tables import write_frame

        write_frame(trace, _trace(events, is_list))
    return results if is_list else results[0]


def trace_event(event: Event | PathLike) -> "DataFrame":
    """Give an event's frequency, responses and flows, with a row for each `time_s`.

    Rows are 0.01 s apart, or 0.1 s if the event lasts over 120 s. A nadir or zenith that they would
    miss gets a row of its own, so both are right within 1 mHz. The other columns are:

    - `REGION_frequency_hz`: the deviation from nominal.
    - `NAME_response_mw`: a responder's output above that at nominal frequency, or a block's relief.
      Items that share a name are numbered.
    - `REGION_lost_mw`: the disturbance, with later losses and tripped generation.
    - `REGION_shed_mw`: the load shed, if the region has stages.
    - `FROM-TO_flow_mw`: a tie's change of flow.

    The events of a list follow each other, and are numbered from 0 in a column `event`.
    """
    events, is_list = _read(event)
    for label, checked in events.items():
        _simulate(checked, label)  # for its warnings, and errors that name it
    return _trace(events, is_list)


def _read(event: Event | PathLike) -> tuple[dict[str, Event], bool]:
    """By what messages call them; and whether they came as a list."""
    if isinstance(event, Event):
        return {"the event": event}, False
    document = read_json(Path(event))
    if not isinstance(document, list):
        return {str(event): validate(Event, document, event)}, False
    labelled = {f"{event}, event {index}": entry for index, entry in enumerate(document)}
    return {label: validate(Event, entry, label) for label, entry in labelled.items()}, True


def _trace(events: dict[str, Event], is_list: bool) -> "DataFrame":
    import pandas as pd  # which a plain `simulate` need not wait for

    cells, advice = sum(map(cells_in_course, events.values())), "Trace fewer or shorter events"
    require_at_most("the trace", cells, MOST_TRACED_CELLS, "cells", advice)
    tables = [pd.DataFrame(course(event)) for event in events.values()]
    if not is_list:
        return tables[0]
    if not tables:
        return pd.DataFrame(columns=["event", "time_s"])
    cells = sum(map(len, tables)) * len({column for table in tables for column in table})
    require_at_most("the trace", cells, MOST_TRACED_CELLS, "cells", advice)
    joined = pd.concat(tables, keys=range(len(tables)), names=["event"])
    return joined.reset_index("event").reset_index(drop=True)


def _simulate(event: Event, label: str) -> EventResult:
    try:
        result = solve_event(event)
    except InputError as error:
        raise InputError(f"{label}: {error}") from None
    if falling := [name for name, region in result.regions.items() if not region.nadir_reached]:
        log.warning(
            "%s: the nadir is not reached within %g s in %s. Raise duration_s",
            label,
            event.simulated_s,
            ", ".join(falling),
        )
    if result.switching:
        log.warning(
            "%s: a relay or block acts too late to be followed within %g s, so the results may "
            "leave it out. Raise duration_s",
            label,
            event.simulated_s,
        )
    if growing := [name for name, region in result.regions.items() if region.swing_growing]:
        log.warning("%s: a swing keeps growing in %s, so it is unstable", label, ", ".join(growing))
    return result
