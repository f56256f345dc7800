"""The days that a schedule is replayed against."""

from testbed.case.base import Count, NonNegative, Record
from testbed.replay.dispatched import DispatchedCase
from testbed.uncertainty.measured import MeasuredDays
from testbed.uncertainty.model import Draws
from testbed.uncertainty.sampling import CaseErrors, sample_days
from testbed.uncertainty.streams import Purpose


class SampledDays(Record):
    """A recipe: with a dispatched case, it gives the same days every time."""

    seed: int
    error_scale: NonNegative = 1.0
    errors: CaseErrors | None = None  # another truth than the dispatcher's
    measured: MeasuredDays | None = None  # replayed as they happened, in place of any model
    looks: Count = 1  # how often the run could have stopped, which every interval allows for

    def draw(self, dispatched: DispatchedCase, samples: range) -> Draws:
        """Before `error_scale`, which each slot applies with its own."""
        if self.measured:
            return self.measured.draws(dispatched.case, samples)
        return sample_days(
            dispatched.case, self.errors or dispatched.errors, self.seed, Purpose.REPLAY, samples
        )

    def are_certain(self, dispatched: DispatchedCase) -> bool:
        """Whether nothing is random, so that every day is the same."""
        errors = self.errors or dispatched.errors
        return not self.measured and errors.are_nil(dispatched.case)

    def describe(self, dispatched: DispatchedCase) -> str:
        if self.are_certain(dispatched):
            return "no forecast errors"
        source = (
            f"measured days of {self.measured.source}"
            if self.measured
            else (self.errors or dispatched.errors).describe()
        )
        return source if self.error_scale == 1 else f"{source}, times {self.error_scale:g}"

    def history_days(self, dispatched: DispatchedCase) -> float | None:
        """How long the measured history behind them is, where that is known."""
        if self.are_certain(dispatched):
            return None
        if self.measured:
            return len(self.measured.dates)
        return (self.errors or dispatched.errors).history_days

    def pairs_with(self, other: "SampledDays") -> bool:
        """Whether day i of both comes from the same random numbers or the same date."""
        if self.measured and other.measured:
            return all(
                a == b for a, b in zip(self.measured.dates, other.measured.dates, strict=False)
            )
        return not (self.measured or other.measured) and self.seed == other.seed
