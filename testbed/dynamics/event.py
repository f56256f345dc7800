"""One self-contained event, as `simulate` reads it and `event` writes it."""

from collections.abc import Iterator
from typing import Literal, Self

from pydantic import Field, model_validator

from testbed.case.base import (
    Name,
    NonNegative,
    Number,
    Positive,
    Record,
    repeated_names,
    unknown_name,
)
from testbed.case.responses import ResponseShape
from testbed.case.settings import LONGEST_WINDOW_S, Duration
from testbed.case.spec import COLLAPSE_SHARE


class EventRegion(Record):
    name: Name
    """Unique among regions."""
    kinetic_energy_mws: Positive
    """What is left after the loss."""
    damping_mw_per_hz: NonNegative = 0.0
    """Load that falls away for each hertz of deviation."""
    disturbance_mw: Number = 0.0
    """The step at time 0. A deficit is positive."""


class EventTie(Record):
    start: Name = Field(alias="from")
    """The region that a positive flow leaves."""
    end: Name = Field(alias="to")
    """The region that it enters."""
    synchronizing_mw_per_rad: Number
    """Extra flow for each radian between them. A network reduction can give a negative one."""
    damping_mw_per_hz: Number = 0.0
    """Extra flow for each hertz between them."""
    prompt_flow_mw: Number = 0.0
    """The part of the step that crosses it at once. The disturbances include that, so it only adds
    to the reported flow."""
    export_shares: dict[Name, Number] | None = None
    """By region, the share of its export that the tie carries in the reported flow. Give it to
    every tie, or to none."""


class Responder(ResponseShape):
    name: str = ""
    """Of its column in a trace."""
    region: Name
    """Where it acts."""
    gain_mw_per_hz: NonNegative = 0.0
    """Response for each hertz beyond the deadband. Give this or a `curve`."""
    up_mw: NonNegative
    """Most response, above its output at nominal frequency."""
    down_mw: NonNegative
    """The same below it."""
    rate_up_mw_per_s: NonNegative | None = None
    """The valve's top speed; no limit if absent."""
    rate_down_mw_per_s: NonNegative | None = None
    """The same for closing."""
    load_limit_mw: Number | None = None
    """What it can sustain, above its output at nominal frequency. It needs `load_limit_lag_s`."""

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if not self.curve and "gain_mw_per_hz" not in self.model_fields_set:
            raise ValueError("gain_mw_per_hz is missing. Give it, or a curve")
        if (self.load_limit_mw is None) == bool(self.load_limit_lag_s):
            raise ValueError("give load_limit_mw and load_limit_lag_s together")
        return self

    @property
    def ramps(self) -> bool:
        return (self.rate_up_mw_per_s, self.rate_down_mw_per_s) != (None, None)


class Block(Record):
    """Reserve that comes all at once, as a relief. One that is set on a rise takes power away."""

    name: str = ""
    """Of its column in a trace."""
    region: Name
    """Where it acts."""
    below_hz: Positive | None = None
    """It gives its power past this fall, as a magnitude. Give this or `above_hz`."""
    above_hz: Positive | None = None
    """It takes power away past this rise."""
    delay_s: NonNegative = 0.0
    """For how long the threshold must be passed."""
    ramp_s: NonNegative = 0.0
    """How long it takes to come in."""
    hold_s: Positive | None = None
    """It ends this long after it is all in, and then does not count for `settled_hz`."""
    size_mw: NonNegative
    """All of it comes, or none."""

    @model_validator(mode="after")
    def _has_one_threshold(self) -> Self:
        if (self.below_hz is None) == (self.above_hz is None):
            raise ValueError("give exactly one of below_hz and above_hz")
        return self


class GenerationRelay(Record):
    """Generation that trips by its own protection."""

    name: str = ""
    """A label."""
    region: Name
    """Where the generation is."""
    below_hz: Positive | None = None
    """It trips past this fall, as a magnitude. Give one of the three thresholds."""
    above_hz: Positive | None = None
    """It trips past this rise."""
    rocof_hz_per_s: Positive | None = None
    """It trips past this slope, either way."""
    delay_s: NonNegative = 0.0
    """For how long the threshold must be passed."""
    size_mw: NonNegative
    """Generation that is lost."""

    @model_validator(mode="after")
    def _has_one_threshold(self) -> Self:
        if [self.below_hz, self.above_hz, self.rocof_hz_per_s].count(None) != 2:
            raise ValueError("give exactly one of below_hz, above_hz and rocof_hz_per_s")
        return self


class LaterLoss(Record):
    region: Name
    """Where it falls."""
    after_s: NonNegative
    """From the first disturbance."""
    size_mw: Number
    """A deficit is positive."""


class SheddingRelay(Record):
    region: Name
    """Where load is shed."""
    below_hz: Positive
    """It acts past this fall, as a magnitude."""
    delay_s: NonNegative = 0.0
    """For how long the threshold must be passed."""
    size_mw: NonNegative
    """Load that is shed."""


class Event(Record):
    """A system and a disturbance. `Event.model_validate` makes one from parsed JSON."""

    format_version: Literal[1] = 1
    """Version of the event format."""
    nominal_hz: Positive
    """Nominal frequency."""
    duration_s: Duration = 30.0
    """Simulated time."""
    rocof_window_s: NonNegative = 0.5
    """Sliding window of the RoCoF; 0 is instantaneous."""
    initial_hz: Number = 0.0
    """Signed deviation at which it starts, within 5% of nominal. Delays and RoCoF windows see it as
    the past. A relay that is exactly at its threshold has not yet acted."""
    regions: tuple[EventRegion, ...] = Field(min_length=1)
    """At least one. The other lists below are optional."""
    ties: tuple[EventTie, ...] = ()
    responders: tuple[Responder, ...] = ()
    later_losses: tuple[LaterLoss, ...] = ()
    shedding: tuple[SheddingRelay, ...] = ()
    blocks: tuple[Block, ...] = ()
    generation_relays: tuple[GenerationRelay, ...] = ()

    @property
    def last_loss_s(self) -> float:
        return max((loss.after_s for loss in self.later_losses), default=0.0)

    @property
    def simulated_s(self) -> float:
        """A loss in the second half of `duration_s`, or after it, gets a whole one of its own.

        An exported event's duration includes that time already. Its losses are then in the first
        half, unless the longest window cut it short.
        """
        is_longest = self.last_loss_s < self.duration_s == LONGEST_WINDOW_S
        if 2 * self.last_loss_s < self.duration_s or is_longest:
            return self.duration_s
        return self.last_loss_s + self.duration_s

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if problem := next(self._problems(), None):
            raise ValueError(problem)
        return self

    def _problems(self) -> Iterator[str]:
        names = [region.name for region in self.regions]
        yield from repeated_names("regions", names)
        for index, tie in enumerate(self.ties):
            yield from unknown_name(f"ties[{index}].from", tie.start, names)
            yield from unknown_name(f"ties[{index}].to", tie.end, names)
            for name in tie.export_shares or ():
                yield from unknown_name(f"a key of ties[{index}].export_shares", name, names)
            if (tie.export_shares is None) != (self.ties[0].export_shares is None):
                yield f"ties[{index}] and ties[0]: give export_shares to every tie, or to none"
            if tie.start == tie.end:
                yield f"ties[{index}] joins '{tie.start}' to itself. Name two different regions"
        for key in ("responders", "later_losses", "shedding", "blocks", "generation_relays"):
            for index, item in enumerate(getattr(self, key)):
                yield from unknown_name(f"{key}[{index}].region", item.region, names)
        if not self.rocof_window_s and any(r.rocof_hz_per_s for r in self.generation_relays):
            yield "a relay on RoCoF measures over rocof_window_s, which must then be above 0"
        if self.rocof_window_s > self.duration_s:
            yield (
                f"rocof_window_s is {self.rocof_window_s:g}, above duration_s ({self.duration_s:g})"
            )
        if self.simulated_s > LONGEST_WINDOW_S:
            index = [loss.after_s for loss in self.later_losses].index(self.last_loss_s)
            yield (
                f"later_losses[{index}].after_s is {self.last_loss_s:g}, and the loss is followed "
                f"for duration_s ({self.duration_s:g}). Together they must be at most "
                f"{LONGEST_WINDOW_S} s"
            )
        if abs(self.initial_hz) > (collapse_hz := COLLAPSE_SHARE * self.nominal_hz):
            meant_hz = self.initial_hz - self.nominal_hz
            meant = f". For {self.initial_hz:g} Hz, give {meant_hz:.6g}"
            yield (
                f"initial_hz is {self.initial_hz:g}, but is a signed deviation from nominal_hz, "
                f"short of a collapse at {collapse_hz:g} Hz either way"
                + (meant if abs(meant_hz) <= collapse_hz else "")
            )
