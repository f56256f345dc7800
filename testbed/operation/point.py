"""Each slot's physical state just before a loss. Dispatch, replay and `verify` start from it."""

from dataclasses import dataclass, replace

import numpy as np

from testbed.arrays import Floats, Ints
from testbed.case.model import Case
from testbed.case.schedule import Schedule
from testbed.dynamics.system import System
from testbed.network.grid import GridPoint, grid_of
from testbed.operation.flows import coefficients_mw_per_rad, routed_flows_mw
from testbed.operation.headroom import deliverable_mw

_RUNNING_MW = 1e-3


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """Of consecutive slots, which are the first axis of every array."""

    slots: Ints  # their numbers in the case
    load_mw: Floats  # [slot, region], as served
    spilled_mw: Floats  # [slot, region], output that nothing can take
    forecast_mw: Floats  # [slot, plant]
    output_mw: Floats  # [slot, resource]
    present: Floats  # [slot, resource], above 0 where there is something to trip
    # [slot, RoCoF limit, resource], the share of its inertia that acts, by `Case.rocof_limits`
    inertia_share: Floats
    up_mw: Floats  # [slot, product], how far it can move from its output at nominal frequency
    down_mw: Floats  # [slot, product]
    gain_mw_per_hz: Floats  # [slot, resource], of its own droop
    flow_mw: Floats  # [slot, tie], as the lines carry it
    tie_fraction: Floats  # [slot, tie], in service

    def on_the_grid(
        self, case: Case, row: int, contingency_mw: Floats, rocof_limit: int = 0
    ) -> GridPoint:
        """One slot, as the network takes it."""
        return grid_of(case).point(
            self.load_mw[row] + self.spilled_mw[row],
            self.output_mw[row],
            self.inertia_share[row, rocof_limit],
            self.forecast_mw[row],
            self.flow_mw[row],
            self.tie_fraction[row],
            contingency_mw,
        )


@dataclass(frozen=True, eq=False)
class RealisedSchedule(Schedule):
    """A schedule with the conditions that it met. One slot of it has no slot axis."""

    load_mw: Floats  # [slot, region]
    forecast_mw: Floats  # [slot, plant]
    unserved_mw: Floats  # [slot, region]; negative for output that nothing can take


def as_forecast(case: Case, schedule: Schedule, slots: slice | int = np.s_[:]) -> RealisedSchedule:
    """A schedule of these slots, under the conditions that its case expects."""
    load_mw, forecast_mw = case.load_mw[slots], case.forecast_mw[slots]
    return RealisedSchedule(
        **vars(schedule), load_mw=load_mw, forecast_mw=forecast_mw, unserved_mw=0 * load_mw
    )


def operating_point(
    system: System, schedule: Schedule, first: int = 0, tie_fraction: Floats | float = 1.0
) -> OperatingPoint:
    """Derive it from a schedule of the slots from `first` on, taking nothing on trust.

    A unit that is not available gives no inertia, reserve counts as far as it can be delivered, and
    AC flows follow from the injections. Only a relaxation, whose units run in part, keeps its
    reserve as the dispatcher's model has it.
    """
    case = system.case
    slots = slice(first, first + len(schedule.committed))
    given = (
        schedule if isinstance(schedule, RealisedSchedule) else as_forecast(case, schedule, slots)
    )
    is_relaxed = schedule.committed.dtype != bool
    present, output_mw = case.from_units(schedule.committed, others=1), schedule.all_output_mw
    case.by_kind(present).plants[:] = given.forecast_mw > 0
    schedule = replace(schedule, committed=schedule.committed * case.in_service[slots])
    held_mw = None if is_relaxed else deliverable_mw(case, schedule, slots)
    up_mw, down_mw = system.response_limits_mw(schedule, slots, held_mw)
    point = OperatingPoint(
        slots=np.arange(slots.start, slots.stop),
        load_mw=given.load_mw - given.unserved_mw.clip(0, given.load_mw),
        spilled_mw=(-given.unserved_mw).clip(min=0),
        forecast_mw=given.forecast_mw,
        output_mw=output_mw,
        present=present + (np.abs(output_mw) > _RUNNING_MW),
        inertia_share=np.stack(
            [
                _inertia_share(case, schedule, slots, given.forecast_mw, rocof_hz_per_s)
                for rocof_hz_per_s in case.rocof_limits
            ],
            axis=1,
        ),
        up_mw=up_mw,
        down_mw=down_mw,
        gain_mw_per_hz=system.gains_mw_per_hz(slots, schedule),
        flow_mw=schedule.flow_mw,
        tie_fraction=tie_fraction * np.ones_like(schedule.flow_mw),
    )
    return replace(point, flow_mw=_flows_mw(case, point, slots))


def _inertia_share(
    case: Case, schedule: Schedule, slots: slice, forecast_mw: Floats, rocof_hz_per_s: float
) -> Floats:
    """A machine has all of its inertia while it runs. A converter's is power, within its rating."""
    plants = case.spec.renewables
    used_mw = schedule.plant_output_mw + schedule.plant_reserve_mw
    room_mw = np.array([plant.capacity_mw for plant in plants]) - used_mw
    if case.judges_rises:  # it can't give less than nothing
        room_mw = np.minimum(room_mw, schedule.plant_output_mw - schedule.plant_down_reserve_mw)
    per_mws = 2 * rocof_hz_per_s / case.spec.nominal_hz
    needed_mw = per_mws * forecast_mw * [plant.inertia_s for plant in plants]
    converted = np.where(needed_mw > 0, room_mw / np.maximum(needed_mw, 1e-9), 1).clip(0, 1)
    of_plants = np.where([p.is_synchronous for p in plants], used_mw > _RUNNING_MW, converted)
    of_stores = case.storage_inertia_share(schedule, slots, rocof_hz_per_s)
    return np.hstack([schedule.committed, of_plants, of_stores])


def _flows_mw(case: Case, point: OperatingPoint, slots: slice) -> Floats:
    """From the scheduled exchanges in `point`, of which only those of DC links hold."""
    if case.reduced:
        grid, no_loss_mw = grid_of(case), 0 * case.contingency_mw
        rows = (point.on_the_grid(case, row, no_loss_mw) for row in range(len(point.slots)))
        return np.array([grid.line_flows_mw(row) for row in rows])
    coefficients = coefficients_mw_per_rad(case, slots, point.tie_fraction[0])
    supply_mw = point.output_mw @ case.homes - point.spilled_mw
    return routed_flows_mw(case, coefficients, supply_mw, point.load_mw, point.flow_mw)
