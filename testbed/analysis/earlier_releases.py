"""Why a run file of an earlier release can't be called secure on its own log."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from testbed.arrays import Floats
from testbed.dynamics.stability import can_destabilise
from testbed.operation.aftermath import Aftermath
from testbed.operation.point import operating_point
from testbed.record.reading import RunFile
from testbed.security.evidence import Evidence
from testbed.uncertainty.synthetic import SOURCE as SYNTHETIC

_SAME_SHARE = 1e-3


def doubts_of_an_earlier_release(run: RunFile, regions: Evidence) -> Iterator[str]:
    if run.has("plain_magnitude"):
        return
    source = (run.days.errors or run.dispatched.errors).model.source
    if source != SYNTHETIC and run.days.history_days(run.dispatched) is None and not run.is_exact:
        yield f"The file does not say how long {source} is. Give it to `campaign --errors`."
    command = "replay" if run.is_what_if else "campaign"
    yield from (f"Its log {fault}. Run `{command}` on it." for fault in _faults(run, regions))


def _faults(run: RunFile, regions: Evidence) -> Iterator[str]:
    case, system, schedule = run.case, run.system, run.dispatched.plan.schedule
    if not run.has("swing_growing"):
        if any(map(can_destabilise, system.structure.shapes)):
            yield "does not show growing swings"
        if (case.storage_inertia_share(schedule) < 1).any():
            yield "counts inertia that a store has no headroom for"
    point = operating_point(system, schedule)
    after = Aftermath(system, point)
    # No fall is deeper or steeper than in proportion to the inertia that it lacks.
    used = (np.where(regions.secure[..., None], regions.cvar_bound, 0) / regions.ceilings).max(
        (1, 2)
    )
    if (used * _overstated(run, after) > 1).any():
        yield "counts inertia that is not there"
    if after.tripped_plants[0][after.tested].any() and case.spec.uncertainty.step == "change":
        yield "takes a plant to trip at its scheduled output, and not at its real one"
    judged = np.isfinite(case.emergency_rating_mw) | (run.tested_losses @ run.losses.opens)
    off_mw = np.abs(point.flow_mw - schedule.flow_mw)[:, judged & (not case.reduced)]
    if (off_mw > _SAME_SHARE * case.load_mw.sum(axis=1, keepdims=True)).any():
        yield "has flows on AC ties that do not follow from the outputs"


def _overstated(run: RunFile, after: Aftermath) -> Floats:
    """The most that any loss's inertia was counted over what is there, as a ratio, [slot]."""
    case, system, schedule = run.case, run.system, run.dispatched.plan.schedule
    shares = (
        schedule.committed,
        np.ones_like(case.forecast_mw),
        case.storage_inertia_share(schedule),
    )
    trusted = np.broadcast_to(
        np.hstack(shares, dtype=float)[:, None], after.point.inertia_share.shape
    )
    there_mws = after.kinetic_energy_mws
    counted_mws = Aftermath(system, replace(after.point, inertia_share=trusted)).kinetic_energy_mws
    counted_mws = np.maximum(counted_mws, system.least_mws)
    # A region without a machine follows its island, unless the loss may have cut it off.
    follows = (there_mws == 0) & (after.losses.opens @ ~case.dc_links == 0)[:, None]
    counted_mws, there_mws = (
        np.where(follows, mws @ case.joined, mws) for mws in (counted_mws, there_mws)
    )
    return ((counted_mws / np.maximum(there_mws, 1e-9)).max(axis=2) * after.tested).max(axis=1)
