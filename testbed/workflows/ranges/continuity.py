"""Whether stored days are one schedule: on the same inputs, each from the state before it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import UTC
from typing import Any

import numpy as np

from testbed.case.carry import store_after, unit_after
from testbed.case.model import Case
from testbed.case.provenance import InRange
from testbed.case.schedule import Schedule
from testbed.exceptions import some_of
from testbed.record.reading import RunFile
from testbed.uncertainty.sampling import CaseErrors

_UNIT_STATE = {"initially_on", "initial_state_h", "initial_output_mw"}
# The state is compared by itself, and files by what was read from them.
_NO_SETTINGS: Any = {
    "description": True,
    "schedule": True,
    "day": {"start", "end", "series"},
    "uncertainty": {"history"},
    "network": {"file", "regions"},
    "replay": {"samples", "traced_events"},
    "units": {"__all__": _UNIT_STATE},
    "storage": {"__all__": {"initial_energy_mwh", "final_energy_mwh"}},
}


@dataclass(frozen=True, eq=False)
class StoredDay:
    case: Case
    schedule: Schedule
    settings: dict[str, Any]
    is_detached: bool  # it was not meant to start from the day before's state

    @classmethod
    def of(cls, run: RunFile) -> "StoredDay":
        case, dispatched, days = run.case, run.dispatched, run.days
        place = dispatched.provenance.in_range or InRange()
        settings = settings_of(
            case, dispatched.errors, dispatched.provenance.constraints, place.aims_mwh
        )
        settings["the what-if script"] = run.blobs.get("script")
        if run.has_other_errors:
            settings["the replayed errors"] = days.errors, days.measured, days.error_scale
        return cls(case, dispatched.plan.schedule, settings, place.is_detached)

    def carried_into(self, today: Case) -> Case:
        """`today` has the same settings."""
        schedule, slot_h = self.schedule, self.case.slot_h
        units = zip(
            self.case.spec.units, schedule.committed.T, schedule.output_mw[-1], strict=False
        )  # interconnectors have no state
        stores = zip(today.spec.storage, schedule.stored_mwh[-1], strict=True)
        state = {
            "units": tuple(unit_after(*unit, slot_h) for unit in units),
            "storage": tuple(store_after(*store) for store in stores),
        }
        return replace(today, spec=today.spec.model_copy(update=state))

    def break_before(self, today: "StoredDay") -> str | None:
        """Why `today` does not follow from this day, if it does not."""
        end, start = self.case.slot_start(self.case.slots), today.case.slot_start(0)
        if end.astimezone(UTC) != start.astimezone(UTC):
            return f"it starts at {start.isoformat()}, and that day ends at {end.isoformat()}"
        if (difference := other_settings(self.settings, today.settings)) or today.is_detached:
            return difference
        return other_state(self.carried_into(today.case), today.case)


def aims_mwh(case: Case) -> dict[str, float]:
    """What each store is to hold at the end of a dispatch."""
    return {store.name: store.aim_mwh for store in case.spec.storage}


def settings_of(
    case: Case,
    errors: CaseErrors,
    constraints: tuple[str, ...],
    stated_aims_mwh: Mapping[str, float] | None = None,
) -> dict[str, Any]:
    """What all days of a range share, under the names that a message gives."""
    settings = dict(_flat("", case.spec.model_dump(by_alias=True, exclude=_NO_SETTINGS)))
    for name, aim_mwh in (stated_aims_mwh or aims_mwh(case)).items():
        settings[f"storage.{name}.final_energy_mwh"] = aim_mwh
    counts = case.spec.uses_network or case.spec.line_limits != "none"
    # Synthetic errors are fitted to each day's own forecasts, so the settings say all about them.
    fitted = None if errors.is_synthetic else errors.model_dump(exclude={"model": {"source"}})
    return settings | {
        "the network": _tables(case) if counts else [],
        "the forecast errors": fitted,
        "your own constraints": constraints,
    }


def _tables(case: Case) -> list[bytes]:
    tables = vars(case.network).values() if case.network else ()
    return [np.asarray(table, float).tobytes() for table in tables]


def _flat(key: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, tuple) and value and isinstance(value[0], dict):
        names = [each.get("name") or index for index, each in enumerate(value)]
        yield f"the list of {key}", names
        value = dict(zip(names, value, strict=True))
    if isinstance(value, dict):
        for name, each in value.items():
            yield from _flat(f"{key}.{name}".lstrip("."), each)
    else:
        yield key, value


def other_settings(one: dict[str, Any], other: dict[str, Any]) -> str | None:
    keys = [key for key in one | other if one.get(key) != other.get(key)]
    return f"the settings differ in {some_of(keys)}" if keys else None


def other_series(one: Case, other: Case) -> str | None:
    """The ties' factors are derived from the rest."""
    pairs = zip(one.series._fields, one.series, other.series, strict=True)
    keys = [
        key
        for key, a, b in pairs
        if key != "tie_factor" and not np.array_equal(a.ravel(), b.ravel(), equal_nan=True)
    ]
    if one.slot_start(0).astimezone(UTC) != other.slot_start(0).astimezone(UTC):
        keys = ["the time"]
    if not keys and one.network and other.network and _tables(one) != _tables(other):
        return "the network differs"  # where it is no setting, it still shows the overloads
    return f"the series differ in {some_of(keys)}" if keys else None


def other_state(one: Case, other: Case) -> str | None:
    """Of two cases with the same settings."""
    a, b = ((*case.spec.units, *case.spec.storage) for case in (one, other))
    keys = _UNIT_STATE | {"initial_energy_mwh"}
    names = [
        x.name
        for x, y in zip(a, b, strict=True)
        if x.model_dump(include=keys) != y.model_dump(include=keys)
    ]
    return f"it starts from another state of {some_of(names)}" if names else None
