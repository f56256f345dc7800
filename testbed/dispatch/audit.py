"""Check a schedule against its case, and cost it. Nothing here is shared with the model."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from testbed.arrays import Bools, Floats
from testbed.case.equipment import Unit
from testbed.case.model import Case
from testbed.case.schedule import Schedule

BALANCE = "the power balance"

_TOLERANCE = 2e-3  # MW or MWh; solvers hold their scaled rows to about a millionth


@dataclass(frozen=True)
class Breach:
    rule: str
    subject: str
    slot: int
    excess: float

    def __str__(self) -> str:
        return f"slot {self.slot}, {self.subject}: {self.rule} is broken by {self.excess:.4g}"


@dataclass(frozen=True)
class Audit:
    breaches: tuple[Breach, ...]
    total_cost: float


def audit(case: Case, schedule: Schedule) -> Audit:
    checks = (
        _unit_limits,
        _ramps,
        _minimum_times,
        _plant_limits,
        _storage_limits,
        _downward,
        _fixed_flows,
        _network,
    )
    breaches = tuple(breach for check in checks for breach in check(case, schedule))
    return Audit(breaches, _cost(case, schedule))


def _over(rule: str, subject: str, excess: Floats) -> Iterator[Breach]:
    for slot in np.flatnonzero(~(excess <= _TOLERANCE)):
        yield Breach(rule, subject, int(slot), float(excess[slot]))


def _responds_anyway(case: Case, name: str) -> bool:
    fixed = case.spec.physics.governors == "fixed-droop"
    return fixed and any(unit.name == name for unit in case.spec.units)


def _reserve_limits(case: Case, name: str, reserve: Floats, rating_mw: Floats) -> Iterator[Breach]:
    resource = next(resource for resource in case.spec.resources if resource.name == name)
    share = 0.0
    if resource.response:
        activation_hz = case.spec.responses[resource.response].full_activation_hz
        if _responds_anyway(case, name):
            limits = case.spec.security
            activation_hz = max(limits.nadir_limit_hz, limits.zenith_limit_hz or 0)
        share = activation_hz / case.spec.nominal_hz / resource.droop_fraction
    if resource.max_reserve_mw is not None:
        yield from _over("max_reserve_mw", name, reserve - resource.max_reserve_mw)
    if resource.max_reserve_mw is None or not share or _responds_anyway(case, name):
        yield from _over("the droop's cap on reserve", name, reserve - share * rating_mw)
    yield from _over("reserve of at least zero", name, -reserve)


def _unit_limits(case: Case, schedule: Schedule) -> Iterator[Breach]:
    columns = schedule.committed.T, schedule.output_mw.T, schedule.reserve_mw.T
    limits = case.least_mw.T, case.most_mw.T, case.in_service.T
    for unit, on, output, reserve, least, most, in_service in zip(
        case.spec.fleet, *columns, *limits, strict=True
    ):
        yield from _over("minimum output", unit.name, on * least - output)
        yield from _over("maximum output", unit.name, output + reserve - on * most)
        yield from _over("the outage", unit.name, 1.0 * on - in_service)
        yield from _over("must-run", unit.name, 1.0 * unit.must_run * in_service - on)
        yield from _reserve_limits(case, unit.name, reserve, on * unit.size_mw)


def _ramps(case: Case, schedule: Schedule) -> Iterator[Breach]:
    """Ramps and the limits on starts and stops; then the spinning reserve that they leave."""
    spinning = np.zeros(len(schedule.committed))
    hours = case.spec.day.slot_minutes / 60
    columns = schedule.committed.T, schedule.output_mw.T, schedule.reserve_mw.T
    for unit, on, output, reserve, most in zip(
        case.spec.fleet, *columns, case.most_mw.T, strict=True
    ):
        up = hours * (unit.ramp_mw_per_h or np.inf)
        down = hours * unit.ramp_down_mw_per_h if unit.ramp_down_mw_per_h else up
        first = max(up, unit.min_output_mw) if unit.start_limit_mw is None else unit.start_limit_mw
        last = max(down, unit.min_output_mw) if unit.stop_limit_mw is None else unit.stop_limit_mw
        was_on = np.append(on[0] if unit.initially_on is None else unit.initially_on, on[:-1])
        ceiling = np.where(on & ~was_on, min(first, unit.max_output_mw), on * unit.max_output_mw)
        ceiling = np.where(on & ~np.append(on[1:], True), np.minimum(ceiling, last), ceiling)
        yield from _over("the limit on starting or stopping", unit.name, output + reserve - ceiling)
        before = 0.0 if unit.initially_on is False else np.nan
        if unit.initially_on and unit.initial_output_mw is not None:
            before = unit.initial_output_mw - unit.min_output_mw
            too_high = np.where(on[:1], 0, unit.initial_output_mw - last)
            yield from _over("the limit on stopping", unit.name, too_high)
        above = output - on * unit.min_output_mw
        rise = np.diff(above, prepend=before)
        rise_with_reserve = np.diff(
            above + reserve, prepend=np.nan if unit.initially_on else before
        )
        for rule, change in (("the ramp", rise), ("the ramp with reserve", rise_with_reserve)):
            known = np.nan_to_num(change)
            yield from _over(rule, unit.name, np.maximum(known - up, -known - down))
        spinning += np.fmin(np.minimum(ceiling, most) - output - reserve, up - rise).clip(min=0)
    yield from _over(
        "the spinning reserve", "all units", case.series.spinning_reserve_mw - spinning
    )


def _switches(case: Case, unit: Unit, on: Bools) -> Iterator[tuple[int, bool, float]]:
    """Each start or stop: its slot, whether it is a start, and the hours since the one before."""
    state = on[0] if unit.initially_on is None else unit.initially_on
    held_h = np.inf if unit.initial_state_h is None else unit.initial_state_h
    for slot, now in enumerate(on):
        if now != state:
            yield slot, bool(now), held_h + 1e-6
            state, held_h = now, 0.0
        held_h += case.spec.day.slot_minutes / 60


def _minimum_times(case: Case, schedule: Schedule) -> Iterator[Breach]:
    for unit, on in zip(case.spec.fleet, schedule.committed.T, strict=True):
        for slot, starts, held_h in _switches(case, unit, on):
            rule, least_h = ("down", unit.min_down_h) if starts else ("up", unit.min_up_h)
            if held_h < least_h and not unit.must_run:
                yield Breach(f"the minimum {rule} time", unit.name, slot, least_h - held_h)


def _plant_limits(case: Case, schedule: Schedule) -> Iterator[Breach]:
    columns = case.forecast_mw.T, schedule.plant_output_mw.T, schedule.plant_reserve_mw.T
    for plant, least, forecast, output, reserve in zip(
        case.spec.renewables, case.series.plant_min_mw.T, *columns, strict=True
    ):
        yield from _over("the forecast", plant.name, output + reserve - forecast)
        yield from _over("minimum output", plant.name, least - output)
        yield from _reserve_limits(case, plant.name, reserve, forecast)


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
        yield from _over("the power limit", name, np.maximum(-output, output + reserve) - power)
        yield from _over("the energy balance", name, np.abs(before - drawn * hours - stored))
        yield from _over("the energy limit", name, stored - store.energy_mwh)
        yield from _over(
            "energy behind reserve", name, reserve * hours / store.discharge_efficiency - spare
        )
        yield from _over("the final energy", name, is_last * np.abs(stored - final))
        yield from _reserve_limits(case, name, reserve, np.full(len(stored), store.power_mw))


def _downward(case: Case, schedule: Schedule) -> Iterator[Breach]:
    spec, hours = case.spec, case.spec.day.slot_minutes / 60
    columns = schedule.committed.T, schedule.output_mw.T, schedule.down_reserve_mw.T
    for unit, on, output, down, least in zip(spec.fleet, *columns, case.least_mw.T, strict=True):
        if down.any():
            yield from _over("footroom", unit.name, on * least + down - output)
            yield from _reserve_limits(case, unit.name, down, on * unit.size_mw)
    rooms = (schedule.plant_output_mw - case.series.plant_min_mw).T, case.forecast_mw.T
    for plant, room, forecast, down in zip(
        spec.renewables, *rooms, schedule.plant_down_reserve_mw.T, strict=True
    ):
        if down.any():
            yield from _over("the room to curtail", plant.name, down - room)
            yield from _reserve_limits(case, plant.name, down, forecast)
    stores = schedule.storage_output_mw.T, schedule.stored_mwh.T, schedule.storage_down_reserve_mw.T
    for store, output, stored, down, power in zip(
        spec.storage, *stores, case.storage_power_mw.T, strict=True
    ):
        if down.any():
            fullest = np.maximum(stored, np.append(store.initial_energy_mwh, stored[:-1]))
            taken = down * hours * store.charge_efficiency
            yield from _over("the room to charge", store.name, down - output - power)
            yield from _over("the room to store", store.name, fullest + taken - store.energy_mwh)
            yield from _reserve_limits(case, store.name, down, np.full(len(down), store.power_mw))


def _fixed_flows(case: Case, schedule: Schedule) -> Iterator[Breach]:
    for index, link in enumerate(case.spec.interconnectors):
        if link.column:
            flow = schedule.output_mw[:, len(case.spec.units) + index]
            miss = np.abs(flow - case.series.interconnector_mw[:, index])
            yield from _over("the fixed flow", link.name, miss)


def _network(case: Case, schedule: Schedule) -> Iterator[Breach]:
    spec = case.spec
    surplus = {
        region.name: -load for region, load in zip(spec.regions, case.load_mw.T, strict=True)
    }
    outputs = np.hstack([schedule.output_mw, schedule.plant_output_mw, schedule.storage_output_mw])
    for resource, output in zip(spec.resources, outputs.T, strict=True):
        surplus[resource.region] = surplus[resource.region] + output
    for tie, flow, limit in zip(spec.ties, schedule.flow_mw.T, case.tie_limit_mw.T, strict=True):
        surplus[tie.start] = surplus[tie.start] - flow
        surplus[tie.end] = surplus[tie.end] + flow
        yield from _over("the tie's limit", tie.name, np.abs(flow) - limit)
    for region, mismatch in surplus.items():
        yield from _over(BALANCE, region, np.abs(mismatch))


def _cost(case: Case, schedule: Schedule) -> float:
    spec = case.spec
    hourly = switching = 0.0
    for unit, on, output in zip(
        spec.fleet, schedule.committed.T, schedule.output_mw.T, strict=True
    ):
        hourly += np.interp(output[on], *np.transpose(unit.cost_points)).sum()
        for _, starts, held_h in _switches(case, unit, on):
            reached = [cost for least_h, cost in unit.colder_starts if held_h >= least_h]
            switching += [unit.start_cost, *reached][-1] if starts else unit.stop_cost
    for store, output in zip(spec.storage, schedule.storage_output_mw.T, strict=True):
        hourly += store.discharge_cost_per_mwh * output[output > 0].sum()
    held = schedule.all_reserve_mw.T, schedule.all_down_reserve_mw.T
    for resource, up, down in zip(spec.resources, *held, strict=True):
        if not _responds_anyway(case, resource.name):
            price, own = resource.reserve_cost_per_mwh, resource.down_reserve_cost_per_mwh
            hourly += price * up.sum() + (price if own is None else own) * down.sum()
    return float(hourly * spec.day.slot_minutes / 60 + switching)
