"""Pose the rest of the day as a case of its own, starting from the state that it is in."""

from collections.abc import Callable
from dataclasses import fields
from itertools import takewhile

import numpy as np

from testbed.arrays import Floats
from testbed.case.equipment import Resource, Storage, Unit
from testbed.case.model import Case
from testbed.case.schedule import Schedule
from testbed.case.settings import Contingency
from testbed.replay.circumstances import Circumstances, share_left
from testbed.replay.results import Operation

# Takes the remaining case, and the factor on the day's errors in its slots, [slot, region].
Planner = Callable[[Case, Floats], Schedule]

_FOR_GOOD_H = 1e6
_SWITCHED_OFF_MW = 1e-9


def replan(
    planner: Planner, case: Case, schedule: Schedule, past: list[Operation], given: Circumstances
) -> Schedule:
    """Keep the slots that have passed, and plan the rest as if the circumstances were to last."""
    first = len(past)
    rest = remaining_case(case, past, given)
    new = planner(
        rest,
        given.error_scale * share_left(rest.region_forecast_mw, case.region_forecast_mw[first:]),
    )
    arrays = {
        field.name: np.concatenate(
            [getattr(schedule, field.name)[:first], getattr(new, field.name)]
        )
        for field in fields(Schedule)
    }
    # A schedule states reserve as if all were in service, and the state then takes off the losses.
    left = case.by_kind(np.maximum(given.in_service * given.reserve_fraction, 1e-12))
    for name, share in zip(
        ("reserve_mw", "plant_reserve_mw", "storage_reserve_mw"), left, strict=True
    ):
        arrays[name][first:] /= share
    return Schedule(**arrays)


def remaining_case(case: Case, past: list[Operation], given: Circumstances) -> Case:
    spec, first = case.spec, len(past)
    hours_left = (case.slots - first) * case.slot_h
    fraction = dict(zip((r.name for r in spec.resources), given.reserve_fraction, strict=True))

    def with_less_reserve(resource: Resource) -> Resource:
        share = fraction[resource.name]
        change = (
            {"droop_fraction": resource.droop_fraction / share} if share else {"response": None}
        )
        return resource.model_copy(update=change)

    units = (_unit_now(case, index, past, given) for index in range(len(spec.units)))
    stores = zip(spec.storage, past[-1].stored_mwh, given.store_available, strict=True)
    ties = zip(spec.ties, given.tie_fraction, strict=True)
    changes = {
        "day": spec.day.model_copy(update={"start": case.slot_start(first)}),
        "contingency": Contingency(
            region=case.region_names[given.contingency_mw.argmax()],
            size_mw=given.contingency_mw.sum(),
        ),
        "units": tuple(map(with_less_reserve, units)),
        "renewables": tuple(map(with_less_reserve, spec.renewables)),
        "storage": tuple(with_less_reserve(_store_now(*store, hours_left)) for store in stores),
        "ties": tuple(
            tie.model_copy(
                update={
                    key: share * getattr(tie, key)
                    for key in ("limit_mw", "synchronizing_mw_per_rad")
                }
            )
            for tie, share in ties
        ),
    }
    load_mw = (case.load_mw[first:] + given.extra_load_mw).clip(min=0)
    return Case(
        spec.model_copy(update=changes), load_mw, case.forecast_mw[first:] * given.plant_fraction
    )


def _unit_now(case: Case, index: int, past: list[Operation], given: Circumstances) -> Unit:
    unit, on = case.spec.units[index], bool(past[-1].committed[index])
    slots = len(list(takewhile(lambda point: point.committed[index] == on, reversed(past))))
    held_h = slots * case.slot_h
    if slots == len(past) and unit.initially_on in (None, on):
        held_h += _FOR_GOOD_H if unit.initial_state_h is None else unit.initial_state_h
    output_mw = float(
        np.clip(past[-1].output_mw[index], on * unit.min_output_mw, on * unit.max_output_mw)
    )
    now = {"initially_on": on, "initial_state_h": held_h, "initial_output_mw": output_mw}
    if not given.unit_available[index]:
        return unit.model_copy(update=now | {"min_down_h": held_h + _FOR_GOOD_H, "must_run": False})
    return unit.model_copy(
        update=now | {"must_run": unit.must_run and (on or held_h >= unit.min_down_h)}
    )


def _store_now(store: Storage, stored_mwh: float, available: bool, hours_left: float) -> Storage:
    """It ends the day as near to its planned energy as its power allows."""
    stored_mwh = float(np.clip(stored_mwh, store.min_energy_mwh, store.energy_mwh))
    reach_mwh = available * store.power_mw * store.charge_efficiency * hours_left
    planned_mwh = (
        store.initial_energy_mwh if store.final_energy_mwh is None else store.final_energy_mwh
    )
    return store.model_copy(
        update={
            "power_mw": store.power_mw if available else _SWITCHED_OFF_MW,
            "initial_energy_mwh": stored_mwh,
            "final_energy_mwh": float(
                np.clip(planned_mwh, stored_mwh - reach_mwh, stored_mwh + reach_mwh)
            ),
        }
    )
