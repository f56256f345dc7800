"""The system's state as the day goes on."""

from dataclasses import fields

import numpy as np

from testbed.case.schedule import Schedule
from testbed.dynamics.system import System
from testbed.replay.results import Course, Operation
from testbed.replay.setup import SlotSetup
from testbed.replay.study import Study


def as_scheduled(system: System, schedule: Schedule, slot: int) -> Operation:
    case = system.case
    return Operation(
        **{field.name: getattr(schedule, field.name)[slot] for field in fields(Schedule)},
        load_mw=case.load_mw[slot],
        forecast_mw=case.forecast_mw[slot],
        unserved_mw=np.zeros_like(case.load_mw[slot]),
    )


def whole_day(points: list[Operation]) -> Operation:
    return Operation(
        *(np.array([getattr(p, field.name) for p in points]) for field in fields(Operation))
    )


def slot_setup(system: System, slot: int, point: Operation) -> SlotSetup:
    case = system.case
    return SlotSetup(
        firm_mws=tuple(point.committed @ system.unit_mws + system.storage_mws.sum(axis=0)),
        renewable_mws=tuple(point.forecast_mw @ system.plant_s),
        damping_mw_per_hz=tuple(point.load_mw * system.damping_per_hz),
        forecast_mw=tuple(point.forecast_mw @ case.membership(case.spec.renewables)),
        contingency_mw=tuple(case.contingency_mw),
        scripted_mw=(0.0,) * len(case.region_names),
        reserve_mw=tuple(point.all_reserve_mw),
        droop_gain_mw_per_hz=tuple(case.droop_gain_mw_per_hz[slot]),
        tie_fraction=(1.0,) * len(case.spec.ties),
    )


def undisturbed_course(study: Study) -> Course:
    system, slots = System(study.case), range(study.case.slots)
    points = [as_scheduled(system, study.plan.schedule, slot) for slot in slots]
    return Course(whole_day(points), [slot_setup(system, slot, points[slot]) for slot in slots], [])
