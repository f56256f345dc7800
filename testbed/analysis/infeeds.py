"""The infeeds that are larger than the tested loss, and what their trip would do."""

from dataclasses import dataclass

import numpy as np

from testbed.arrays import Bools, Floats
from testbed.case.base import Record
from testbed.case.script import KINDS, Script
from testbed.record.reading import RunFile
from testbed.replay.setup import slot_events
from testbed.replay.state import State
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


@dataclass(frozen=True, eq=False)
class _Kind:
    kind: str
    names: list[str]
    output_mw: Floats  # [slot, item]
    own_loss: Bools  # [item], whether its trip was tested
    incident: str
    key: str


def larger_infeeds(run: RunFile) -> tuple[Infeed, ...]:
    spec = run.case.spec
    direct_mw = np.abs(run.read("flow_mw")) * run.case.dc_links
    tested = run.tested_losses
    units, plants, stores = run.case.by_kind(tested @ run.losses.trips)
    kinds = (
        _Kind(
            "unit", [u.name for u in spec.fleet], run.read("output_mw"), units, "trip_unit", "unit"
        ),
        _Kind(
            "plant",
            [p.name for p in spec.renewables],
            run.read("plant_output_mw"),
            plants,
            "drop_wind",
            "plant",
        ),
        _Kind(
            "store",
            [s.name for s in spec.storage],
            run.read("storage_output_mw"),
            stores,
            "remove_storage",
            "storage",
        ),
        _Kind(
            "DC link",
            [tie.name for tie in spec.ties],
            direct_mw,
            tested @ run.losses.opens,
            "trip_tie",
            "tie",
        ),
    )
    return tuple(found for kind in kinds if (found := _largest(run, kind)))


def largest_tested_mw(run: RunFile) -> Floats:
    """Of the losses that are held to the case's own limits, or to tighter ones, [slot]."""
    strict = (run.losses.limit_scale >= 1).all(axis=1)
    return np.nanmax(run.loss_mw[:, strict], axis=1, initial=0)


def _largest(run: RunFile, kind: _Kind) -> Infeed | None:
    larger = (kind.output_mw > largest_tested_mw(run)[:, None] + _LARGER_MW) & ~kind.own_loss
    if not larger.any():
        return None
    slots, items = np.nonzero(larger)
    reserve_mw = np.array([sum(setup.reserve_mw) for setup in run.setups])
    # Of equal outputs, the one that meets the least reserve.
    at = np.lexsort([-reserve_mw[slots], kind.output_mw[larger].round()])[-1]
    slot, name = int(slots[at]), kind.names[items[at]]
    depth_hz = rocof = None
    if "script" not in run.blobs:
        depth_hz, rocof = _trip(run, kind, name, slot).magnitudes(run.limits)[0, :, :2].max(axis=0)
    return Infeed(
        kind=kind.kind,
        name=name,
        slot=slot,
        size_mw=kind.output_mw[slot, items[at]],
        count=larger.any(axis=0).sum(),
        slots=larger.any(axis=1).sum(),
        depth_hz=depth_hz,
        rocof_hz_per_s=rocof,
    )


def _trip(run: RunFile, kind: _Kind, name: str, slot: int) -> Outcome:
    whole = {"lost_fraction": 1} if kind.incident == "drop_wind" else {}
    keys = {"kind": kind.incident, "slot": slot, kind.key: name} | whole
    state = State(run.system, run.dispatched.plan.schedule, Script(contingency=False))
    state.add(KINDS[kind.incident].model_validate(keys))
    calm = np.zeros((1, len(run.case.region_names)))
    events = slot_events(run.system, state.strike(slot).setup, calm, calm)
    return Outcome.simulate(events.batch, run.limits)
