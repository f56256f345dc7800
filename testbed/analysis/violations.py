"""Where, how often and how badly the limits are broken."""

from collections.abc import Iterator

import numpy as np

from testbed.arrays import Bools
from testbed.case.base import Record
from testbed.case.settings import DESIGN_LOSS
from testbed.record.reading import RunFile
from testbed.security.evidence import Evidence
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


class Missed(Record):
    """Violations in one slot and region that a simpler view calls safe."""

    slot: int
    region: str
    events: int
    share_of_violations: float
    worst_sample: int
    worst_severity: float


def slot_risks(run: RunFile, evidence: Evidence, slot: int, outcome: Outcome) -> Iterator[SlotRisk]:
    """Each interval holds by itself; only the verdict allows for their number."""
    magnitudes, limits = outcome.magnitudes(evidence.limits), evidence.limits.values
    alpha, most = evidence.pointwise_alpha, run.case.spec.nominal_hz
    lowest, highest = (bound[slot] for bound in evidence.cvar_interval)
    for z, i in np.ndindex(magnitudes.shape[1:]):
        excess = magnitudes[:, z, i].astype(float) - limits[i]
        excess = excess[excess > 0]
        cvar, depth = evidence.cvar[slot, z, i], None
        if len(excess):
            is_exact = evidence.is_exact
            depth = Estimate.exactly(excess[0]) if is_exact else mean_estimate(excess, alpha, most)
        yield SlotRisk(
            slot=slot,
            time=f"{run.case.slot_start(slot):%H:%M}",
            region=run.case.region_names[z],
            indicator=run.limits.indicators[i],
            limit=limits.item(i),
            violations=len(excess),
            probability=evidence.chance(len(excess)),
            cvar=Estimate(value=cvar, low=lowest[z, i], high=max(min(highest[z, i], most), cvar)),
            depth=depth,
            worst=magnitudes[:, z, i].max(),
        )


def worst_events(run: RunFile, slot: int, outcome: Outcome, count: int) -> Iterator[LoggedEvent]:
    severities = outcome.severity(run.limits)
    losses, zenith_hz = run.worst_loss(slot), run.slot("zenith_hz", slot)
    rising = outcome.rising_rocof_hz_per_s
    for sample in np.argsort(-severities.max(axis=1), kind="stable")[:count]:
        z = severities[sample].argmax()
        yield LoggedEvent(
            sample=sample,
            slot=slot,
            region=run.case.region_names[z],
            severity=severities[sample, z],
            nadir_hz=outcome.nadir_hz[sample, z],
            rocof_hz_per_s=outcome.rocof_hz_per_s[sample, z],
            settled_hz=outcome.settled_hz[sample, z],
            zenith_hz=zenith_hz[sample, z],
            loss=run.losses.names[losses[sample, z]],
            rising_rocof_hz_per_s=None if rising is None else rising[sample, z],
        )


def hidden_by_coi(run: RunFile, slot: int, outcome: Outcome) -> Iterator[Missed]:
    energy_mws = run.read("kinetic_energy_mws", slot) + run.system.least_mws
    settled_hz = outcome.settled_hz @ (energy_mws / energy_mws.sum())
    nadir_hz, rocof = (run.slot(name, slot) for name in ("coi_nadir_hz", "coi_rocof_hz_per_s"))
    centre = Outcome.estimated(nadir_hz, rocof, settled_hz).severity(run.limits) <= 1
    # The centre's rise is not logged, so it is not blamed for missing one.
    fell = (outcome.magnitudes(run.limits) > run.limits.values)[..., ~run.limits.rises].any(axis=-1)
    return _missed(run, slot, outcome, centre[:, None] & fell)


def false_safe(run: RunFile, slot: int, outcome: Outcome) -> Iterator[Missed]:
    return _missed(run, slot, outcome, run.slot("surrogate_false_safe", slot) == 1)


def _missed(run: RunFile, slot: int, outcome: Outcome, looks_safe: Bools) -> Iterator[Missed]:
    severities = outcome.severity(run.limits)
    missed = np.where(looks_safe & (severities > 1), severities, 0)
    for z in np.flatnonzero(missed.any(axis=0)):
        events = int(np.count_nonzero(missed[:, z]))
        yield Missed(
            slot=slot,
            region=run.case.region_names[z],
            events=events,
            share_of_violations=events / (severities[:, z] > 1).sum(),
            worst_sample=int(missed[:, z].argmax()),
            worst_severity=missed[:, z].max(),
        )
