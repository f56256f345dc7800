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
from testbed.dispatch.audit.limits import BALANCE, OUTAGE, RAMP, RAMP_WITH_RESERVE, broken_limits
from testbed.dispatch.audit.terms import Breach
from testbed.dispatch.given.completion import Completion, some_of, with_reserve
from testbed.dispatch.given.reserve import deliverable_mw
from testbed.readers.schedule import ScheduleTables, reserve_columns

_ROUNDING_SHARE = 1e-3  # of the load
# Past these shares of the load, what would really run is another schedule. A surplus may be the
# network's losses, and turning it down leaves more headroom, so more of it passes.
_MOST_SHORTFALL, _MOST_SURPLUS = 0.01, 0.05


def take_up(case: Case, tables: ScheduleTables) -> tuple[Case, Plan, Provenance]:
    """The case changes only where a store's final energy was left open."""
    completed = Completion(case, tables)
    stated, assumed = completed.schedule, completed.assumed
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
    ramps = {(breach.subject, breach.slot) for breach in breaches if breach.rule == RAMP}
    breaches = [
        b for b in breaches if b.rule != RAMP_WITH_RESERVE or (b.subject, b.slot) not in ramps
    ]
    given = list(filter(None, tables))
    provenance = Provenance(
        tables=tuple(table.path.name for table in given),
        assumed=tuple(assumed),
        unknown_names=tuple(dict.fromkeys(name for table in given for name in table.unknown)),
        breaches=findings(case, sorted(breaches + lost, key=lambda b: b.rule != BALANCE)),
        doubts=tuple(_doubts(case, schedule, breaches)),
    )
    return case, Plan(schedule, "given", 1.0, *costs_of(case, schedule).totals), provenance


def _with_final_energies(case: Case, schedule: Schedule) -> Case:
    """Only the dispatcher has to end the day as it began."""
    stores = tuple(
        store.model_copy(
            update={"final_energy_mwh": float(np.clip(mwh, store.min_energy_mwh, store.energy_mwh))}
        )
        if store.final_energy_mwh is None
        else store
        for store, mwh in zip(case.spec.storage, schedule.stored_mwh[-1], strict=True)
    )
    return replace(case, spec=case.spec.model_copy(update={"storage": stores}))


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
    if breach.rule == BALANCE or breach.subject not in names:
        return float(
            digit_mw * np.sqrt(len(names)) + _ROUNDING_SHARE * case.load_mw[breach.slot].sum()
        )
    own_mw = by_resource_mw.item(names.index(breach.subject))
    return own_mw * (1 if breach.unit == "MW" else case.slot_h * case.slots**0.5)


def _doubts(case: Case, schedule: Schedule, breaches: list[Breach]) -> Iterator[str]:
    if out := {breach.subject: None for breach in breaches if breach.rule == OUTAGE}:
        yield f"The schedule counts on {some_of(out)} during an outage."
    # What an empty store gives, and what any resource gives beyond its limit, won't come.
    empty = schedule.stored_mwh < [s.min_energy_mwh - s.energy_mwh / 100 for s in case.spec.storage]
    most_mw = np.hstack([case.most_mw, case.forecast_mw, case.storage_power_mw * ~empty])
    surplus_mw = np.minimum(schedule.all_output_mw, most_mw) @ case.homes - case.load_mw
    surplus_mw -= schedule.flow_mw @ case.tie_incidence
    listed = np.isin(np.arange(case.slots), [breach.slot for breach in breaches])
    for sign, share, words in ((-1, _MOST_SHORTFALL, "short of"), (1, _MOST_SURPLUS, "above")):
        off_mw = (sign * surplus_mw).clip(min=0).sum(axis=1)
        if (far := listed & (off_mw > share * case.load_mw.sum(axis=1))).any():
            yield (
                f"In {far.sum()} of {case.slots} slots the schedule is {words} the load, by up to "
                f"{off_mw[far].max():,.0f} MW. What would balance it is not judged."
            )
