"""Why a run file of an earlier release can't be called secure on its own log."""

from collections.abc import Iterator

import numpy as np

from testbed.dynamics.stability import can_destabilise
from testbed.operation.aftermath import Aftermath
from testbed.operation.point import operating_point
from testbed.record.reading import RunFile
from testbed.uncertainty.synthetic import SOURCE as SYNTHETIC

_SAME_SHARE = 1e-3


def doubts_of_an_earlier_release(run: RunFile) -> Iterator[str]:
    if run.has("plain_magnitude"):
        return
    source = (run.days.errors or run.dispatched.errors).model.source
    if source != SYNTHETIC and run.days.history_days(run.dispatched) is None and not run.is_exact:
        yield f"The file does not say how long {source} is. Give it to `campaign --errors`."
    command = "replay" if "script" in run.blobs else "campaign"
    yield from (f"Its log {fault}. Run `{command}` on it." for fault in _faults(run))


def _faults(run: RunFile) -> Iterator[str]:
    case, system, schedule = run.case, run.system, run.dispatched.plan.schedule
    if not run.has("swing_growing"):
        if any(map(can_destabilise, system.structure.shapes)):
            yield "does not show growing swings"
        if (case.storage_inertia_share(schedule) < 1).any():
            yield "counts inertia that a store has no headroom for"
    point = operating_point(system, schedule)
    after = Aftermath(system, point)
    counted = np.hstack(
        [schedule.committed, np.ones_like(case.forecast_mw), case.storage_inertia_share(schedule)]
    )
    has_inertia = np.array([resource.inertia_s > 0 for resource in case.spec.resources])
    overstated = (counted[:, None] - point.inertia_share > _SAME_SHARE) & has_inertia
    online_mws = after.scheduled_mws + sum(after.plant_mws) + after.load_mw * system.load_s
    if overstated.any() or (online_mws < system.least_mws)[after.tested].any():
        yield "counts inertia that is not there"
    if after.tripped_plants[0][after.tested].any() and case.spec.uncertainty.step == "change":
        yield "takes a plant to trip at its scheduled output, and not at its real one"
    judged = np.isfinite(case.emergency_rating_mw) | (run.tested_losses @ run.losses.opens)
    off_mw = np.abs(point.flow_mw - schedule.flow_mw)[:, judged & (not case.reduced)]
    if (off_mw > _SAME_SHARE * case.load_mw.sum(axis=1, keepdims=True)).any():
        yield "has flows on AC ties that do not follow from the outputs"
