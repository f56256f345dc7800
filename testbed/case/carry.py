"""The state in which some slots leave the equipment, as the state before the slots that follow."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from testbed.arrays import Bools, Floats
from testbed.case.base import LARGEST
from testbed.case.equipment import Storage, Unit
from testbed.case.model import Case
from testbed.case.schedule import Schedule
from testbed.logs import logger

log = logger(__name__)

LONG_AGO_H = 1e6
STORED_WITHIN_MW = 1e-5  # a stored output is rounded, and so may pass its unit's limit


def unit_after(unit: Unit, committed: Bools, output_mw: float, slot_h: float) -> Unit:
    """`committed` covers the slots since `unit`'s own initial state."""
    on = bool(committed[-1])
    others = np.flatnonzero(committed != on)
    held_h = slot_h * (len(committed) - 1 - others[-1] if len(others) else len(committed))
    if not len(others) and unit.initially_on in (None, on):
        held_h += LONG_AGO_H if unit.initial_state_h is None else unit.initial_state_h
    output_mw = np.clip(output_mw, on * unit.min_output_mw, on * unit.max_output_mw)
    state = {
        "initially_on": on,
        "initial_state_h": float(held_h),
        "initial_output_mw": float(output_mw),
    }
    return unit.model_copy(update=state)


def store_after(store: Storage, stored_mwh: float) -> Storage:
    """It keeps its aim for the end of the day."""
    stored_mwh = float(np.clip(stored_mwh, store.min_energy_mwh, store.energy_mwh))
    return store.model_copy(
        update={"initial_energy_mwh": stored_mwh, "final_energy_mwh": store.aim_mwh}
    )


def case_from(case: Case, schedule: Schedule, first: int) -> Case:
    """The slots from `first` on, in the state that the schedule's earlier ones leave.

    An outage or a derating cuts a unit's running time and its ramp short, as far as it must.
    """
    rest, units = replace(case.during(first, case.slots), first_slot=first), []
    output_mw = _nudged(*schedule.output_mw[first - 1 : first + 1])
    for index, unit in enumerate(case.spec.units):
        unit = unit_after(unit, schedule.committed[:first, index], output_mw[index], case.slot_h)
        if unit.initially_on and not rest.in_service[:, index].all():
            left_h = case.slot_h * float(rest.in_service[:, index].argmin())
            held_h = max(unit.initial_state_h or 0, unit.min_up_h - left_h)
            unit = unit.model_copy(update={"initial_state_h": held_h})
        highest_mw = min(unit.initial_output_mw or 0, highest_output_mw(rest, index, unit))
        units.append(unit.model_copy(update={"initial_output_mw": highest_mw}))
    drawn_mwh = case.slot_h * case.stores.drawn_mw(schedule.storage_output_mw[first:]).sum(axis=0)
    needed_mwh = drawn_mwh + [store.aim_mwh for store in case.spec.storage]
    stores = map(
        store_after, case.spec.storage, _nudged(schedule.stored_mwh[first - 1], needed_mwh)
    )
    state = {"units": tuple(units), "storage": tuple(stores)}
    return replace(rest, spec=rest.spec.model_copy(update=state))


def _nudged(stored: Floats, towards: Floats) -> Floats:
    """Within its rounding, so that a schedule which runs along a limit stays feasible."""
    return np.clip(towards, stored - STORED_WITHIN_MW, stored + STORED_WITHIN_MW)


def highest_output_mw(case: Case, index: int, unit: Unit) -> float:
    """Before the first slot, from which a unit that is on can ramp to all that is available."""
    elapsed, down_mw = np.arange(case.slots), min(unit.ramps_mw(case.slot_h)[1], LARGEST)
    last_mw = min(unit.switching_limits_mw(case.slot_h)[1], unit.min_output_mw + down_mw)
    to_stop_mw = last_mw + down_mw * elapsed
    to_run_mw = case.most_mw[:, index] + down_mw * (elapsed + 1)
    held = (unit.initial_state_h or 0) + elapsed * case.slot_h < unit.min_up_h - 1e-9
    held |= unit.must_run or unit.is_below_minimum(unit.stop_limit_mw)
    in_service_mw = np.where(held, to_run_mw, np.maximum(to_run_mw, to_stop_mw))
    return float(np.where(case.in_service[:, index], in_service_mw, to_stop_mw).min())


def without(case: Case, names: Sequence[str], first: int) -> Case:
    """The same case, with these resources out of service from the slot `first` on."""
    spec, series = case.spec, case.series
    units, plants, stores = case.by_kind(np.isin([r.name for r in spec.resources], names))
    links = np.isin([link.name for link in spec.interconnectors], names)
    condensers = units & [not unit.max_output_mw for unit in spec.fleet]
    rating_mva = np.tile([u.rating_mva or u.max_output_mw for u in spec.fleet], (case.slots, 1))
    later, arrays = np.arange(case.slots)[:, None] >= first, {}
    for name, values, lost in (
        ("most_mw", case.most_mw, units & ~condensers),
        ("least_mw", case.least_mw, units & [unit.min_output_mw < 0 for unit in spec.fleet]),
        (
            "condenser_mva",
            series.condenser_mva if series.condenser_mva.size else rating_mva,
            condensers,
        ),
        ("interconnector_mw", series.interconnector_mw, links),
        ("forecast_mw", series.forecast_mw, plants),
        ("plant_min_mw", series.plant_min_mw, plants),
        ("storage_power_mw", case.storage_power_mw, stores),
    ):
        if lost.any() and values.size:
            arrays[name] = np.where(later & lost, 0.0, values)
    return replace(case, series=series._replace(**arrays))


def with_free_units(case: Case) -> Case:
    """For a day whose past is not known: each unit may begin it on or off, at any output."""
    free = dict.fromkeys(("initially_on", "initial_state_h", "initial_output_mw"))
    units = tuple(unit.model_copy(update=free) for unit in case.spec.units)
    return replace(case, spec=case.spec.model_copy(update={"units": units}))


def cut_short_by_outages(case: Case) -> list[int]:
    """The units whose state before the day conflicts with an outage or a derating in it."""
    most_mw, found = case.most_mw * case.in_service, []
    changes_by_slot = case.series.most_mw.size or case.series.condenser_mva.size
    for index, unit in enumerate(case.spec.units if changes_by_slot else ()):
        available = most_mw[:, index] if unit.max_output_mw else 1.0 * case.in_service[:, index]
        if unit.initially_on and not _can_follow(unit, available, case.slot_h):
            found.append(index)
    return found


def ready_for_outages(case: Case) -> Case:
    """An outage or a derating overrides the state before the day, where the two conflict."""
    units = list(case.spec.units)
    for index in cut_short_by_outages(case):
        log.warning(
            "%s can't get down to what is available in time, so its earlier output and running "
            "time are set aside",
            units[index].name,
        )
        state = {"initial_state_h": None, "initial_output_mw": None}
        units[index] = units[index].model_copy(update=state)
    spec = case.spec.model_copy(update={"units": tuple(units)})
    return case if spec.units == case.spec.units else replace(case, spec=spec)


def _can_follow(unit: Unit, most_mw: Floats, slot_h: float) -> bool:
    """Whether a unit that is on can get under what is available, [slot]; 0 is an outage."""
    elapsed = np.arange(len(most_mw))
    if unit.initial_state_h is not None:
        held = unit.initial_state_h + elapsed * slot_h < unit.min_up_h - 1e-9
        if (held & (most_mw == 0)).any():
            return False
    if unit.initial_output_mw is None:
        return True
    down_mw, last_mw = min(unit.ramps_mw(slot_h)[1], LARGEST), unit.switching_limits_mw(slot_h)[1]
    before_mw = unit.initial_output_mw - down_mw * elapsed - 1e-6
    can_stop = before_mw <= min(last_mw, unit.min_output_mw + down_mw)
    return bool((can_stop | ((most_mw > 0) & (before_mw - down_mw <= most_mw))).all())
