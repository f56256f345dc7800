"""A long schedule in stretches of slots, so that the arrays derived from it stay small."""

from collections.abc import Iterator
from dataclasses import replace

from testbed.case.model import Case
from testbed.case.schedule import Schedule

_VALUES_AT_ONCE = 250_000  # slots times resources


def stretches(case: Case) -> Iterator[tuple[slice, Case]]:
    length = max(1, _VALUES_AT_ONCE // len(case.homes))
    for first in range(0, case.slots, length):
        stop = min(first + length, case.slots)
        yield slice(first, stop), case.during(first, stop)


def scheduled_stretches(case: Case, schedule: Schedule) -> Iterator[tuple[slice, Case, Schedule]]:
    """Stores start each with the energy that they have by then. Units' states are not carried."""
    for slots, part in stretches(case):
        if slots.start:
            before = zip(case.spec.storage, schedule.stored_mwh[slots.start - 1], strict=True)
            stores = tuple(s.model_copy(update={"initial_energy_mwh": mwh}) for s, mwh in before)
            part = replace(part, spec=part.spec.model_copy(update={"storage": stores}))
        yield slots, part, Schedule(**{name: it[slots] for name, it in vars(schedule).items()})
