"""Cut a history into spans, and judge a model that is fitted to each."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from testbed.case.history import LEAST_HISTORY_DAYS, History
from testbed.case.settings import Uncertainty
from testbed.uncertainty.fitting import fit_model
from testbed.uncertainty.tails import TotalTail, repeats_along, sample_along

TOLERANCE = 0.05  # of the observed tail, either way

# For each length in days, how many spans to take at most, evenly from start to end.
_STARTS = {28: 14, 42: 4, 56: 4, 91: 3, 364: 2}
_STARTS_OF_A_SUBSET = 4  # of 28 days
_LEAST_DAYS_APART = 3  # nearer spans hold nearly the same storms
_MINUTES_PER_DAY = 1440


def spans(history: History) -> Iterator[History]:
    """The whole, spans of several lengths, and four weeks of each region alone and left out."""
    yield history
    for days, count in _STARTS.items():
        yield from _rolling(history, days, count)
    regions = len(history.regions)
    for size in sorted({1, regions - 1} - {0, regions}):
        for columns in combinations(range(regions), size):
            subset = _with_regions(history, list(columns))
            yield from _rolling(subset, LEAST_HISTORY_DAYS, _STARTS_OF_A_SUBSET)


def fitted_tail(span: History, settings: Uncertainty) -> TotalTail:
    """What `testbed fit` gives as `total_tail_mw` for a file of this span."""
    model = fit_model(span, settings, span.step_minutes)
    return sample_along(model, span, "vine", 0, repeats_along(span)).total_tail_mw


def excess(tail: TotalTail) -> float:
    """By how much of the observed tail the model's is larger."""
    return (tail.model - tail.observed) / abs(tail.observed) if tail.observed else tail.model


def _rolling(history: History, days: int, count: int) -> Iterator[History]:
    """Spans with that many days of usable readings, so a gap makes one longer."""
    rows = np.flatnonzero(history.usable)
    per_day = _MINUTES_PER_DAY / history.step_minutes
    length = int(np.ceil(days * per_day))
    spare = len(rows) - length
    if spare < 0:
        return
    count = min(count, 1 + int(spare / per_day / _LEAST_DAYS_APART))
    for first in np.linspace(0, spare, count).astype(int):
        yield history.part(int(rows[first]), int(rows[first + length - 1]) + 1)


def _with_regions(history: History, columns: list[int]) -> History:
    return replace(
        history,
        regions=tuple(history.regions[column] for column in columns),
        forecast_mw=history.forecast_mw[:, columns],
        actual_mw=history.actual_mw[:, columns],
        capacity_mw=history.capacity_mw[:, columns],
    )
