"""What choosing a slot shows."""

from collections.abc import Iterator, Sequence

from testbed.analysis.abridging import SLOTS_STUDIED, is_long
from testbed.analysis.standing import Standing, tightness
from testbed.analysis.verdict import Verdict
from testbed.record.reading import RunFile
from testbed.report.charts import events
from testbed.report.charts.shapes import Chart
from testbed.report.pages import answer

# At about 7 bytes each. Plotly takes 5 MB of the 8 that a page may have.
MOST_NUMBERS = 220_000
_LEAST_POINTS = 41

LEFT_OUT = "Its events are left out to keep the page small; `testbed event` exports them."


def event_charts(
    run: RunFile, standing: Standing, shown: Sequence[int], numbers: int
) -> dict[int, Chart]:
    """By slot. Where so many numbers are too few for all that are shown, the tightest get them."""
    binding_tests = sorted(
        (standing.binding_tests[slot] for slot in shown), key=tightness, reverse=True
    )
    binding_tests = binding_tests[: SLOTS_STUDIED if is_long(run.case) else None]
    regions = min(len(run.case.region_names), events.MOST_REGIONS_DRAWN)
    signals = events.EVENTS_PER_SLOT * (regions + 1)  # the time is one more
    points = min(max(numbers // (signals * len(binding_tests)), _LEAST_POINTS), events.MOST_POINTS)
    return {
        test.slot: events.slot_events(run, test.slot, points)
        for test in binding_tests[: numbers // (signals * points)]
    }


def slot_in_words(run: RunFile, found: Verdict, standing: Standing, slot: int) -> Iterator[str]:
    test = standing.binding_tests[slot]
    yield answer.binding_in_words(run, test)
    if standing.fails_plainly[slot] and not test.is_plain:
        yield "A loss breaks a limit here even with no forecast error."
    online = run.read("committed", slot)[: len(run.case.spec.units)].sum()
    reserve_mw = run.setup(slot).reserve_mw.sum()
    yield (
        f"The binding test is {answer.binding_loss(run, found, test)}. Units online: {online}, "
        f"with {run.read('kinetic_energy_mws', slot).sum():,.0f} MW s of inertia and "
        f"{reserve_mw:,.0f} MW of upward reserve or governors' headroom in all."
    )
    if slot in standing.unsound_slots:
        yield "The network has no sound power flow in this slot."
    yield from (finding.text for finding in found.breaches if slot in finding.slots[:1])
    if later := sum(slot in finding.slots[1:] for finding in found.breaches):
        yield f"Breaches of rules or limits that began earlier and hold here too: {later}."
