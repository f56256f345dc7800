"""How often in a year frequency falls past a threshold, and what makes it so."""

from typing import Literal

from testbed.case.base import Record
from testbed.case.results import Result
from testbed.security.statistics import Estimate

TABLES = "exceedances", "losses", "periods", "slots", "curve", "rates"

_LONGEST_YEARS = 1e15  # so that no return period overflows


class ReturnPeriod(Record):
    """None where no such fall was found."""

    value: float | None
    low: float | None
    high: float | None

    @classmethod
    def of(cls, per_year: Estimate) -> "ReturnPeriod":
        rates = per_year.value, per_year.high, per_year.low
        value, low, high = (1 / it if it * _LONGEST_YEARS > 1 else None for it in rates)
        return cls(value=value, low=low, high=high)


class Exceedance(Record):
    region: str
    below_hz: float  # a magnitude: 0.8 is 49.2 Hz of 50
    per_year: Estimate
    return_period_years: ReturnPeriod


class Contribution(Record):
    """A part of one exceedance. What adds nothing has no row."""

    region: str
    below_hz: float
    per_year: float
    share: float


class LossRisk(Contribution):
    loss: str
    probability: float  # that one such loss falls so far


class PeriodRisk(Contribution):
    kind: Literal["hour of day", "date", "month"]  # on the case's clock. Each kind adds up to all
    period: str
    hours: float


class SlotRisk(Contribution):
    slot: int  # in its own run file
    start: str


class LossRate(Record):
    loss: str
    per_year: Estimate  # in service
    tested_share: float  # of the time


class Start(Record):
    """Of the deviation that losses start from."""

    source: str
    mean_hz: float
    std_hz: float
    lowest_hz: float
    highest_hz: float


class Risk(Result):
    """Falls a year, if the year is like the hours that were given."""

    case: str
    nominal_hz: float
    first: str  # when the first slot opens
    last: str  # when the last one closes
    hours: float
    confidence: float  # of each interval by itself
    start: Start
    errors: str
    samples: int | None  # of the forecast errors in each slot; None where there are none
    exceedances: tuple[Exceedance, ...]
    losses: tuple[LossRisk, ...]  # for each exceedance, the largest first
    periods: tuple[PeriodRisk, ...]
    slots: tuple[SlotRisk, ...]  # the riskiest few of each exceedance
    curve: tuple[Exceedance, ...]  # at many depths, and less exact between the thresholds
    rates: tuple[LossRate, ...]  # of each tested loss
    doubts: tuple[str, ...]  # days that are missing or don't follow, and schedules that can't run
    left_out: tuple[str, ...]
