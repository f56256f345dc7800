"""The least extra reserve or inertia that would secure a slot, and where.

Every place is tried on a thinned tail of the logged days. The best is then sized on the whole tail,
and on all the days. It is confirmed as the fleet would give it: see `remedy_actions`.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from testbed.analysis.logged import read_outcome
from testbed.analysis.remedy_actions import FALLS_SHORT, FleetChange, SlotFleet
from testbed.arrays import Bools, Floats, Ints
from testbed.case.base import Record
from testbed.case.provenance import Action
from testbed.dynamics.batch import EventBatch
from testbed.dynamics.inertia import simulated_inertia
from testbed.dynamics.system import System
from testbed.network.reduction import LEAST_INERTIA_SHARE
from testbed.record.reading import RunFile
from testbed.replay.probing import Probe
from testbed.security.cvar import likely_tail, tail_of, tail_size
from testbed.security.evidence import Evidence, weigh
from testbed.uncertainty.model import Draws

# Amounts are searched between these multiples of the largest deficit, or of the kinetic energy.
_LEAST, _MOST = 1e-3, 8.0
_ROUGH, _FINE = 1.05, 1.01  # ratios within which an amount is found
_THINNED_TAIL = 8
_EVENTS_PER_CALL = 20_000
# Of the amount that was sized: for its rounding, or since reserve does less if its unit can trip.
_TOP_UPS = 1.005, 1.15, 1.5
_NEW_PLANT = "As new plant. The fleet has no room for this one addition."
_NOT_SOUGHT = "Your own process may have taken resources away, so none is named."


class Remedy(Record):
    """Reserve and inertia are alternatives. Each is enough by itself."""

    slot: int
    time: str
    kind: str  # "reserve", "inertia", or "reserve and inertia"; "none" if nothing tried is enough
    where: str
    reserve_mw: float
    inertia_mws: float
    # With its actions, or else with new plant, the slot is secure on the run's days.
    confirmed: bool
    violation_probability_after: float | None  # in the region that is worst off
    losses: tuple[str, ...] = ()  # those that are the worst on the slot's worst days
    cost: float | None = None  # in this slot alone, at a repair's prices; None without room for it
    start: str = ""  # of the slot, in full
    actions: tuple[Action, ...] = ()  # by which the fleet gives it; none without room for it
    how: str = ""  # those in words, and why it is not confirmed

    @property
    def is_at_hand(self) -> bool:
        return self.confirmed and bool(self.actions)

    @property
    def confirmed_in_words(self) -> str:
        return "yes" if self.is_at_hand else "as new plant only" if self.confirmed else "no"


@dataclass(frozen=True, eq=False)
class _Option:
    kind: str
    where: str
    added: Floats  # kinetic energy by region, then reserve by pool, at an amount of 1


class _LoggedSlot:
    def __init__(self, run: RunFile, evidence: Evidence, slot: int) -> None:
        self.run, self.evidence, self.slot = run, evidence, slot
        error_mw, step_mw = run.errors(slice(None), slot)
        # The last row is the day without errors.
        self.error_mw, self.step_mw = (np.vstack([mw, 0 * mw[:1]]) for mw in (error_mw, step_mw))
        self.disturbance_mw = run.slot("disturbance_mw", slot)
        tail = tail_size(run.samples, evidence.limits.beta) + 1
        self.everything, self.tail = (
            np.arange(run.samples),
            likely_tail(
                step_mw if len(run.losses) > 1 else self.disturbance_mw,
                tail,
                run.case.judges_rises,
            ),
        )
        self.by_loss = run.by_loss(slot)
        worst = np.argsort(-read_outcome(run, slot).severity(run.limits), axis=0)[:tail]
        self.binding = np.unique(np.take_along_axis(run.worst_loss(slot), worst, 0)).tolist()
        self.blamed = self.binding
        if run.has("plain_loss"):
            failing = run.read("plain_loss", slot)[evidence.fails_plainly[slot]]
            self.binding = sorted({*self.binding, *failing.tolist()})
            self.blamed = np.unique(failing).tolist() if run.is_exact else self.binding
        self.stride = max(1, tail // _THINNED_TAIL)
        self.fleet = SlotFleet(run, evidence, slot, Draws(self.error_mw, self.step_mw))

    def magnitudes(self, rows: Ints, added: Floats) -> Floats:
        """Of these logged days and then of none, each with its row of support added.

        Only all days together meet every loss.
        """
        losses = self.by_loss if rows is self.everything else self.binding
        rows = np.append(rows, -1).repeat(len(added) // (len(rows) + 1))
        parts = np.array_split(np.arange(len(rows)), -(-len(rows) // _EVENTS_PER_CALL))
        probe, magnitudes = Probe(self.run.system, {it: self.by_loss[it] for it in losses}), []
        for part in parts:
            days = Draws(self.error_mw[rows[part]], self.step_mw[rows[part]])
            magnitudes.append(probe.worst(days, partial(self._with, added[part])).magnitudes)
        return np.concatenate(magnitudes)

    def _with(self, added: Floats, batch: EventBatch) -> EventBatch:
        """Added reserve acts both ways."""
        system = self.run.system
        energy_mws, reserve_mw = np.split(added, [system.structure.regions], axis=1)
        used = np.flatnonzero(reserve_mw.any(axis=0))
        structure = replace(
            batch.structure,
            responder_region=np.append(
                batch.structure.responder_region, system.structure.responder_region[used]
            ),
            shapes=(*batch.structure.shapes, *(system.structure.shapes[pool] for pool in used)),
        )
        limits: dict[str, Any] = {
            name: np.hstack([getattr(batch, name), added_mw])
            for name, added_mw in system.valve_limits(reserve_mw[:, used], used).items()
        }
        return replace(
            _with_inertia(self.run.system, batch, energy_mws),
            **limits,
            structure=structure,
            gain_mw_per_hz=np.hstack(
                [batch.gain_mw_per_hz, (reserve_mw / system.activation_hz)[:, used]]
            ),
            up_mw=np.hstack([batch.up_mw, reserve_mw[:, used]]),
            down_mw=np.hstack([batch.down_mw, reserve_mw[:, used]]),
        )

    def roughly_enough(self, added: Floats) -> Bools:
        """For each row of additions, whether the thinned tail's CVaRs are within the limits."""
        rows = self.tail[self.stride // 2 :: self.stride]
        limits, found = (
            self.evidence.limits,
            self.magnitudes(rows, np.tile(added, (len(rows) + 1, 1))),
        )
        found = found.reshape(-1, len(added), *found.shape[1:])
        cvar = tail_of(found[:-1], limits.beta, self.run.samples / self.stride).cvar
        return np.asarray((np.maximum(cvar, found[-1]) <= limits.values).all(axis=(1, 2)))

    def evidence_with(self, rows: Ints, added: Floats) -> Evidence:
        found, was = self.magnitudes(rows, np.tile(added, (len(rows) + 1, 1))), self.evidence
        weighed = weigh([found[:-1]], was.limits, was.tests, was.looks, self.run.samples)
        return replace(weighed, plain=found[-1:], is_exact=was.is_exact)


def _with_inertia(system: System, batch: EventBatch, added_mws: Floats) -> EventBatch:
    """An island that had none was simulated on a floor. It now has just what is added."""
    energy_mws, had_none = batch.kinetic_energy_mws + added_mws, batch.has_no_inertia
    if not had_none.size:
        return replace(batch, kinetic_energy_mws=energy_mws)
    own_mws, has_none = simulated_inertia(
        added_mws, system.floor_mws, batch.structure.island, as_it_is=True
    )
    return replace(
        batch,
        kinetic_energy_mws=np.where(had_none, own_mws, energy_mws),
        has_no_inertia=had_none & has_none if has_none.size else has_none,
    )


def remedies(run: RunFile, evidence: Evidence, slot: int) -> list[Remedy]:
    logged = _LoggedSlot(run, evidence, slot)
    for families in _options(logged):
        found = [_best(logged, options) for options in families]
        if found[0] and families[0][0].kind == "reserve" and not found[0].is_at_hand:
            found[0] = _best_at_hand(logged, families[0], found[0]) or found[0]
        if any(found):
            return list(filter(None, found))
    nothing = _Option("none", "", np.zeros(run.system.structure.regions + len(run.system.pools)))
    return [_remedy(logged, nothing, 0, None, None)]


def _options(logged: _LoggedSlot) -> Iterator[list[list[_Option]]]:
    """One place at a time; failing that, every region at once; failing that, both kinds."""
    system, setup = logged.run.system, logged.run.setup(logged.slot)
    regions = system.case.region_names
    deficit_mw = (
        np.abs(logged.disturbance_mw)
        if system.case.judges_rises
        else logged.disturbance_mw.clip(min=0)
    ).sum(axis=1).max() + sum(max(mw, 0) for mw in setup.switch_mw)
    deficit_mw = max(deficit_mw, np.nanmax(np.abs(logged.run.loss_mw[logged.slot])))
    online_mws = logged.run.read("kinetic_energy_mws", logged.slot).sum()
    basis = np.eye(len(regions) + len(system.pools))
    if online_mws < system.least_mws.sum():  # next to none is no scale for what is missing
        online_mws = system.least_mws.sum() / LEAST_INERTIA_SHARE
    inertia = basis[: len(regions)] * online_mws
    reserve = basis[len(regions) :] * deficit_mw
    yield [
        [_Option("reserve", *pair) for pair in zip(system.pool_names, reserve, strict=True)],
        [_Option("inertia", *pair) for pair in zip(regions, inertia, strict=True)],
    ]
    fastest: dict[int, int] = {}
    shapes = system.structure.shapes[: len(system.pools)]
    for index in np.argsort([shape.lag_s + shape.reheat_s - shape.lead_s for shape in shapes]):
        fastest.setdefault(system.pools[index].region, int(index))
    everywhere = _Option("inertia", "every region, equally", inertia.mean(axis=0))
    if not fastest:
        yield [[everywhere]]
        return
    where = ", ".join(system.pool_names[index] for index in sorted(fastest.values())) + ", equally"
    spread = _Option("reserve", where, reserve[list(fastest.values())].mean(axis=0))
    yield [[spread], [everywhere]]
    yield [
        [
            _Option(
                "reserve and inertia",
                f"{where}; {everywhere.where}",
                spread.added + everywhere.added,
            )
        ]
    ]


def _best_at_hand(logged: _LoggedSlot, options: list[_Option], least: Remedy) -> Remedy | None:
    """Reserve that the fleet can give: in another pool, or else in all, by their spare room."""
    system, spare_mw = logged.run.system, logged.fleet.spare_mw
    held_mw = logged.run.setup(logged.slot).reserve_mw
    room_mw = (system.case.product_cap_mw[logged.slot] - held_mw).clip(min=0) @ system.pooling
    names = np.array(system.pool_names)
    roomy = {*names[room_mw > least.reserve_mw]} - {least.where}
    added = np.append(np.zeros(system.structure.regions), spare_mw)
    spread = _Option("reserve", ", ".join(names[spare_mw > 0]), added)
    for tried in ([it for it in options if it.where in roomy], [spread] if added.any() else []):
        if (found := _best(logged, tried)) and found.is_at_hand:
            return found
    return None


def _best(logged: _LoggedSlot, options: list[_Option]) -> Remedy | None:
    if not options:
        return None
    added = np.array([option.added for option in options])
    amounts = _least(
        lambda at, tried: logged.roughly_enough(added[at] * tried[:, None]),
        len(options),
        _LEAST,
        _ROUGH,
    )
    if np.isinf(amounts.min()):
        return None
    option, amount = options[int(amounts.argmin())], float(amounts.min())
    for rows in (logged.tail, logged.everything):

        def enough(_: Ints, tried: Floats, rows: Ints = rows) -> Bools:
            return np.array([logged.evidence_with(rows, option.added * tried[0]).within_limits])

        amount = _least(enough, 1, amount, _FINE, growth=1.1)[0]
        if np.isinf(amount):
            return None
        after = logged.evidence_with(logged.everything, option.added * amount)
        if after.within_limits:
            break
    least = logged.fleet.change_for(option.added * amount, 1)
    if least and least.fault == FALLS_SHORT:
        for more in _TOP_UPS:
            change = logged.fleet.change_for(option.added * amount, more)
            if change and not change.fault:
                return _remedy(logged, option, amount * more, after, change)
    return _remedy(logged, option, amount, after, least)


def _least(
    enough: Callable[[Ints, Floats], Bools],
    count: int,
    guess: float,
    ratio: float,
    growth: float = 4,
) -> Floats:
    """The least amount that is enough, for several options at once; infinite where none is.

    It brackets from a guess in widening steps, since very large amounts are slow to simulate.
    """
    low, high, tried = np.zeros(count), np.full(count, np.inf), np.full(count, guess)
    while len(
        at := np.flatnonzero(
            (high > low * ratio) & (low < min(_MOST, high.min())) & (high > _LEAST)
        )
    ):
        passes = enough(at, tried[at])
        high[at[passes]], low[at[~passes]] = tried[at[passes]], tried[at[~passes]]
        bracketed = (low > 0) & np.isfinite(high)
        tried = np.where(low > 0, np.minimum(low * growth, _MOST), high / growth)
        tried[bracketed] = np.sqrt(low[bracketed] * high[bracketed])
        growth = min(growth**2, 4)
    return high


def _remedy(
    logged: _LoggedSlot,
    option: _Option,
    amount: float,
    after: Evidence | None,
    change: FleetChange | None,
) -> Remedy:
    run, how = logged.run, _NEW_PLANT if logged.fleet.case else _NOT_SOUGHT
    inertia_mws, reserve_mw = np.split(option.added * amount, [run.system.structure.regions])
    return Remedy(
        **run.slot_fields(logged.slot),
        kind=option.kind,
        where=option.where,
        reserve_mw=reserve_mw.sum(),
        inertia_mws=inertia_mws.sum(),
        confirmed=bool(after and after.secure.all() and not (change and change.fault)),
        losses=tuple(run.losses.names[loss] for loss in logged.blamed),
        cost=change.cost if change else None,
        actions=change.actions if change else (),
        how=change.how if change else how if after else "",
        violation_probability_after=after.violations.max() / run.samples if after else None,
    )
