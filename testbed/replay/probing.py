"""Test a slot's days against each of its losses, and keep the worst."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from testbed.arrays import Floats, Ints
from testbed.case.settings import NO_LOSS
from testbed.dynamics.batch import EventBatch, Indicators
from testbed.dynamics.settling import settled_flow_mw
from testbed.dynamics.system import System
from testbed.replay.setup import SlotEvents, SlotSetup, slot_events
from testbed.security.losses import losses_of
from testbed.security.violations import Outcome, simulate_to_the_end

# How two losses' values make the worse one. No other indicator is logged.
_WORSE: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    **dict.fromkeys(["nadir_hz", "rocof_hz_per_s", "settled_hz", "nadir_reached"], np.minimum),
    **dict.fromkeys(["coi_nadir_hz", "coi_rocof_hz_per_s"], np.minimum),
    **dict.fromkeys(["zenith_hz", "rising_rocof_hz_per_s", "swing_growing"], np.maximum),
    **dict.fromkeys(["peak_flow_mw", "shed_mw"], np.maximum),
}


@dataclass(eq=False)
class Probed:
    """The worst over some losses. Shapes are [sample, region] unless stated."""

    found: Indicators
    magnitudes: Floats  # [sample, region, indicator], on the scale of the case's limits
    severity: Floats
    worst_loss: Ints  # by severity
    deepest_loss: Ints
    steepest_loss: Ints
    disturbance_mw: Floats  # under the loss that is worst in any region
    settled_flow_mw: Floats | None  # [sample, tie], the change that leaves the largest flow

    @property
    def outcome(self) -> Outcome:
        return replace(Outcome.found(self.found), judged_magnitude=self.magnitudes)


class Probe:
    def __init__(
        self, system: System, by_loss: dict[int, SlotSetup], error_mw: Floats, step_mw: Floats
    ) -> None:
        """The errors and their steps are [sample, region]."""
        self._system, self._by_loss, self._errors = system, by_loss, (error_mw, step_mw)
        self._losses = losses_of(system.case)
        self._latest: tuple[int, SlotEvents] | None = None

    def events(self, loss: int, rows: Ints | None = None) -> SlotEvents:
        if rows is None and self._latest and self._latest[0] == loss:
            return self._latest[1]
        errors = self._errors if rows is None else (each[rows] for each in self._errors)
        events = slot_events(self._system, self._by_loss[loss], *errors)
        if rows is None:
            self._latest = loss, events
        return events

    def worst(self, change: Callable[[EventBatch], EventBatch] | None = None) -> Probed:
        """Simulate every loss, after any `change` to its events. Of equal ones the first counts."""
        # A trip that changes nothing, as of an idle link, is not to blame for what the errors do.
        order = sorted(self._by_loss, key=lambda loss: self._losses.names[loss] != NO_LOSS)
        distinct = {self._by_loss[loss]: loss for loss in reversed(order) if self._usual(loss)}
        losses = [loss for loss in order if loss in distinct.values() or not self._usual(loss)]
        worst = self._alone(losses[0], change)
        for loss in losses[1:]:
            self._take_in(worst, self._alone(loss, change))
        return worst

    def _usual(self, loss: int) -> bool:
        return bool((self._losses.limit_scale[loss] == 1).all())

    def _alone(self, loss: int, change: Callable[[EventBatch], EventBatch] | None) -> Probed:
        batch, scale = self.events(loss).batch, self._losses.limit_scale[loss]
        batch = change(batch) if change else batch
        own = self._losses.limits[loss]
        found = simulate_to_the_end(batch, own)
        outcome, flow_mw = Outcome.found(found), None
        if len(self._system.case.rated_ties):
            flow_mw = settled_flow_mw(batch, found).astype(np.float32)
            flow_mw *= np.greater(self._by_loss[loss].tie_fraction, 0)
        which = np.full(found.nadir_hz.shape, loss, np.int16)
        magnitudes = outcome.magnitudes(own).astype(np.float32, copy=False) * scale.astype(
            np.float32
        )
        return Probed(
            found,
            magnitudes,
            outcome.severity(own),
            which,
            which,
            which,
            batch.disturbance_mw,
            flow_mw,
        )

    @cached_property
    def _before_mw(self) -> Floats:
        """Each tie's flow before any loss opens it, [1, tie]."""
        flows = np.array([setup.flow_mw for setup in self._by_loss.values()])
        return np.take_along_axis(flows, np.abs(flows).argmax(axis=0)[None], 0)

    def _take_in(self, worst: Probed, other: Probed) -> None:
        old, new = worst.found, other.found
        overall = other.severity.max(axis=1) > worst.severity.max(axis=1)
        for name, worse in (
            ("worst_loss", other.severity > worst.severity),
            ("deepest_loss", new.nadir_hz < old.nadir_hz),
            ("steepest_loss", new.rocof_hz_per_s < old.rocof_hz_per_s),
            ("disturbance_mw", overall[:, None]),
        ):
            setattr(worst, name, np.where(worse, getattr(other, name), getattr(worst, name)))
        worst.severity = np.maximum(worst.severity, other.severity)
        worst.magnitudes = np.maximum(worst.magnitudes, other.magnitudes)
        merged = {
            name: worse(getattr(old, name), getattr(new, name)) for name, worse in _WORSE.items()
        }
        worst.found = replace(old, **merged)
        if worst.settled_flow_mw is not None and other.settled_flow_mw is not None:
            old_mw = np.abs(self._before_mw + worst.settled_flow_mw)
            larger = np.abs(self._before_mw + other.settled_flow_mw) > old_mw
            worst.settled_flow_mw = np.where(larger, other.settled_flow_mw, worst.settled_flow_mw)
