"""A run file's log, as the rule of security takes it."""

from dataclasses import replace

import numpy as np

from testbed.analysis.earlier_releases import doubts_of_an_earlier_release
from testbed.arrays import Floats
from testbed.dispatch.audit.findings import rule_findings
from testbed.dynamics.conversion import from_batch
from testbed.dynamics.event import Event
from testbed.dynamics.following import lengthened
from testbed.dynamics.simulator import simulate
from testbed.exceptions import InputError, suggest
from testbed.logs import logger
from testbed.record.reading import RunFile
from testbed.replay.probing import Probe
from testbed.security.evidence import RunEvidence, weigh, weigh_outcomes
from testbed.security.indicators import NADIR
from testbed.security.violations import Outcome, undecided, worse_start
from testbed.uncertainty.model import Draws

log = logger(__name__)


def read_outcome(run: RunFile, slot: int | slice) -> Outcome:
    """Of one slot, [sample, region]; or of some, [sample, slot, region]."""
    outcome = Outcome.of(lambda name: run.slot(name, slot) if run.has(name) else None)
    for part in (*outcome.values.values(), outcome.judged_magnitude):
        if part is not None and not (is_finite := np.isfinite(part)).all():
            first = slot if isinstance(slot, int) else slot.start + np.nonzero(~is_finite)[1].min()
            raise InputError(f"{run.path} is damaged: slot {first} has a result that is not finite")
    if not run.has("swing_growing"):  # the first release did not look for them
        return replace(outcome, swing_growing=np.zeros(outcome.values[NADIR].shape, bool))
    return replace(outcome, swing_growing=outcome.swing_growing != 0)


def tie_loading(run: RunFile, slots: int | slice) -> Floats:
    """The larger of the first and the settled flow, over the rating left, [sample, ..., tie]."""
    first_mw = run.ties[0][slots]
    settled_mw = first_mw + run.slot("settled_flow_mw", slots)
    return loading_of(run, slots, np.maximum(np.abs(first_mw), np.abs(settled_mw)))


def loading_of(run: RunFile, slots: int | slice, flow_mw: Floats) -> Floats:
    rated = run.case.rated_ties
    rating_mw = run.case.emergency_rating_mw[rated] * run.ties[1][slots][..., rated]
    return flow_mw[..., rated] / np.where(rating_mw > 0, rating_mw, np.inf)


def run_evidence(run: RunFile) -> RunEvidence:
    run.require_samples()
    case, has_plain = run.case, run.has("plain_magnitude")
    shared = run.limits, case.tests, run.days.looks
    regions, ties = weigh_outcomes((read_outcome(run, it) for it in run.blocks), *shared), None
    plain = run.read("plain_magnitude") if has_plain else None
    regions = replace(regions, plain=plain, is_exact=run.is_exact)
    if len(case.rated_ties):
        loading = (
            loading_of(run, np.s_[:], run.read("plain_flow_mw"))[..., None] if has_plain else None
        )
        ties = weigh((tie_loading(run, it)[..., None] for it in run.blocks), *shared, of_ties=True)
        ties = replace(ties, plain=loading, is_exact=run.is_exact)
    return RunEvidence(
        regions=regions,
        ties=ties,
        unsound_slots=tuple(np.flatnonzero(_has_no_power_flow(run)).tolist()),
        history_days=run.days.history_days(run.dispatched),
        doubts=(*run.dispatched.provenance.doubts, *doubts_of_an_earlier_release(run, regions)),
        broken_rules=rule_findings(case, run.dispatched.plan.schedule),
    )


def _has_no_power_flow(run: RunFile) -> np.ndarray:
    """[slot]"""
    if run.has("has_no_power_flow"):
        return run.read("has_no_power_flow")
    each = (run.by_loss(slot).values() for slot in range(run.case.slots) if run.case.reduced)
    return np.array([any(setup.has_no_power_flow for setup in setups) for setups in each])


def _worst_loss(run: RunFile, sample: int, slot: int) -> int:
    """A screen may have skipped it, so all are then simulated."""
    day = slice(sample, sample + 1)
    if run.has("estimated") and run.read("estimated", sample, slot).any():
        found = Probe(run.system, run.by_loss(slot)).worst(Draws(*run.errors(day, slot)))
        for z, region in enumerate(run.case.region_names):
            deepest, steepest = (
                run.losses.names[it] for it in found.deepest_and_steepest_loss[:, 0, z]
            )
            log.info(
                "the log has estimates here. Simulated, %s falls by %.4f Hz after %s, and at "
                "%.4f Hz/s after %s",
                *(
                    region,
                    -found["nadir_hz"][0, z],
                    deepest,
                    -found["rocof_hz_per_s"][0, z],
                    steepest,
                ),
            )
        return int(found.worst_loss[0, found.severity.argmax()])
    region = read_outcome(run, slot).severity(run.limits)[sample].argmax()
    return int(run.worst_loss(slot, day)[0, region])


def logged_event(run: RunFile, sample: int | None, slot: int, loss: str | None) -> Event:
    """Under that loss or else its worst, with the duration that the replay gave it."""
    run.require_samples()
    if sample is None and not run.is_exact:
        raise InputError(f"{run.path} has sampled days. Give --sample, from 0 to {run.samples - 1}")
    sample = sample or 0
    for name, index, count in (
        ("sample", sample, run.samples),
        ("slot", slot, run.case.slots),
    ):
        if not 0 <= index < count:
            raise InputError(f"{run.path} has no {name} {index}. Give 0 to {count - 1}")
    tested = {run.losses.names[index]: index for index in run.by_loss(slot)}
    if loss is not None and loss not in tested:
        raise InputError(
            f"{run.path} tests no loss '{loss}' in slot {slot}. {suggest(loss, tested)}"
        )
    index = _worst_loss(run, sample, slot) if loss is None else tested[loss]
    events = run.events(slice(sample, sample + 1), slot, index)
    batch = worse_start(events.batch, run.losses.limits[index])
    if batch.has_no_inertia.any():
        log.warning(
            "this loss leaves an island without inertia, which the run counts as a collapse. The "
            "event has a floor of inertia there, so that it can be simulated"
        )
    if len(undecided(simulate(batch), run.losses.limits[index])):
        batch = lengthened(batch)
    return from_batch(batch, run.case.region_names, events.responders.names)
