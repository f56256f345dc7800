"""How much of a stated reserve can be delivered. The replay counts no more."""

import numpy as np

from testbed.arrays import Floats
from testbed.case.model import Case
from testbed.case.schedule import Schedule

_SOLVER_MW = 1e-4  # so little too much is left alone


def deliverable_mw(case: Case, schedule: Schedule, slots: slice = np.s_[:]) -> list[Floats]:
    """Upward and downward, each [slot, product]. A resource's products shrink by equal shares."""
    products, found = case.products, []
    pumping_mw = (-schedule.all_output_mw).clip(min=0)[:, products.hosts]
    rooms = zip(_room_mw(case, schedule, slots), _energy_mwh(case, schedule), strict=True)
    for down, (stated_mw, (room_mw, energy_mwh)) in enumerate(
        zip(products.held_mw(schedule), rooms, strict=True)
    ):
        held_mw = np.minimum(stated_mw, case.product_cap_mw[slots])
        governed_mw, tripping_mw = held_mw * ~products.trips_pumps, held_mw * products.trips_pumps
        share = np.minimum(
            _share(products.summed(governed_mw), np.minimum(room_mw, case.reserve_cap_mw[slots])),
            _share(products.summed(governed_mw * products.backing_h), energy_mwh),
        )
        of_pumps = _share(products.summed(tripping_mw)[:, products.hosts], pumping_mw * (not down))
        held_mw = governed_mw * share[:, products.hosts] + tripping_mw * of_pumps
        found.append(np.where(stated_mw - held_mw < _SOLVER_MW, stated_mw, held_mw))
    return found


def _share(wanted: Floats, there: Floats) -> Floats:
    return (there / np.maximum(wanted, 1e-12)).clip(0, 1)


def _room_mw(case: Case, schedule: Schedule, slots: slice) -> list[Floats]:
    """Headroom and footroom, each [slot, resource]. Pumped hydro has them while it generates."""
    able = case.from_units(schedule.committed * case.in_service[slots], others=1)
    (least_mw, most_mw), pumped = case.output_range_mw(slots), case.synchronous_stores
    generates = schedule.storage_output_mw * schedule.storage_running > 0
    case.by_kind(able).stores[:] = ~pumped | generates
    case.by_kind(least_mw).stores[:, pumped] = case.stores.min_output_mw[pumped]
    return [able * (most_mw - schedule.all_output_mw), able * (schedule.all_output_mw - least_mw)]


def _energy_mwh(case: Case, schedule: Schedule) -> Floats:
    """What each resource can give, and take, throughout a slot, [2, slot, resource]."""
    after_mwh, room_mwh = schedule.stored_mwh, np.full((2, *schedule.all_output_mw.shape), np.inf)
    before_mwh = after_mwh + case.slot_h * case.stores.drawn_mw(schedule.storage_output_mw)
    case.by_kind(room_mwh).stores[:] = case.stores.room_mwh(before_mwh, after_mwh)
    return room_mwh
