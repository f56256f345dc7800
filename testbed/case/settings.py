"""The tables of a case that say what to study and how."""

from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import (
    AfterValidator,
    AwareDatetime,
    BeforeValidator,
    Field,
    field_validator,
    model_validator,
)

from testbed.case.base import Count, Fraction, Name, NonNegative, Number, Positive, Record

LONGEST_WINDOW_S = 3600
DESIGN_LOSS, NO_LOSS = "contingency", "errors alone"  # as losses, by name

Dependence = Literal["vine", "gaussian", "independent", "comonotone"]
Step = Literal["error", "change", "none"]
Duration = Annotated[Positive, Field(le=LONGEST_WINDOW_S)]
Probability = Annotated[Number, Field(ge=0.5, lt=1)]


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError("should be a time zone such as UTC or Europe/Brussels") from None
    return name


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


Zone = Annotated[str, AfterValidator(_known_zone)]
Texts = Annotated[tuple[Name, ...], BeforeValidator(_listed)]  # one alone needs no brackets
Files = Annotated[tuple[str, ...], BeforeValidator(_listed)]


class FileOptions(Record):
    timezone: Zone | None = None
    """Zone of the table's times, where the file states none."""
    time_column: Name | None = None
    """Which column is the time, where there are several."""
    time_marks: Literal["start", "end"] | None = None
    """Whether a time or an hour's number opens or closes its step, where no header says."""
    period_minutes: Annotated[Count, Field(ge=1, le=1440)] | None = None
    """Length of a day's numbered periods, where their count doesn't tell."""
    hour_25: Literal["repeated", "last"] | None = None
    """Which hour has that number on the day when the clocks go back."""
    date_order: Literal["day-first", "month-first", "year-first"] | None = None
    """Settles dates such as 01/02/2025."""
    decimal: Literal["point", "comma"] | None = None
    """Settles numbers such as 1,234."""
    sum_over: Texts = ()
    """Columns that split a series into parts, whose rows are added up for each time."""


class Day(FileOptions):
    start: AwareDatetime
    """When slot 0 opens, with its UTC offset. Clocks follow `timezone`, or else that offset."""
    end: AwareDatetime | None = None
    """When the last slot closes; where the series ends, if absent."""
    slot_minutes: Annotated[Number, Field(ge=1, le=1440)] = 15
    """Length of a slot."""
    series: Files = Field(default=("series.csv",), min_length=1)
    """The table of load and forecasts, or a list of tables, relative to the case file."""


class ScheduleOptions(FileOptions):
    name_column: Name | None = None
    """Which column of a long table holds the resource, where names don't tell."""
    value_column: Name | None = None
    """Which holds its MW."""
    commitment_column: Name | None = None
    """Which holds its commitment, if that is not `value_column`."""
    reserve_column: Name | None = None
    """The same for its reserve."""
    balance: Literal["checked", "load"] = "checked"
    """With `load`, the load gives way where metered output and demand disagree."""


class FleetColumn(Record):
    column: Name | tuple[tuple[Name, Name], ...]
    """The column's name. A curve can also be pairs of columns, one pair for each point."""
    times: Annotated[Number, Field(gt=0)] | None = None
    """Turns its numbers into the key's unit."""
    values: dict[str, Any] | None = None
    """Turns its words into the key's values; `""` leaves the key out."""

    @model_validator(mode="before")
    @classmethod
    def _a_name_alone(cls, value: Any) -> Any:
        return {"column": value} if isinstance(value, str | list) else value

    @model_validator(mode="after")
    def _converts_in_one_way(self) -> Self:
        ways = self.times is not None, self.values is not None, not isinstance(self.column, str)
        if sum(ways) > 1 or not self.column:
            raise ValueError("give a column with times or values, or else pairs of columns")
        return self

    @property
    def headers(self) -> list[str]:
        return [self.column] if isinstance(self.column, str) else list(sum(self.column, ()))


class FleetTable(Record):
    table: str
    """A CSV or xlsx file with a row for each entry, relative to the case file."""
    sheet: Name | None = None
    """The workbook's sheet; if absent, the one whose header fits best."""
    columns: dict[str, FleetColumn] = Field(default_factory=dict)
    """For each key, the column that gives it. A column that is named like its key needs none."""
    ignore: Texts = ()
    """Columns that are left out on purpose, and so get no warning."""
    decimal: Literal["point", "comma"] | None = None
    """Settles numbers such as 1,234."""


class Contingency(Record):
    region: Name
    """Where the design loss falls."""
    size_mw: NonNegative | None = None
    """Its size. Give one of this, `peak_load_fraction` and `unit`."""
    peak_load_fraction: Fraction | None = None
    """Its size as a share of that region's peak load."""
    unit: Name | None = None
    """A unit that trips. Its whole capacity is lost in every slot, with its inertia and reserve."""
    bus: Count | None = None
    """Where in the `[network]` a loss falls that is no unit; if absent, like the region's load."""

    @model_validator(mode="after")
    def _has_one_size(self) -> Self:
        if [self.size_mw, self.peak_load_fraction, self.unit].count(None) != 2:
            raise ValueError("give exactly one of size_mw, peak_load_fraction and unit")
        return self


class ListedLoss(Record):
    name: Name
    """Unique among losses, resources and ties."""
    trips: Texts = ()
    """Resources and ties that go together, with their scheduled output, inertia and reserve."""
    whole: bool = False
    """Trips those resources whole, whatever their `trip_fraction`."""
    region: Name | None = None
    """Where `size_mw` or `column` falls."""
    size_mw: Number | None = None
    """Power that is lost, beside any trips; negative for demand."""
    column: Name | None = None
    """The series column that gives that size slot by slot."""
    bus: Count | None = None
    """Where in the `[network]` it falls; if absent, like the region's load."""
    nadir_limit_hz: Positive | None = None
    """Its own limit, as for an infrequent loss."""
    rocof_limit_hz_per_s: Positive | None = None
    """The same for RoCoF."""
    zenith_limit_hz: Positive | None = None
    """The same for rising frequency."""

    @model_validator(mode="after")
    def _loses_something(self) -> Self:
        sizes = 2 - [self.size_mw, self.column].count(None)
        if sizes > 1 or not (sizes or self.trips):
            raise ValueError("give trips, or one of size_mw and column, or both")
        if bool(sizes) != bool(self.region) or (self.bus is not None and not sizes):
            raise ValueError("size_mw or column needs a region, and region or bus needs a size")
        return self


class Security(Record):
    losses: Literal["design", "n-1"] = "design"
    """The contingency and any `[[losses]]`; or also every unit, DC link and interconnector."""
    beta: Probability = 0.95
    """Level of the CVaR. A slot and region may violate with probability 1 - beta at most."""
    nadir_limit_hz: Positive = 0.5
    """Deepest allowed fall, as a positive magnitude: 0.5 for 49.5 Hz. At most 5% of nominal."""
    rocof_limit_hz_per_s: Positive = 0.5
    """Steepest allowed fall, as a positive magnitude."""
    settled_limit_hz: Positive | None = None
    """Deepest allowed settled fall, if it is tighter than the nadir's."""
    zenith_limit_hz: Positive | None = None
    """Highest allowed rise. With it, downward reserve is scheduled, and rising RoCoF is judged."""
    prefault_hz: NonNegative = 0.0
    """Falls are tested from this far below nominal, and rises from this far above."""
    emergency_rating_fraction: Positive | None = None
    """Gives each tie this multiple of its `limit_mw` as its emergency rating."""
    model_margin_fraction: Fraction = 0.0
    """Room for the model's own error: every step is simulated larger by this share."""
    rocof_window_s: NonNegative = 0.5
    """Sliding window of the RoCoF; 0 is instantaneous."""
    duration_s: Duration = 30.0
    """Simulated time after each disturbance."""
    confidence: Probability = 0.95
    """Confidence of the verdict, over all slots and regions together."""

    @field_validator("losses", mode="before")
    @classmethod
    def _in_any_case(cls, value: Any) -> Any:
        return value.lower() if isinstance(value, str) else value

    @property
    def step_factor(self) -> float:
        return 1 + self.model_margin_fraction


class Physics(Record):
    responders: Literal["stated", "first-order"] = "stated"
    """The paper's (17) is one lag of `lag_s + reheat_s - lead_s`, without a deadband."""
    governors: Literal["contracted", "fixed-droop"] = "contracted"
    """Units give the reserve that was bought; or all that are online follow their own droop."""
    ties: Literal["network", "stated", "power-flow"] = "network"
    """Reduce the `[network]` if there is one; take the ties' own values; or the paper's (14)."""


class NetworkFiles(Record):
    file: str
    """A MATPOWER file, relative to the case file; or `pypower:case118`."""
    regions: str = "regions.csv"
    """A table with the columns `bus` and `region`."""
    line_limits: Literal["none", "intact", "n-1"] = "none"
    """Hold the branches' ratings: not at all, in the intact network, or after any outage too."""
    rating_after_outage: Literal["A", "B", "C"] = "A"
    """Which of a branch's three ratings holds after an outage. Where that is 0, rating A does."""
    branch_names: Texts = ()
    """One for each branch in service, in the file's order. Else a branch is named by its buses."""
    load_buses: tuple[int, ...] = ()
    """For line flows: buses whose part of a region's load is the series `bus_NUMBER_load_mw`."""


class Uncertainty(FileOptions):
    step: Step = "error"
    """The step is the whole forecast error, its change since the last slot, or no error at all."""
    families: Literal["selected", "gaussian"] = "selected"
    """Pair copulas of the fitted vine."""
    history: Files = ()
    """A measured history in one file or two, relative to the case file; else synthetic."""
    forecast_column: Name | None = None
    """Which column is the forecast, where names don't tell."""
    actual_column: Name | None = None
    """Which is the actual output."""
    capacity_column: Name | None = None
    """Which is the capacity."""
    regions: Texts = ()
    """The history's regions to use; all if empty."""
    mapping: dict[Name, Name] = Field(default_factory=dict)
    """For each region of the case, the history's region that lends it errors, or `"none"`."""
    synthetic_correlation: Annotated[Number, Field(ge=0, le=0.99)] = 0.5
    """Correlation between regions in the synthetic history."""
    synthetic_persistence: Annotated[Number, Field(ge=0, le=0.995)] = 0.97
    """Its correlation over 15 minutes."""


class Dispatch(Record):
    security: Literal["regional", "unified", "none"] = "regional"
    """Hold the limits in each region, on one centre of inertia, or not at all."""
    method: Literal["surrogate", "simulator", "big-m", "bernstein"] = "surrogate"
    """How the limits are held. With the first two, the simulator has the last word."""
    dependence: Dependence = "vine"
    """What the dispatcher believes. The replay draws from the fitted vine regardless."""
    solver: Literal["highs", "gurobi"] = "highs"
    """Gurobi needs the `gurobi` extra."""
    gap: Annotated[Number, Field(ge=0, lt=1)] = 0.005
    """Relative gap at which the search stops."""
    time_limit_s: Positive = 900.0
    """After this the search stops, and the best schedule is made secure and returned."""
    scenarios: Annotated[Count, Field(ge=1, le=200_000)] = 4000
    """Scenarios a slot."""
    embedded_scenarios: Annotated[Count, Field(ge=1)] = 4
    """For `big-m`: the most scenarios a slot that get a copy of the network."""
    margin_standard_errors: NonNegative = 5.0
    """Room for sampling error under each limit, beyond the verdict's bound. 0 leaves neither."""


class ReplayOptions(Record):
    response: Literal["contracted", "droop"] = "contracted"
    """Gain is reserve over `full_activation_hz`, or the droop's, cut off at the reserve."""
    samples: Annotated[Count, Field(ge=1)] = 10_000
    """Sampled days, unless `--samples` is given. More let the dispatcher keep a thinner margin."""
    traced_events: Annotated[Count, Field(le=1000)] = 10
    """How many of the worst events keep their full traces."""
    screen: bool = True
    """Simulate only the losses that can matter on a day, and estimate the others."""


class SurrogateOptions(Record):
    model: str | None = None
    """An ONNX file with its card beside it, relative to the case file."""
    layers: tuple[Annotated[Count, Field(ge=1, le=4096)], ...] = Field(
        default=(128, 128, 128), min_length=1
    )
    """Widths of the encoder's hidden layers."""
    events: Annotated[Count, Field(ge=200, le=20_000_000)] = 400_000
    """Simulated events to train on, the held-out fifth included."""
    epochs: Annotated[Count, Field(ge=1)] = 90
    """Passes over the training set."""
    batch_size: Annotated[Count, Field(ge=1)] = 512
    """Events per optimiser step."""
    learning_rate: Positive = 0.003
    """AdamW's rate, or its peak."""
    schedule: Literal["one-cycle", "constant"] = "one-cycle"
    """How the rate moves."""
    decoder_weight: NonNegative = 0.1
    """Weight of the decoder's loss, against 1 for the encoder's."""
    physics_weight: NonNegative = 0.1
    """Share of the loss that the swing-equation residual is given, gamma in (26)."""
