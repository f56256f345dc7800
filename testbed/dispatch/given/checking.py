"""Take up a schedule from its tables, and list what is wrong with it."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from testbed.arrays import Floats, Ints
from testbed.case.carry import ready_for_outages
from testbed.case.model import Case
from testbed.case.provenance import Finding, Provenance
from testbed.case.schedule import Plan, Schedule
from testbed.dispatch.audit.cost import costs_of
from testbed.dispatch.audit.findings import findings
from testbed.dispatch.audit.limits import BALANCE, IMPLIED_BY, broken_limits
from testbed.dispatch.audit.terms import Breach
from testbed.dispatch.given.balance import island_rounding_mw
from testbed.dispatch.given.completion import Completion, reserve_arrays, stretches
from testbed.dispatch.given.earlier import with_earlier_state
from testbed.dispatch.given.unverifiable import load_mismatches, unverifiable
from testbed.operation.headroom import deliverable_mw
from testbed.readers.schedule.tables import ScheduleTables, reserve_columns


def take_up(case: Case, tables: ScheduleTables) -> tuple[Case, Plan, Provenance]:
    """The case changes in units' earlier state, stores' open ends, and a load that gives way."""
    case, earlier = with_earlier_state(case, tables)
    completed, demand_mw = Completion(case, tables), case.load_mw
    schedule, assumed = completed.schedule, completed.assumed
    open_ends = tuple(s.name for s in case.spec.storage if s.final_energy_mwh is None)
    case = _with_final_energies(case, schedule)
    if case.spec.schedule.balance == "load":
        series = case.series._replace(load_mw=completed.balance.load_mw)
        case = replace(case, spec=case.with_a_sized_contingency, series=series)
        assumed.append(_how_the_load_moved(case, demand_mw))
    lost = list(_cut_to_what_is_deliverable(case, schedule, completed.rounding_mw))
    if lost:
        assumed.append("Reserve that can't be delivered is not counted.")
    broken = broken_limits(ready_for_outages(case), schedule)
    breaches = list(_not_implied(list(_beyond_rounding(case, broken, completed))))
    listed = findings(case, sorted(breaches + lost, key=lambda b: b.rule != BALANCE))
    given = list(filter(None, tables))
    of_the_load = tuple(load_mismatches(case, schedule, demand_mw))
    provenance = Provenance(
        tables=tuple(table.path.name for table in given),
        assumed=(*assumed, *earlier, *(text for table in given for text in table.choices)),
        rounding_mw=completed.digit_mw,
        open_ends=open_ends,
        unknown_names=tuple(dict.fromkeys(name for table in given for name in table.unknown)),
        breaches=(*_contradicted_flows(case, completed), *listed),
        doubts=(*unverifiable(case, schedule, breaches, completed.digit_mw), *of_the_load),
        load_doubts=of_the_load,
    )
    return case, Plan(schedule, "given", 1.0, *costs_of(case, schedule).totals), provenance


def faults_during(
    case: Case, schedule: Schedule, origin: Provenance, first: int, stop: int
) -> Provenance:
    """The breaches and doubts that `take_up` found, as far as they concern these slots."""
    within = [it for it in origin.breaches if first <= it.slots[0] and it.slots[-1] < stop]
    listed = {(it.rule, it.subject): it.slots for it in origin.breaches}
    if first == stop or not (listed or origin.doubts):
        return Provenance()
    breaches = [
        part
        for it in broken_limits(case, schedule)
        for part in it.where(
            np.isin(it.slots, listed.get((it.rule, it.subject), ()))
            & (first <= it.slots)
            & (it.slots < stop)
        )
    ]
    kept = {(it.rule, it.subject) for it in within}
    within += findings(case, (it for it in breaches if (it.rule, it.subject) not in kept))
    own = [replace(it, slots=it.slots - first) for it in breaches]
    part = case.during(first, stop), schedule.during(slice(first, stop))
    doubts = unverifiable(*part, own, origin.rounding_mw) if origin.doubts else ()
    return Provenance(breaches=tuple(within), doubts=tuple(doubts))


def _how_the_load_moved(case: Case, demand_mw: Floats) -> str:
    moved_mw = case.load_mw - demand_mw
    slot, region = divmod(int(np.abs(moved_mw).argmax()), moved_mw.shape[1])
    return (
        f"The load gives way to the output, by {np.abs(moved_mw).sum(axis=1).mean():,.1f} MW on "
        f"average. It moves most in {case.region_names[region]} in {case.slot_label(slot)}: by "
        f"{moved_mw[slot, region]:+,.1f} MW, from {demand_mw[slot, region]:,.1f} MW."
    )


def _contradicted_flows(case: Case, completed: Completion) -> Iterator[Finding]:
    balance, stated_mw = completed.balance, completed.stated_flow_mw
    for tie in np.flatnonzero(balance.contradicted.any(axis=0)):
        name, slots = case.spec.ties[tie].name, np.flatnonzero(balance.contradicted[:, tie])
        off_mw = np.abs(balance.flow_mw - stated_mw)[slots, tie]
        slot = int(slots[off_mw.argmax()])
        others = f" It is also wrong in {len(slots) - 1} more." if len(slots) > 1 else ""
        yield Finding(
            rule="the stated flow",
            subject=name,
            slots=tuple(slots.tolist()),
            largest=off_mw.max(),
            unit="MW",
            text=f"{name}: the stated flow is {stated_mw[slot, tie]:,.6g} MW in "
            f"{case.slot_label(slot)}, but the outputs give {balance.flow_mw[slot, tie]:,.6g} MW, "
            f"which is taken instead.{others}",
        )


def _with_final_energies(case: Case, schedule: Schedule) -> Case:
    """Only the dispatcher has to end the day as it began. A repair then takes no energy away."""
    stores = list(case.spec.storage)
    for index, store in enumerate(stores):
        if store.final_energy_mwh is None:
            mwh = np.clip(schedule.stored_mwh[-1, index], store.min_energy_mwh, store.energy_mwh)
            ending = {"final_energy_mwh": float(mwh), "may_end_fuller": True}
            stores[index] = store.model_copy(update=ending)
    return replace(case, spec=case.spec.model_copy(update={"storage": tuple(stores)}))


def _cut_to_what_is_deliverable(
    case: Case, schedule: Schedule, rounding_mw: Floats
) -> Iterator[Breach]:
    """Change the schedule's reserve in place, and give what it loses."""
    names, allowed_mw = reserve_columns(case), rounding_mw[case.products.hosts]
    for slots, part in stretches(case):
        stated = schedule.during(slots)
        if not np.any(stated_mw := case.products.held_mw(stated)):
            continue
        held_mw = deliverable_mw(part, stated)
        for name, values in reserve_arrays(part, *held_mw).items():
            getattr(schedule, name)[slots] = values
        for down, lost_mw in enumerate(np.subtract(stated_mw, held_mw)):
            rule = "the room for its downward reserve" if down else "the room for its reserve"
            for product in np.flatnonzero((lost_mw > allowed_mw).any(axis=0)):
                at = np.flatnonzero(lost_mw[:, product] > allowed_mw[product])
                yield Breach(rule, names[product], slots.start + at, lost_mw[at, product])


def _beyond_rounding(
    case: Case, breaches: Iterable[Breach], completed: Completion
) -> Iterator[Breach]:
    """What a table's last digit can't explain. Over many slots its errors add up as a root."""
    own_mw = dict(zip((r.name for r in case.spec.resources), completed.rounding_mw, strict=True))
    by_island_mw = island_rounding_mw(case, completed.digit_mw)
    regions = {tie.name: tie.end for tie in case.spec.ties} | {z: z for z in case.region_names}
    for breach in breaches:
        if breach.unit not in ("MW", "MWh"):
            allowed: Floats | float = 0.0
        elif breach.rule != BALANCE and breach.subject in own_mw:
            hours = case.slot_h * case.slots**0.5
            allowed = own_mw[breach.subject] * (1 if breach.unit == "MW" else hours)
        else:
            region = case.region_names.index(regions.get(breach.subject, case.region_names[0]))
            allowed = by_island_mw[breach.slots, region]
        yield from breach.where(breach.amounts > allowed)


def _not_implied(breaches: list[Breach]) -> Iterator[Breach]:
    slots: dict[tuple[str | None, str], Ints] = {(b.rule, b.subject): b.slots for b in breaches}
    for breach in breaches:
        told = slots.get((IMPLIED_BY.get(breach.rule), breach.subject), breach.slots[:0])
        yield from breach.where(~np.isin(breach.slots, told))
