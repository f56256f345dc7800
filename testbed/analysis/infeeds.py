"""The infeeds that are larger than the tested loss, and what their trip would do."""

from dataclasses import replace

import numpy as np

from testbed.arrays import Bools, Floats
from testbed.case.base import Record
from testbed.case.resources import KINDS
from testbed.case.settings import ListedLoss
from testbed.dynamics.system import system_of
from testbed.record.reading import RunFile
from testbed.replay.setup import slot_events
from testbed.replay.timeline import as_scheduled
from testbed.security.indicators import NADIR, ROCOF
from testbed.security.violations import Outcome

_LARGER_MW = 0.5  # so that the two differ as they are printed


class Infeed(Record):
    """The largest of its kind, in the slot where it is largest."""

    kind: str  # "unit", "plant", "store" or "DC link"
    name: str
    slot: int
    size_mw: float
    count: int  # of its kind that ever feed in more than the tested loss
    slots: int  # in which any of them does
    # Of its trip in place of the contingency, if the forecast comes true. None in a what-if.
    depth_hz: float | None
    rocof_hz_per_s: float | None
    names: tuple[str, ...] = ()  # of all that `count` counts


def larger_infeeds(run: RunFile) -> tuple[Infeed, ...]:
    case, spec, tested = run.case, run.case.spec, run.tested_losses
    kinds = [kind.dimension for kind in KINDS.values() for _ in getattr(spec, kind.members)]
    kinds += ["DC link" for _ in spec.ties]
    tripping_mw = run.of_resources("output_mw") * [it.trip_fraction for it in spec.resources]
    size_mw = np.hstack([tripping_mw, np.abs(run.read("flow_mw")) * case.dc_links])
    is_tested = np.hstack([tested @ run.losses.trips > 0, tested @ run.losses.opens])
    larger = (size_mw > largest_tested_mw(run)[:, None] + _LARGER_MW) & ~is_tested
    by_kind = {kind: larger & np.isin(kinds, kind) for kind in dict.fromkeys(kinds)}
    return tuple(_largest(run, kind, size_mw, own) for kind, own in by_kind.items() if own.any())


def largest_tested_mw(run: RunFile) -> Floats:
    """Of the losses that are held to the case's own limits, or to tighter ones, [slot]."""
    strict = (run.losses.limit_scale >= 1).all(axis=1)
    return np.nanmax(run.loss_mw[:, strict], axis=1, initial=0)


def _largest(run: RunFile, kind: str, size_mw: Floats, larger: Bools) -> Infeed:
    """The arrays are [slot, each resource and then each tie]."""
    slots, items = np.nonzero(larger)
    reserve_mw = run.of_resources("reserve_mw").sum(axis=1)
    # Of equal outputs, the one that meets the least reserve.
    at = np.lexsort([-reserve_mw[slots], size_mw[larger].round()])[-1]
    names = [it.name for each in (run.case.spec.resources, run.case.spec.ties) for it in each]
    slot, name = int(slots[at]), names[items[at]]
    depth_hz = rocof = None
    if not run.is_what_if:
        trip = _trip(run, name, slot)
        depth_hz, rocof = (trip.magnitude(it, run.limits).max() for it in (NADIR, ROCOF))
    return Infeed(
        kind=kind,
        name=name,
        slot=slot,
        size_mw=size_mw[slot, items[at]],
        count=larger.any(axis=0).sum(),
        slots=larger.any(axis=1).sum(),
        depth_hz=depth_hz,
        rocof_hz_per_s=rocof,
        names=tuple(names[item] for item in np.unique(items)),
    )


def _trip(run: RunFile, name: str, slot: int) -> Outcome:
    """As the slot's only loss."""
    case = run.case.during(slot, slot + 1)
    only = {"contingency": None, "losses": (ListedLoss(name="its trip", trips=(name,)),)}
    case = replace(case, spec=case.spec.model_copy(update=only))
    schedule = run.dispatched.plan.schedule.during(slice(slot, slot + 1))
    no_error_mw = np.zeros((1, len(case.region_names)))
    events = slot_events(
        system_of(case), as_scheduled(case, schedule).setup(0, 1), no_error_mw, no_error_mw
    )
    return Outcome.simulate(events.batch, run.limits)
