"""A structure as the kernel sees it. A field with a default costs nothing until it is used."""

from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from testbed.case.responses import ResponseShape
from testbed.dynamics.batch import IDLE, Structure, Switch

TIME, FALL, RISE, ROCOF = range(4)  # what a switch watches
STRETCH_STEPS = 20  # taken in a row, and then watched


class Segment(NamedTuple):
    """Of a response curve."""

    from_hz: float
    width_hz: float
    share_per_hz: float


class ResponderLayout(NamedTuple):
    number: int
    per_lag: float
    per_reheat: float  # 0 without a turbine
    prompt_share: float
    deadband_hz: float
    per_second_lag: float = 0.0
    second_share: float = 0.0
    gate: int = 0
    delay_s: float = 0.0
    curve: tuple[Segment, ...] = ()
    ramps: int = 0  # whether its rates are limited
    per_load_lag: float = 0.0  # 0 without a load limit
    load_gain: float = 0.0


class End(NamedTuple):
    tie: int
    sign: float  # 1 where a positive flow leaves the region


class RegionLayout(NamedTuple):
    number: int
    ends: tuple[End, ...]
    responders: tuple[ResponderLayout, ...]


class TieLayout(NamedTuple):
    number: int
    start: int
    end: int


class Island(NamedTuple):
    number: int
    regions: tuple[RegionLayout, ...]
    ties: tuple[TieLayout, ...]


class Relay(NamedTuple):
    number: int
    region: int
    watches: int
    threshold: float
    delay_s: float
    sheds: int
    ramp_s: float = 0.0
    hold_s: float = 0.0  # 0 for ever


class KernelLayout(NamedTuple):
    nominal_hz: float
    responders: int
    regions: tuple[RegionLayout, ...]
    ties: tuple[TieLayout, ...]
    islands: tuple[Island, ...]
    own_flows: tuple[TieLayout, ...]  # all, unless the flows are shares of the regions' exports
    shared_flows: tuple[TieLayout, ...]  # then these can have one
    rising: int = 0
    switches: tuple[Relay, ...] = ()
    delayed: int = 0
    limited: int = 0  # whether the inputs hold rates and load limits
    traced: int = 0
    offset: int = 0  # whether the inputs end with the deviation at which each event starts


class TimeGrid(NamedTuple):
    step_s: float
    steps: int
    last_step_s: float  # shorter than the rest if the duration is no whole number of steps
    window_steps: int  # 0 for the instantaneous RoCoF
    remembered_steps: int  # for the longest delay
    logged_steps: int  # a power of two, for a stretch and the window before it


class Call(NamedTuple):
    """What may differ between the calls of one kernel."""

    grid: TimeGrid
    events: int  # a whole number of blocks


@lru_cache(maxsize=256)
def layout_of(
    structure: Structure, idle: frozenset[int] = frozenset(), offset: bool = False
) -> KernelLayout:
    """Without the `idle` responders, which can give nothing."""
    responders: list[list[ResponderLayout]] = [[] for _ in range(structure.regions)]
    for r, z in enumerate(structure.responder_region.tolist()):
        if r not in idle and structure.shapes[r] is not IDLE:
            responders[z].append(_responder(r, structure.shapes[r]))
    ties = tuple(TieLayout(k, *ends) for k, ends in enumerate(structure.tie_ends.tolist()))
    ends: list[list[End]] = [[] for _ in responders]
    for tie in ties:
        ends[tie.start].append(End(tie.number, 1.0))
        ends[tie.end].append(End(tie.number, -1.0))
    regions = tuple(RegionLayout(z, tuple(ends[z]), tuple(own)) for z, own in enumerate(responders))
    island, lines = structure.island.tolist(), structure.line_ties
    return KernelLayout(
        nominal_hz=float(structure.nominal_hz),
        responders=len(structure.shapes),
        regions=regions,
        ties=ties,
        islands=tuple(
            Island(
                label,
                tuple(region for region in regions if island[region.number] == label),
                tuple(tie for tie in ties if island[tie.start] == label),
            )
            for label in range(max(island) + 1)
        ),
        own_flows=ties if lines is None else (),
        shared_flows=tuple(ties[k] for k in lines or ()),
        rising=int(structure.rising),
        switches=tuple(_relay(*pair) for pair in enumerate(structure.switches)),
        delayed=int(any(shape.delay_s for shape in structure.shapes)),
        limited=int(structure.is_limited),
        offset=int(offset),
    )


def _responder(number: int, shape: ResponseShape) -> ResponderLayout:
    reheat_s, second_s = shape.reheat_s, shape.second_lag_s
    return ResponderLayout(
        number,
        1 / shape.lag_s,
        reheat_s and 1 / reheat_s,
        reheat_s and shape.lead_s / reheat_s,
        shape.deadband_hz,
        second_s and 1 / second_s,
        second_s and shape.second_lead_s / second_s,
        int(shape.limit == "gate"),
        shape.delay_s,
        tuple(
            Segment(low_hz, high_hz - low_hz, (high - low) / (high_hz - low_hz))
            for (low_hz, low), (high_hz, high) in pairwise(shape.curve_points)
            if high > low
        ),
        int(shape.ramps),
        1 / shape.load_limit_lag_s if shape.load_limit_lag_s else 0.0,
        shape.load_limit_gain,
    )


def _relay(number: int, switch: Switch) -> Relay:
    thresholds = {FALL: switch.below_hz, RISE: switch.above_hz, ROCOF: switch.rocof_hz_per_s}
    watches = next((kind for kind, threshold in thresholds.items() if threshold), TIME)
    return Relay(
        number,
        int(switch.region),
        watches,
        float(thresholds.get(watches, 0)),
        float(switch.delay_s),
        int(switch.sheds),
        float(switch.ramp_s),
        float(switch.hold_s),
    )
