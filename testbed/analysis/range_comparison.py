"""Two ranges side by side, over the dates that both have. Every difference is B minus A."""

from collections.abc import Iterator, Sequence

from testbed.analysis.by_time import day_by_time
from testbed.analysis.day_summary import DaySummary
from testbed.analysis.range_result import RangeResult
from testbed.case.base import Record
from testbed.case.results import Result
from testbed.exceptions import InputError, some_of
from testbed.record.reading import RunFile
from testbed.security.statistics import Estimate
from testbed.words import counted


class Totals(Record):
    """Of one day or of many, for the whole system."""

    days: int
    secure_days: int
    insecure_slots: int
    cost: float
    gap_cost: float  # what the cheapest schedules could save at most, by the search's bound
    least_margin: float  # the share of a limit that the tightest slot leaves
    least_inertia_mws: float
    reserve_mwh: float  # upward, held for so many hours
    curtailed_mwh: float

    @classmethod
    def of_a_day(cls, run: RunFile, summary: DaySummary) -> "Totals":
        day, found, hours = day_by_time(run, summary), summary.verdict, run.case.slot_h
        return cls(
            days=1,
            secure_days=int(found.secure),
            insecure_slots=len(found.insecure_slots),
            cost=found.total_cost,
            gap_cost=abs(found.total_cost) * found.gap,
            least_margin=summary.tightest.margin,
            least_inertia_mws=float(day["kinetic_energy_mws"].sum("region").min()),
            reserve_mwh=hours * float(day["region_reserve_mw"].sum()),
            curtailed_mwh=hours * float(day["curtailed_mw"].sum()),
        )

    @classmethod
    def of_days(cls, days: Sequence["Totals"]) -> "Totals":
        joins = {name: min if name.startswith("least") else sum for name in cls.model_fields}
        return cls(**{name: join(getattr(it, name) for it in days) for name, join in joins.items()})


class DayDifference(Record):
    date: str
    cost_difference: float
    a: Totals
    b: Totals


class RangeComparison(Result):
    """Two ranges side by side, over the dates that both have."""

    a: Totals
    b: Totals
    cost_difference: Estimate  # its ends allow for the gap of every day's search
    days: tuple[DayDifference, ...]
    notes: tuple[str, ...]


def cost_difference(a: Totals, b: Totals) -> Estimate:
    value = b.cost - a.cost
    return Estimate(value=value, low=value - b.gap_cost, high=value + a.gap_cost)


def compare_days(
    a: tuple[RangeResult, Sequence[Totals]], b: tuple[RangeResult, Sequence[Totals]]
) -> RangeComparison:
    first, second = (dict(_by_date(*side)) for side in (a, b))
    if not (shared := sorted(first.keys() & second.keys())):
        raise InputError("the two ranges have no date in common, so there is nothing to compare")
    if len({day.currency for found, _ in (a, b) for day in found.days.values()} - {None}) > 1:
        raise InputError("the two ranges' costs are in different currencies")
    totals = [Totals.of_days([side[day] for day in shared]) for side in (first, second)]
    difference, notes = cost_difference(*totals), []
    if difference.value and difference.low <= 0 <= difference.high:
        notes.append("The difference in cost is within the optimality gaps, so it shows nothing.")
    for name, (found, _), own in (("A", a, first), ("B", b, second)):
        if extra := sorted(own.keys() - set(shared)):
            notes.append(
                f"Only {name} has {counted(len(extra), 'day')}, left out here: {some_of(extra)}."
            )
        notes += [f"{name}: {words}" for words in found.doubts_in_words() + found.seams_in_words()]
    tested = [
        {loss.name for day in it.days.values() for loss in day.tested_losses} for it, _ in (a, b)
    ]
    limits = [{day.limits for day in found.days.values()} for found, _ in (a, b)]
    if limits[0] != limits[1]:
        notes.append("Their limits differ; each is judged by its own.")
    if others := sorted(tested[0] ^ tested[1]):
        notes.append(f"Only one of them was tested against {some_of(others)}.")
    return RangeComparison(
        a=totals[0],
        b=totals[1],
        cost_difference=difference,
        days=tuple(
            DayDifference(
                date=day,
                cost_difference=second[day].cost - first[day].cost,
                a=first[day],
                b=second[day],
            )
            for day in shared
        ),
        notes=tuple(notes),
    )


def _by_date(found: RangeResult, days: Sequence[Totals]) -> Iterator[tuple[str, Totals]]:
    doubted = {doubt.date for doubt in found.doubts}
    for date, day in zip(found.days, days, strict=True):
        yield date, day.model_copy(update={"secure_days": 0}) if date in doubted else day
