"""A slot at the moment of its disturbance. With a day's errors, this fixes the event in full."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from pydantic import Field

from testbed.arrays import Floats
from testbed.case.base import Record
from testbed.case.model import Case
from testbed.case.settings import LONGEST_WINDOW_S
from testbed.dynamics.batch import EventBatch, Structure, Switch
from testbed.dynamics.system import EventInputs, Responders, Support, System, availability
from testbed.dynamics.unpooled import droop_events
from testbed.network.coupling import Coupling, spread
from testbed.uncertainty.model import scaled


class Sharing(Record):
    """The sources are each region's forecast error, the contingency, and the scripted deficit.

    The last two have a size of 1, so their rows are in MW.
    """

    tie_damping_mw_per_hz: tuple[float, ...]
    shares: tuple[tuple[float, ...], ...]  # [source, region]
    prompt_flows: tuple[tuple[float, ...], ...]  # [source, tie]
    export_shares: tuple[tuple[float, ...], ...]  # [region, tie]
    has_no_power_flow: bool = Field(alias="eased")  # then these are of a lighter loading


class SlotSetup(Record):
    # By region.
    firm_mws: tuple[float, ...]
    renewable_mws: tuple[float, ...]
    damping_mw_per_hz: tuple[float, ...]
    forecast_mw: tuple[float, ...]
    error_scale: tuple[float, ...]
    contingency_mw: tuple[float, ...]
    scripted_mw: tuple[float, ...]
    reserve_mw: tuple[float, ...]  # by product
    droop_gain_mw_per_hz: tuple[float, ...]  # by resource
    # By tie.
    tie_fraction: tuple[float, ...]  # the share that is in service
    tie_factor: tuple[float, ...]  # as in `Coupling`
    flow_mw: tuple[float, ...]  # before the disturbance
    # By switch.
    switches: tuple[Switch, ...]
    switch_mw: tuple[float, ...]
    sharing: Sharing | None = None  # without one, every step falls on its own region as it is
    down_reserve_mw: tuple[float, ...] | None = None  # by product; without it, `reserve_mw`
    embedded_mw: tuple[float, ...] = ()

    @property
    def coupling(self) -> Coupling:
        if given := self.sharing:
            parts = (
                given.tie_damping_mw_per_hz,
                given.shares,
                given.prompt_flows,
                given.export_shares,
            )
            return Coupling(np.array(self.tie_factor), *map(np.array, parts))
        shares = np.vstack([np.eye(len(self.firm_mws)), self.contingency_mw, self.scripted_mw])
        return Coupling(
            np.array(self.tie_factor), np.zeros(0), shares, shares[:, :0], shares[:, :0]
        )


def slot_errors(
    case: Case, setup: SlotSetup, error_mw: Floats, step_mw: Floats, scale: float
) -> tuple[Floats, Floats]:
    """The errors and their steps as this slot meets them, in the log's precision."""
    factor, forecast_mw = scale * np.array(setup.error_scale), np.array(setup.forecast_mw)
    # With the samples side by side in memory, NumPy's inner loops are long from here on.
    error_mw, step_mw = np.asfortranarray(error_mw), np.asfortranarray(step_mw)
    met = scaled(error_mw, step_mw, factor, forecast_mw, case.spec.uncertainty.step)
    return met.error_mw.astype(np.float32), met.step_mw.astype(np.float32)


def source_sizes(step_mw: Floats) -> Floats:
    """At the sources of a slot's `coupling`, for [sample, region] steps of the forecast error."""
    return np.vstack([np.ascontiguousarray(step_mw.T), np.ones((2, len(step_mw)))]).T


@dataclass(frozen=True, eq=False)
class SlotEvents:
    batch: EventBatch
    responders: Responders
    event_inputs: EventInputs  # as the surrogate sees them
    as_trained: bool  # the ties, the switches and the response are those that a surrogate learns


def slot_events(system: System, setup: SlotSetup, error_mw: Floats, step_mw: Floats) -> SlotEvents:
    """One event for each row of the [sample, region] errors and their steps."""
    limits_mw = np.array([setup.reserve_mw, setup.down_reserve_mw or setup.reserve_mw])
    support = Support(
        firm_mws=np.array(setup.firm_mws),
        renewable_mws=np.array(setup.renewable_mws),
        damping_mw_per_hz=np.array(setup.damping_mw_per_hz),
        reserve_mw=np.hstack(list(limits_mw[: system.ways] @ system.pooling)),
        load_mws=np.zeros(1),  # it is part of the firm inertia
        embedded_mw=np.array(setup.embedded_mw),
    )
    available = availability(np.array(setup.forecast_mw), error_mw)
    coupling, sizes_mw = setup.coupling, source_sizes(step_mw)
    event_inputs = system.event_inputs(support, coupling, available, sizes_mw)
    case = system.case
    contracted = case.spec.replay.response == "contracted" and not case.follows_droop.any()
    batch, responders = system.events(event_inputs), system.pooled_responders
    if not contracted:
        gain = np.array(setup.droop_gain_mw_per_hz)
        batch, responders = droop_events(system, batch, available, gain, *limits_mw)
    batch = replace(
        batch,
        structure=_in_slot(batch.structure, setup, system.case.reduced),
        switch_mw=np.hstack([event_inputs.embedded_mw[:1], [setup.switch_mw]]),
        prompt_flow_mw=spread(sizes_mw, coupling.prompt_flows),
    )
    intact = min(setup.tie_fraction, default=1) == 1 and not setup.switches
    return SlotEvents(batch, responders, event_inputs, contracted and intact)


def synchronizing_mw_per_rad(system: System, setup: SlotSetup) -> Floats:
    """[tie]"""
    in_slot = _in_slot(system.structure, setup, system.case.reduced)
    return in_slot.synchronizing_mw_per_rad * (setup.tie_factor or 1.0)


@lru_cache(maxsize=128)
def _in_slot(structure: Structure, setup: SlotSetup, reduced: bool) -> Structure:
    """A reduction has taken the loss of ties into account already."""
    left = setup.coupling.tie_factor != 0 if reduced else setup.tie_fraction
    last_loss_s = max((s.delay_s for s in setup.switches if s.is_timed), default=0)
    return replace(
        structure,
        synchronizing_mw_per_rad=structure.synchronizing_mw_per_rad * left,
        export_shares=setup.coupling.export_shares.T if reduced else None,
        switches=structure.switches + setup.switches,
        duration_s=min(structure.duration_s + last_loss_s, LONGEST_WINDOW_S),
    )
