"""The state in which some slots leave the equipment, as the state before the slots that follow."""

import numpy as np

from testbed.arrays import Bools
from testbed.case.equipment import Storage, Unit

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
