"""Check a schedule against its case, and cost it. Nothing here is shared with the model."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from testbed.arrays import Floats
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
    checks = (_unit_limits, _ramps, _minimum_times, _plant_limits, _storage_limits, _network)
    breaches = tuple(breach for check in checks for breach in check(case, schedule))
    return Audit(breaches, _cost(case, schedule))


def _over(rule: str, subject: str, excess: Floats) -> Iterator[Breach]:
    for slot in np.flatnonzero(~(excess <= _TOLERANCE)):
        yield Breach(rule, subject, int(slot), float(excess[slot]))


def _reserve_limits(case: Case, name: str, reserve: Floats, rating_mw: Floats) -> Iterator[Breach]:
    resource = next(resource for resource in case.spec.resources if resource.name == name)
    share = 0.0
    if resource.response:
        activation_hz = case.spec.responses[resource.response].full_activation_hz
        share = activation_hz / case.spec.nominal_hz / resource.droop_fraction
    yield from _over("the droop's cap on reserve", name, reserve - share * rating_mw)
    yield from _over("reserve of at least zero", name, -reserve)


def _unit_limits(case: Case, schedule: Schedule) -> Iterator[Breach]:
    columns = schedule.committed.T, schedule.output_mw.T, schedule.reserve_mw.T
    for unit, on, output, reserve in zip(case.spec.units, *columns, strict=True):
        yield from _over("minimum output", unit.name, on * unit.min_output_mw - output)
        yield from _over("maximum output", unit.name, output + reserve - on * unit.max_output_mw)
        yield from _over("must-run", unit.name, 1.0 * unit.must_run - on)
        yield from _reserve_limits(case, unit.name, reserve, on * unit.max_output_mw)


def _ramps(case: Case, schedule: Schedule) -> Iterator[Breach]:
    columns = schedule.committed.T, schedule.output_mw.T, schedule.reserve_mw.T
    for unit, on, output, reserve in zip(case.spec.units, *columns, strict=True):
        if unit.ramp_mw_per_h is None:
            continue
        step_mw = unit.ramp_mw_per_h * case.spec.day.slot_minutes / 60
        was_on = np.concatenate([[bool(unit.initially_on)], on[:-1]])
        allowed = np.where(on == was_on, step_mw, max(step_mw, unit.min_output_mw))
        for rule, level, before in (
            ("the ramp", output, unit.initial_output_mw),
            (
                "the ramp with reserve",
                output + reserve,
                None if unit.response else unit.initial_output_mw,
            ),
        ):
            first = 0.0 if unit.initially_on is False else level[0] if before is None else before
            yield from _over(rule, unit.name, np.abs(np.diff(level, prepend=first)) - allowed)


def _minimum_times(case: Case, schedule: Schedule) -> Iterator[Breach]:
    for unit, on in zip(case.spec.units, schedule.committed.T, strict=True):
        state = on[0] if unit.initially_on is None else unit.initially_on
        held_h = np.inf if unit.initial_state_h is None else unit.initial_state_h
        slot = 0
        for new_state, run in groupby(on):
            if new_state != state:
                rule, least_h = ("up", unit.min_up_h) if state else ("down", unit.min_down_h)
                if held_h < least_h - 1e-6:
                    yield Breach(f"the minimum {rule} time", unit.name, slot, least_h - held_h)
                state, held_h = new_state, 0.0
            length = len(list(run))
            slot += length
            held_h += length * case.spec.day.slot_minutes / 60


def _plant_limits(case: Case, schedule: Schedule) -> Iterator[Breach]:
    columns = case.forecast_mw.T, schedule.plant_output_mw.T, schedule.plant_reserve_mw.T
    for plant, forecast, output, reserve in zip(case.spec.renewables, *columns, strict=True):
        yield from _over("the forecast", plant.name, output + reserve - forecast)
        yield from _over("output of at least zero", plant.name, -output)
        yield from _reserve_limits(case, plant.name, reserve, forecast)


def _storage_limits(case: Case, schedule: Schedule) -> Iterator[Breach]:
    hours = case.spec.day.slot_minutes / 60
    columns = schedule.storage_output_mw.T, schedule.storage_reserve_mw.T, schedule.stored_mwh.T
    for store, output, reserve, stored in zip(case.spec.storage, *columns, strict=True):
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
        yield from _over(
            "the power limit", name, np.maximum(-output, output + reserve) - store.power_mw
        )
        yield from _over("the energy balance", name, np.abs(before - drawn * hours - stored))
        yield from _over("the energy limit", name, stored - store.energy_mwh)
        yield from _over(
            "energy behind reserve", name, reserve * hours / store.discharge_efficiency - spare
        )
        yield from _over("the final energy", name, is_last * np.abs(stored - final))
        yield from _reserve_limits(case, name, reserve, np.full(len(stored), store.power_mw))


def _network(case: Case, schedule: Schedule) -> Iterator[Breach]:
    spec = case.spec
    surplus = {
        region.name: -load for region, load in zip(spec.regions, case.load_mw.T, strict=True)
    }
    outputs = np.hstack([schedule.output_mw, schedule.plant_output_mw, schedule.storage_output_mw])
    for resource, output in zip(spec.resources, outputs.T, strict=True):
        surplus[resource.region] = surplus[resource.region] + output
    for tie, flow in zip(spec.ties, schedule.flow_mw.T, strict=True):
        surplus[tie.start] = surplus[tie.start] - flow
        surplus[tie.end] = surplus[tie.end] + flow
        yield from _over("the tie's limit", tie.name, np.abs(flow) - tie.limit_mw)
    for region, mismatch in surplus.items():
        yield from _over(BALANCE, region, np.abs(mismatch))


def _cost(case: Case, schedule: Schedule) -> float:
    spec = case.spec
    hourly = switching = 0.0
    for unit, on, output in zip(
        spec.units, schedule.committed.T, schedule.output_mw.T, strict=True
    ):
        hourly += np.interp(output[on], *np.transpose(unit.cost_curve)).sum()
        first = on[0] if unit.initially_on is None else unit.initially_on
        changes = np.diff(on.astype(int), prepend=int(first))
        switching += unit.start_cost * (changes > 0).sum() + unit.stop_cost * (changes < 0).sum()
    for store, output in zip(spec.storage, schedule.storage_output_mw.T, strict=True):
        hourly += store.discharge_cost_per_mwh * output[output > 0].sum()
    for resource, reserve in zip(spec.resources, schedule.all_reserve_mw.T, strict=True):
        hourly += resource.reserve_cost_per_mwh * reserve.sum()
    return float(hourly * spec.day.slot_minutes / 60 + switching)
