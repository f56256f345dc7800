"""Make up the energy that an incident took, with the units that are online.

A small linear program moves each resource as little as it can from its schedule, in this order:
curtailed renewables, free headroom by merit, headroom held as reserve, storage, pumps, then load.
A fixed export is cut only where nothing is left to supply it.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linprog

from testbed.arrays import Bools, Floats
from testbed.case.model import Case
from testbed.exceptions import NoScheduleError
from testbed.operation.point import RealisedSchedule
from testbed.replay.effects import IncidentEffects

# Ranks per MW moved, not prices, for each of `KINDS`: up within free room, into reserve, and down.
_RANKS = {"": (10, 100, 10), "plant_": (1, 150, 20), "storage_": (200, 250, 30)}
_FLOW_RANK, _PUMP_RANK, _UNSERVED_RANK, _EXPORT_RANK = 0.01, 1000, 10_000, 20_000
_DECIMALS = 6
_ROUNDING_MW = 1e-3  # more than a solver's tolerance leaves in a schedule


class _Room(NamedTuple):
    """Each is [resource]."""

    least_mw: Floats
    most_mw: Floats  # in this slot, after ramps and stored energy
    capacity_mw: Floats  # of output plus reserve


def rebalance(
    case: Case,
    slot: int,
    wanted: RealisedSchedule,
    previous: RealisedSchedule | None,
    given: IncidentEffects,
) -> RealisedSchedule:
    """The feasible point nearest to `wanted`, which already lacks what is out of service."""
    stored_mwh = previous.stored_mwh if previous else case.stores.initial_mwh
    rooms = (
        _unit_room(case, slot, wanted, previous),
        _Room(0 * wanted.forecast_mw, wanted.forecast_mw, wanted.forecast_mw),
        _store_room(case, slot, stored_mwh, wanted, given),
    )
    room = _Room(*map(np.concatenate, zip(*rooms, strict=True)))
    limit_mw = given.tie_fraction * case.tie_limit_mw[slot]
    output_mw, flow_mw, unserved_mw = _solve_with_on_off_pumps(case, slot, wanted, room, limit_mw)
    stores_mw, power_mw = case.by_kind(output_mw).stores, rooms[2].capacity_mw
    left_mwh = stored_mwh - case.stores.drawn_mw(stores_mw) * case.slot_h
    pumped = case.synchronous_stores
    running = wanted.storage_running * np.where(pumped, stores_mw != 0, 1)
    backed_mw = np.divide(case.stores.room_mwh(stored_mwh, left_mwh), _backing_h(case, wanted))
    backed_mw[0] = np.where(pumped & (wanted.storage_output_mw < 0), -stores_mw, backed_mw[0])
    lowest_mw = np.where(pumped, case.stores.min_output_mw, -power_mw)
    of_stores = (power_mw - stores_mw.clip(min=0)) * running, stores_mw - lowest_mw
    # Headroom and footroom, [2, resource].
    least_mw = case.from_units(wanted.committed * case.least_mw[slot])
    room_mw = np.array([room.capacity_mw - output_mw, output_mw - least_mw])
    case.by_kind(room_mw).stores[:] = np.minimum(of_stores, backed_mw)
    reserve_mw = np.minimum(
        [wanted.all_reserve_mw, wanted.all_down_reserve_mw], room_mw.clip(min=0)
    )
    return replace(
        wanted,
        all_output_mw=output_mw,
        all_reserve_mw=reserve_mw[0],
        all_down_reserve_mw=reserve_mw[1],
        flow_mw=flow_mw,
        stored_mwh=left_mwh,
        storage_running=running,
        unserved_mw=unserved_mw,
    )


def _unit_room(
    case: Case, slot: int, wanted: RealisedSchedule, previous: RealisedSchedule | None
) -> _Room:
    units, on = case.spec.fleet, wanted.committed
    least_mw, most_mw = case.least_mw[slot], case.most_mw[slot]
    up_mw, down_mw = np.array([unit.ramps_mw(case.slot_h) for unit in units]).T
    start_mw = np.array([unit.switching_limits_mw(case.slot_h)[0] for unit in units])
    if previous:
        before_mw = previous.output_mw
    else:
        known = [0.0 if unit.initially_on is False else unit.initial_output_mw for unit in units]
        before_mw = np.array(known, dtype=float)
        before_mw = np.where(np.isnan(before_mw), wanted.output_mw, before_mw)
    starting = ~previous.committed if previous else [unit.initially_on is False for unit in units]
    highest_mw = np.clip(np.where(starting, start_mw, before_mw + up_mw), least_mw, most_mw)
    lowest_mw = np.clip(before_mw - down_mw, least_mw, most_mw)
    fixed = np.isfinite(case.fixed_output_mw[slot])
    lowest_mw, highest_mw = np.where(fixed, case.fixed_output_mw[slot], [lowest_mw, highest_mw])
    return _Room(on * lowest_mw, on * highest_mw, on * most_mw)


def _backing_h(case: Case, point: RealisedSchedule) -> list[Floats]:
    """For how long each store's reserve must last, over its products; upward and downward."""
    products, hours = case.products, []
    for held_mw in products.held_mw(point):
        energy_mwh, total_mw = (products.summed(held_mw * h) for h in (products.backing_h, 1))
        hours.append(case.by_kind(energy_mwh / np.maximum(total_mw, 1e-9)).stores.clip(min=1e-9))
    return hours


def _store_room(
    case: Case, slot: int, stored_mwh: Floats, wanted: RealisedSchedule, given: IncidentEffects
) -> _Room:
    """Pumped hydro stays in its scheduled mode, and its pumps at their load, or stands still."""
    stores, planned_mw = case.stores, wanted.storage_output_mw
    power_mw = case.by_kind(given.in_service).stores * case.storage_power_mw[slot]
    spare_mwh, space_mwh = stores.room_mwh(stored_mwh, stored_mwh)
    least_mw = -np.clip(space_mwh / case.slot_h, 0, power_mw)
    most_mw = np.clip(spare_mwh / case.slot_h, 0, power_mw)
    in_mode = np.where(planned_mw > 0, [stores.min_output_mw, most_mw], planned_mw)
    own = np.clip(in_mode, least_mw, most_mw)
    own *= ~_is_below_minimum(case, planned_mw, own[1])  # for lack of water, or of space for it
    least_mw, most_mw = np.where(case.synchronous_stores, own, [least_mw, most_mw])
    return _Room(least_mw, most_mw, power_mw)


def _is_below_minimum(case: Case, planned_mw: Floats, output_mw: Floats) -> Bools:
    """Whether pumped hydro runs under both its minimum in that mode and its plan, [store]."""
    stores, size_mw = case.stores, np.abs(output_mw)
    least_mw = np.where(planned_mw < 0, stores.min_pumping_mw, stores.min_output_mw)
    least_mw = np.minimum(least_mw, np.abs(planned_mw)) - _ROUNDING_MW
    return case.synchronous_stores & (size_mw > 0) & (size_mw < least_mw)


def _solve_with_on_off_pumps(
    case: Case, slot: int, wanted: RealisedSchedule, room: _Room, limit_mw: Floats
) -> list[Floats]:
    """Stop a pump that would run below its minimum, and solve again without it."""
    while True:
        solved = _solve(case, slot, wanted, room, limit_mw)
        stores_mw = case.by_kind(solved[0]).stores
        stalled = np.flatnonzero(_is_below_minimum(case, wanted.storage_output_mw, stores_mw))
        if not len(stalled):
            return solved
        first = len(room.least_mw) - len(stores_mw) + stalled[0]
        room.least_mw[first] = room.most_mw[first] = 0


def _solve(
    case: Case, slot: int, wanted: RealisedSchedule, room: _Room, limit_mw: Floats
) -> list[Floats]:
    """Give every resource's output, every tie's flow, and each region's unserved load."""
    spec, regions = case.spec, np.eye(len(case.region_names))
    homes, incidence = case.homes, case.tie_incidence
    start_mw = np.clip(wanted.all_output_mw, room.least_mw, room.most_mw)
    free_mw = np.clip(room.capacity_mw - wanted.all_reserve_mw, start_mw, room.most_mw) - start_mw
    flow_mw = np.clip(wanted.flow_mw, -limit_mw, limit_mw)
    price = [unit.mean_cost_per_mwh for unit in spec.fleet]
    merit = np.argsort(np.argsort(price, kind="stable")) / len(price)
    ranks = np.transpose([_RANKS[kind] for kind, _ in case.kind_and_position])
    ranks = ranks + case.from_units(np.array([merit, merit, -merit]))
    is_unit = np.arange(len(homes)) < len(spec.fleet)
    # Each with its effect on the regions' balance, its rank, and its limit.
    moves: list[tuple[Floats, Any, Any]] = [
        (homes, ranks[0], free_mw),
        (homes, ranks[1], room.most_mw - start_mw - free_mw),
        (-homes, ranks[2], start_mw - room.least_mw),
        (homes, np.where(is_unit, _EXPORT_RANK, _PUMP_RANK), -room.most_mw),  # what must draw
        (-incidence, _FLOW_RANK, limit_mw - flow_mw),
        (incidence, _FLOW_RANK, limit_mw + flow_mw),
        (regions, _UNSERVED_RANK, wanted.load_mw),
        (-regions, _UNSERVED_RANK, np.inf),
    ]
    most_mw = np.concatenate([np.broadcast_to(most, len(effect)) for effect, _, most in moves])
    solution = linprog(
        np.concatenate([np.broadcast_to(rank, len(effect)) for effect, rank, _ in moves]),
        A_eq=np.vstack([effect for effect, _, _ in moves]).T,
        b_eq=wanted.load_mw + flow_mw @ incidence - start_mw @ homes,
        bounds=np.column_stack([np.zeros_like(most_mw), most_mw.clip(min=0)]),
    )
    if not solution.success:
        raise NoScheduleError(
            f"slot {slot}: no balance was found after the incidents. {solution.message}"
        )
    ends = np.cumsum([len(effect) for effect, _, _ in moves])[:-1]
    free, held, down, cut, forth, back, unserved, surplus = np.split(solution.x, ends)
    results = start_mw + free + held - down + cut, flow_mw + forth - back, unserved - surplus
    return [result.round(_DECIMALS) + 0.0 for result in results]
