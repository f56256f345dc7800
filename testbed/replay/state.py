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
from testbed.replay.sharing import (
    Deficit,
    Lines,
    Strike,
    inertia_shares,
    share_out,
    strike_of,
    strike_of_the_contingency,
)
from testbed.security.losses import losses_of

_WORTH_LOGGING_MW = 1e-3


class Struck(NamedTuple):
    setup: SlotSetup
    by_loss: dict[int, SlotSetup]
    given: IncidentEffects
    untouched: RealisedSchedule | None  # the slot as it opened, if no incident began in it


class State:
    """It is the same on every sampled day: the errors act on it only within each event."""

    def __init__(self, system: System, schedule: Schedule, script: Script) -> None:
        self._system, self._case, self._script = system, system.case, script
        self.schedule = schedule
        self.points: list[RealisedSchedule] = []
        self.setups: list[SlotSetup] = []
        self.by_loss: list[dict[int, SlotSetup]] = []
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
        setup, by_loss, self.given, untouched = self.strike(slot)
        self.setups.append(setup)
        self.by_loss.append(by_loss)
        self._keep(slot, untouched or self._operate(slot, self.given))
        return by_loss

    def strike(self, slot: int) -> Struck:
        """A slot up to the moment of its disturbance."""
        case, incidents = self._case, self.standing(slot)
        given = incident_effects(case, incidents)
        opening, losses = self._operate(slot, given), list[Deficit]()
        lines = Lines(case, slot, opening, given)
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
        size_mw = given.contingency_mw * (self._script.contingency or given.contingency_scripted)
        design = strike_of_the_contingency(case, slot, point, given, size_mw)
        setup = self._setup(slot, point, given, losses, design)
        by_loss = {
            loss: self._setup(slot, point, given, losses, strike_of(case, slot, point, given, loss))
            if loss
            else setup
            for loss in self._tested(slot, point, given)
        }
        return Struck(setup, by_loss, given, None if losses else opening)

    def _tested(self, slot: int, point: RealisedSchedule, given: IncidentEffects) -> list[int]:
        if not self._script.contingency:
            return [0]
        online = np.concatenate([point.committed, point.forecast_mw > 0, given.store_available])
        tested = losses_of(self._case).tested(slot, online, given.tie_fraction > 0)
        tested[0] |= given.contingency_scripted
        return np.flatnonzero(tested).tolist()

    def timeline(self) -> Timeline:
        arrays = {
            field.name: np.array([getattr(point, field.name) for point in self.points])
            for field in fields(RealisedSchedule)
        }
        return Timeline(RealisedSchedule(**arrays), self.setups, self.log, self.by_loss)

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
        return rebalance(case, slot, wanted, self.points[-1] if self.points else None, given)

    def _setup(
        self,
        slot: int,
        point: RealisedSchedule,
        given: IncidentEffects,
        losses: list[Deficit],
        strike: Strike,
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
        homes, stays = case.exposure, ~strike.trips
        units, plants, stores = case.by_kind(stays)
        forecast_mw = point.forecast_mw @ homes
        felt = share_out(case, slot, point, strike, losses + later, given.tie_fraction)
        switches = [*felt.later_losses, *relays]
        # A script's loss of reserve takes the same share of a fixed droop's gain and room.
        left = stays * np.where(case.follows_droop, given.reserve_fraction, 1)
        up_mw, down_mw = (
            mw * left[case.products.hosts] for mw in system.response_limits_mw(point, slot)
        )
        gain = system.gains_mw_per_hz(slot, point) * given.in_service * np.where(stays, left, 1)
        load_mw = (served_mw - strike.lost_demand_mw).clip(min=0)
        return SlotSetup(
            firm_mws=tuple(
                point.committed * units @ system.installed_unit_mws
                + point.forecast_mw * plants @ system.firm_plant_s
                + inertia_shares(case, slot, point, given) * stores @ system.storage_mws
                + load_mw * system.load_s
            ),
            renewable_mws=tuple(point.forecast_mw * plants @ system.plant_s),
            damping_mw_per_hz=tuple(load_mw * system.damping_per_hz),
            forecast_mw=tuple(forecast_mw),
            error_scale=tuple(
                given.error_scale * share_left(forecast_mw, case.forecast_mw[slot] @ homes)
            ),
            contingency_mw=tuple(strike.deficit_mw),
            scripted_mw=tuple(
                sum((x.deficit_mw for x in losses if x.after_s is None), 0 * served_mw)
            ),
            reserve_mw=tuple(up_mw.tolist()),
            down_reserve_mw=None if np.array_equal(up_mw, down_mw) else tuple(down_mw.tolist()),
            droop_gain_mw_per_hz=tuple(gain.tolist()),
            tie_fraction=tuple(given.tie_fraction * ~strike.opens),
            tie_factor=tuple(felt.tie_factor),
            flow_mw=tuple(point.flow_mw * ~strike.opens),
            switches=tuple(switch for switch, _ in switches),
            switch_mw=tuple(size_mw for _, size_mw in switches),
            sharing=felt.sharing,
            embedded_mw=tuple(case.embedded_mw[slot]),
        )

    def _keep(self, slot: int, point: RealisedSchedule) -> None:
        now = point.committed
        before = self.points[-1].committed if self.points else now
        for kind, changed in (("start", now & ~before), ("stop", before & ~now)):
            if changed.any():
                names = (self._case.spec.fleet[unit].name for unit in np.flatnonzero(changed))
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
    left = np.hstack([1.0 * units, plants, 1.0 * stores]) * share_left(
        after.reserve_fraction, before.reserve_fraction
    )
    return replace(
        point,
        committed=point.committed & units,
        output_mw=point.output_mw * units,
        forecast_mw=point.forecast_mw * plants,
        plant_output_mw=point.plant_output_mw * plants,
        storage_output_mw=point.storage_output_mw * stores,
        **case.by_name("reserve_mw", point.all_reserve_mw * left),
        **case.by_name("down_reserve_mw", point.all_down_reserve_mw * left),
        flow_mw=point.flow_mw * share_left(after.tie_fraction, before.tie_fraction),
        load_mw=(case.load_mw[slot] + after.extra_load_mw).clip(min=0),
    )


def _deficit_mw(case: Case, point: RealisedSchedule) -> Floats:
    supply_mw = point.all_output_mw @ case.homes
    return point.load_mw + point.flow_mw @ case.tie_incidence - supply_mw


def undisturbed_timeline(case: Case, schedule: Schedule) -> Timeline:
    state = State(System(case), schedule, Script())
    for slot in range(case.slots):
        state.advance(slot)
    return state.timeline()
