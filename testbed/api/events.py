"""Simulate single events."""

from pathlib import Path
from typing import overload

from testbed.dynamics.event import Event
from testbed.dynamics.result import EventResult, solve_event
from testbed.exceptions import InputError
from testbed.files import PathLike
from testbed.logs import logger
from testbed.readers.tables.documents import read_json, validate

log = logger(__name__)


@overload
def simulate_event(event: Event) -> EventResult: ...
@overload
def simulate_event(event: PathLike) -> EventResult | list[EventResult]: ...
def simulate_event(event: Event | PathLike) -> EventResult | list[EventResult]:
    """Simulate an event, or the one in a JSON file. A file that holds a list gives a list."""
    if isinstance(event, Event):
        return _simulate(event, "the event")
    document = read_json(Path(event))
    if not isinstance(document, list):
        return _simulate(validate(Event, document, event), str(event))
    labelled = {f"{event}, event {index}": entry for index, entry in enumerate(document)}
    events = {label: validate(Event, entry, label) for label, entry in labelled.items()}
    return [_simulate(checked, label) for label, checked in events.items()]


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
