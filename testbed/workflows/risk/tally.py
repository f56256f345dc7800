"""Add up falls a year, a file at a time, and put an interval on them."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from testbed.analysis.risk import Exceedance, LossRate, LossRisk, PeriodRisk, ReturnPeriod, SlotRisk
from testbed.arrays import Floats, Ints
from testbed.cores import in_threads
from testbed.dynamics.system import system_of
from testbed.operation.aftermath import Aftermath
from testbed.operation.point import operating_point
from testbed.progress import advance
from testbed.readers.risk.rates import Rates
from testbed.replay.falls import Depths, fall_chances
from testbed.replay.losses import loss_setups
from testbed.replay.timeline import as_scheduled
from testbed.security.statistics import Estimate, gamma_quantile
from testbed.uncertainty.model import Draws
from testbed.uncertainty.sampling import sample_days
from testbed.uncertainty.starts import Starts
from testbed.uncertainty.streams import LARGEST_SEED, Purpose
from testbed.workflows.risk.survey import NO_ROW, Scheduled, Survey, loss_names, rows_of

# Each bounds the memory. A value is the chance of one event, region and depth.
_MOST_VALUES_AT_ONCE, _MOST_BLOCKS_AT_ONCE = 1_500_000, 4
_SLOTS_LISTED = 10
_PERIODS: dict[Any, str] = {"hour of day": "%H:00", "date": "%Y-%m-%d", "month": "%Y-%m"}


@dataclass(frozen=True, eq=False)
class _Block:
    """Of some slots. Each array ends with [region, depth], and is a mean over the samples."""

    chances: Floats  # [loss, ...], summed over the slots
    falls: Floats  # [slot, ...], a year, if all the year were that slot
    squares: Floats  # [slot, ...], of the same
    by_day: Floats  # [sample, ...], the same summed over the slots; only of measured days
    most_falls: Floats  # [slot], if every loss fell
    without_power_flow: int  # pairs of a slot and a loss


class Tally:
    def __init__(
        self, survey: Survey, rates: Rates, rows: dict[str, int], depths: Depths, samples: int
    ) -> None:
        self._survey, self._rows, self._depths, self._samples = survey, rows, depths, samples
        case = survey.first.dispatched.case
        self._regions, self._alpha = case.region_names, (1 - case.spec.security.confidence) / 2
        self._shape = shape = len(self._regions), len(depths.hz)
        self._per_year, self._per_event = (  # the last is that of NO_ROW
            np.append(it, 0) for it in (rates.per_year, rates.per_event)
        )
        # The share of the time in which a loss is tested and would fall so far, [region, depth].
        self._exposure = defaultdict[str, Floats](lambda: np.zeros(shape))
        self._variance, self._largest_draw = np.zeros(shape), 0.0  # from sampling the errors
        self._slots: list[tuple[int, Any, float]] = []  # each one's number, start and hours
        self._by_slot: list[Floats] = []  # falls a year, [slot, region, threshold]
        self.without_power_flow = 0

    def take_in(self, day: Scheduled, starts: Starts, seed: int) -> None:
        case = day.dispatched.case
        share, errors = case.slot_h / self._survey.hours, self._draw(day, seed)
        timeline, samples = as_scheduled(case, day.dispatched.plan.schedule), len(errors.step_mw)
        names, rows, by_day = loss_names(case), rows_of(case, self._rows), np.zeros(1)

        def work(block: slice) -> _Block:
            point = operating_point(system_of(case), timeline.operation.during(block), block.start)
            return self._simulate(day, Aftermath(system_of(case), point), rows, errors, starts)

        for found in in_threads(work, timeline.blocks, _MOST_BLOCKS_AT_ONCE):
            for loss in np.flatnonzero(found.chances.any(axis=(1, 2))):
                self._exposure[names[loss]] += share * found.chances[loss]
            self._by_slot.append(share * found.falls[..., self._depths.asked])
            self.without_power_flow += found.without_power_flow
            if day.days.measured:
                by_day = by_day + share * np.append(found.by_day, found.most_falls.sum())
            elif samples > 1:
                spread = (found.squares - found.falls**2).clip(min=0).sum(axis=0)
                self._variance += share**2 * spread / (samples - 1)
                self._note_a_draw(share * found.most_falls.max() / samples)
            advance(len(found.falls))
        if day.days.measured:  # its slots are not independent, so the day is the sample
            falls = by_day[:-1].reshape(samples, *self._shape)
            self._variance += falls.var(axis=0, ddof=1) / samples if samples > 1 else falls[0] ** 2
            self._note_a_draw(by_day[-1] / samples)
        self._slots += [(slot, case.slot_start(slot), case.slot_h) for slot in range(case.slots)]

    def _note_a_draw(self, per_year: float) -> None:
        self._largest_draw = max(self._largest_draw, per_year)

    def _draw(self, day: Scheduled, seed: int) -> Draws:
        """A mean over time needs no persistence, and without it every slot's draws are new ones."""
        dispatched, days = day.dispatched, day.days
        if days.measured:
            return days.draw(dispatched, range(min(self._samples, len(days.measured.dates))))
        errors = days.errors or dispatched.errors
        errors = errors.model_copy(update={"model": errors.model.without_persistence()})
        samples = range(1 if days.are_certain(dispatched) else self._samples)
        return sample_days(dispatched.case, errors, seed % LARGEST_SEED, Purpose.RISK, samples)

    def _simulate(
        self, day: Scheduled, after: Aftermath, rows: Ints, errors: Draws, starts: Starts
    ) -> _Block:
        system, slots, samples = (
            system_of(day.dispatched.case),
            after.point.slots,
            len(errors.step_mw),
        )
        setups, shape = loss_setups(system, after.point), self._shape
        at, own = setups.slots - slots[0], rows[setups.losses]
        per_year = self._per_year[own] * setups.is_tested
        weights = per_year + self._per_event[own] * setups.is_tested
        chances, (falls, squares) = np.zeros((len(rows), *shape)), np.zeros((2, len(slots), *shape))
        at_once, by_day = max(1, _MOST_VALUES_AT_ONCE // (len(at) * falls[0].size)), []
        for first in range(0, samples, at_once):
            days = slice(first, first + at_once)
            drawn = Draws(errors.error_mw[days, slots], errors.step_mw[days, slots])
            each = np.zeros((len(slots), len(drawn.step_mw), *shape))
            for pairs, found in fall_chances(
                system, after, setups, weights, drawn, day.days.error_scale, starts, self._depths
            ):
                np.add.at(chances, setups.losses[pairs], found.sum(axis=1))
                np.add.at(each, at[pairs], found * per_year[pairs, None, None, None])
            falls += each.sum(axis=1)
            squares += (each**2).sum(axis=1)
            by_day.append(each.sum(axis=0)[: samples if day.days.measured else 0].copy())
        return _Block(
            chances / samples,
            falls / samples,
            squares / samples,
            np.concatenate(by_day),
            np.bincount(at, np.where(per_year > 0, per_year, weights), len(slots)).astype(float),
            int(setups.setup.has_no_power_flow[weights > 0].sum()),
        )

    def curve(self) -> list[Exceedance]:
        """The two sources of doubt are independent, so their intervals join in squares."""
        exposure = np.zeros((len(self._per_year), *self._shape))  # by row: its losses err together
        for name, share in self._exposure.items():
            exposure[self._rows[name]] += share
        falls, per_event = (
            it[:, None, None] * exposure for it in (self._per_year, self._per_event)
        )
        value, counted = falls.sum(axis=0), falls[self._per_event > 0].sum(axis=0)
        of_counts = self._reach(counted, (falls * per_event).sum(axis=0), per_event.max(axis=0))
        down, up = np.stack([of_counts, self._reach(value, self._variance, self._largest_draw)], 1)
        left = (1 - down / np.where(value > 0, value, 1)).clip(min=np.finfo(float).tiny)
        # Downward they join as factors, so that two wide ones can't pass zero.
        down, up = -value * np.expm1(-np.hypot(*np.log(left))), np.hypot(*up)
        found = []
        for z, level in np.ndindex(self._shape):
            per_year = _around(value[z, level], down[z, level], up[z, level])
            found.append(
                Exceedance(
                    region=self._regions[z],
                    below_hz=self._depths.hz.item(level),
                    per_year=per_year,
                    return_period_years=ReturnPeriod.of(per_year),
                )
            )
        return found

    def _reach(self, mean: Floats, variance: Floats, one_more: Floats | float) -> Floats:
        """How far Fay and Feuer's gamma interval goes down and up from a weighted sum of counts.

        The upper end allows for one more of the weightiest. For one count, it is Poisson's own.
        """
        low = gamma_quantile(mean, variance, self._alpha)
        high = gamma_quantile(mean + one_more, variance + one_more**2, 1 - self._alpha)
        return np.array([mean - low, high - mean]).clip(min=0)

    @property
    def resolution_per_year(self) -> float:
        """The upper end of an interval where no sample falls."""
        return float(self._reach(np.zeros(()), np.zeros(()), self._largest_draw)[1])

    def rates(self) -> Iterator[LossRate]:
        for name, hours in self._survey.tested_h.items():
            if (row := self._rows.get(name, NO_ROW)) != NO_ROW:
                rate, one = self._per_year[row], self._per_event[row]
                per_year = _around(rate, *self._reach(rate, rate * one, one))
                share = min(hours / self._survey.hours, 1)
                yield LossRate(loss=name, per_year=per_year, tested_share=share)

    def losses(self) -> Iterator[LossRisk]:
        names, survey = list(self._exposure), self._survey
        exposure = np.reshape([*self._exposure.values()], (-1, *self._shape))[
            ..., self._depths.asked
        ]
        rates = self._per_year[[self._rows[name] for name in names]]
        for index, at, fields in self._parts(rates[:, None, None] * exposure, len(names)):
            chance = exposure[index][at] * survey.hours / survey.tested_h[names[index]]
            yield LossRisk(**fields, loss=names[index], probability=min(chance, 1))

    def slots(self) -> Iterator[SlotRisk]:
        for index, _, fields in self._parts(np.concatenate(self._by_slot), _SLOTS_LISTED):
            slot, start, _ = self._slots[index]
            yield SlotRisk(**fields, slot=slot, start=start.isoformat())

    def periods(self) -> Iterator[PeriodRisk]:
        by_slot, (_, starts, slot_h) = np.concatenate(self._by_slot), zip(*self._slots, strict=True)
        for kind, pattern in _PERIODS.items():
            labels, which = np.unique([it.strftime(pattern) for it in starts], return_inverse=True)
            falls, hours = np.zeros((len(labels), *by_slot.shape[1:])), np.bincount(which, slot_h)
            np.add.at(falls, which, by_slot)
            for index, _, fields in self._parts(falls):
                yield PeriodRisk(**fields, kind=kind, period=labels[index], hours=hours[index])

    def _parts(
        self, falls: Floats, largest: int | None = None
    ) -> Iterator[tuple[int, tuple[int, ...], dict[str, Any]]]:
        """Of [part, region, threshold]: in their order, or else so many of the `largest`."""
        for at in np.ndindex(falls.shape[1:]):
            own, below_hz = falls[:, *at], self._depths.hz[self._depths.asked[at[1]]]
            order, total = np.flatnonzero(own), own.sum()
            if largest:
                order = order[np.argsort(-own[order], kind="stable")[:largest]]
            for index in order.tolist():
                fields = {"region": self._regions[at[0]], "below_hz": below_hz}
                yield index, at, fields | {"per_year": own[index], "share": own[index] / total}


def _around(value: float, down: float, up: float) -> Estimate:
    return Estimate(value=value, low=max(value - down, 0), high=value + up)
