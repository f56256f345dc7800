"""Test a slot's days against its losses, and keep the worst."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from types import SimpleNamespace

import numpy as np

from testbed.arrays import Floats, Ints
from testbed.case.model import Case
from testbed.case.settings import NO_LOSS
from testbed.dynamics.batch import EventBatch
from testbed.dynamics.settling import settled_flow_mw, simulate_the_equilibrium
from testbed.dynamics.system import System
from testbed.replay.quantities import Quantities, quantities_of
from testbed.replay.setup import SlotEvents, SlotSetup, slot_events, ties_left
from testbed.security.losses import losses_of
from testbed.security.violations import Outcome, simulate_to_the_end
from testbed.uncertainty.model import Draws


@dataclass(eq=False)
class Probed:
    """For each event, the worst over some losses."""

    quantities: Quantities
    matrix: Floats  # [row, event]
    # [row, event]: the losses behind the first rows, which are the severity, nadir and RoCoF.
    blamed: Ints
    felt_mw: Floats  # [region, event], the disturbance under the loss that is worst in any region
    events: SlotEvents | None = field(default=None, kw_only=True)  # where there is only one loss

    @classmethod
    def of(cls, case: Case, batch: EventBatch, losses: Ints, in_service: Floats | None) -> "Probed":
        """Simulate events of these losses, or of one. They have the same limits.

        The settled flows are found only with the ties' shares `in_service`.
        """
        quantities, first = quantities_of(case), losses.item(0)
        own, scale = losses_of(case).limits[first], losses_of(case).limit_scale[first]
        found = simulate_to_the_end(batch, own)
        outcome = Outcome.found(found)
        magnitudes = np.array([outcome.magnitude(it, own).T for it in own.judged], np.float32).T
        named = vars(found) | {
            "severity": outcome.severity(own),
            "magnitudes": magnitudes * scale.astype(np.float32),
        }
        if in_service is not None:
            flows_mw = [settled_flow_mw(batch, found)]
            flows_mw += [
                settled_flow_mw(it, simulate_the_equilibrium(it)) for it in batch.starts()[1:]
            ]
            named["highest_settled_flow_mw"] = np.max(flows_mw, axis=0) * (in_service > 0)
            named["lowest_settled_flow_mw"] = np.min(flows_mw, axis=0) * (in_service > 0)
        blamed = np.empty((3 * quantities.regions, len(batch)), np.int32)
        blamed[:] = losses
        return cls(quantities, quantities.matrix(named), blamed, batch.disturbance_mw.T.copy())

    @classmethod
    def blank(cls, quantities: Quantities, events: int) -> "Probed":
        """Before any loss."""
        regions, matrix = quantities.regions, np.full((quantities.count, events), -np.inf, "f4")
        blamed, felt_mw = (
            np.zeros((3 * regions, events), np.int32),
            np.zeros((regions, events), "f4"),
        )
        return cls(quantities, matrix, blamed, felt_mw)

    @classmethod
    def joined(cls, parts: Sequence["Probed"], places: Sequence[Ints]) -> "Probed":
        """With each part's events at those places."""
        if len(parts) == 1:
            return parts[0]
        arrays = zip(*(part._arrays for part in parts), strict=True)
        return cls(parts[0].quantities, *map(np.hstack, arrays)).at(np.hstack(places).argsort())

    @property
    def _arrays(self) -> tuple[np.ndarray, ...]:
        return self.matrix, self.blamed, self.felt_mw

    def at(self, events: Ints | slice) -> "Probed":
        """A slice gives views."""
        picked = (
            it[:, events] if isinstance(events, slice) else it.take(events, axis=1)
            for it in self._arrays
        )
        return Probed(self.quantities, *picked)

    def take_in(self, other: "Probed", events: Ints | None = None) -> None:
        """At these events, or at all. Of equal losses the first counts."""
        own = self if events is None else self.at(events)
        severity, blaming = self.quantities.rows["severity"], slice(len(self.blamed))
        overall = other.matrix[severity].max(axis=0) > own.matrix[severity].max(axis=0)
        np.copyto(own.felt_mw, other.felt_mw, where=overall)
        np.copyto(own.blamed, other.blamed, where=other.matrix[blaming] > own.matrix[blaming])
        np.maximum(own.matrix, other.matrix, out=own.matrix)
        if events is not None:
            for kept, merged in zip(self._arrays, own._arrays, strict=True):
                kept[:, events] = merged

    def __getitem__(self, name: str) -> np.ndarray:
        """A variable of the run file, [event, ...]."""
        values = self.quantities.named(self.matrix, name)
        if name in ("swing_growing", "nadir_reached"):
            return values > 0
        return values[:, 0] if name.startswith("coi") else values

    @property
    def found(self) -> SimpleNamespace:
        """For a user's process."""
        return SimpleNamespace(**{name: self[name] for name in self.quantities.rows})

    @property
    def magnitudes(self) -> Floats:
        """[event, region, indicator]"""
        return self.quantities.magnitudes(self.matrix).T

    @property
    def severity(self) -> Floats:
        """[event, region], as exactly as a verdict finds it."""
        limits = self.quantities.limits.values[:, None, None]
        return np.asarray((self.quantities.magnitudes(self.matrix) / limits).max(axis=0).T)

    @property
    def worst_loss(self) -> Ints:
        """[event, region]"""
        return self.blamed[self.quantities.rows["severity"]].T

    @property
    def deepest_and_steepest_loss(self) -> Ints:
        """[either, event, region]"""
        regions = self.quantities.regions
        return self.blamed[regions:].reshape(2, regions, -1).swapaxes(1, 2)

    def settled_flow_mw(self, before_mw: Floats) -> Floats:
        """The change that leaves each tie the largest flow, [event, tie]."""
        high_mw, low_mw = self["highest_settled_flow_mw"], self["lowest_settled_flow_mw"]
        return np.where(np.abs(before_mw + low_mw) > np.abs(before_mw + high_mw), low_mw, high_mw)


def comes_later(case: Case, losses: Ints) -> Ints:
    """A trip that changes nothing, as of an idle link, is not to blame for what the errors do."""
    return 1 * (np.array(losses_of(case).names)[losses] != NO_LOSS)


def batch_labels(case: Case, setups: SlotSetup, losses: Ints) -> Ints:
    """Setups can share a batch where their AC ties and their limits are the same."""
    left = ties_left(case, setups) * ~case.dc_links
    keys = np.hstack([left, losses_of(case).limit_scale[losses]])
    return np.unique(keys, axis=0, return_inverse=True)[1].ravel()


class Probe:
    """One slot's distinct losses. Its days are errors and their steps, [day, region]."""

    def __init__(self, system: System, by_loss: dict[int, SlotSetup]) -> None:
        self.system, self.case, distinct = system, system.case, dict[object, int]()
        losses, limits = np.array(list(by_loss)), losses_of(self.case).limits
        for loss in losses[np.argsort(comes_later(self.case, losses), kind="stable")].tolist():
            distinct.setdefault((by_loss[loss].key, limits[loss]), loss)
        self.losses = np.array(list(distinct.values()))
        self.setups = [by_loss[loss] for loss in distinct.values()]
        flows = np.array([setup.flow_mw for setup in by_loss.values()])
        self.before_mw = np.take_along_axis(flows, np.abs(flows).argmax(axis=0)[None], 0)[0]

    def worst(
        self, days: Draws, change: Callable[[EventBatch], EventBatch] | None = None
    ) -> Probed:
        """Simulate every loss on every day, after any `change` to its events."""
        worst = None
        for loss, setup in zip(self.losses, self.setups, strict=True):
            events = slot_events(self.system, setup, days.error_mw, days.step_mw)
            batch = change(events.batch) if change else events.batch
            found = Probed.of(self.case, batch, loss, self._in_service(setup.tie_fraction))
            (worst := worst or found).events = events if len(self.losses) == 1 else None
            if worst is not found:
                worst.take_in(found)
        assert worst
        return worst

    def each(self, days: Draws, picked: Ints, places: Ints) -> Probed:
        """Simulate the `picked` days, each under the loss at that place in `losses`."""
        parts, positions = [], []
        for own, events in self.events(days, picked, places):
            in_service = self._in_service(self._stacked.tie_fraction[places[own]])
            parts.append(Probed.of(self.case, events.batch, self.losses[places[own]], in_service))
            positions.append(own)
        return Probed.joined(parts, positions)

    def events(self, days: Draws, picked: Ints, places: Ints) -> Iterator[tuple[Ints, SlotEvents]]:
        """The same events in as few batches as will do, each with its positions in `picked`."""
        labels = self._labels[places]
        for label in np.flatnonzero(np.bincount(labels)):
            own = np.flatnonzero(labels == label)
            errors = (mw.T.take(picked[own], axis=1).T for mw in (days.error_mw, days.step_mw))
            yield own, slot_events(self.system, self._stacked, *errors, which=places[own])

    def _in_service(self, tie_fraction: Floats) -> Floats | None:
        return tie_fraction if len(self.case.rated_ties) else None

    @cached_property
    def _stacked(self) -> SlotSetup:
        return SlotSetup.stacked(self.setups)

    @cached_property
    def _labels(self) -> Ints:
        return batch_labels(self.case, self._stacked, self.losses)
