"""Test a slot's days against each of its losses, and keep the worst."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from testbed.arrays import Floats, Ints
from testbed.case.model import Case
from testbed.case.settings import NO_LOSS
from testbed.dynamics.batch import EventBatch, Indicators
from testbed.dynamics.settling import settled_flow_mw, simulate_the_equilibrium
from testbed.dynamics.system import System
from testbed.replay.setup import SlotEvents, SlotSetup, slot_events
from testbed.security.indicators import INDICATORS
from testbed.security.losses import losses_of
from testbed.security.violations import Outcome, simulate_to_the_end

# How two losses' values make the worse one. No other indicator is logged.
_WORSE: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    **{it.variable: np.maximum if it.is_rise else np.minimum for it in INDICATORS},
    **dict.fromkeys(["nadir_reached", "coi_nadir_hz", "coi_rocof_hz_per_s"], np.minimum),
    **dict.fromkeys(["swing_growing", "peak_flow_mw", "shed_mw"], np.maximum),
}


@dataclass(eq=False)
class Probed:
    """The worst over some losses. Shapes are [event, region] unless stated."""

    found: Indicators
    magnitudes: Floats  # [event, region, indicator], on the scale of the case's limits
    severity: Floats
    worst_loss: Ints  # by severity
    deepest_loss: Ints
    steepest_loss: Ints
    disturbance_mw: Floats  # under the loss that is worst in any region
    settled_flow_mw: Floats  # [event, tie], the change that leaves the largest flow; or no columns

    @classmethod
    def of(
        cls, case: Case, setup: SlotSetup, batch: EventBatch, loss: int, with_flows: bool
    ) -> "Probed":
        """Simulate events that are held to the limits of this loss."""
        own, scale = losses_of(case).limits[loss], losses_of(case).limit_scale[loss]
        found = simulate_to_the_end(batch, own)
        outcome = Outcome.found(found)
        flow_mw: Floats = np.zeros((len(batch), 0))
        if with_flows:
            flow_mw = settled_flow_mw(batch, found)
            for other in batch.starts()[1:]:
                other_mw = settled_flow_mw(other, simulate_the_equilibrium(other))
                flow_mw = _larger_change_mw(setup.flow_mw, flow_mw, other_mw)
            flow_mw = flow_mw * (setup.tie_fraction > 0)
        which = np.full(found.nadir_hz.shape, loss, np.int16)
        magnitudes = outcome.magnitudes(own).astype(np.float32, copy=False)
        return cls(
            found,
            magnitudes * scale.astype(np.float32),
            outcome.severity(own),
            which,
            which,
            which,
            batch.disturbance_mw,
            flow_mw.astype(np.float32),
        )

    @classmethod
    def joined(cls, parts: Sequence["Probed"]) -> "Probed":
        found, *others = zip(*(vars(part).values() for part in parts), strict=True)
        columns = zip(*(vars(each).values() for each in found), strict=True)
        return cls(Indicators(*map(np.concatenate, columns)), *map(np.concatenate, others))

    def at(self, events: Ints) -> "Probed":
        found, *others = vars(self).values()
        own = Indicators(*(values[events] for values in vars(found).values()))
        return Probed(own, *(values[events] for values in others))

    def take_in(self, other: "Probed", before_mw: Floats) -> None:
        """Of equal losses the first counts. `before_mw` is each tie's flow before any opens."""
        old, new = self.found, other.found
        overall = other.severity.max(axis=1) > self.severity.max(axis=1)
        for name, worse in (
            ("worst_loss", other.severity > self.severity),
            ("deepest_loss", new.nadir_hz < old.nadir_hz),
            ("steepest_loss", new.rocof_hz_per_s < old.rocof_hz_per_s),
            ("disturbance_mw", overall[:, None]),
        ):
            setattr(self, name, np.where(worse, getattr(other, name), getattr(self, name)))
        self.severity = np.maximum(self.severity, other.severity)
        self.magnitudes = np.maximum(self.magnitudes, other.magnitudes)
        merged = {
            name: worse(getattr(old, name), getattr(new, name)) for name, worse in _WORSE.items()
        }
        self.found = replace(old, **merged)
        if self.settled_flow_mw.size:
            changes_mw = self.settled_flow_mw, other.settled_flow_mw
            self.settled_flow_mw = _larger_change_mw(before_mw, *changes_mw)


def _larger_change_mw(before_mw: Floats, one_mw: Floats, other_mw: Floats) -> Floats:
    return np.where(np.abs(before_mw + other_mw) > np.abs(before_mw + one_mw), other_mw, one_mw)


def comes_later(case: Case, losses: Ints) -> Ints:
    """A trip that changes nothing, as of an idle link, is not to blame for what the errors do."""
    return 1 * (np.array(losses_of(case).names)[losses] != NO_LOSS)


class Probe:
    def __init__(
        self, system: System, by_loss: dict[int, SlotSetup], error_mw: Floats, step_mw: Floats
    ) -> None:
        """The errors and their steps are [sample, region]."""
        self._system, self._by_loss, self._errors = system, by_loss, (error_mw, step_mw)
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
        """Simulate every distinct loss, after any `change` to its events."""
        case, losses, distinct = (
            self._system.case,
            np.array(list(self._by_loss)),
            dict[object, int](),
        )
        for loss in losses[np.argsort(comes_later(case, losses), kind="stable")].tolist():
            distinct.setdefault((self._by_loss[loss].key, losses_of(case).limits[loss]), loss)
        each = (self._alone(loss, change) for loss in distinct.values())
        worst = next(each)
        for other in each:
            worst.take_in(other, self._before_mw)
        return worst

    def _alone(self, loss: int, change: Callable[[EventBatch], EventBatch] | None) -> Probed:
        case, batch = self._system.case, self.events(loss).batch
        batch = change(batch) if change else batch
        return Probed.of(case, self._by_loss[loss], batch, loss, bool(len(case.rated_ties)))

    @cached_property
    def _before_mw(self) -> Floats:
        flows = np.array([setup.flow_mw for setup in self._by_loss.values()])
        return np.take_along_axis(flows, np.abs(flows).argmax(axis=0)[None], 0)
