"""Where, how often and how badly the limits are broken.

Each function takes a run of slots, with their outcome as [sample, slot, region].
"""

from collections.abc import Iterator
from functools import cache

import numpy as np

from testbed.arrays import Bools
from testbed.case.base import Record
from testbed.case.settings import DESIGN_LOSS
from testbed.record.reading import RunFile
from testbed.security.evidence import Evidence
from testbed.security.indicators import SETTLED
from testbed.security.statistics import Estimate, mean_estimate
from testbed.security.violations import Outcome


class SlotRisk(Record):
    """Magnitudes are in Hz for the nadir and the settled fall, and in Hz/s for the RoCoF."""

    slot: int
    time: str
    region: str
    indicator: str
    limit: float
    violations: int
    probability: Estimate
    cvar: Estimate
    depth: Estimate | None  # how far past the limit a violation goes, on average
    worst: float
    start: str = ""  # of the slot, in full


class LoggedEvent(Record):
    sample: int
    slot: int
    region: str  # the one that is worst off
    severity: float  # the larger of depth and steepness, over its limit
    nadir_hz: float
    rocof_hz_per_s: float
    settled_hz: float
    zenith_hz: float = 0.0
    loss: str = DESIGN_LOSS
    rising_rocof_hz_per_s: float | None = None  # only with a zenith limit
    has_estimates: bool = False  # from the screen, among its values outside any tail


class Missed(Record):
    """Violations in one slot and region that a simpler view calls safe."""

    slot: int
    region: str
    events: int
    share_of_violations: float
    worst_sample: int
    worst_severity: float


def slot_risks(
    run: RunFile, evidence: Evidence, slots: slice, outcome: Outcome, only_broken: bool
) -> Iterator[SlotRisk]:
    """Each interval holds by itself; only the verdict allows for their number."""
    magnitudes, limits = outcome.magnitudes(evidence.limits).astype(float), evidence.limits.values
    alpha, most, chance = evidence.pointwise_alpha, run.case.spec.nominal_hz, cache(evidence.chance)
    worst = magnitudes.max(axis=0)
    for later, z, i in np.argwhere((worst > limits) | (not only_broken)).tolist():
        slot, excess = slots.start + later, magnitudes[:, later, z, i] - limits[i]
        excess = excess[excess > 0]
        cvar, low, high = (it.item(slot, z, i) for it in (evidence.cvar, *evidence.cvar_interval))
        depth = None
        if len(excess):
            is_exact = evidence.is_exact
            depth = Estimate.exactly(excess[0]) if is_exact else mean_estimate(excess, alpha, most)
        yield SlotRisk(
            **run.slot_fields(slot),
            region=run.case.region_names[z],
            indicator=run.limits.indicators[i],
            limit=limits.item(i),
            violations=len(excess),
            probability=chance(len(excess)),
            cvar=Estimate(value=cvar, low=low, high=max(min(high, most), cvar)),
            depth=depth,
            worst=worst[later, z, i],
        )


def worst_events(run: RunFile, slots: slice, outcome: Outcome, count: int) -> Iterator[LoggedEvent]:
    severities = outcome.severity(run.limits)[: 1 if run.is_exact else None]
    losses = run.worst_loss(slots)
    marks = run.slot("estimated", slots) if run.has("estimated") else 0 * losses
    for index in np.argsort(-severities.max(axis=2), axis=None, kind="stable")[:count].tolist():
        sample, later = divmod(index, severities.shape[1])
        at = sample, later, severities[sample, later].argmax()
        yield LoggedEvent(
            sample=sample,
            slot=slots.start + later,
            region=run.case.region_names[at[2]],
            severity=severities[at],
            loss=run.losses.names[losses[at]],
            has_estimates=marks[at] != 0,
            **{it.variable: values[at] for it, values in outcome.values.items()},
        )


def hidden_by_coi(run: RunFile, slots: slice, outcome: Outcome) -> Iterator[Missed]:
    energy_mws = run.read("kinetic_energy_mws", slots) + run.system.least_mws
    weights = energy_mws / energy_mws.sum(axis=1, keepdims=True)
    settled_hz = (outcome.values[SETTLED] * weights).sum(axis=2)
    nadir_hz, rocof = (run.slot(name, slots) for name in ("coi_nadir_hz", "coi_rocof_hz_per_s"))
    centre = Outcome.estimated(nadir_hz, rocof, settled_hz).severity(run.limits) <= 1
    # The centre's rise is not logged, so it is not blamed for missing one.
    fell = (outcome.magnitudes(run.limits) > run.limits.values)[..., ~run.limits.rises].any(axis=-1)
    return _missed(run, slots, outcome, centre[..., None] & fell)


def false_safe(run: RunFile, slots: slice, outcome: Outcome) -> Iterator[Missed]:
    return _missed(run, slots, outcome, run.slot("surrogate_false_safe", slots) == 1)


def _missed(run: RunFile, slots: slice, outcome: Outcome, looks_safe: Bools) -> Iterator[Missed]:
    severities = outcome.severity(run.limits)
    missed = np.where(looks_safe & (severities > 1), severities, 0)
    for later, z in np.argwhere(missed.any(axis=0)).tolist():
        own = missed[:, later, z]
        events = int(np.count_nonzero(own))
        yield Missed(
            slot=slots.start + later,
            region=run.case.region_names[z],
            events=events,
            share_of_violations=events / (severities[:, later, z] > 1).sum(),
            worst_sample=int(own.argmax()),
            worst_severity=own.max(),
        )
