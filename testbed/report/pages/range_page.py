"""The page on a range of days."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from testbed.analysis.day_summary import DaySummary
from testbed.analysis.range_result import DayDoubt, RangeResult
from testbed.analysis.standing import INSECURE, SECURE, STATES, UNDECIDED, BindingTest
from testbed.analysis.verdict import Verdict
from testbed.exceptions import some_of
from testbed.record.reading import RunFile
from testbed.report.charts import risk
from testbed.report.charts.shapes import Chart, Heatmap, Panel
from testbed.report.pages import answer, calendar_view, money
from testbed.report.pages.answer import Banner, Tile
from testbed.report.pages.page import Choice, render

_DATES_NAMED = 5
_MOST_SLOTS_DRAWN = 12_000  # in the days' own charts, which take about 60 bytes a slot
_KINDS = {
    "no run": "No run",
    "left out": "Left out",
    "impossible": "Impossible",
    "does not follow": "Does not follow",
}


class _Place(NamedTuple):
    """Of a slot on the clock, in the order in which a day passes them."""

    days_on: int
    hour: int
    fold: int  # 1 in an hour's second passing, when the clocks go back
    minute: int

    def __str__(self) -> str:
        marks = ["again"] if self.fold else []
        marks += [f"+{self.days_on}d"] if self.days_on else []
        return f"{self.hour:02}:{self.minute:02} {','.join(marks)}".rstrip()


@dataclass(frozen=True, eq=False)
class DayView:
    date: str
    verdict: Verdict
    banner: Banner
    tightest: Tile
    test: BindingTest  # the tightest
    binding_tests: Sequence[BindingTest]
    starts: list[datetime]  # of its slots, on the case's clock
    doubt: DayDoubt | None = None  # with one, nothing of it is shown as secure

    @property
    def tightest_in_words(self) -> str:
        """With the date that the clock shows, which after midnight is not the day's own."""
        return f"{self.starts[self.test.slot]:%Y-%m-%d %H:%M %Z}, {answer.margin(self.test)}"

    @property
    def places(self) -> list[_Place]:
        first = self.starts[0].date()
        return [_Place((it.date() - first).days, it.hour, it.fold, it.minute) for it in self.starts]

    @property
    def state(self) -> int:
        return self.shown(answer.state_of(self.verdict))

    def shown(self, state: int) -> int:
        return max(state, UNDECIDED) if self.doubt else state

    @property
    def label(self) -> str:
        return (
            _KINDS[self.doubt.kind] if self.doubt and self.state != INSECURE else STATES[self.state]
        )


def read_day(run: RunFile, standing: DaySummary) -> DayView:
    found = standing.verdict
    return DayView(
        run.path.stem,
        found,
        answer.banner(run, found, standing),
        answer.tightest(run, standing),
        standing.tightest,
        standing.binding_tests,
        list(map(run.case.slot_start, range(run.case.slots))),
    )


def range_page(found: RangeResult, days: Sequence[DayView], folder: Path) -> str:
    """`folder` is the range's, as it is reached from the page."""
    doubts = {doubt.date: doubt for doubt in found.doubts}
    days = [replace(day, doubt=doubts.get(day.date)) for day in days]
    by_date = dict.fromkeys(sorted({*found.days, *doubts})) | {day.date: day for day in days}
    worst = max(days, key=lambda it: (answer.state_of(it.verdict), -it.test.margin), default=None)
    dated = [_on_the_calendar(when, day, doubts.get(when)) for when, day in by_date.items()]
    periods = [period for day in days for period in day.verdict.insecure_periods]
    context = {
        "calendar": calendar_view.calendar_of(dated, worst.test if worst else None),
        "periods": calendar_view.periods_of(periods),
        "worst": worst,
        "by_date": by_date,
        "doubts": doubts,
        "kinds": _KINDS,
        "zones": " and ".join(dict.fromkeys(f"{it:%Z}" for day in days for it in day.starts)),
        "seams": found.seams,
        "cases": ", ".join(dict.fromkeys(day.verdict.case for day in days)) or "A range of days",
        "banner": _banner(found, days, len(by_date)),
    }
    advice = _advice(found, worst, list(by_date), folder)
    if not worst:
        return render("range.html", {}, [], 0, cards=[advice], **context)
    drawn = sum(len(day.starts) for day in days) <= _MOST_SLOTS_DRAWN
    title = "Worst day" if worst.state == INSECURE else "Tightest day"
    return render(
        "range.html",
        {"slots": _slot_map(days), "days": _day_margins(days), "costs": _costs(days)},
        [_choice(day, drawn or day is worst) for day in days],
        days.index(worst),
        cards=[
            Tile(title, worst.tightest_in_words, worst.tightest.words),
            _cost(days, len(by_date)),
            advice,
        ],
        **context,
    )


def _on_the_calendar(when: str, day: DayView | None, doubt: DayDoubt | None) -> calendar_view.Day:
    if day:
        return calendar_view.Day(date.fromisoformat(when), STATES[day.state], day.test, when)
    is_impossible = doubt and doubt.kind == "impossible"
    kind = calendar_view.NO_SCHEDULE if is_impossible else calendar_view.NO_RUN
    return calendar_view.Day(date.fromisoformat(when), kind)


def _advice(found: RangeResult, worst: DayView | None, dates: Sequence[str], folder: Path) -> Tile:
    if worst and (worst.state == INSECURE or not found.doubts):
        words = "A day's own report has its events, prices and remedies. Beside this page, run:"
        run = (folder / f"{worst.date}.nc").as_posix()
        command = shlex.join(["testbed", "report", run, "--out", f"{worst.date}.html"])
        return Tile("What to do", f"Start with {worst.date}", words, command)
    if impossible := [it.date for it in found.doubts if it.kind == "impossible"]:
        words = (
            "No command mends that day as the case stands. Its fleet, its limits or its search "
            "must change, and the cause above says which."
        )
        return Tile("What to do", f"Change the case for {impossible[0]}", words)
    words = (
        "The folder does not store the days command that made it. Give yours again, with "
        f"--from {dates[0]} --to {dates[-1]}. It keeps the days that still hold."
    )
    return Tile("What to do", f"Run {found.doubts[0].date} again", words)


def _banner(found: RangeResult, days: Sequence[DayView], span: int) -> Banner:
    failed, open_days = (
        [day.date for day in days if answer.state_of(day.verdict) == state]
        for state in (INSECURE, UNDECIDED)
    )
    doubted = {kind: [d.date for d in found.doubts if d.kind == kind] for kind in _KINDS}
    larger = [infeed for day in days for infeed in day.verdict.larger_infeeds]
    if found.secure:
        state, heading = SECURE, "Every day is secure against its tested losses"
        heading += " only" if larger else ""
    elif failed:
        state, heading = INSECURE, f"Not secure on {len(failed)} of {span} days"
    elif impossible := doubted["impossible"]:
        state, heading = INSECURE, f"No schedule was found for {len(impossible)} of {span} days"
    elif unknown := len(open_days) + span - len(days):
        state, heading = UNDECIDED, f"Undecided on {unknown} of {span} days"
    else:
        state, heading = UNDECIDED, "Undecided: the days are not one schedule"
    listed = {"Not secure": failed, "Undecided": open_days}
    listed |= {_KINDS[kind]: dates for kind, dates in doubted.items()}
    words = [
        f"{label}: {some_of(dates, _DATES_NAMED)}." for label, dates in listed.items() if dates
    ]
    tested = [loss for day in days for loss in day.verdict.tested_losses]
    largest = max(tested, key=lambda loss: abs(loss.size_mw), default="none")
    if days:
        words.append(f"The largest tested loss is {largest}. Each day is judged by itself.")
    infeeds, warnings = [], found.doubts_in_words()
    is_exact = all(seam.is_exact for seam in found.seams)
    (words if is_exact else warnings).extend(found.seams_in_words())
    if larger:
        infeed = max(larger, key=lambda infeed: infeed.size_mw)
        count = sum(bool(day.verdict.larger_infeeds) for day in days)
        infeeds.append(
            f"On {count} of {len(days)} days an infeed is larger than any tested "
            f"loss, up to {infeed.size_mw:,.0f} MW ({infeed.name})."
        )
    if warned := [d.date for d in days if d.banner.warnings]:
        warnings.append(f"Further warnings stand under {some_of(warned, _DATES_NAMED)}.")
    if len({day.verdict.case for day in days}) > 1:
        warnings.append("The folder holds runs of different cases.")
    return Banner(answer.TONES[state], heading, " ".join(words), infeeds, warnings, ())


def _cost(days: Sequence[DayView], span: int) -> Tile:
    if len({day.verdict.currency for day in days}) > 1:
        return Tile("Cost", "In different currencies", "The table gives each day's.")
    costliest = max(days, key=lambda day: day.verdict.total_cost)
    priced, total = costliest.verdict.money, sum(day.verdict.total_cost for day in days)
    words = (
        f"The most expensive day is {costliest.date}, at {priced(costliest.verdict.total_cost)}."
    )
    title = "Cost of all days" if len(days) == span else f"Cost of {len(days)} of {span} days"
    return Tile(title, priced(total), words)


def _by_day(
    days: Sequence[DayView], values: list[float], limits: Sequence[float] = ()
) -> list[Panel]:
    states = np.array([day.state for day in days])
    return [Panel("", risk.state_bars(np.array(values), states), limits)]


def _day_margins(days: Sequence[DayView]) -> Chart:
    panels = _by_day(days, [100 * (1 - day.test.margin) for day in days], [100])
    return Chart(
        "Each day's tightest slot",
        "A secure slot is measured by its upper bound.",
        risk.LIMIT_USED,
        panels,
        [day.date for day in days],
        digits=1,
        logarithmic=risk.limit_axis(panels),
    )


def _costs(days: Sequence[DayView]) -> Chart:
    currencies = {day.verdict.currency for day in days}
    currency = currencies.pop() if len(currencies) == 1 else None
    label = f"Cost, {currency}" if currency else "Cost"
    panels = _by_day(days, [day.verdict.total_cost for day in days])
    return Chart(
        "Each day's cost",
        "Of energy, starts and stops, and reserve.",
        label,
        panels,
        [day.date for day in days],
    )


def _slot_map(days: Sequence[DayView]) -> Heatmap:
    column = {it: at for at, it in enumerate(sorted({it for day in days for it in day.places}))}
    percent = np.full((len(days), len(column)), np.nan)
    states = np.full(percent.shape, SECURE)
    for row, day in enumerate(days):
        own = [column[place] for place in day.places]
        percent[row, own] = [100 * (1 - test.margin) for test in day.binding_tests]
        states[row, own] = [day.shown(test.state) for test in day.binding_tests]
    colours = risk.limit_shades(percent)
    later = " A time with +1d is on the next date." if any(it.days_on for it in column) else ""
    return Heatmap(
        "Every slot of each day with a run",
        "Green is near a limit, and red is past it. A cell without a mark is shown secure." + later,
        risk.LIMIT_USED,
        [day.date for day in days],
        list(map(str, column)),
        percent,
        colours,
        len(colours) - 1,
        marks=risk.state_marks(states),
    )


def _choice(day: DayView, drawn: bool) -> Choice:
    found = day.verdict
    sentences = [day.doubt.text] if day.doubt else []
    if not (day.doubt and found.secure):
        sentences.append(f"{day.banner.heading}. {day.banner.words}")
    sentences += [
        *day.banner.warnings,
        f"{day.tightest.title}: {day.tightest_in_words}. {day.tightest.words}",
        f"It costs {found.money(found.total_cost)}. {money.gap_in_words(found)}",
        *(f"Not covered: {sentence}" for sentence in found.not_judged),
    ]
    binding_tests = [replace(test, state=day.shown(test.state)) for test in day.binding_tests]
    times = list(map(str, day.places))
    charts = [risk.margins([risk.margin_panel("", binding_tests)], times)] if drawn else []
    label = f"{day.date}: {day.label.lower()}"
    return Choice(day.date, label, answer.TONES[day.state], sentences, charts)
