"""Simulate only the losses that can matter on each day of a slot, and estimate the others.

The verdict reads only the tails, so those are exact. All that decides what is simulated is fixed
before the replay, on the run's first days. No result then depends on a day's batch.

The estimates do depend on the number of days in the run. A zenith near zero is the hardest to
estimate.
"""

from typing import NamedTuple

import numpy as np

from testbed.arrays import Bools, Floats, Ints
from testbed.replay.bars import Bars
from testbed.replay.predictor import Band, terms_of
from testbed.replay.probing import Probe, Probed
from testbed.uncertainty.model import Draws

# Each of these is a share of a limit.
_LEAST_GUARD = 0.002
_TOLERANCE = 0.05  # of an estimate
_WIDEST_GUARD = 2 * _TOLERANCE  # with a wider one, a loss that could be the worst is simulated
_AUDITED = 20  # events of each band, and of each of the three kinds


class Screened(NamedTuple):
    worst: Probed
    is_estimate: Bools  # [row, day]
    simulated: Ints  # [day], how many losses


class _Plan(NamedTuple):
    """For a band's days."""

    days: Ints
    predicted: Floats  # [loss, row, day]
    guard: Floats  # [loss, row, 1]
    bar: Floats  # [row, day]; a loss that may pass it may be the worst in a tail
    is_needed: Bools  # [loss, day]


class Screen:
    def __init__(self, probe: Probe, days: Draws, tail_share: float) -> None:
        """`tail_share` of these `days` is sure to hold the run's own tail."""
        self.probe, self._bars = probe, Bars(probe)
        terms, losses = terms_of(probe, days), len(probe.losses)
        self._bands = list(Band.all_of(terms, days.step_mw.shape[1]))
        if self._bands:
            pilot = np.concatenate([band.pilot for band in self._bands])
            found = probe.each(days, np.tile(pilot, losses), np.arange(losses).repeat(len(pilot)))
            self._fit(terms, found)
        self._bars.set_tails(self._surely_reached(terms), tail_share)
        self.passed_its_audit = self._audit(days, terms)

    def _fit(self, terms: Floats, pilot: Probed) -> None:
        losses, bars = len(self.probe.losses), self._bars
        found = pilot.matrix[bars.rows].reshape(len(bars.rows), losses, -1).swapaxes(0, 1)
        bars.set_scales(found)
        # A swing that grows is a jump to a collapse, which no fit foresees.
        self._may_grow = pilot["swing_growing"].reshape(losses, -1).any(axis=1)
        for band, own in zip(self._bands, np.split(found, len(self._bands), 2), strict=True):
            band.fit(terms, own, _LEAST_GUARD * bars.scale)

    def _surely_reached(self, terms: Floats) -> Floats:
        """By the worst loss, [row, day]."""
        lowest = np.full((len(self._bars.rows), terms.shape[1]), -np.inf, np.float32)
        for band in self._bands:
            days, predicted = band.predict(terms)
            lowest[:, days] = (predicted - band.guard).max(axis=0)
        return lowest

    def _plan(self, band: Band, terms: Floats) -> _Plan:
        bars, (days, predicted) = self._bars, band.predict(terms)
        rival = (predicted - band.guard).max(axis=0)
        highest, bar = predicted + band.guard, np.maximum(rival, bars.tail[:, None])
        is_needed = (highest >= np.minimum(bar, bars.relay[:, None])).any(axis=1)
        for loss, row in np.argwhere(band.guard[..., 0] > _WIDEST_GUARD * bars.scale).tolist():
            is_needed[loss] |= highest[loss, row] >= rival[row]
        is_needed[bars.severity(predicted).argmax(axis=0), np.arange(len(days))] = True
        is_needed[self._may_grow] = True
        return _Plan(days, predicted, band.guard, bar, is_needed)

    def _audit(self, days: Draws, terms: Floats) -> bool:
        """Simulate some skipped events: on any day, on days in a tail, and the nearest misses."""
        picked, places, highest, bar = [], [], [], []
        for band in self._bands:
            plan = self._plan(band, terms)
            is_skipped = ~plan.is_needed & ~np.isin(plan.days, band.pilot)
            in_a_tail = (plan.bar > self._bars.tail[:, None]).any(axis=0)
            nearness = ((plan.predicted - plan.bar) / plan.guard).max(axis=1)[is_skipped]
            nearest = np.flatnonzero(is_skipped)[np.argsort(-nearness, kind="stable")[:_AUDITED]]
            spaced = (_spaced(np.flatnonzero(it)) for it in (is_skipped, is_skipped & in_a_tail))
            loss, day = np.unravel_index(np.hstack([nearest, *spaced]), is_skipped.shape)
            picked.append(plan.days[day])
            places.append(loss)
            highest.append(plan.predicted[loss, :, day] + plan.guard[loss, :, 0])
            bar.append(plan.bar[:, day].T - plan.guard[loss, :, 0])
        if not sum(map(len, picked)):
            return True
        found = (
            self.probe.each(days, np.hstack(picked), np.hstack(places)).matrix[self._bars.rows].T
        )
        excess = found - np.vstack(highest)
        is_near_a_tail, is_far_off = (
            found > np.vstack(bar),
            excess > _TOLERANCE * self._bars.scale,
        )
        return not ((excess > 0) & is_near_a_tail | is_far_off).any()

    def worst(self, days: Draws) -> Screened:
        probe, count = self.probe, len(days.step_mw)
        terms, is_needed = terms_of(probe, days), np.ones((len(probe.losses), count), bool)
        plans = [self._plan(band, terms) for band in self._bands if self.passed_its_audit]
        for plan in plans:
            is_needed[:, plan.days] = plan.is_needed
        worst = Probed.blank(self._bars.quantities, count)
        found = self._simulate(days, is_needed, worst)
        # Where a simulated loss has left its guard, the others may have too.
        again, events = np.zeros_like(is_needed), is_needed.cumsum().reshape(is_needed.shape) - 1
        for plan in plans:
            surprising = self._surprising(plan, found, events)
            again[:, plan.days[surprising]] = ~plan.is_needed[:, surprising]
            plan.is_needed[:, surprising] = True
        if again.any():
            self._simulate(days, again, worst)
        is_estimate = np.zeros(worst.matrix.shape, bool)
        for plan in plans:
            at = np.ix_(self._bars.rows, plan.days)
            worst.matrix[at], is_estimate[at] = self._estimated(plan, worst.matrix[at])
        return Screened(worst, is_estimate, (is_needed | again).sum(axis=0))

    def _simulate(self, days: Draws, is_needed: Bools, worst: Probed) -> Floats:
        """Take these [loss, day] events into `worst`. Give their predicted rows, [row, event]."""
        places, picked = np.nonzero(is_needed)
        found, ends = self.probe.each(days, picked, places), is_needed.sum(axis=1).cumsum()
        for own in map(slice, [0, *ends], ends):
            if own.start < own.stop:
                worst.take_in(found.at(own), picked[own])
        return found.matrix[self._bars.rows]

    def _surprising(self, plan: _Plan, found: Floats, events: Ints) -> Ints:
        """The plan's days on which it erred near a tail, or by much."""
        loss, day = np.nonzero(plan.is_needed)
        simulated, bars = found.take(events[loss, plan.days[day]], axis=1).T, self._bars
        miss = np.abs(simulated - plan.predicted[loss, :, day])
        counts = (simulated + miss > bars.tail) | (miss > _TOLERANCE * bars.scale)
        return day[np.flatnonzero((miss > plan.guard[loss, :, 0]) & counts) // len(bars.rows)]

    def _estimated(self, plan: _Plan, simulated: Floats) -> tuple[Floats, Bools]:
        """The worst of all losses, and whether a skipped one could be that; each [row, day]."""
        skipped = plan.predicted + np.where(plan.is_needed, np.float32(-np.inf), 0)[:, None]
        estimate = np.maximum(simulated, skipped.max(axis=0))
        return estimate, (skipped + plan.guard).max(axis=0) > simulated


def _spaced(events: Ints) -> Ints:
    """Days are independent of each other, so this is as good as a random choice."""
    return events[:: max(len(events) // _AUDITED, 1)][:_AUDITED]
