"""A calendar of each day's least margin, and what makes the insecure periods."""

import calendar
import math
from collections.abc import Sequence
from datetime import date, datetime
from itertools import groupby
from typing import NamedTuple

from testbed.analysis.periods import Period, worst_periods
from testbed.analysis.standing import (
    INSECURE,
    SECURE,
    STATES,
    UNDECIDED,
    BindingTest,
    tightness,
)
from testbed.case.model import Case
from testbed.case.settings import DESIGN_LOSS
from testbed.report.pages import answer
from testbed.security.indicators import INDICATORS

NO_SCHEDULE, NO_RUN = "No schedule", "No run"
# Each kind of day has a class in page.css, and a sign, so that none rests on colour.
_KINDS = {
    STATES[SECURE]: ("secure", ""),
    STATES[UNDECIDED]: ("undecided", "?"),
    STATES[INSECURE]: ("insecure", "\u00d7"),
    NO_SCHEDULE: ("impossible", "!"),
    NO_RUN: ("absent", "\u2013"),
}
_FEW_PERIODS, _MOST_PERIODS = 12, 200
_LEAST_DAYS = 7  # of a run; fewer are as well read from its chart by slot
_LEAST_SPAN = 1e-3  # of a scale of shades, so that rounding does not fill it


class Day(NamedTuple):
    date: date
    kind: str  # a state in words, NO_SCHEDULE or NO_RUN
    test: BindingTest | None = None  # its tightest
    step: str = ""  # the choice that a click makes


class Cell(NamedTuple):
    day: Day
    style: str
    sign: str
    figure: str
    words: str
    shade: float  # from 0 to 1, among the days of its kind
    is_worst: bool


class Key(NamedTuple):
    label: str
    style: str
    sign: str
    days: int
    scale: list[str]  # what its palest and darkest shades mean, if it has any


class Calendar(NamedTuple):
    months: dict[str, list[Cell | int | None]]  # by week. A number is a date outside the days
    keys: list[Key]
    worst: str  # what the framed day is


class Cause(NamedTuple):
    where: str
    what: str
    periods: int
    hours: float


class Periods(NamedTuple):
    total: int
    few: list[Period]  # the worst, in time order
    more: list[Period]
    causes: list[Cause]


def days_of_a_run(case: Case, tests: Sequence[BindingTest], steps: Sequence[str]) -> list[Day]:
    """By the dates of its clock. None for a short run."""
    by_date = groupby(tests, lambda test: case.slot_start(test.slot).date())
    tightest = ((when, max(own, key=tightness)) for when, own in by_date)
    days = [Day(when, STATES[it.state], it, steps[it.slot]) for when, it in tightest]
    return days if len(days) >= _LEAST_DAYS else []


def calendar_of(days: Sequence[Day], worst: BindingTest | None) -> Calendar:
    cells, keys = {}, []
    for kind, (style, sign) in _KINDS.items():
        if not (own := [day for day in days if day.kind == kind]):
            continue
        tests = [day.test for day in own if day.test and kind != STATES[UNDECIDED]]
        ends = [pick(tests, key=_depth) for pick in (min, max) if tests]
        low, high = map(_depth, ends) if ends else (0, 0)
        scale = list(dict.fromkeys(map(answer.margin, ends)))
        keys.append(Key(kind, style, sign, len(own), scale))
        for day in own:
            shade, figure, words = 0.0, "", f"{day.date}: {kind.lower()}"
            if (test := day.test) and tests:
                # Squared, so that only the worst few are dark.
                shade = (1 - (high - _depth(test)) / max(high - low, _LEAST_SPAN)) ** 2
                figure, words = _figure(test), f"{words}, {answer.margin(test)}"
            is_worst = worst is not None and test is worst
            cells[day.date] = Cell(day, style, sign, figure, words, shade, is_worst)
    months = dict.fromkeys((day.date.year, day.date.month) for day in days)
    return Calendar(
        {f"{date(*month, 1):%B %Y}": _weeks(*month, cells) for month in months},
        keys,
        "" if worst is None else "Worst day" if worst.state == INSECURE else "Tightest day",
    )


def _depth(test: BindingTest) -> float:
    """Logarithmic past the limit, so that a collapse does not flatten all else."""
    share = min(1 - test.margin, 1e6)
    return share if share <= 1 else 1 + math.log(share)


def _figure(test: BindingTest) -> str:
    """The margin, in a few characters. It may take too many, or be left where a rule fails."""
    if test.collapses:
        return "coll."
    if test.state == INSECURE and not -9.995 < test.margin < 0:
        return "fails"
    return f"{test.margin:.{1 if abs(test.margin) < 0.0995 else 0}%}".replace("-", "\u2212")


def _weeks(year: int, month: int, cells: dict[date, Cell]) -> list[Cell | int | None]:
    return [
        cells.get(when, when.day) if when.month == month else None
        for week in calendar.Calendar().monthdatescalendar(year, month)
        if any(when in cells and when.month == month for when in week)
        for when in week
    ]


def periods_of(periods: Sequence[Period]) -> Periods:
    few, more = (worst_periods(periods, most) for most in (_FEW_PERIODS, _MOST_PERIODS))
    return Periods(len(periods), few, more, _main_causes(periods))


def _main_causes(periods: Sequence[Period]) -> list[Cause]:
    """The longest first. A period counts under the cause in its worst slot."""
    measures = {it.name: it.measure for it in INDICATORS}
    alike: dict[tuple[str, str], list[Period]] = {}
    for it in periods:
        what = it.cause
        if it.indicator:
            what = f"The {measures.get(it.indicator, it.indicator)}"
            if it.loss:
                what += f" after the {'' if it.loss == DESIGN_LOSS else 'loss of '}{it.loss}"
        alike.setdefault((it.where, what.rstrip(".")), []).append(it)
    causes = [Cause(*key, len(own), sum(map(_hours, own))) for key, own in alike.items()]
    return sorted(causes, key=lambda cause: -cause.hours)


def _hours(period: Period) -> float:
    start, end = map(datetime.fromisoformat, (period.start, period.end))
    return (end - start).total_seconds() / 3600
