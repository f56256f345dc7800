"""How a resource's power follows the frequency."""

from itertools import pairwise
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from testbed.case.base import Fraction, NonNegative, Number, Positive, Record

# Shorter time constants would make the simulator's step impractically small.
SHORTEST_LAG_S = 0.001


class Trigger(NamedTuple):
    deviation_hz: float
    ramp_s: float
    hold_s: float  # 0 for ever


class ResponseShape(Record):
    lag_s: Annotated[Number, Field(ge=SHORTEST_LAG_S)]
    """Time constant of the valve or converter."""
    lead_s: NonNegative = 0.0
    """Lead of the turbine: `reheat_s` times the share of power that comes at once."""
    reheat_s: NonNegative = 0.0
    """Time constant of the turbine; 0 for none."""
    deadband_hz: NonNegative = 0.0
    """Deviation within which nothing responds."""
    curve: tuple[tuple[NonNegative, Fraction], ...] = Field(default=(), max_length=50)
    """Rising `[deviation_hz, share]` points of the reserve, in place of a gain and a deadband."""
    delay_s: Annotated[NonNegative, Field(le=60)] = 0.0
    """How late it sees the frequency."""
    limit: Literal["valve", "gate"] = "valve"
    """The reserve holds the valve itself; or, for a gate, what comes out of the lead and lag."""
    second_lead_s: Number = 0.0
    """Lead of a last stage; negative for a water column, whose power first goes the wrong way."""
    second_lag_s: NonNegative = 0.0
    """Lag of that stage; 0 for none."""
    load_limit_lag_s: NonNegative = 0.0
    """Lag of a gas turbine's exhaust temperature; 0 for no load limit."""
    load_limit_gain: NonNegative = 0.0
    """How far past its load limit it may go for each MW that the exhaust is still short of it."""

    @property
    def ramps(self) -> bool:
        """Whether the valve's speed is limited."""
        return False

    @property
    def trigger(self) -> Trigger | None:
        """With one it is a block, all or nothing, and of its stages only the delay counts."""
        return None

    @property
    def curve_points(self) -> tuple[tuple[float, float], ...]:
        """From no deviation on; none without a curve."""
        return ((0.0, 0.0), *self.curve) if self.curve and self.curve[0][0] else self.curve

    @model_validator(mode="after")
    def _turbine_can_be_simulated(self) -> Self:
        for key in ("reheat_s", "delay_s", "second_lag_s", "load_limit_lag_s"):
            if 0 < (time_s := getattr(self, key)) < SHORTEST_LAG_S:
                raise ValueError(f"{key} is {time_s:g}. Give 0, or at least {SHORTEST_LAG_S}")
        for key, needed in (
            ("lead_s", "reheat_s"),
            ("second_lead_s", "second_lag_s"),
            ("load_limit_gain", "load_limit_lag_s"),
        ):
            if getattr(self, key) and not getattr(self, needed):
                raise ValueError(f"{key} is {getattr(self, key):g}, which needs a {needed} above 0")
        return self

    @model_validator(mode="after")
    def _curve_rises(self) -> Self:
        points = self.curve_points
        rising = all(a[0] < b[0] and a[1] <= b[1] for a, b in pairwise(points))
        if points and not (rising and points[0][1] == 0 < points[-1][1]):
            raise ValueError(
                "curve must rise in deviation, and in share from 0, as in [[0.015, 0], [0.5, 1]]"
            )
        return self


class Response(ResponseShape):
    full_activation_hz: Positive = 0.5
    """Deviation beyond the deadband at which the whole reserve is called."""
    ramp_s: NonNegative = 0.0
    """Least time in which the whole reserve comes in, as a product's terms state it."""
    rate_up_fraction_per_s: Positive | None = None
    """The valve's own top speed, as a share of the resource's size."""
    rate_down_fraction_per_s: Positive | None = None
    """The same for closing."""
    trigger_hz: Positive | None = None
    """Makes it a block: all of it comes once this deviation has been passed for `delay_s`."""
    hold_s: Positive | None = None
    """A block ends this long after it is all in. If absent, it lasts."""
    sustain_minutes: Positive | None = None
    """How long a store must be able to keep it up; one slot if absent."""

    @model_validator(mode="before")
    @classmethod
    def _a_block_needs_no_lag(cls, given: Any) -> Any:
        is_block = isinstance(given, dict) and given.get("trigger_hz") is not None
        return {"lag_s": 1.0} | given if is_block else given

    @model_validator(mode="after")
    def _has_one_way_to_respond(self) -> Self:
        of_a_block = {"trigger_hz", "delay_s", "ramp_s", "hold_s", "sustain_minutes"}
        changed = {
            key
            for key, field in Response.model_fields.items()
            if getattr(self, key) != (1.0 if key == "lag_s" else field.default)
        }
        for cause, idle in (
            ("a block", changed - of_a_block if self.trigger_hz else ()),
            ("a curve", changed & {"deadband_hz", "full_activation_hz"} if self.curve else ()),
            ("anything but a block", () if self.trigger_hz else changed & {"hold_s"}),
        ):
            if idle:
                raise ValueError(f"{min(idle)} has no effect on {cause}. Remove it")
        return self

    @property
    def ramps(self) -> bool:
        rates = self.ramp_s, self.rate_up_fraction_per_s, self.rate_down_fraction_per_s
        return any(rates) and not self.trigger_hz

    @property
    def trigger(self) -> Trigger | None:
        return Trigger(self.trigger_hz, self.ramp_s, self.hold_s or 0) if self.trigger_hz else None

    @property
    def activation_hz(self) -> float:
        """The deviation, beyond any deadband, that calls for all of it."""
        return self.trigger_hz or (self.curve[-1][0] if self.curve else self.full_activation_hz)

    @property
    def stages(self) -> dict[str, Any]:
        """What it states of its dynamics beyond a lag, a turbine and a deadband."""
        plain = (
            "lag_s",
            "lead_s",
            "reheat_s",
            "deadband_hz",
            "full_activation_hz",
            "sustain_minutes",
        )
        return self.model_dump(exclude_defaults=True, exclude=set(plain))

    def first_order(self) -> "Response":
        """One lag with the same mean delay."""
        lag_s = self.lag_s + max(self.reheat_s - self.lead_s, 0) + self.delay_s + self.ramp_s / 2
        lag_s += max(self.second_lag_s - self.second_lead_s, 0)
        return Response(lag_s=lag_s, full_activation_hz=self.activation_hz)
