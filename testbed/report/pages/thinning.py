"""Keep the page of a long run small: each group of slots is shown by its tightest."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from testbed.analysis.abridging import is_long
from testbed.analysis.standing import Standing, tightness
from testbed.case.model import Case
from testbed.report.charts.shapes import Chart, Heatmap, Trace

_MOST_SLOTS_SHOWN = 400  # about two pixels each


def _group_size(case: Case) -> int:
    return -(-case.slots // _MOST_SLOTS_SHOWN) if is_long(case) else 1


def slots_shown(case: Case, *standings: Standing) -> list[int]:
    by_slot = zip(*(standing.binding_tests for standing in standings), strict=True)
    keys, size = (
        [max(map(tightness, binding_tests)) for binding_tests in by_slot],
        _group_size(case),
    )
    groups = (range(case.slots)[first : first + size] for first in range(0, case.slots, size))
    return [max(group, key=keys.__getitem__) for group in groups]


def in_words(case: Case) -> str:
    if (size := _group_size(case)) == 1:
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

    def kept(series: Trace) -> Trace:
        return replace(
            series,
            values=series.values[slots],
            low=None if series.low is None else series.low[slots],
            notes=[series.notes[slot] for slot in slots] if series.notes else (),
        )

    panels = [replace(panel, series=list(map(kept, panel.series))) for panel in chart.panels]
    return replace(chart, steps=steps, panels=panels)
