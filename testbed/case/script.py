"""A what-if script: what happens, and when."""

import math
from collections.abc import Iterator
from datetime import time
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, SerializeAsAny, model_validator

from testbed.case.base import (
    Count,
    Fraction,
    Name,
    NonNegative,
    Number,
    Positive,
    Record,
    unknown_name,
)
from testbed.case.model import Case

# An incident's keys as a sentence has them. The others are names, which stand by themselves.
_IN_WORDS = {
    "region": "in {}",
    "size_mw": "{:,g} MW",
    "after_s": "after {:g} s",
    "factor": "times {:g}",
    "lost_fraction": "a share of {:g} lost",
    "remaining_fraction": "a share of {:g} left",
}


def _padded(clock: Any) -> Any:
    """Read 9:30 as 09:30, and take no number for a clock time."""
    if isinstance(clock, int | float):
        raise ValueError('should be a clock time in quotes, such as "10:00"')
    return f"0{clock}" if isinstance(clock, str) and clock[1:2] == ":" else clock


class Incident(Record):
    kind: str
    slot: Count | None = None
    """The slot in which it happens, from 0. Give this or `at`."""
    at: Annotated[time, BeforeValidator(_padded)] | None = None
    """A time on the case's clock, such as `"10:00"`. The slot that holds it is meant."""
    duration_slots: Annotated[Count, Field(ge=1)] | None = None
    """How long it lasts. Without a duration, to the end of the day."""
    duration_minutes: Positive | None = None
    """The same in minutes, rounded up to whole slots."""

    @model_validator(mode="after")
    def _is_timed_once(self) -> Self:
        if (self.slot is None) == (self.at is None):
            raise ValueError("give exactly one of slot and at")
        if self.duration_slots and self.duration_minutes:
            raise ValueError("give only one of duration_slots and duration_minutes")
        return self

    def candidate_slots(self, case: Case) -> list[int]:
        """None if the time is outside the day; two if the clock shows it twice."""
        if self.at is None:
            return [slot for slot in range(case.slots) if slot == self.slot]
        slots = []
        for slot in range(case.slots):
            start = case.slot_start(slot)
            wanted = start.combine(start.date(), self.at, self.at.tzinfo or start.tzinfo)
            if (wanted - start).seconds < 60 * case.spec.day.slot_minutes:
                slots.append(slot)
        return slots

    def span(self, case: Case) -> range:
        first, slots = self.candidate_slots(case)[0], self.duration_slots or case.slots
        if self.duration_minutes:
            slots = math.ceil(self.duration_minutes / case.spec.day.slot_minutes - 1e-9)
        return range(first, min(first + max(slots, 1), case.slots))

    def __str__(self) -> str:
        details = self.model_dump(exclude=set(Incident.model_fields), exclude_none=True)
        return ", ".join(_IN_WORDS.get(key, "{}").format(it) for key, it in details.items())


class TripUnit(Incident):
    unit: Name
    after_s: NonNegative | None = None


class RestoreUnit(Incident):
    unit: Name


class TripTie(Incident):
    tie: Name


class DerateTie(TripTie):
    remaining_fraction: Fraction


class StepLoad(Incident):
    region: Name
    size_mw: Number


class DropWind(Incident):
    region: Name | None = None
    plant: Name | None = None
    lost_fraction: Fraction


class ScaleErrors(Incident):
    region: Name | None = None
    factor: NonNegative


class RemoveStorage(Incident):
    storage: Name


class RemoveReserve(Incident):
    region: Name | None = None
    resource: Name | None = None
    lost_fraction: Fraction = 1.0


class SetContingency(Incident):
    region: Name | None = None
    size_mw: NonNegative | None = None


class SecondLoss(Incident):
    region: Name
    size_mw: Number
    after_s: NonNegative

    def span(self, case: Case) -> range:
        """A probe, like the contingency: it is repeated only if it is given a duration."""
        slots = super().span(case)
        return slots if self.duration_slots or self.duration_minutes else slots[:1]


KINDS: dict[str, type[Incident]] = {
    "trip_unit": TripUnit,
    "restore_unit": RestoreUnit,
    "trip_tie": TripTie,
    "derate_tie": DerateTie,
    "step_load": StepLoad,
    "drop_wind": DropWind,
    "scale_errors": ScaleErrors,
    "remove_storage": RemoveStorage,
    "remove_reserve": RemoveReserve,
    "set_contingency": SetContingency,
    "second_loss": SecondLoss,
}


class SheddingStage(Record):
    below_hz: Annotated[Positive, Field(le=10)]
    """How far under nominal the relay trips: 1.0 is 49 Hz on a 50 Hz system."""
    load_fraction: Fraction
    """The share of the region's load that it sheds."""
    delay_s: NonNegative = 0.2
    """How long frequency must stay below."""
    region: Name | None = None
    """Every region, if absent."""


class Redispatch(Record):
    delay_minutes: NonNegative
    """From a change to the new schedule, which starts with the next slot to open after that."""


class Script(Record):
    format_version: Literal[1] = 1
    """Version of the script format."""
    description: str = ""
    """Free text."""
    contingency: bool = True
    """`false` switches all of the case's losses off, except for a `set_contingency`."""
    event: tuple[SerializeAsAny[Incident], ...] = ()
    shedding: tuple[SheddingStage, ...] = ()
    redispatch: Redispatch | None = None


def tie_indices(case: Case) -> dict[str, int]:
    """A tie answers to its regions' names in either order."""
    ties = list(enumerate(case.spec.ties))
    return {f"{tie.end}-{tie.start}": k for k, tie in ties if not tie.label} | {
        tie.name: k for k, tie in ties
    }


def script_problems(script: Script, case: Case) -> Iterator[str]:
    for index, incident in enumerate(script.event):
        yield from incident_problems(incident, case, f"event[{index}]")
    for index, stage in enumerate(script.shedding):
        yield from unknown_name(f"shedding[{index}].region", stage.region, case.region_names)
    for region in case.region_names:
        shed = sum(
            stage.load_fraction for stage in script.shedding if stage.region in (None, region)
        )
        if shed > 1 + 1e-9:
            yield f"the shedding stages take {shed:.0%} of the load of {region}. The most is 100%"


def incident_problems(incident: Incident, case: Case, key: str) -> Iterator[str]:
    spec = case.spec
    known = {
        "unit": [unit.name for unit in spec.fleet],
        "plant": [plant.name for plant in spec.renewables],
        "storage": [store.name for store in spec.storage],
        "resource": [resource.name for resource in spec.resources],
        "region": case.region_names,
        "tie": list(tie_indices(case)),
    }
    for field, names in known.items():
        yield from unknown_name(f"{key}.{field}", getattr(incident, field, None), names)
    tie = tie_indices(case).get(getattr(incident, "tie", ""))
    if (
        case.reduced
        and tie is not None
        and spec.ties[tie].couples
        and not case.branch_ties[:, tie].any()
    ):
        yield (
            f"{key}.tie: no line of the network joins {spec.ties[tie].start} and "
            f"{spec.ties[tie].end}"
        )
    slots = incident.candidate_slots(case)
    when = (
        f"{key}.slot is {incident.slot}"
        if incident.at is None
        else f"{key}.at is {incident.at:%H:%M}"
    )
    if not slots:
        yield f"{when}, outside {case.slot_label(0)} to {case.slot_label(case.slots - 1)}"
    elif len(slots) > 1:
        yield f"{when}, which the clock shows in slots {slots[0]} and {slots[1]}. Give a slot"
    if (getattr(incident, "after_s", None) or 0) >= spec.security.duration_s:
        yield f"{key}.after_s must be less than security.duration_s ({spec.security.duration_s:g})"
    if isinstance(incident, DropWind) and not struck_plants(incident, case):
        yield f"{key} finds no such wind plant to drop"
    if isinstance(incident, RemoveReserve) and not struck_resources(incident, case):
        yield f"{key} finds no such resource in that region"


def struck_plants(incident: DropWind, case: Case) -> list[int]:
    return [
        index
        for index, plant in enumerate(case.spec.renewables)
        if incident.region in (None, plant.region)
        and (plant.name == incident.plant if incident.plant else plant.kind == "wind")
    ]


def struck_resources(incident: RemoveReserve, case: Case) -> list[int]:
    return [
        index
        for index, resource in enumerate(case.spec.resources)
        if incident.region in (None, resource.region) and incident.resource in (None, resource.name)
    ]
