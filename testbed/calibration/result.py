"""What `calibrate` reports."""

from testbed.case.base import Record
from testbed.case.results import Result


class FittedConstant(Record):
    name: str
    value: float  # at the time of the last event
    low: float  # with `high`, its 95% interval
    high: float
    start: float  # the centre of its prior
    is_determined: bool  # else the data have hardly narrowed that prior
    is_at_bound: bool


class Confounded(Record):
    """Two constants that the data can't tell apart."""

    first: str
    second: str
    likeness: float  # the cosine between their effects on the measurements


class FittedEvent(Record):
    """In one region. Deviations are nadirs, or after a surplus zeniths."""

    event: int  # its row among the states, from 0
    time: str | None
    region: str
    measured_hz: float
    fitted_hz: float  # with the `unlisted_mw` of its time
    unfitted_hz: float
    held_out_hz: float | None  # by a fit to the earlier events alone
    loss_mw: float
    implied_loss_mw: float  # with which the fitted model gives what was measured
    unlisted_mw: float
    is_suspect: bool


class HeldOut(Record):
    """The last third of the events, after a fit to the others. Errors are mean magnitudes."""

    events: int
    fitted_error_hz: float
    unfitted_error_hz: float
    constant_error_hz: float  # of the earlier events' mean
    optimism_hz: float  # how much further frequency went than predicted, on average
    beyond_margin: int | None  # how many the margin of that fit would not have covered


class Calibration(Result):
    """Fitted constants, and how well they predict the measured events."""

    constants: tuple[FittedConstant, ...]
    confounded: tuple[Confounded, ...]
    events: tuple[FittedEvent, ...]
    held_out: HeldOut | None  # None with too few events, like the margin
    mean_error_hz: float  # on the events that were fitted
    model_margin_fraction: float | None  # proposed for `security`, and not applied
    notes: tuple[str, ...] = ()
