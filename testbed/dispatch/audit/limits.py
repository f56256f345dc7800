"""The limits of plant and ties, and the power balance."""

from collections.abc import Iterator

import numpy as np

from testbed.arrays import Floats
from testbed.case.equipment import Resource, Storage
from testbed.case.model import Case
from testbed.case.schedule import Schedule
from testbed.dispatch.audit.terms import (
    TOLERANCE,
    Breach,
    over,
    products_held,
    responds_anyway,
    switches,
)

BALANCE = "the power balance"
RAMP, RAMP_WITH_RESERVE = "the ramp", "the ramp with reserve"
# Where the second of each is broken, the first says nothing new.
IMPLIED_BY = {RAMP_WITH_RESERVE: RAMP, "the limit on starting or stopping": "maximum output"}


def broken_limits(case: Case, schedule: Schedule) -> Iterator[Breach]:
    for check in (
        _unit_limits,
        _ramps,
        _minimum_times,
        _plant_limits,
        _storage_limits,
        _pumped_hydro,
        _downward,
        _fixed_flows,
        _network,
    ):
        yield from check(case, schedule)


def _reserve_limits(
    case: Case, schedule: Schedule, resource: Resource, total: Floats, rating_mw: Floats, down: bool
) -> Iterator[Breach]:
    limits, anyway = case.spec.security, responds_anyway(case, resource)
    for terms, shape, held in products_held(case, schedule, resource, total, down):
        cap = np.inf if terms.max_reserve_mw is None else terms.max_reserve_mw
        if shape is None:
            cap = 0
        elif anyway or not (np.isfinite(cap) or shape.curve or shape.trigger_hz):
            widest_hz = max(limits.nadir_limit_hz, limits.zenith_limit_hz or 0)
            hz = widest_hz if anyway else shape.full_activation_hz
            by_droop = hz / case.spec.nominal_hz / resource.droop_fraction * rating_mw
            yield from over("the droop's cap on reserve", resource.name, held - by_droop)
        yield from over("the cap on reserve", resource.name, held - cap)
        yield from over("reserve of at least zero", resource.name, -held)


def _drawing(
    case: Case, schedule: Schedule, store: Storage, total: Floats, down: bool
) -> tuple[Floats, Floats]:
    """The energy that a store's reserve takes, and the part of that reserve that trips pumps."""
    energy, tripping = 0 * total, 0 * total
    for _, shape, held in products_held(case, schedule, store, total, down):
        if store.synchronous and shape and shape.trigger_hz:
            tripping = tripping + held
        else:
            minutes = (shape and shape.sustain_minutes) or case.spec.day.slot_minutes
            energy = energy + held * minutes / 60
    return energy, tripping


def _pumped_hydro(case: Case, schedule: Schedule) -> Iterator[Breach]:
    for index, store in enumerate(case.spec.storage):
        if not store.synchronous:
            continue
        output, name = schedule.storage_output_mw[:, index], store.name
        up, down = schedule.storage_reserve_mw[:, index], schedule.storage_down_reserve_mw[:, index]
        generates, pumps = output > TOLERANCE, output < -TOLERANCE
        tripping = _drawing(case, schedule, store, up, False)[1]
        for rule, excess in (
            ("minimum output", generates * (store.min_output_mw + down - output)),
            ("minimum pumping", pumps * ((store.min_pumping_mw or store.power_mw) + output)),
            (
                "inertia only while it runs",
                schedule.storage_running[:, index] - (generates | pumps),
            ),
            ("a governor only while it generates", ~generates * (up - tripping + down)),
            ("the pumps' load behind their trip", tripping + output.clip(max=0)),
            ("no trip on a rise", _drawing(case, schedule, store, down, True)[1]),
        ):
            yield from over(rule, name, np.asarray(excess, float))


def _unit_limits(case: Case, schedule: Schedule) -> Iterator[Breach]:
    columns = schedule.committed.T, schedule.output_mw.T, schedule.reserve_mw.T
    limits = case.least_mw.T, case.most_mw.T, case.in_service.T
    for unit, on, output, reserve, least, most, in_service in zip(
        case.spec.fleet, *columns, *limits, strict=True
    ):
        yield from over("minimum output", unit.name, on * least - output)
        yield from over("maximum output", unit.name, output + reserve - on * most)
        yield from over("the outage", unit.name, 1.0 * on - in_service, "")
        yield from over("must-run", unit.name, 1.0 * unit.must_run * in_service - on, "")
        yield from _reserve_limits(case, schedule, unit, reserve, on * unit.size_mw, False)


def _ramps(case: Case, schedule: Schedule) -> Iterator[Breach]:
    """Ramps and the limits on starts and stops; then the spinning reserve that they leave."""
    spinning = np.zeros(len(schedule.committed))
    hours = case.spec.day.slot_minutes / 60
    columns = schedule.committed.T, schedule.output_mw.T, schedule.reserve_mw.T
    for unit, on, output, reserve, least, most, in_service in zip(
        case.spec.fleet, *columns, case.least_mw.T, case.most_mw.T, case.in_service.T, strict=True
    ):
        up = hours * (unit.ramp_mw_per_h or np.inf)
        down = hours * unit.ramp_down_mw_per_h if unit.ramp_down_mw_per_h else up
        first = max(up, unit.min_output_mw) if unit.start_limit_mw is None else unit.start_limit_mw
        last = max(down, unit.min_output_mw) if unit.stop_limit_mw is None else unit.stop_limit_mw
        was_on = np.append(on[0] if unit.initially_on is None else unit.initially_on, on[:-1])
        # A limit rises to the slot's minimum, unless it is below the unit's own and nothing forces
        # the switch. Each is by the slot that the switch opens.
        may_start = first >= unit.min_output_mw - TOLERANCE or unit.must_run
        may_stop = (last >= unit.min_output_mw - TOLERANCE) | ~in_service
        starting = np.where(may_start, np.maximum(first, least), first)
        stopping = np.where(may_stop, np.maximum(last, np.append(least[0], least[:-1])), last)
        ceiling = on * np.minimum(np.where(was_on, np.inf, starting), unit.max_output_mw)
        ceiling[:-1] = np.minimum(ceiling[:-1], np.where(on[1:], np.inf, stopping[1:]))
        yield from over("the limit on starting or stopping", unit.name, output + reserve - ceiling)
        before = 0.0 if unit.initially_on is False else np.nan
        if unit.initially_on and unit.initial_output_mw is not None:
            before = unit.initial_output_mw - unit.min_output_mw
            too_high = np.where(on[:1], 0, unit.initial_output_mw - stopping[0])
            yield from over("the limit on stopping", unit.name, too_high)
        above = output - on * unit.min_output_mw
        rise = np.diff(above, prepend=before)
        rise_with_reserve = np.diff(
            above + reserve, prepend=np.nan if unit.initially_on else before
        )
        for rule, change in ((RAMP, rise), (RAMP_WITH_RESERVE, rise_with_reserve)):
            known = np.nan_to_num(change)
            raised = least - unit.min_output_mw  # a start or a stop may jump that far
            climb = np.maximum(up, raised * (on & ~was_on))
            descent = np.maximum(down, np.append(raised[0], raised[:-1]) * (was_on & ~on))
            yield from over(rule, unit.name, np.maximum(known - climb, -known - descent))
        spinning += np.fmin(np.minimum(ceiling, most) - output - reserve, up - rise).clip(min=0)
    yield from over("the spinning reserve", "all units", case.series.spinning_reserve_mw - spinning)


def _minimum_times(case: Case, schedule: Schedule) -> Iterator[Breach]:
    for unit, on in zip(case.spec.fleet, schedule.committed.T, strict=True):
        slots, starts, held_h = switches(case, unit, on)
        for way, least_h, ended in (
            ("up", unit.min_up_h, ~starts),
            ("down", unit.min_down_h, starts),
        ):
            breach = Breach(f"the minimum {way} time", unit.name, slots, least_h - held_h, "h")
            yield from breach.where(ended & (held_h < least_h) & (not unit.must_run))


def _plant_limits(case: Case, schedule: Schedule) -> Iterator[Breach]:
    columns = case.forecast_mw.T, schedule.plant_output_mw.T, schedule.plant_reserve_mw.T
    for plant, least, forecast, output, reserve in zip(
        case.spec.renewables, case.series.plant_min_mw.T, *columns, strict=True
    ):
        yield from over("the forecast", plant.name, output + reserve - forecast)
        yield from over("minimum output", plant.name, least - output)
        yield from _reserve_limits(case, schedule, plant, reserve, forecast, False)


def _storage_limits(case: Case, schedule: Schedule) -> Iterator[Breach]:
    hours = case.spec.day.slot_minutes / 60
    columns = schedule.storage_output_mw.T, schedule.storage_reserve_mw.T, schedule.stored_mwh.T
    for store, output, reserve, stored, power in zip(
        case.spec.storage, *columns, case.storage_power_mw.T, strict=True
    ):
        name = store.name
        drawn = np.where(
            output > 0, output / store.discharge_efficiency, output * store.charge_efficiency
        )
        before = np.concatenate([[store.initial_energy_mwh], stored[:-1]])
        spare = np.minimum(before, stored) - store.min_energy_mwh
        final = (
            store.initial_energy_mwh if store.final_energy_mwh is None else store.final_energy_mwh
        )
        is_last = np.arange(len(stored)) == len(stored) - 1
        yield from over("the power limit", name, np.maximum(-output, output + reserve) - power)
        yield from over("the energy balance", name, np.abs(before - drawn * hours - stored), "MWh")
        yield from over("the energy limit", name, stored - store.energy_mwh, "MWh")
        yield from over("the least energy", name, store.min_energy_mwh - stored, "MWh")
        yield from over(
            "energy behind reserve",
            name,
            _drawing(case, schedule, store, reserve, False)[0] / store.discharge_efficiency
            - spare.clip(min=0),
            "MWh",
        )
        is_floor = store.synchronous or store.may_end_fuller
        miss = final - stored if is_floor else np.abs(stored - final)
        yield from over("the final energy", name, is_last * miss, "MWh")
        yield from _reserve_limits(
            case, schedule, store, reserve, np.full(len(stored), store.power_mw), False
        )


def _downward(case: Case, schedule: Schedule) -> Iterator[Breach]:
    spec = case.spec
    columns = schedule.committed.T, schedule.output_mw.T, schedule.down_reserve_mw.T
    for unit, on, output, down, least in zip(spec.fleet, *columns, case.least_mw.T, strict=True):
        if down.any():
            yield from over("footroom", unit.name, on * least + down - output)
            yield from _reserve_limits(case, schedule, unit, down, on * unit.size_mw, True)
    rooms = (schedule.plant_output_mw - case.series.plant_min_mw).T, case.forecast_mw.T
    for plant, room, forecast, down in zip(
        spec.renewables, *rooms, schedule.plant_down_reserve_mw.T, strict=True
    ):
        if down.any():
            yield from over("the room to curtail", plant.name, down - room)
            yield from _reserve_limits(case, schedule, plant, down, forecast, True)
    stores = schedule.storage_output_mw.T, schedule.stored_mwh.T, schedule.storage_down_reserve_mw.T
    for store, output, stored, down, power in zip(
        spec.storage, *stores, case.storage_power_mw.T, strict=True
    ):
        if down.any():
            fullest = np.maximum(stored, np.append(store.initial_energy_mwh, stored[:-1]))
            taken = _drawing(case, schedule, store, down, True)[0] * store.charge_efficiency
            yield from over("the room to charge", store.name, down - output - power)
            yield from over(
                "the room to store", store.name, fullest + taken - store.energy_mwh, "MWh"
            )
            yield from _reserve_limits(
                case, schedule, store, down, np.full(len(down), store.power_mw), True
            )


def _fixed_flows(case: Case, schedule: Schedule) -> Iterator[Breach]:
    for index, link in enumerate(case.spec.interconnectors):
        if link.column:
            flow = schedule.output_mw[:, len(case.spec.units) + index]
            miss = np.abs(flow - case.series.interconnector_mw[:, index])
            yield from over("the fixed flow", link.name, miss)
    for index, demand in enumerate(reversed(case.spec.demand_response), start=1):
        yield from over("no energy", demand.name, np.abs(schedule.output_mw[:, -index]))


def _network(case: Case, schedule: Schedule) -> Iterator[Breach]:
    spec = case.spec
    surplus = {
        region.name: -load for region, load in zip(spec.regions, case.load_mw.T, strict=True)
    }
    for resource, output in zip(spec.resources, schedule.all_output_mw.T, strict=True):
        surplus[resource.region] = surplus[resource.region] + output
    for tie, flow, limit in zip(spec.ties, schedule.flow_mw.T, case.tie_limit_mw.T, strict=True):
        surplus[tie.start] = surplus[tie.start] - flow
        surplus[tie.end] = surplus[tie.end] + flow
        yield from over("the tie's limit", tie.name, np.abs(flow) - limit)
    for region, mismatch in surplus.items():
        yield from over(BALANCE, region, np.abs(mismatch))
