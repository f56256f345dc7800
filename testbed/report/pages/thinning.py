"""Keep a page small: a group of slots is shown by its tightest, and dots that overlap by one."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from testbed.analysis.abridging import is_long
from testbed.analysis.standing import Standing, tightness
from testbed.case.model import Case
from testbed.report.charts.shapes import Chart, Heatmap, Panel, Trace

_MOST_SLOTS_SHOWN = 400  # about two pixels each
_MOST_POINTS = 4000  # of a panel that is drawn whole
_CELLS = 120, 50  # across and up a panel; a dot covers about one


def group_size(case: Case) -> int:
    return -(-case.slots // _MOST_SLOTS_SHOWN) if is_long(case) else 1


def slots_shown(case: Case, *standings: Standing) -> list[int]:
    by_slot = zip(*(standing.binding_tests for standing in standings), strict=True)
    keys, size = (
        [max(map(tightness, binding_tests)) for binding_tests in by_slot],
        group_size(case),
    )
    groups = (range(case.slots)[first : first + size] for first in range(0, case.slots, size))
    return [max(group, key=keys.__getitem__) for group in groups]


def in_words(case: Case) -> str:
    if (size := group_size(case)) == 1:
        return ""
    return (
        f"To keep the page small, the charts and the list of slots show the tightest of every "
        f"{size} slots. The tables of testbed analyze --csv have them all."
    )


def thinned(
    charts: Mapping[str, Chart | Heatmap | None], case: Case, shown: Sequence[int]
) -> dict[str, Chart | Heatmap | None]:
    """Those that have a step for each slot keep only the slots that are `shown`."""
    return {
        name: _at(chart, list(shown)) if chart and len(chart.steps) == case.slots else chart
        for name, chart in charts.items()
    }


def _at(chart: Chart | Heatmap, slots: list[int]) -> Chart | Heatmap:
    steps = [chart.steps[slot] for slot in slots]
    if isinstance(chart, Heatmap):
        marks = [mark._replace(cells=mark.cells[:, slots]) for mark in chart.marks]
        return replace(chart, steps=steps, values=chart.values[:, slots], marks=marks)
    return replace(chart, steps=steps, panels=[_only(panel, slots) for panel in chart.panels])


def _only(panel: Panel, rows: list[int]) -> Panel:
    def kept(series: Trace) -> Trace:
        return replace(
            series,
            values=series.values[rows],
            low=None if series.low is None else series.low[rows],
            notes=[series.notes[row] for row in rows] if series.notes else (),
        )

    x = None if panel.x is None else panel.x[rows]
    return replace(panel, series=list(map(kept, panel.series)), x=x)


def fewer_points(chart: Chart) -> Chart:
    """Each series keeps a point wherever it has any, and its extremes on both axes."""
    return replace(chart, panels=list(map(_sparser, chart.panels)))


def _sparser(panel: Panel) -> Panel:
    if panel.x is None or len(panel.x) <= _MOST_POINTS:
        return panel
    kept = set[int]()
    for series in panel.series:
        if len(rows := np.flatnonzero(np.isfinite(series.values))):
            points = np.column_stack([panel.x[rows], series.values[rows]])
            spread = np.ptp(points, axis=0).clip(min=1e-12)
            cells = ((points - points.min(axis=0)) / spread * _CELLS).astype(int)
            own = np.unique(cells, axis=0, return_index=True)[1]
            kept.update(rows[[*own, *points.argmin(axis=0), *points.argmax(axis=0)]].tolist())
    note = (
        f"{len(kept):,} of {len(panel.x):,} are drawn: the extremes, and one of any that overlap."
    )
    return replace(_only(panel, sorted(kept)), note=note)
