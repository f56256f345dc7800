"""The state in which some slots leave the equipment, as the state before the slots that follow."""

from dataclasses import replace

import numpy as np

from testbed.arrays import Bools, Floats
from testbed.case.base import LARGEST
from testbed.case.equipment import Storage, Unit
from testbed.case.model import Case
from testbed.logs import logger

log = logger(__name__)

LONG_AGO_H = 1e6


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
    aim_mwh = store.initial_energy_mwh if store.final_energy_mwh is None else store.final_energy_mwh
    return store.model_copy(update={"initial_energy_mwh": stored_mwh, "final_energy_mwh": aim_mwh})


def with_free_units(case: Case) -> Case:
    """For a day whose past is not known: each unit may begin it on or off, at any output."""
    free = dict.fromkeys(("initially_on", "initial_state_h", "initial_output_mw"))
    units = tuple(unit.model_copy(update=free) for unit in case.spec.units)
    return replace(case, spec=case.spec.model_copy(update={"units": units}))


def ready_for_outages(case: Case) -> Case:
    """An outage or a derating overrides the state before the day, where the two conflict."""
    units, most_mw = list(case.spec.units), case.most_mw * case.in_service
    changes_by_slot = case.series.most_mw.size or case.series.condenser_mva.size
    for index, unit in enumerate(units if changes_by_slot else ()):
        available = most_mw[:, index] if unit.max_output_mw else 1.0 * case.in_service[:, index]
        if unit.initially_on and not _can_follow(unit, available, case.slot_h):
            log.warning(
                "%s can't get down to what is available in time, so its earlier output and running "
                "time are set aside",
                unit.name,
            )
            units[index] = unit.model_copy(
                update={"initial_state_h": None, "initial_output_mw": None}
            )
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
