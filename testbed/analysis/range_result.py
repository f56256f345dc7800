"""The verdict on a range of days."""

from typing import Any, Literal

from pydantic import computed_field, model_validator

from testbed.analysis.verdict import Verdict
from testbed.case.base import Record
from testbed.case.results import Result
from testbed.exceptions import some_of

_REASONS_SHOWN = 5


class DayDoubt(Record):
    """Why a date can't be called secure as a day of its range."""

    date: str
    kind: Literal["no run", "left out", "does not follow"]  # only the last has a verdict in `days`
    text: str


class RangeResult(Result):
    days: dict[str, Verdict]  # by date; each verdict's confidence is for its own day
    total_cost: float
    doubts: tuple[DayDoubt, ...] = ()  # by date
    stopped: str | None = None  # where and why, if the last command did not finish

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

    @model_validator(mode="before")
    @classmethod
    def _reads_its_own_json(cls, value: Any) -> Any:
        is_json = isinstance(value, dict)
        return {key: each for key, each in value.items() if key != "secure"} if is_json else value
