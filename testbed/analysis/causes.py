"""Why violations happen, found by simulating them again with one thing changed."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import groupby
from operator import attrgetter

import numpy as np

from testbed.arrays import Bools, Floats
from testbed.case.base import Record
from testbed.case.settings import DESIGN_LOSS
from testbed.dynamics.batch import EventBatch
from testbed.dynamics.settling import standing_response_mw
from testbed.record.reading import RunFile
from testbed.replay.setup import SlotSetup, slot_events
from testbed.security.violations import Outcome

_EVENTS_PER_CELL = 64
_BOOST = 1.2  # the rise of inertia, and of reserve, whose effects are compared


class Cluster(Record):
    """Consecutive slots in which a region violates for the same reasons."""

    region: str
    first_slot: int
    last_slot: int
    violations: int
    indicator: str  # the limit that most of them break furthest
    trigger: str  # the part of the disturbance whose removal helps most
    weakness: str  # "exhausted reserve", "low inertia", "low reserve" or "growing swing"
    cured_without_trigger: float  # the share of the violations that it takes with it
    loss: str = DESIGN_LOSS  # the worst one in most of them


def findings(run: RunFile, slot: int, outcome: Outcome) -> Iterator[Cluster]:
    """One for each region that violates in the slot."""
    violated = outcome.severity(run.limits) > 1
    if not violated.any():
        return
    by_loss, worst_loss = run.by_loss(slot), run.worst_loss(slot)
    error_mw, step_mw = run.errors(slice(None), slot)
    for z in np.flatnonzero(violated.any(axis=0)):
        loss = int(np.bincount(worst_loss[violated[:, z], z]).argmax())
        setup, limits, its = (
            by_loss[loss],
            run.losses.limits[loss],
            violated[:, z] & (worst_loss[:, z] == loss),
        )
        rows = np.flatnonzero(its)[:_EVENTS_PER_CELL]  # days are in random order
        batch = slot_events(run.system, setup, error_mw[rows], step_mw[rows]).batch
        triggers = _without_each_trigger(run, setup, batch, step_mw[rows])
        stronger = (
            replace(batch, kinetic_energy_mws=_BOOST * batch.kinetic_energy_mws),
            replace(
                batch,
                gain_mw_per_hz=_BOOST * batch.gain_mw_per_hz,
                up_mw=_BOOST * batch.up_mw,
                down_mw=_BOOST * batch.down_mw,
                rate_up_mw_per_s=_BOOST * batch.rate_up_mw_per_s,
                rate_down_mw_per_s=_BOOST * batch.rate_down_mw_per_s,
            ),
        )
        *without, with_inertia, with_reserve = (
            Outcome.simulate(variant, limits).severity(limits)[:, z]
            for variant in (*triggers.values(), *stronger)
        )
        trigger = int(np.argmin(np.mean(without, axis=1)))
        furthest = (outcome.magnitudes(run.limits)[its, z] / run.limits.values).argmax(axis=1)
        indicator = run.limits.judged[np.bincount(furthest).argmax()]
        weakness = "low inertia" if with_inertia.mean() < with_reserve.mean() else "low reserve"
        if not indicator.is_rate and _exhausted(batch, int(z)).mean() > 0.5:
            weakness = "exhausted reserve"
        if outcome.swing_growing[violated[:, z], z].mean() > 0.5:
            weakness = "growing swing"
        if batch.has_no_inertia.size and batch.has_no_inertia[:, z].mean() > 0.5:
            weakness = "low inertia"
        yield Cluster(
            region=run.case.region_names[z],
            first_slot=slot,
            last_slot=slot,
            violations=violated[:, z].sum(),
            indicator=indicator.name,
            trigger=list(triggers)[trigger],
            weakness=weakness,
            cured_without_trigger=(without[trigger] <= 1).mean(),
            loss=run.losses.names[loss],
        )


def _without_each_trigger(
    run: RunFile, setup: SlotSetup, batch: EventBatch, step_mw: Floats
) -> dict[str, EventBatch]:
    total_mw = batch.disturbance_mw
    *errors, contingency_mw, scripted_mw = setup.coupling.shares
    variants = {"contingency": replace(batch, disturbance_mw=total_mw - contingency_mw)}
    relays = [not switch.is_timed for switch in batch.structure.switches]
    if setup.scripted_mw.any() or not all(relays):
        rest_mw = total_mw - scripted_mw
        variants["scripted event"] = replace(
            batch, disturbance_mw=rest_mw, switch_mw=batch.switch_mw * relays
        )
    if run.case.spec.embedded:
        others = [switch.role != "trip" for switch in batch.structure.switches]
        variants["embedded generation"] = replace(batch, switch_mw=batch.switch_mw * others)
    if run.is_exact:
        return variants
    for name, size_mw, shares in zip(run.case.region_names, step_mw.T, errors, strict=True):
        rest_mw = total_mw - np.outer(size_mw, shares)
        variants[f"error in {name}"] = replace(batch, disturbance_mw=rest_mw)
    return variants


def _exhausted(batch: EventBatch, region: int) -> Bools:
    """Whether the imbalance of the region's island is more than all the reserve left there."""
    structure, starts = batch.structure, batch.starts()
    joined = structure.island == structure.island[region]
    later = [joined[switch.region] and switch.is_timed for switch in structure.switches]
    later_mw, there = (batch.switch_mw * later).sum(axis=1), joined[structure.responder_region]
    below, above = starts[0], starts[-1]  # an offset has already called on some of the reserve
    up_mw = (below.up_mw - standing_response_mw(below)) @ there
    down_mw = (above.down_mw + standing_response_mw(above)) @ there
    falls = below.disturbance_mw @ joined + later_mw > up_mw
    return falls | (-(above.disturbance_mw @ joined + later_mw) > down_mw)


def clusters(regions: list[str], found: Iterable[Cluster]) -> list[Cluster]:
    """Join those of consecutive slots that have the same cause. The largest comes first."""
    ordered = sorted(found, key=lambda it: (regions.index(it.region), it.first_slot))
    cause, joined = attrgetter("region", "indicator", "trigger", "weakness", "loss"), []
    for _, pairs in groupby(enumerate(ordered), lambda p: (p[1].first_slot - p[0], cause(p[1]))):
        members = [it for _, it in pairs]
        counts = [it.violations for it in members]
        cured = np.average([it.cured_without_trigger for it in members], weights=counts)
        totals = {"violations": sum(counts), "cured_without_trigger": float(cured)}
        joined.append(members[-1].model_copy(update=totals | {"first_slot": members[0].first_slot}))
    return sorted(joined, key=lambda cluster: -cluster.violations)
