"""A slot at the moment of its disturbance. With a day's errors, this fixes the event in full."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from testbed.arrays import Bools, Floats, Ints
from testbed.case.model import Case
from testbed.case.settings import LONGEST_WINDOW_S
from testbed.dynamics.batch import EventBatch, Structure, Switch
from testbed.dynamics.system import (
    EventInputs,
    Responders,
    Support,
    System,
    availability,
)
from testbed.dynamics.unpooled import droop_events
from testbed.network.coupling import Coupling, spread
from testbed.operation.aftermath import TakenAlong
from testbed.uncertainty.model import Draws, scaled


@dataclass(frozen=True, eq=False)
class SlotSetup:
    """One slot under one loss; or several such pairs, along a first axis of every array."""

    # By region.
    firm_mws: Floats
    renewable_mws: Floats
    damping_mw_per_hz: Floats
    forecast_mw: Floats
    error_scale: Floats
    contingency_mw: Floats
    scripted_mw: Floats
    # By product.
    reserve_mw: Floats
    down_reserve_mw: Floats
    droop_gain_mw_per_hz: Floats  # by resource
    # By tie.
    tie_fraction: Floats  # the share that is in service
    flow_mw: Floats  # before the disturbance
    switches: tuple[Switch, ...]  # the same for all pairs
    switch_mw: Floats
    embedded_mw: Floats
    # Its sources are each region's forecast error, the loss, and the scripted deficit. The last two
    # have a size of 1, so their rows are in MW.
    coupling: Coupling
    has_no_power_flow: Bools  # then the coupling is that of a lighter loading
    taken_along: TakenAlong

    @classmethod
    def stacked(cls, setups: Sequence["SlotSetup"]) -> "SlotSetup":
        """Of one slot."""
        return cls._mapped(lambda *each: np.array(each), *setups)

    def at(self, index: Any) -> "SlotSetup":
        return self._mapped(lambda values: values[index], self)

    def for_events(self, which: Ints) -> "SlotSetup":
        """As `at`, with the events side by side in memory, and without the wide arrays."""
        nothing = self.reserve_mw[:, :0]
        narrow = replace(
            self, reserve_mw=nothing, down_reserve_mw=nothing, droop_gain_mw_per_hz=nothing
        )
        return self._mapped(lambda values: values.T.take(which, axis=-1).T, narrow)

    @property
    def key(self) -> bytes:
        """Equal for two losses of a slot that leave exactly the same system."""
        parts: list[bytes] = []
        self._mapped(lambda values: parts.append(values.tobytes()), self)
        return b"".join(parts)

    @classmethod
    def _mapped(cls, change: Callable[..., Any], *setups: "SlotSetup") -> "SlotSetup":
        changed: dict[str, Any] = {}
        for name, first in vars(setups[0]).items():
            each = [getattr(setup, name) for setup in setups]
            if name == "switches":
                changed[name] = first
            else:
                is_record = isinstance(first, tuple)
                changed[name] = type(first)(*map(change, *each)) if is_record else change(*each)
        return cls(**changed)


def slot_errors(
    case: Case, setup: SlotSetup, error_mw: Floats, step_mw: Floats, scale: float
) -> Draws:
    """The errors and their steps as this slot meets them, in the log's precision."""
    # With the samples side by side in memory, NumPy's inner loops are long from here on.
    error_mw, step_mw = np.asfortranarray(error_mw), np.asfortranarray(step_mw)
    factor, step = scale * setup.error_scale, case.spec.uncertainty.step
    met = scaled(error_mw, step_mw, factor, setup.forecast_mw, step)
    return Draws(met.error_mw.astype(np.float32), met.step_mw.astype(np.float32))


@dataclass(frozen=True, eq=False)
class SlotEvents:
    batch: EventBatch
    responders: Responders
    event_inputs: EventInputs  # as the surrogate sees them
    as_trained: bool  # the start, ties, switches and response are those that a surrogate learns


def slot_events(
    system: System,
    setup: SlotSetup,
    error_mw: Floats,
    step_mw: Floats,
    *,
    which: Ints | None = None,
) -> SlotEvents:
    """One event for each row of the [event, region] errors and their steps.

    `setup` is one for all of them, or several, of which each event has the one that `which` says.
    Those must have the same AC ties.
    """
    case, limits_mw = system.case, (setup.reserve_mw, setup.down_reserve_mw)
    pooled_mw = np.concatenate([mw @ system.pooling for mw in limits_mw[: system.ways]], -1)
    first, gain = setup, setup.droop_gain_mw_per_hz
    if which is not None:
        first, setup = setup.at(which[0]), setup.for_events(which)
        pooled_mw = pooled_mw.T.take(which, axis=1).T
    support = Support(
        firm_mws=setup.firm_mws,
        renewable_mws=setup.renewable_mws,
        damping_mw_per_hz=setup.damping_mw_per_hz,
        reserve_mw=pooled_mw,
        load_mws=np.zeros(1),  # it is part of the firm inertia
        embedded_mw=setup.embedded_mw,
    )
    available, coupling = availability(setup.forecast_mw, error_mw), setup.coupling
    step_mw, from_above_mw = setup.taken_along.steps_mw(error_mw, step_mw)
    # At the sources of the coupling, of which the last two have a size of 1.
    sizes_mw = np.vstack([np.ascontiguousarray(step_mw.T), np.ones((2, len(step_mw)))]).T
    inputs = system.event_inputs(support, coupling, available, sizes_mw, from_above_mw)
    batch, responders = system.events(inputs, structure_of(system, first)), system.pooled_responders
    contracted = case.spec.replay.response == "contracted" and not case.follows_droop.any()
    if not contracted:
        batch, responders = droop_events(system, batch, available, gain, *limits_mw, which=which)
    own_mw = np.atleast_2d(setup.switch_mw)
    batch = replace(
        batch,
        switch_mw=np.hstack([inputs.embedded_mw[: len(own_mw)], own_mw]),
        prompt_flow_mw=spread(sizes_mw, coupling.prompt_flows),
        export_shares=coupling.export_shares.reshape(len(own_mw), -1)[:, : batch.structure.shares],
    )
    intact = first.tie_fraction.min(initial=1) == 1 and not (setup.switches or system.starts_hz)
    return SlotEvents(batch, responders, inputs, contracted and intact)


def ties_left(case: Case, setup: SlotSetup) -> Floats:
    """What multiplies their coefficients. A reduction has taken lost ties into account already."""
    return 1.0 * (setup.coupling.tie_factor != 0) if case.reduced else setup.tie_fraction


def structure_of(system: System, setup: SlotSetup) -> Structure:
    left = ties_left(system.case, setup).tobytes()
    return _in_slot(system.structure, left, system.line_ties, setup.switches)


@lru_cache(maxsize=128)
def _in_slot(
    structure: Structure, left: bytes, lines: tuple[int, ...] | None, switches: tuple[Switch, ...]
) -> Structure:
    last_loss_s = max((s.delay_s for s in switches if s.is_timed), default=0)
    return replace(
        structure,
        synchronizing_mw_per_rad=structure.synchronizing_mw_per_rad * np.frombuffer(left),
        line_ties=lines,
        switches=structure.switches + switches,
        duration_s=min(structure.duration_s + last_loss_s, LONGEST_WINDOW_S),
    )
