"""Take up a schedule from its tables, and list what is wrong with it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from testbed.arrays import Floats
from testbed.case.carry import ready_for_outages
from testbed.case.model import Case
from testbed.case.provenance import Provenance
from testbed.case.schedule import Plan, Schedule
from testbed.dispatch.audit.cost import costs_of
from testbed.dispatch.audit.findings import findings
from testbed.dispatch.audit.limits import BALANCE, IMPLIED_BY, broken_limits
from testbed.dispatch.audit.terms import Breach
from testbed.dispatch.given.completion import Completion, with_reserve
from testbed.dispatch.given.doubts import doubts
from testbed.operation.headroom import deliverable_mw
from testbed.readers.schedule import ScheduleTables, reserve_columns

_ROUNDING_SHARES = 0.001, 0.005  # of an island's load: the least, and the most


def take_up(case: Case, tables: ScheduleTables) -> tuple[Case, Plan, Provenance]:
    """The case changes only where a store's final energy was left open."""
    completed = Completion(case, tables)
    stated, assumed = completed.schedule, completed.assumed
    open_ends = tuple(s.name for s in case.spec.storage if s.final_energy_mwh is None)
    case = _with_final_energies(case, stated)
    held_mw = deliverable_mw(case, stated)
    schedule = with_reserve(case, stated, *held_mw)
    lost = list(_undeliverable(case, stated, held_mw, completed.rounding_mw))
    if lost:
        assumed.append("Reserve that can't be delivered is not counted.")
    breaches = [
        breach
        for breach in broken_limits(ready_for_outages(case), schedule)
        if breach.excess > _rounding(case, breach, completed.rounding_mw, tables.output.rounding_mw)
    ]
    broken = {(breach.rule, breach.subject, breach.slot) for breach in breaches}
    breaches = [b for b in breaches if (IMPLIED_BY.get(b.rule), b.subject, b.slot) not in broken]
    given = list(filter(None, tables))
    provenance = Provenance(
        tables=tuple(table.path.name for table in given),
        assumed=tuple(assumed),
        rounding_mw=tables.output.rounding_mw,
        open_ends=open_ends,
        unknown_names=tuple(dict.fromkeys(name for table in given for name in table.unknown)),
        breaches=findings(case, sorted(breaches + lost, key=lambda b: b.rule != BALANCE)),
        doubts=tuple(doubts(case, schedule, breaches)),
    )
    return case, Plan(schedule, "given", 1.0, *costs_of(case, schedule).totals), provenance


def _with_final_energies(case: Case, schedule: Schedule) -> Case:
    """Only the dispatcher has to end the day as it began. A repair then takes no energy away."""
    stores = list(case.spec.storage)
    for index, store in enumerate(stores):
        if store.final_energy_mwh is None:
            mwh = np.clip(schedule.stored_mwh[-1, index], store.min_energy_mwh, store.energy_mwh)
            ending = {"final_energy_mwh": float(mwh), "may_end_fuller": True}
            stores[index] = store.model_copy(update=ending)
    return replace(case, spec=case.spec.model_copy(update={"storage": tuple(stores)}))


def _undeliverable(
    case: Case, stated: Schedule, held_mw: list[Floats], rounding_mw: Floats
) -> Iterator[Breach]:
    for down, lost_mw in enumerate(np.subtract(case.products.held_mw(stated), held_mw)):
        rule, names = f"the room for its {'downward ' * down}reserve", reserve_columns(case)
        for slot, product in np.argwhere(lost_mw > rounding_mw[case.products.hosts]).tolist():
            yield Breach(rule, names[product], slot, lost_mw[slot, product])


def _rounding(case: Case, breach: Breach, by_resource_mw: Floats, digit_mw: float) -> float:
    """What a table's last digit can explain. Over many values its errors add up as a root."""
    names = [resource.name for resource in case.spec.resources]
    if breach.unit not in ("MW", "MWh"):
        return 0.0
    if breach.rule != BALANCE and breach.subject in names:
        own_mw = by_resource_mw.item(names.index(breach.subject))
        return own_mw * (1 if breach.unit == "MW" else case.slot_h * case.slots**0.5)
    regions = {tie.name: tie.end for tie in case.spec.ties} | {z: z for z in case.region_names}
    region = case.region_names.index(regions.get(breach.subject, case.region_names[0]))
    least_mw, most_mw = np.multiply(
        _ROUNDING_SHARES, case.load_mw[breach.slot] @ case.joined[region]
    )
    return float(min(least_mw + digit_mw * np.sqrt(len(names)), most_mw))
