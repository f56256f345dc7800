"""The verdict on a range of days."""

from collections.abc import Iterable
from typing import Any, Literal, Self

from pydantic import computed_field, model_validator

from testbed.analysis.verdict import Verdict
from testbed.case.base import Record
from testbed.case.results import Result
from testbed.exceptions import some_of
from testbed.words import counted

_REASONS_SHOWN = 5


class DayDoubt(Record):
    """Why a date can't be called secure as a day of its range."""

    date: str
    # Only the last has a verdict in `days`.
    kind: Literal["no run", "left out", "impossible", "does not follow"]
    text: str

    @classmethod
    def of_an_impossible(cls, day: object, cause: str) -> Self:
        text = (
            f"No schedule was found: {cause.rstrip('.')}. The next day starts with its units free "
            "to be on or off, and its stores at the case's initial energy."
        )
        return cls(date=str(day), kind="impossible", text=text)


class Seam(Record):
    """Where a block starts, from a state that may not be the one that the day before left."""

    date: str  # the block's first
    switched_units: tuple[str, ...]  # on in one of the two states, and off in the other
    output_mw: float  # the units' differences, added up without their signs
    stored_mwh: float  # the same for the stores
    breaches: tuple[str, ...]  # the units' limits that this day breaks, from the real state

    @property
    def is_exact(self) -> bool:
        return not (self.switched_units or self.output_mw or self.stored_mwh or self.breaches)


class RangeResult(Result):
    """A range of dates. Its property `secure` needs every day secure, and no doubts."""

    days: dict[str, Verdict]  # by date; each verdict's confidence is for its own day
    total_cost: float
    doubts: tuple[DayDoubt, ...] = ()  # by date
    stopped: str | None = None  # where and why, if the last command did not finish
    seams: tuple[Seam, ...] = ()

    @classmethod
    def of(
        cls,
        days: dict[str, Verdict],
        doubts: Iterable[DayDoubt],
        seams: Iterable[Seam],
        stopped: str | None = None,
    ) -> Self:
        cost = sum(verdict.total_cost for verdict in days.values())
        return cls(
            days=days, total_cost=cost, doubts=tuple(doubts), seams=tuple(seams), stopped=stopped
        )

    @computed_field  # type: ignore[prop-decorator]
    @property
    def secure(self) -> bool:
        return not self.doubts and all(verdict.secure for verdict in self.days.values())

    def doubts_in_words(self) -> list[str]:
        """Where it stopped, and the first few reasons, each with its dates."""
        dates: dict[str, list[str]] = {}
        for doubt in self.doubts:
            if doubt.kind != "no run":
                dates.setdefault(doubt.text, []).append(doubt.date)
        reasons = [f"{some_of(each)}: {text}" for text, each in dates.items()]
        return [*filter(None, [self.stopped]), *reasons[:_REASONS_SHOWN]]

    def seams_in_words(self) -> list[str]:
        if not (open_seams := [seam for seam in self.seams if not seam.is_exact]):
            return ["The blocks join without a mismatch."] if self.seams else []
        units = max(len(seam.switched_units) for seam in open_seams)
        output_mw = max(seam.output_mw for seam in open_seams)
        stored_mwh = max(seam.stored_mwh for seam in open_seams)
        sizes = (
            (units, f"{counted(units, 'unit')} on or off"),
            (output_mw, f"{output_mw:,.1f} MW of output"),
            (stored_mwh, f"{stored_mwh:,.1f} MWh in store"),
        )
        words = (
            "The days are not quite one schedule. Where two blocks of days meet, the two schedules "
            f"differ at {len(open_seams)} of {counted(len(self.seams), 'seam')}"
        )
        if largest := ", ".join(text for size, text in sizes if size):
            words += f", by at most {largest}"
        if broken := [seam.date for seam in open_seams if seam.breaches]:
            words += f". A unit's minimum time or ramp is broken on {some_of(broken)}"
        return [f"{words}. A larger --overlap-days may narrow that."]

    @model_validator(mode="before")
    @classmethod
    def _reads_its_own_json(cls, value: Any) -> Any:
        is_json = isinstance(value, dict)
        return {key: each for key, each in value.items() if key != "secure"} if is_json else value
