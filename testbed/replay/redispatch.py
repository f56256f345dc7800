"""Pose the rest of the day as a case of its own, starting from the state that it is in."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from testbed.arrays import Floats
from testbed.case.carry import LONG_AGO_H, ready_for_outages, store_after, unit_after
from testbed.case.equipment import Resource, Storage, Unit
from testbed.case.model import Case
from testbed.case.schedule import Schedule
from testbed.network.reduction import LEAST_INERTIA_SHARE
from testbed.operation.point import RealisedSchedule
from testbed.replay.effects import IncidentEffects, share_left

# Takes the remaining case, and the factor on the day's errors in its slots, [slot, region].
Planner = Callable[[Case, Floats], Schedule]

_STANDING: dict[str, object] = {"synchronous": False, "max_reserve_mw": 0.0}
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
    # A schedule states reserve as if all were in service, and the state then takes off the losses.
    left = np.maximum(given.in_service * given.reserve_fraction, 1e-12)
    new = replace(
        new,
        all_reserve_mw=new.all_reserve_mw / left,
        all_down_reserve_mw=new.all_down_reserve_mw / left,
    )
    return schedule.during(slice(first)).then(new)


def remaining_case(case: Case, past: list[RealisedSchedule], given: IncidentEffects) -> Case:
    rest = case.during(len(past), case.slots)
    spec, contingency = rest.spec, rest.spec.contingency
    if given.contingency_scripted:
        region = case.region_names[given.contingency_region]
        moved: dict[str, object] = {"region": region, "size_mw": given.contingency_size_mw}
        if region != spec.design_loss.region:
            moved |= {"unit": None, "bus": None}
        contingency = spec.design_loss.model_copy(update=moved)
    indices = {resource.name: index for index, resource in enumerate(spec.resources)}

    def with_less_reserve(resource: Resource) -> Resource:
        return _with_less_reserve(rest, resource, indices[resource.name], given)

    units_left, plants_left, stores_left = case.by_kind(given.in_service)
    units = (_unit_now(case, index, past, units_left[index]) for index in range(len(spec.units)))
    full_mwh = rest.storage_power_mw.sum(axis=0) * case.slot_h
    stores = zip(spec.storage, past[-1].stored_mwh, stores_left, full_mwh, strict=True)
    ties = zip(spec.ties, given.tie_fraction, strict=True)
    scaled = ["limit_mw", "emergency_rating_mw", "damping_mw_per_hz"]
    scaled += [] if case.reduced else ["synchronizing_mw_per_rad"]
    changes = {
        "contingency": contingency,
        "units": tuple(map(with_less_reserve, units)),
        "renewables": tuple(map(with_less_reserve, spec.renewables)),
        "storage": tuple(with_less_reserve(_store_now(*store, case.slot_h)) for store in stores),
        "interconnectors": tuple(
            with_less_reserve(link) if available else link.model_copy(update=_OUT_OF_SERVICE)
            for link, available in zip(
                spec.interconnectors, units_left[len(spec.units) :], strict=False
            )
        ),
        "demand_response": tuple(map(with_less_reserve, spec.demand_response)),
        "ties": tuple(
            tie.model_copy(
                update={key: getattr(tie, key) and share * getattr(tie, key) for key in scaled}
            )
            for tie, share in ties
        ),
    }
    links_left = (units_left > 0) | (np.arange(len(spec.fleet)) < len(spec.units))
    series = rest.series._replace(
        load_mw=(rest.load_mw + given.extra_load_mw).clip(min=0),
        forecast_mw=rest.forecast_mw * plants_left,
        plant_min_mw=rest.series.plant_min_mw * plants_left,
        spinning_reserve_mw=np.zeros(rest.slots),  # an incident is what it was kept for
        least_mw=rest.least_mw * links_left,
        most_mw=rest.most_mw * links_left,
        storage_power_mw=rest.storage_power_mw * np.maximum(stores_left, LEAST_INERTIA_SHARE),
        tie_limit_mw=rest.tie_limit_mw * given.tie_fraction,
    )
    network = case.network
    if network:
        left = case.branch_fraction(given.tie_fraction)
        network = network.derated(left)
        if (rating_mw := series.branch_rating_mw).size:
            series = series._replace(branch_rating_mw=(rating_mw * left)[:, left > 0])
    if not case.reduced and series.tie_factor.size:  # a stated coefficient is scaled itself
        derived = [tie.synchronizing_mw_per_rad is None for tie in spec.ties]
        series = series._replace(tie_factor=series.tie_factor * given.tie_fraction**derived)
    return ready_for_outages(Case(spec.model_copy(update=changes), series, None, network))


def _with_less_reserve(
    case: Case, resource: Resource, index: int, given: IncidentEffects
) -> Resource:
    """Every product keeps the same share of its cap, whether a droop sets that or not."""
    share, products = given.reserve_fraction[index], case.products
    if share == 1:
        return resource
    own, *others = (
        {"max_reserve_mw": share * case.product_cap_mw[:, product].max()}
        if np.isfinite(products.stated_mw[product]) or products.is_shaped[product] or not share
        else {}
        for product in products.of[index]
    )
    offers = tuple(o.model_copy(update=c) for o, c in zip(resource.offers, others, strict=True))
    droop = resource.droop_fraction / (share or 1)
    return resource.model_copy(update={**own, "droop_fraction": droop, "offers": offers})


def _unit_now(case: Case, index: int, past: list[RealisedSchedule], available: bool) -> Unit:
    unit, on = case.spec.units[index], bool(past[-1].committed[index])
    committed = np.array([point.committed[index] for point in past])
    unit = unit_after(unit, committed, past[-1].output_mw[index], case.slot_h)
    held_h = unit.initial_state_h or 0
    if not available:
        return unit.model_copy(update={"min_down_h": held_h + LONG_AGO_H, "must_run": False})
    return unit.model_copy(update={"must_run": unit.must_run and (on or held_h >= unit.min_down_h)})


def _store_now(
    store: Storage, stored_mwh: float, available: bool, full_mwh: float, slot_h: float
) -> Storage:
    """It ends the day as near to its planned energy as `full_mwh`, at full power, allows."""
    store = store_after(store, stored_mwh)
    now_mwh = store.initial_energy_mwh
    reach_mwh = available * full_mwh * store.charge_efficiency
    aim_mwh = float(np.clip(store.final_energy_mwh or 0, now_mwh - reach_mwh, now_mwh + reach_mwh))
    if store.synchronous:  # a whole slot's pumping must still fit
        fullest_mwh = store.energy_mwh - store.power_mw * store.charge_efficiency * slot_h
        aim_mwh = min(aim_mwh, max(fullest_mwh, now_mwh))
    store = store.model_copy(update={"final_energy_mwh": aim_mwh})
    if available:
        return store
    # Its energy is fixed. A small share of its inertia stays, since its region may have no other.
    pinned = dict.fromkeys(["energy_mwh", "min_energy_mwh"], now_mwh)
    power_mw = LEAST_INERTIA_SHARE * store.power_mw
    offers = tuple(offer.model_copy(update={"max_reserve_mw": 0.0}) for offer in store.offers)
    return store.model_copy(update=pinned | _STANDING | {"power_mw": power_mw, "offers": offers})
