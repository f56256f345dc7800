"""A run file's log, as the rule of security takes it."""

from dataclasses import replace

import numpy as np

from testbed.arrays import Floats
from testbed.dynamics.event import Event, from_batch
from testbed.dynamics.simulator import simulate
from testbed.errors import InputError
from testbed.record.reading import RunFile
from testbed.security.evidence import Evidence, measure, weigh_outcomes
from testbed.security.violations import Outcome, lengthened, undecided


def read_outcome(run: RunFile, slot: int) -> Outcome:
    return Outcome(*(run.slot(name, slot) for name in ("nadir_hz", "settled_hz", "rocof_hz_per_s")))


def tie_loading(run: RunFile, slot: int) -> Floats:
    """The larger of the first and the settled flow, over the rating left, [sample, rated tie]."""
    setup, rated = run.setups[slot], run.case.rated_ties
    settled_mw = setup.flow_mw + run.slot("settled_flow_mw", slot)
    flow_mw = np.maximum(np.abs(setup.flow_mw), np.abs(settled_mw))[:, rated]
    rating_mw = run.case.emergency_rating_mw[rated] * np.array(setup.tie_fraction)[rated]
    return flow_mw / np.where(rating_mw > 0, rating_mw, np.inf)


def run_evidence(run: RunFile) -> Evidence:
    run.require_samples()
    case, limits, looks = run.case, run.case.spec.security, run.days.looks
    outcomes = (read_outcome(run, slot) for slot in range(case.slots))
    evidence = weigh_outcomes(outcomes, limits, case.tests, looks)
    has_no_power_flow = (
        slot for slot, s in enumerate(run.setups) if s.sharing and s.sharing.has_no_power_flow
    )
    evidence = replace(evidence, unsound_slots=tuple(has_no_power_flow))
    if not len(case.rated_ties):
        return evidence
    loadings = (tie_loading(run, slot)[..., None] for slot in range(case.slots))
    return replace(evidence, ties=measure(loadings, np.ones(1), limits, case.tests, looks, 0))


def logged_event(run: RunFile, sample: int, slot: int) -> Event:
    """With the duration that the replay gave it."""
    run.require_samples()
    for name, index, count in (
        ("sample", sample, run.samples),
        ("slot", slot, run.case.slots),
    ):
        if not 0 <= index < count:
            raise InputError(f"{run.path} has no {name} {index}. Give 0 to {count - 1}")
    events = run.events(slice(sample, sample + 1), slot)
    batch = events.batch
    if len(undecided(simulate(batch), run.case.spec.security)):
        batch = lengthened(batch)
    return from_batch(batch, run.case.region_names, events.responders.names)
