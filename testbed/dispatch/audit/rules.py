"""The case's standing rules."""

from collections.abc import Iterator, Sequence

import numpy as np

from testbed.arrays import Floats
from testbed.case.model import Case
from testbed.case.provenance import RULE
from testbed.case.rules import Rule
from testbed.case.schedule import Schedule
from testbed.dispatch.audit.terms import Breach, over, responds_anyway
from testbed.dynamics.system import System
from testbed.operation.point import operating_point


def broken_rules(case: Case, schedule: Schedule, rounding: float = 1e-6) -> Iterator[Breach]:
    """`rounding` is the share of what a rule asks for that may be lacking."""
    for rule in case.spec.rules:
        if rule.min_inertia_mws:
            sides = [(np.full(case.slots, rule.min_inertia_mws), _inertia(case, schedule, rule))]
        elif rule.min_units is not None:
            sides = [(np.full(case.slots, rule.min_units), _online(case, schedule, rule))]
        elif rule.min_reserve_fraction:
            sides = list(_losses_and_reserves(case, schedule, rule))
        else:
            sides = [_converters_and_allowance(case, schedule, rule)]
        excess = np.zeros(case.slots)
        for less, more in sides:
            excess = np.maximum(excess, (less - more) * (less - more > rounding * np.abs(less)))
        yield from over(RULE, rule.name, excess, rule.unit)


def _inertia(case: Case, schedule: Schedule, rule: Rule) -> Floats:
    spec = case.spec
    of_units = [u.kinetic_energy_mws * rule.covers(u.region) for u in spec.fleet]
    of_stores = [
        s.inertia_s * s.power_mw * (s.synchronous and rule.covers(s.region)) for s in spec.storage
    ]
    running = schedule.storage_running * (case.storage_power_mw > 0)
    return schedule.committed * case.in_service @ of_units + running @ np.array(of_stores)


def _online(case: Case, schedule: Schedule, rule: Rule) -> Floats:
    units = case.spec.units
    counted = [u.name in rule.units if rule.units else rule.covers(u.region) for u in units]
    return (schedule.committed * case.in_service)[:, : len(units)] @ np.array(counted, float)


def _inflow(case: Case, schedule: Schedule, rule: Rule, ties: Sequence[str]) -> Floats:
    signs = [(t.name in ties) * (rule.covers(t.end) - rule.covers(t.start)) for t in case.spec.ties]
    if (np.array(signs, bool) & ~case.dc_links).any():
        return operating_point(System(case), schedule).flow_mw @ np.array(signs, float)
    return schedule.flow_mw @ np.array(signs, float)


def _losses_and_reserves(
    case: Case, schedule: Schedule, rule: Rule
) -> Iterator[tuple[Floats, Floats]]:
    spec, share = case.spec, rule.min_reserve_fraction or 0
    inside = np.array([rule.covers(r.region) for r in spec.resources])
    reserve, output = schedule.all_reserve_mw.copy(), schedule.all_output_mw
    for index, unit in enumerate(spec.units):
        if responds_anyway(case, unit):
            room = schedule.committed[:, index] * case.most_mw[:, index] - output[:, index]
            reserve[:, index] = room.clip(0, case.reserve_cap_mw[:, index])
    losses: list[tuple[Sequence[str], bool, Floats, str]] = [
        ((), True, np.full(case.slots, case.contingency_mw.sum()), spec.design_loss.region)
    ]
    for index, loss in enumerate(spec.losses):
        size = case.series.loss_mw[:, index] if loss.column else loss.size_mw or 0
        losses.append((loss.trips, loss.whole, size + np.zeros(case.slots), loss.region or ""))
    losses += [((name,), False, np.zeros(case.slots), "") for name in spec.single_trips]
    for trips, whole, size, region in losses:
        gone = np.array(
            [(r.name in trips) * (1 if whole else r.trip_fraction) for r in spec.resources]
        )
        lost = size * rule.covers(region) + output @ (gone * inside)
        yield share * (lost + _inflow(case, schedule, rule, trips)), reserve @ (inside * (1 - gone))


def _converters_and_allowance(case: Case, schedule: Schedule, rule: Rule) -> tuple[Floats, Floats]:
    spec = case.spec
    output = {
        r.name: mw * rule.covers(r.region)
        for r, mw in zip(spec.resources, schedule.all_output_mw.T, strict=True)
    }
    imported = sum(
        (output[link.name] for link in spec.interconnectors),
        _inflow(case, schedule, rule, [tie.name for tie in spec.ties if not tie.couples]),
    )
    infeed = imported.clip(min=0) + sum(
        output[it.name].clip(min=0)
        for it in (
            *(plant for plant in spec.renewables if not plant.is_synchronous),
            *(store for store in spec.storage if not store.synchronous),
        )
    )
    drawn = imported.clip(max=0) + sum(output[store.name].clip(max=0) for store in spec.storage)
    load = case.load_mw @ np.array([rule.covers(region.name) for region in spec.regions])
    return infeed, (rule.max_non_synchronous_fraction or 0) * (load - drawn)
