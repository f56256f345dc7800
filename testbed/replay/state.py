"""The system's state as the day goes on: what is online, stored and deliverable."""

from dataclasses import fields, replace
from typing import NamedTuple

import numpy as np

from testbed.arrays import Floats
from testbed.case.model import Case
from testbed.case.schedule import Schedule
from testbed.case.script import Incident, RestoreUnit, Script
from testbed.dynamics.batch import Switch
from testbed.dynamics.system import System
from testbed.replay.balancing import rebalance
from testbed.replay.effects import IncidentEffects, incident_effects, share_left
from testbed.replay.results import LogEntry, RealisedSchedule, Timeline
from testbed.replay.setup import SlotSetup
from testbed.replay.sharing import Deficit, Lines, inertia_shares, share_out

_WORTH_LOGGING_MW = 1e-3


class Struck(NamedTuple):
    setup: SlotSetup
    given: IncidentEffects
    untouched: RealisedSchedule | None  # the slot as it opened, if no incident began in it


class State:
    """It is the same on every sampled day: the errors act on it only within each event."""

    def __init__(self, system: System, schedule: Schedule, script: Script) -> None:
        self._system, self._case, self._script = system, system.case, script
        self.schedule = schedule
        self.points: list[RealisedSchedule] = []
        self.setups: list[SlotSetup] = []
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

    def advance(self, slot: int) -> SlotSetup:
        """Open a slot in balance, let its new incidents strike, then balance it again."""
        setup, self.given, untouched = self.strike(slot)
        self.setups.append(setup)
        self._keep(slot, untouched or self._operate(slot, self.given))
        return setup

    def strike(self, slot: int) -> Struck:
        """A slot up to the moment of its disturbance."""
        case, incidents = self._case, self.standing(slot)
        given = incident_effects(case, incidents)
        opening, losses = self._operate(slot, given), list[Deficit]()
        lines = Lines(case, opening, given)
        point = lines.opening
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
        return Struck(self._setup(slot, point, given, losses), given, None if losses else opening)

    def timeline(self) -> Timeline:
        arrays = (
            np.array([getattr(p, field.name) for p in self.points])
            for field in fields(RealisedSchedule)
        )
        return Timeline(RealisedSchedule(*arrays), self.setups, self.log)

    def _operate(self, slot: int, given: IncidentEffects) -> RealisedSchedule:
        case, normal = self._case, incident_effects(self._case)
        scheduled = RealisedSchedule(
            **{field.name: getattr(self.schedule, field.name)[slot] for field in fields(Schedule)},
            load_mw=case.load_mw[slot],
            forecast_mw=case.forecast_mw[slot],
            unserved_mw=np.zeros_like(case.load_mw[slot]),
        )
        self._on_schedule &= np.array_equal(given.equipment(), normal.equipment())
        if self._on_schedule:
            return scheduled
        # Only a sudden loss takes a share of output or flow; here the new limits are enough.
        wanted = replace(
            _curtail(case, slot, scheduled, normal, given),
            plant_output_mw=scheduled.plant_output_mw,
            flow_mw=scheduled.flow_mw,
        )
        return rebalance(case, wanted, self.points[-1] if self.points else None, given)

    def _setup(
        self,
        slot: int,
        point: RealisedSchedule,
        given: IncidentEffects,
        losses: list[Deficit],
    ) -> SlotSetup:
        system, case = self._system, self._case
        served_mw = point.load_mw - point.unserved_mw.clip(0, point.load_mw)
        relays = [
            (Switch(z, stage.delay_s, stage.below_hz), -stage.load_fraction * served_mw[z])
            for stage in self._script.shedding
            for z, region in enumerate(case.region_names)
            if stage.region in (None, region)
        ]
        each, nothing = np.eye(len(served_mw)), np.zeros(0)
        later = [Deficit(s.delay_s, mw * each[s.region], nothing) for s, mw in given.later_losses]
        probed = self._script.contingency or given.contingency_scripted
        homes, contingency_mw = case.exposure, given.contingency_mw * probed
        stays = case.survivors(contingency_mw)
        forecast_mw = point.forecast_mw @ homes
        felt = share_out(case, slot, point, given, contingency_mw, losses + later)
        switches = [*felt.later_losses, *relays]
        return SlotSetup(
            firm_mws=tuple(
                point.committed * case.by_kind(stays)[0] @ system.installed_unit_mws
                + point.forecast_mw @ system.firm_plant_s
                + inertia_shares(case, point, given) @ system.storage_mws
            ),
            renewable_mws=tuple(point.forecast_mw @ system.plant_s),
            damping_mw_per_hz=tuple(served_mw * system.damping_per_hz),
            forecast_mw=tuple(forecast_mw),
            error_scale=tuple(
                given.error_scale * share_left(forecast_mw, case.forecast_mw[slot] @ homes)
            ),
            contingency_mw=tuple(contingency_mw),
            scripted_mw=tuple(
                sum((x.deficit_mw for x in losses if x.after_s is None), 0 * served_mw)
            ),
            reserve_mw=tuple(point.all_reserve_mw * stays),
            droop_gain_mw_per_hz=tuple(case.droop_gain_mw_per_hz[slot] * given.in_service),
            tie_fraction=tuple(given.tie_fraction),
            tie_factor=tuple(felt.tie_factor),
            flow_mw=tuple(point.flow_mw),
            switches=tuple(switch for switch, _ in switches),
            switch_mw=tuple(size_mw for _, size_mw in switches),
            sharing=felt.sharing,
        )

    def _keep(self, slot: int, point: RealisedSchedule) -> None:
        now = point.committed
        before = self.points[-1].committed if self.points else now
        for kind, changed in (("start", now & ~before), ("stop", before & ~now)):
            if changed.any():
                names = (self._case.spec.units[unit].name for unit in np.flatnonzero(changed))
                self.log.append(LogEntry(slot, kind, ", ".join(names)))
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

    units, stores = after.unit_available, after.store_available
    plants = share_left(after.plant_fraction, before.plant_fraction)
    reserves = case.by_kind(
        point.all_reserve_mw * share_left(after.reserve_fraction, before.reserve_fraction)
    )
    return replace(
        point,
        committed=point.committed & units,
        output_mw=point.output_mw * units,
        reserve_mw=reserves[0] * units,
        forecast_mw=point.forecast_mw * plants,
        plant_output_mw=point.plant_output_mw * plants,
        plant_reserve_mw=reserves[1] * plants,
        storage_output_mw=point.storage_output_mw * stores,
        storage_reserve_mw=reserves[2] * stores,
        flow_mw=point.flow_mw * share_left(after.tie_fraction, before.tie_fraction),
        load_mw=(case.load_mw[slot] + after.extra_load_mw).clip(min=0),
    )


def _deficit_mw(case: Case, point: RealisedSchedule) -> Floats:
    supply_mw = point.all_output_mw @ case.membership(case.spec.resources)
    return point.load_mw + point.flow_mw @ case.tie_incidence - supply_mw


def undisturbed_timeline(case: Case, schedule: Schedule) -> Timeline:
    state = State(System(case), schedule, Script())
    for slot in range(case.slots):
        state.advance(slot)
    return state.timeline()
