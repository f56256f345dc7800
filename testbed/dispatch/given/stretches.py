"""A long schedule in stretches of slots, so that the arrays derived from it stay small."""

from collections.abc import Iterator

from testbed.case.model import Case

_VALUES_AT_ONCE = 250_000  # slots times resources


def stretches(case: Case) -> Iterator[tuple[slice, Case]]:
    length = max(1, _VALUES_AT_ONCE // len(case.homes))
    for first in range(0, case.slots, length):
        stop = min(first + length, case.slots)
        yield slice(first, stop), case.during(first, stop)
