"""Pose the rest of the day as a case of its own, starting from the state that it is in."""

from collections.abc import Callable
from dataclasses import fields

import numpy as np

from testbed.arrays import Floats
from testbed.case.carry import LONG_AGO_H, ready_for_outages, store_after, unit_after
from testbed.case.equipment import Resource, Storage, Unit
from testbed.case.model import Case, Series
from testbed.case.schedule import Schedule
from testbed.network.reduction import LEAST_INERTIA_SHARE
from testbed.replay.effects import IncidentEffects, share_left
from testbed.replay.results import RealisedSchedule

# Takes the remaining case, and the factor on the day's errors in its slots, [slot, region].
Planner = Callable[[Case, Floats], Schedule]

_OUT_OF_SERVICE = {"import_limit_mw": 0.0, "export_limit_mw": 0.0, "column": None}


def replan(
    planner: Planner,
    case: Case,
    schedule: Schedule,
    past: list[RealisedSchedule],
    given: IncidentEffects,
) -> Schedule:
    """Keep the slots that have passed, and plan the rest as if the incidents were to last."""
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
    left = np.maximum(given.in_service * given.reserve_fraction, 1e-12)
    for name, share in (
        case.by_name("reserve_mw", left) | case.by_name("down_reserve_mw", left)
    ).items():
        arrays[name][first:] /= share
    return Schedule(**arrays)


def remaining_case(case: Case, past: list[RealisedSchedule], given: IncidentEffects) -> Case:
    rest = case.during(len(past), case.slots)
    spec, contingency = rest.spec, rest.spec.contingency
    if given.contingency_scripted:
        region = case.region_names[given.contingency_region]
        moved: dict[str, object] = {"region": region, "size_mw": given.contingency_size_mw}
        if region != spec.design_loss.region:
            moved |= {"unit": None, "bus": None}
        contingency = spec.design_loss.model_copy(update=moved)
    fraction = dict(zip((r.name for r in spec.resources), given.reserve_fraction, strict=True))

    def with_less_reserve(resource: Resource) -> Resource:
        share = fraction[resource.name]
        if not share:
            return resource.model_copy(update={"response": None})
        cap_mw = resource.max_reserve_mw and share * resource.max_reserve_mw
        change = {"droop_fraction": resource.droop_fraction / share, "max_reserve_mw": cap_mw}
        return resource.model_copy(update=change)

    units = (_unit_now(case, index, past, given) for index in range(len(spec.units)))
    full_mwh = rest.storage_power_mw.sum(axis=0) * case.slot_h
    stores = zip(spec.storage, past[-1].stored_mwh, given.store_available, full_mwh, strict=True)
    ties = zip(spec.ties, given.tie_fraction, strict=True)
    scaled = ["limit_mw", "emergency_rating_mw"] + ["synchronizing_mw_per_rad"] * (not case.reduced)
    changes = {
        "contingency": contingency,
        "units": tuple(map(with_less_reserve, units)),
        "renewables": tuple(map(with_less_reserve, spec.renewables)),
        "storage": tuple(with_less_reserve(_store_now(*store)) for store in stores),
        "interconnectors": tuple(
            with_less_reserve(link) if available else link.model_copy(update=_OUT_OF_SERVICE)
            for link, available in zip(
                spec.interconnectors, given.unit_available[len(spec.units) :], strict=True
            )
        ),
        "ties": tuple(
            tie.model_copy(
                update={key: getattr(tie, key) and share * getattr(tie, key) for key in scaled}
            )
            for tie, share in ties
        ),
    }
    links_left = given.unit_available | (np.arange(len(spec.fleet)) < len(spec.units))
    series = Series(
        (rest.load_mw + given.extra_load_mw).clip(min=0),
        rest.forecast_mw * given.plant_fraction,
        rest.series.plant_min_mw * given.plant_fraction,
        0 * rest.series.spinning_reserve_mw,  # an incident is what that reserve was kept for
        rest.series.tie_factor,
        rest.series.loss_mw,
        rest.series.interconnector_mw,
        rest.least_mw * links_left,
        rest.most_mw * links_left,
        rest.storage_power_mw * np.maximum(given.store_available, LEAST_INERTIA_SHARE),
        rest.tie_limit_mw * given.tie_fraction,
    )
    network = case.network
    if case.reduced and network:
        network = network.derated(case.branch_fraction(given.tie_fraction))
    elif series.tie_factor.size:  # a stated coefficient is scaled itself
        derived = [tie.synchronizing_mw_per_rad is None for tie in spec.ties]
        series = series._replace(tie_factor=series.tie_factor * given.tie_fraction**derived)
    return ready_for_outages(Case(spec.model_copy(update=changes), series, None, network))


def _unit_now(case: Case, index: int, past: list[RealisedSchedule], given: IncidentEffects) -> Unit:
    unit, on = case.spec.units[index], bool(past[-1].committed[index])
    committed = np.array([point.committed[index] for point in past])
    unit = unit_after(unit, committed, past[-1].output_mw[index], case.slot_h)
    held_h = unit.initial_state_h or 0
    if not given.unit_available[index]:
        return unit.model_copy(update={"min_down_h": held_h + LONG_AGO_H, "must_run": False})
    return unit.model_copy(update={"must_run": unit.must_run and (on or held_h >= unit.min_down_h)})


def _store_now(store: Storage, stored_mwh: float, available: bool, full_mwh: float) -> Storage:
    """It ends the day as near to its planned energy as `full_mwh`, at full power, allows."""
    store = store_after(store, stored_mwh)
    now_mwh = store.initial_energy_mwh
    reach_mwh = available * full_mwh * store.charge_efficiency
    aim_mwh = float(np.clip(store.final_energy_mwh or 0, now_mwh - reach_mwh, now_mwh + reach_mwh))
    store = store.model_copy(update={"final_energy_mwh": aim_mwh})
    if available:
        return store
    # Its energy is pinned. A sliver of its inertia stays, since it may be its region's only one.
    pinned = dict.fromkeys(["energy_mwh", "min_energy_mwh"], now_mwh)
    power_mw = LEAST_INERTIA_SHARE * store.power_mw
    return store.model_copy(update=pinned | {"power_mw": power_mw, "response": None})
