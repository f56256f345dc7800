"""What a schedule costs."""

from typing import NamedTuple

import numpy as np

from testbed.arrays import Floats
from testbed.case.model import Case
from testbed.case.schedule import Schedule
from testbed.dispatch.audit.terms import products_held, responds_anyway, switches


class Costs(NamedTuple):
    running: Floats  # [slot, resource]
    starts_and_stops: Floats  # [slot, unit]
    reserve: Floats  # [slot]

    @property
    def switching(self) -> Floats:
        """[unit]"""
        return np.asarray(self.starts_and_stops.sum(axis=0))

    @property
    def totals(self) -> tuple[float, float, float]:
        return float(self.running.sum()), float(self.switching.sum()), float(self.reserve.sum())


def costs_of(case: Case, schedule: Schedule) -> Costs:
    spec, hours = case.spec, case.spec.day.slot_minutes / 60
    running, switching = np.zeros_like(schedule.all_output_mw), np.zeros(schedule.committed.shape)
    for index, unit in enumerate(spec.fleet):
        on, output = schedule.committed[:, index], schedule.output_mw[:, index]
        running[:, index] = on * np.interp(output, *np.transpose(unit.cost_points))
        slots, starts, held_h = switches(case, unit, on)
        start_cost = np.full(len(starts), unit.start_cost)
        for least_h, cost in unit.colder_starts:
            start_cost = np.where(held_h >= least_h, cost, start_cost)
        switching[slots, index] = np.where(starts, start_cost, unit.stop_cost)
    _, plants, stores = case.by_kind(running)
    plants[:] = schedule.plant_output_mw * [plant.cost_per_mwh for plant in spec.renewables]
    wear = [store.discharge_cost_per_mwh for store in spec.storage]
    stores[:] = schedule.storage_output_mw.clip(min=0) * wear
    held, reserve = (
        (schedule.all_reserve_mw.T, schedule.all_down_reserve_mw.T),
        np.zeros(len(running)),
    )
    for resource, up, down in zip(spec.resources, *held, strict=True):
        for is_down, total in enumerate([] if responds_anyway(case, resource) else [up, down]):
            for terms, _, mw in products_held(case, schedule, resource, total, bool(is_down)):
                own = terms.down_reserve_cost_per_mwh if is_down else None
                reserve += (terms.reserve_cost_per_mwh if own is None else own) * mw
    return Costs(running * hours, switching, reserve * hours)
