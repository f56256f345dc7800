"""A run file's log, as the rule of security takes it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from testbed.arrays import Floats
from testbed.dispatch.audit.findings import rule_findings
from testbed.dynamics.conversion import from_batch
from testbed.dynamics.event import Event
from testbed.dynamics.following import lengthened
from testbed.dynamics.simulator import simulate
from testbed.dynamics.stability import can_destabilise
from testbed.exceptions import InputError, suggest
from testbed.record.reading import RunFile
from testbed.security.evidence import RunEvidence, weigh_loadings, weigh_outcomes
from testbed.security.violations import Outcome, undecided
from testbed.uncertainty.synthetic import SOURCE as SYNTHETIC


def read_outcome(run: RunFile, slot: int) -> Outcome:
    outcome = Outcome.of(lambda name: run.slot(name, slot) if run.has(name) else None)
    if not all(np.isfinite(part).all() for part in vars(outcome).values() if part is not None):
        raise InputError(f"{run.path} is damaged: slot {slot} has a result that is not finite")
    if not run.has("swing_growing"):  # the first release did not look for them
        return replace(outcome, swing_growing=np.zeros(outcome.nadir_hz.shape, bool))
    return replace(outcome, swing_growing=outcome.swing_growing != 0)


def tie_loading(run: RunFile, slot: int) -> Floats:
    """The larger of the first and the settled flow, over the rating left, [sample, rated tie]."""
    setup, rated = run.setups[slot], run.case.rated_ties
    settled_mw = setup.flow_mw + run.slot("settled_flow_mw", slot)
    flow_mw = np.maximum(np.abs(setup.flow_mw), np.abs(settled_mw))[:, rated]
    rating_mw = run.case.emergency_rating_mw[rated] * np.array(setup.tie_fraction)[rated]
    return flow_mw / np.where(rating_mw > 0, rating_mw, np.inf)


def run_evidence(run: RunFile) -> RunEvidence:
    run.require_samples()
    case, slots = run.case, range(run.case.slots)
    shared = run.limits, case.tests, run.days.looks
    loadings = (tie_loading(run, slot) for slot in slots)
    return RunEvidence(
        regions=weigh_outcomes((read_outcome(run, slot) for slot in slots), *shared),
        ties=weigh_loadings(loadings, *shared) if len(case.rated_ties) else None,
        unsound_slots=tuple(
            slot
            for slot in slots
            if any(s.sharing and s.sharing.has_no_power_flow for s in run.by_loss(slot).values())
        ),
        history_days=run.days.history_days(run.dispatched),
        doubts=(*run.dispatched.provenance.doubts, *_doubts(run)),
        broken_rules=rule_findings(case, run.dispatched.plan.schedule),
    )


def _doubts(run: RunFile) -> Iterator[str]:
    """What the first release did not record."""
    source = (run.days.errors or run.dispatched.errors).model.source
    if source != SYNTHETIC and run.days.history_days(run.dispatched) is None:
        yield f"The file does not say how long {source} is. Give it to `campaign --errors`."
    if run.has("swing_growing"):
        return
    if any(map(can_destabilise, run.system.structure.shapes)):
        yield "Its log does not show growing swings. Run `campaign` on it."
    if (run.case.storage_inertia_share(run.dispatched.plan.schedule) < 1).any():
        yield "Its log counts inertia that a store has no headroom for. Run `campaign` on it."


def logged_event(run: RunFile, sample: int, slot: int, loss: str | None) -> Event:
    """Under that loss or else its worst, with the duration that the replay gave it."""
    run.require_samples()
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
    worst = run.worst_loss(slot)[
        sample, read_outcome(run, slot).severity(run.limits)[sample].argmax()
    ]
    index = int(worst) if loss is None else tested[loss]
    events = run.events(slice(sample, sample + 1), slot, index)
    batch = events.batch
    if len(undecided(simulate(batch), run.losses.limits[index])):
        batch = lengthened(batch)
    return from_batch(batch, run.case.region_names, events.responders.names)
