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
    kinetic_energy_mws: Positive
    damping_mw_per_hz: NonNegative = 0.0
    disturbance_mw: Number = 0.0


class EventTie(Record):
    start: Name = Field(alias="from")
    end: Name = Field(alias="to")
    synchronizing_mw_per_rad: Number  # a network reduction can give a negative one
    damping_mw_per_hz: Number = 0.0
    prompt_flow_mw: Number = 0.0
    export_shares: dict[Name, Number] | None = None


class Responder(ResponseShape):
    name: str = ""
    region: Name
    gain_mw_per_hz: NonNegative = 0.0
    up_mw: NonNegative
    down_mw: NonNegative
    rate_up_mw_per_s: NonNegative | None = None
    rate_down_mw_per_s: NonNegative | None = None
    load_limit_mw: Number | None = None  # above its output at nominal frequency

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
    region: Name
    below_hz: Positive | None = None
    above_hz: Positive | None = None
    delay_s: NonNegative = 0.0
    ramp_s: NonNegative = 0.0
    hold_s: Positive | None = None
    size_mw: NonNegative

    @model_validator(mode="after")
    def _has_one_threshold(self) -> Self:
        if (self.below_hz is None) == (self.above_hz is None):
            raise ValueError("give exactly one of below_hz and above_hz")
        return self


class GenerationRelay(Record):
    """Generation that trips by its own protection."""

    name: str = ""
    region: Name
    below_hz: Positive | None = None
    above_hz: Positive | None = None
    rocof_hz_per_s: Positive | None = None
    delay_s: NonNegative = 0.0
    size_mw: NonNegative

    @model_validator(mode="after")
    def _has_one_threshold(self) -> Self:
        if [self.below_hz, self.above_hz, self.rocof_hz_per_s].count(None) != 2:
            raise ValueError("give exactly one of below_hz, above_hz and rocof_hz_per_s")
        return self


class LaterLoss(Record):
    region: Name
    after_s: NonNegative
    size_mw: Number


class SheddingRelay(Record):
    region: Name
    below_hz: Positive
    delay_s: NonNegative = 0.0
    size_mw: NonNegative


class Event(Record):
    """A system and a disturbance. `Event.model_validate` makes one from parsed JSON."""

    format_version: Literal[1] = 1
    nominal_hz: Positive
    duration_s: Duration = 30.0
    rocof_window_s: NonNegative = 0.5
    initial_hz: Number = 0.0  # the signed deviation at which it starts, in steady state
    regions: tuple[EventRegion, ...] = Field(min_length=1)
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
