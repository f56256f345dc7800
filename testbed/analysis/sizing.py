"""Rank what could be built by its yearly cost, and say how sure that ranking is."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from testbed.analysis.range_result import RangeResult
from testbed.arrays import Floats
from testbed.case.base import Record
from testbed.case.results import Result
from testbed.security.statistics import Estimate
from testbed.words import counted

DAYS_IN_A_YEAR = 365
NOTHING = "nothing"
_ROUNDING = 1e-6  # of a cost
_RESAMPLES = 2000  # a share of these is within about 0.01 of its limit


class Portfolio(Record):
    """Candidates that are built together. Sums of money are for a year."""

    label: str
    candidates: tuple[str, ...]
    cost_per_year: float  # of the candidates themselves
    saving_per_year: Estimate  # in operation, against building nothing; its ends are the gaps'
    net_per_year: float  # that saving, less the cost
    total_per_year: float | None  # the cost, with that of operation; None if a day is impossible
    is_within_gap: bool  # the optimality gaps could account for all of the saving
    chance_best: float  # over resampled days, and costs anywhere within their gaps
    impossible_days: int
    insecure_days: int
    undecided_days: int
    folder: str  # of its range, inside the output


class Sizing(Result):
    """What to build, with the yearly cost and saving of each portfolio that was tried."""

    build: tuple[str, ...] | None  # None where no portfolio keeps every day secure
    advice: str
    days: int
    currency: str | None
    portfolios: tuple[Portfolio, ...]  # the best first
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Trial:
    """A portfolio's range of days."""

    candidates: tuple[str, ...]
    cost_per_year: float
    folder: str
    cost: Floats  # [day], of operation; NaN on an impossible one
    gap_cost: Floats  # [day], what the cheapest schedule could save at most
    insecure_days: int
    undecided_days: int

    @classmethod
    def of(
        cls, names: tuple[str, ...], cost: float, folder: str, found: RangeResult, dates: list[str]
    ) -> "Trial":
        days = [found.days.get(date) for date in dates]
        costs, gaps = np.array([(it.total_cost, it.gap) if it else (np.nan, 0) for it in days]).T
        insecure = sum(day.verdict == "not secure" for day in found.days.values())
        undecided = sum(not day.secure for day in found.days.values()) - insecure
        return cls(names, cost, folder, costs, np.abs(costs) * gaps, insecure, undecided)

    @property
    def failing_days(self) -> int:
        return self.insecure_days + int(np.isnan(self.cost).sum())

    @property
    def total_per_year(self) -> float:
        return self.cost_per_year + DAYS_IN_A_YEAR * float(self.cost.mean())

    @property
    def gap_per_year(self) -> float:
        return DAYS_IN_A_YEAR * float(self.gap_cost.mean())


def rank(trials: Sequence[Trial], currency: str | None, seed: int) -> Sizing:
    """One of the trials builds nothing."""
    base = next(trial for trial in trials if not trial.candidates)
    ranked = sorted(
        trials, key=lambda it: (it.failing_days, np.nan_to_num(it.total_per_year), it.cost_per_year)
    )
    eligible = [trial for trial in ranked if not trial.failing_days]
    chances = dict(zip(eligible, _chances_of_being_best(eligible, seed), strict=True))
    portfolios = tuple(_portfolio(trial, base, chances.get(trial, 0.0)) for trial in ranked)
    return Sizing(
        build=eligible[0].candidates if eligible else None,
        advice=_advice(eligible, portfolios),
        days=len(base.cost),
        currency=currency,
        portfolios=portfolios,
        notes=tuple(_notes(base, ranked)),
    )


def _portfolio(trial: Trial, base: Trial, chance_best: float) -> Portfolio:
    both = np.isfinite(trial.cost + base.cost) & (trial is not base)
    saving, own_gap, base_gap = (
        DAYS_IN_A_YEAR * float(by_day[both].sum()) / len(both)
        for by_day in (base.cost - trial.cost, trial.gap_cost, base.gap_cost)
    )
    low, high = saving - base_gap, saving + own_gap
    return Portfolio(
        label=" + ".join(trial.candidates) or NOTHING,
        candidates=trial.candidates,
        cost_per_year=trial.cost_per_year,
        saving_per_year=Estimate(value=saving, low=low, high=high),
        net_per_year=saving - trial.cost_per_year,
        total_per_year=trial.total_per_year if np.isfinite(trial.total_per_year) else None,
        is_within_gap=low <= 0 <= high and low < high,
        chance_best=chance_best,
        impossible_days=trial.failing_days - trial.insecure_days,
        insecure_days=trial.insecure_days,
        undecided_days=trial.undecided_days,
        folder=trial.folder,
    )


def _chances_of_being_best(trials: Sequence[Trial], seed: int) -> list[float]:
    """A paired bootstrap: every portfolio meets the same resampled days."""
    if not trials:
        return []
    random, days = np.random.default_rng(seed), len(trials[0].cost)
    weights = DAYS_IN_A_YEAR / days * random.multinomial(days, [1 / days] * days, _RESAMPLES)
    totals = [
        it.cost_per_year + weights @ it.cost - random.random(_RESAMPLES) * (weights @ it.gap_cost)
        for it in trials
    ]
    is_least = totals == np.min(totals, axis=0)
    return [float(it) for it in (is_least / is_least.sum(axis=0)).mean(axis=1)]  # equals share


def _advice(eligible: Sequence[Trial], portfolios: Sequence[Portfolio]) -> str:
    if not eligible:
        return "Nothing that was tried keeps every day secure."
    best = portfolios[0]
    words = f"Build {best.label}."
    if len(eligible) == 1:
        return f"{words} Nothing else that was tried keeps every day secure."
    lead = eligible[1].total_per_year - eligible[0].total_per_year
    ahead = f"{lead:,.0f} a year less than" if round(lead) else "the same as"
    words += f" It costs {ahead} the next best, {portfolios[1].label}"
    least = min(it.total_per_year - it.gap_per_year for it in eligible[1:])
    if least < eligible[0].total_per_year:
        words += (
            ", but the optimality gaps could change the order. A smaller dispatch.gap would tell"
        )
    return f"{words}. It comes first in {best.chance_best:.0%} of the resampled years."


def _notes(base: Trial, trials: Sequence[Trial]) -> Iterator[str]:
    if (days := len(base.cost)) < DAYS_IN_A_YEAR:
        yield (
            f"A year is taken as {DAYS_IN_A_YEAR} days like the {counted(days, 'day')} that ran. "
            "Resampling them shows nothing of other weather or seasons."
        )
    if any(
        set(fewer.candidates) < set(more.candidates)
        and (more.cost - more.gap_cost - fewer.cost).sum() > _ROUNDING * abs(fewer.cost.sum())
        for fewer, more in permutations(trials, 2)
    ):
        yield (
            "Building more made operation costlier here, as it can when a day's dispatch does not "
            "see the next. A longer --look-ahead-h would make the savings truer."
        )
    if missing := int(np.isnan(base.cost).sum()):
        yield (
            f"With nothing built, no schedule was found for {counted(missing, 'day')}. The savings "
            "leave those out, and the ranking is by the total cost of all days."
        )
    if any(trial.failing_days for trial in trials):
        yield "A portfolio with an impossible or insecure day is not chosen."
    if undecided := trials[0].undecided_days:
        yield f"The first portfolio is undecided on {counted(undecided, 'day')}."
