"""One block's working memory: a few named rows of lanes for each item."""

from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

from testbed.dynamics.kernel.code import Lanes, Memory, Scalar, fma, where
from testbed.dynamics.kernel.layout import Call, KernelLayout
from testbed.dynamics.kernel.packing import count


class StateRows:
    """Its value at the start of the step and in the present stage, and its stages' summed rates."""

    def __init__(self, memory: Memory, row: Scalar) -> None:
        self._memory, self._row = memory, row

    @property
    def now(self) -> Lanes:
        return self._memory[self._row + 1]

    def moved(self, rate: Lanes, stage: int, span_s: Lanes) -> Lanes:
        """Take in a stage's rate. Give the value for the next stage, or the next step."""
        memory, row = self._memory, self._row
        if stage == 3:
            rate = rate + memory[row + 2]
        else:
            memory[row + 2] = fma(rate, 2.0, memory[row + 2]) if stage else rate
        return fma(rate, span_s, memory[row])

    def become(self, value: Lanes, stage: int) -> None:
        self._memory[self._row + 1] = value
        if stage == 3:
            self._memory[self._row] = value

    def begin(self, value: Lanes) -> None:
        self._memory[self._row] = self._memory[self._row + 1] = value

    def advance(self, rate: Lanes, stage: int, span_s: Lanes) -> None:
        self.become(self.moved(rate, stage, span_s), stage)


class NamedRows:
    """Each annotation of a subclass names a row, or the three of a state."""

    places: ClassVar[dict[str, int]]
    height: ClassVar[int]

    def __init_subclass__(cls) -> None:
        cls.places, cls.height = {}, 0
        for name, kind in cls.__annotations__.items():
            cls.places[name] = cls.height
            cls.height += 3 if kind is StateRows else 1

    def __init__(self, memory: Memory, first: Scalar) -> None:
        vars(self).update(_memory=memory, _first=first)

    def __getattr__(self, name: str) -> Any:
        row, is_state = (
            self._first + self.places[name],
            type(self).__annotations__[name] is StateRows,
        )
        return StateRows(self._memory, row) if is_state else self._memory[row]

    def __setattr__(self, name: str, value: Lanes) -> None:
        self._memory[self._first + self.places[name]] = value


class RegionRows(NamedRows):
    """The one after the last region is the centre of inertia."""

    hz: StateRows
    energy: Lanes
    damping: Lanes
    disturbance: Lanes
    per_inertia: Lanes
    weight: Lanes
    initial: Lanes  # the deviation from which `hz` counts
    standing: Lanes  # what its responders give at that deviation
    deficit: Lanes  # with the switches, as a mean over the step
    export_rate: Lanes  # at the step that is being watched
    # What is found.
    nadir: Lanes
    zenith: Lanes
    rocof: Lanes
    nadir_time: Lanes
    settled: Lanes
    shed: Lanes
    triggered: Lanes  # the lasting relief from other relays; negative for lost generation
    switching: Lanes  # 1 if a relay has not done all it will by half time
    nadir_response: Lanes
    nadir_export: Lanes
    mirrored_rocof: Lanes  # only if `KernelLayout.rising`
    end_slope: Lanes
    trend: Lanes  # of the swings; NaN if the states have overflowed
    # Of the centre: the largest product of the time and a region's slope against its own. A phase
    # error builds up in proportion to that.
    swing: Lanes


class QuarterRows(NamedRows):
    """Of an island, in the third quarter of the simulated time or in the fourth."""

    energy: Lanes  # the most of the swings between its regions
    highest_slope: Lanes  # of its centre
    lowest_slope: Lanes


class ResponderRows(NamedRows):
    valve: StateRows
    turbine: StateRows
    second: StateRows
    temperature: StateRows
    gain: Lanes
    up: Lanes
    down: Lanes  # negative, like the next
    rate_down: Lanes
    rate_up: Lanes
    load_limit: Lanes
    standing: Lanes  # its output at the start
    output: Lanes  # only for a trace


class TieRows(NamedRows):
    pull: StateRows
    stiffness: Lanes
    damping: Lanes
    prompt_flow: Lanes
    flow: Lanes
    peak_flow: Lanes


class ShareRows(NamedRows):
    """Of a region's export, on a tie's lines."""

    share: Lanes


class SwitchRows(NamedRows):
    size: Lanes
    due: Lanes
    last_signal: Lanes
    change: Lanes  # as a mean over the step


class RegionLog(NamedRows):
    """At the start of a step. The one after the last region is the centre of inertia."""

    hz: Lanes
    slope: Lanes
    response: Lanes
    export: Lanes


class TieLog(NamedRows):
    flow: Lanes  # as the equations have it, until the step is watched; then on its lines
    rate: Lanes


Kind = TypeVar("Kind", bound=NamedRows)


class RowTable(Generic[Kind]):
    def __init__(self, kind: type[Kind], memory: Memory, first: Scalar, items: Scalar) -> None:
        self._kind, self._memory, self._first = kind, memory, first
        self.end = first + items * kind.height

    def __getitem__(self, item: Scalar) -> Kind:
        return self._kind(self._memory, self._first + item * self._kind.height)


class Logged(NamedTuple):
    regions: RowTable[RegionLog]
    ties: RowTable[TieLog]


class LaneBlock:
    def __init__(self, layout: KernelLayout, call: Call, work: Memory, past: Memory) -> None:
        """`past` holds rings of earlier steps: the log, and then one for the delays."""
        self.layout, self.call, self.grid = layout, call, call.grid
        self.work, self.past, self.centre = work, past, count(layout.regions)
        self.regions = RowTable(RegionRows, work, 0, self.centre + 1)
        self.quarters = RowTable(QuarterRows, work, self.regions.end, 2 * count(layout.islands))
        self.responders = RowTable(ResponderRows, work, self.quarters.end, layout.responders)
        self.ties = RowTable(TieRows, work, self.responders.end, count(layout.ties))
        self.switches = RowTable(SwitchRows, work, self.ties.end, count(layout.switches))
        self.share_count = where(
            count(layout.shared_flows) > 0, self.centre * count(layout.ties), 0
        )
        self.shares = RowTable(ShareRows, work, self.switches.end, self.share_count)

        self._step_rows = (self.centre + 1) * RegionLog.height + count(layout.ties) * TieLog.height
        self.log_rows = self._step_rows * self.grid.logged_steps
        self.past_rows = self.log_rows + 2 * self.centre * self.grid.remembered_steps

    def at(self, step: Scalar) -> Logged:
        """One of the last `TimeGrid.logged_steps`. All is zero before the first."""
        first = (step & (self.grid.logged_steps - 1)) * self._step_rows
        regions = RowTable(RegionLog, self.past, first, self.centre + 1)
        return Logged(regions, RowTable(TieLog, self.past, regions.end, count(self.layout.ties)))

    def delay_row(self, region: Scalar, step: Scalar) -> Scalar:
        """Of the frequency. Its slope follows."""
        steps = self.grid.remembered_steps
        return self.log_rows + 2 * (region * steps + step % steps)
