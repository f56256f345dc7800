"""The system's state as the day goes on: what is online, stored and deliverable."""

from dataclasses import fields, replace

import numpy as np

from testbed.arrays import Floats
from testbed.case.model import Case
from testbed.case.schedule import Schedule
from testbed.case.script import Incident, RestoreUnit, Script
from testbed.dynamics.system import System
from testbed.operation.point import OperatingPoint, RealisedSchedule, as_forecast, operating_point
from testbed.replay.balancing import rebalance
from testbed.replay.effects import IncidentEffects, incident_effects, share_left
from testbed.replay.losses import LossSetups, Scripted, loss_setups
from testbed.replay.setup import SlotSetup
from testbed.replay.sharing import Deficit, Lines
from testbed.replay.timeline import LogEntry, Timeline

_WORTH_LOGGING_MW = 1e-3


class State:
    """It is the same on every sampled day: the errors act on it only within each event."""

    def __init__(self, system: System, schedule: Schedule, script: Script) -> None:
        self._system, self._case, self._script = system, system.case, script
        self.schedule = schedule
        self.points: list[RealisedSchedule] = []
        self.setups: list[LossSetups] = []
        self.log: list[LogEntry] = []
        self.given = incident_effects(self._case)  # in the latest slot
        self._incidents: list[tuple[Incident, range]] = []
        self._on_schedule = True

    def add(self, incident: Incident) -> None:
        self._incidents.append((incident, incident.span(self._case)))
        self._incidents.sort(key=lambda entry: entry[1].start)

    def standing(self, slot: int) -> list[Incident]:
        """The incidents that hold as this slot opens. A restored unit is back by then."""
        return [
            incident
            for incident, span in self._incidents
            if slot in (span if isinstance(incident, RestoreUnit) else span[1:])
        ]

    def advance(self, slot: int) -> dict[int, SlotSetup]:
        """Open a slot in balance, let its new incidents strike, then balance it again."""
        case, incidents = self._case, self.standing(slot)
        given = incident_effects(case, incidents)
        opening, losses = self._operate(slot, given), list[Deficit]()
        found = struck_point = self._point(slot, opening, given)
        lines, point = Lines(case, found), replace(opening, flow_mw=found.flow_mw[0])
        for incident, span in self._incidents:
            if span.stop == slot:
                self.log.append(LogEntry(slot, "end", f"{incident.kind} ends: {incident}"))
            if span.start != slot:
                continue
            incidents.append(incident)
            before, given = given, incident_effects(case, incidents)
            struck = _curtail(case, slot, point, before, given)
            deficit_mw = _deficit_mw(case, struck) - _deficit_mw(case, point)
            placed_mw = lines.placed_mw(point.all_output_mw - struck.all_output_mw, before, given)
            point = struck
            losses.append(
                Deficit(getattr(incident, "after_s", None) or None, deficit_mw, placed_mw)
            )
            sudden = self._by_region(deficit_mw)
            self.log.append(
                LogEntry(
                    slot, incident.kind, f"{incident}" + (sudden and f"; sudden deficit {sudden}")
                )
            )
        if is_struck := bool(losses):  # the lines still carry what they did, less what has tripped
            struck_point = replace(self._point(slot, point, given), flow_mw=point.flow_mw[None])
        each, nowhere = np.eye(len(case.region_names)), np.zeros(0)
        losses += [Deficit(s.delay_s, mw * each[s.region], nowhere) for s, mw in given.later_losses]
        scripted, self.given = Scripted(self._script, given, losses, found), given
        self.setups.append(loss_setups(self._system, struck_point, scripted))
        self._keep(slot, self._operate(slot, given) if is_struck else opening)
        return self.setups[-1].by_loss(slot)

    def _point(self, slot: int, point: RealisedSchedule, given: IncidentEffects) -> OperatingPoint:
        case, row = self._case, point.during(np.newaxis)
        found = operating_point(self._system, row, slot, given.tie_fraction)
        # A script's loss of reserve takes the same share of a fixed droop's gain and room.
        left, there = np.where(case.follows_droop, given.reserve_fraction, 1), given.in_service > 0
        return replace(
            found,
            present=found.present * there,
            inertia_share=found.inertia_share * there,
            up_mw=found.up_mw * left[case.products.hosts],
            down_mw=found.down_mw * left[case.products.hosts],
            gain_mw_per_hz=found.gain_mw_per_hz * given.in_service * left,
        )

    def timeline(self) -> Timeline:
        arrays = {
            field.name: np.array([getattr(point, field.name) for point in self.points])
            for field in fields(RealisedSchedule)
        }
        return Timeline(self._case, RealisedSchedule(**arrays), self.log, self.setups)

    def _operate(self, slot: int, given: IncidentEffects) -> RealisedSchedule:
        case, normal = self._case, incident_effects(self._case)
        scheduled = as_forecast(case, self.schedule.during(slot), slot)
        self._on_schedule &= np.array_equal(given.equipment(), normal.equipment())
        if self._on_schedule:
            return scheduled
        # Only a sudden loss takes a share of output or flow; here the new limits are enough.
        wanted = replace(_curtail(case, slot, scheduled, normal, given), flow_mw=scheduled.flow_mw)
        wanted.plant_output_mw[:] = scheduled.plant_output_mw
        return rebalance(case, slot, wanted, self.points[-1] if self.points else None, given)

    def _keep(self, slot: int, point: RealisedSchedule) -> None:
        for kind, power_mw in (("unserved", point.unserved_mw), ("surplus", -point.unserved_mw)):
            if message := self._by_region(power_mw.clip(min=0)):
                self.log.append(LogEntry(slot, kind, message))
        self.points.append(point)

    def _by_region(self, power_mw: Floats) -> str:
        named = zip(self._case.region_names, power_mw, strict=True)
        return ", ".join(
            f"{mw:.1f} MW in {name}" for name, mw in named if abs(mw) > _WORTH_LOGGING_MW
        )


def _curtail(
    case: Case, slot: int, point: RealisedSchedule, before: IncidentEffects, after: IncidentEffects
) -> RealisedSchedule:
    """Take from a point what is lost between two sets of incidents, and make up nothing."""
    left = share_left(after.in_service, before.in_service)
    reserve_left = left * share_left(after.reserve_fraction, before.reserve_fraction)
    return replace(
        point,
        committed=point.committed & (case.by_kind(left).units > 0),
        all_output_mw=point.all_output_mw * left,
        all_reserve_mw=point.all_reserve_mw * reserve_left,
        all_down_reserve_mw=point.all_down_reserve_mw * reserve_left,
        forecast_mw=point.forecast_mw * case.by_kind(left).plants,
        flow_mw=point.flow_mw * share_left(after.tie_fraction, before.tie_fraction),
        load_mw=(case.load_mw[slot] + after.extra_load_mw).clip(min=0),
    )


def _deficit_mw(case: Case, point: RealisedSchedule) -> Floats:
    supply_mw = point.all_output_mw @ case.homes
    return point.load_mw + point.flow_mw @ case.tie_incidence - supply_mw
