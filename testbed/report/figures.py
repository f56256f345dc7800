"""Draw charts with matplotlib, for notebooks and print."""

import io
import math
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib import figure as plain
from matplotlib.colors import LinearSegmentedColormap

from testbed.readers.tables.text import printable
from testbed.report.charts.shapes import BLACK, RED, Chart, Heatmap, Panel

_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # a name with dollar signs stays text
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "legend.frameon": False,
}
_WIDTH_IN, _ROW_IN, _LEGEND_IN, _COLUMNS = 10.5, 2.5, 0.4, 3
_LONGEST_LABEL, _LEGEND_COLUMNS, _MOST_IN_A_LEGEND = 32, 6, 18
_LEGEND_CHARACTERS, _KEY_CHARACTERS = 160, 8  # that fit across a figure, and that a symbol takes
_FEW_DOTS = 100


_styling = threading.RLock()


@contextmanager
def _styled() -> Iterator[None]:
    """One thread at a time, since matplotlib's settings are the whole process's."""
    with _styling, matplotlib.rc_context(_STYLE):
        yield


class Figure(plain.Figure):
    def _repr_png_(self) -> bytes:
        """So that a notebook shows it, whatever backend is in use."""
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def _short(name: str) -> str:
    name = " ".join(printable(name).split())
    return name if len(name) <= _LONGEST_LABEL else name[: _LONGEST_LABEL - 1] + "\u2026"


def _label_steps(axes: Any, steps: Sequence[str]) -> None:
    ticks = range(0, len(steps), math.ceil(len(steps) / 4))
    steps = [step.replace(" ", "\n") for step in steps]  # a date goes above its time
    axes.set_xlim(0, len(steps))
    axes.set_xticks(ticks, [f"{steps[slot]}\nslot {slot}" for slot in ticks])


@_styled()
def plot(*charts: Chart) -> Figure:
    """One below the other. They have the same number of panels."""
    columns = min(len(charts[0].panels), _COLUMNS)
    rows = math.ceil(len(charts[0].panels) / columns)
    figure = Figure((_WIDTH_IN, len(charts) * (rows * _ROW_IN + _LEGEND_IN)), layout="constrained")
    parts: Any = figure.subfigures(len(charts)) if charts[1:] else [figure]
    for part, chart in zip(parts, charts, strict=True):
        grid = part.subplots(rows, columns, squeeze=False, sharey=chart.shares_y).ravel()
        for spare in grid[len(chart.panels) :]:
            spare.remove()
        legend: dict[str, Any] = {}
        for axes, panel in zip(grid, chart.panels, strict=False):
            legend |= _draw_series(axes, chart, panel) | _draw_guides(axes, chart, panel)
        grid[0].set_ylabel(chart.y_label)
        if chart.furthest and np.abs(ends := grid[0].get_ylim()).max() > chart.furthest:
            grid[0].set_ylim(sorted([0, np.sign(max(ends, key=abs)) * chart.furthest]))
            grid[0].set_ylabel(f"{chart.y_label}\n(some run off the axis)")
        if len(legend) <= _MOST_IN_A_LEGEND:
            labels = list(map(_short, legend))
            fitting = _LEGEND_CHARACTERS // (_KEY_CHARACTERS + max(map(len, labels), default=0))
            across = min(fitting, _LEGEND_COLUMNS)
            part.legend(legend.values(), labels, loc="outside lower center", ncols=across)
    return figure


def _draw_series(axes: Any, chart: Chart, panel: Panel) -> dict[str, Any]:
    """Gives what the legend shows for each label."""
    drawn = {}
    x = np.arange(len(chart.steps)) + 0.5 if panel.x is None else panel.x
    above, below = np.zeros((2, len(x)))
    for series in panel.series:
        values, style = series.values, {"color": series.colour}
        if series.kind == "stack":
            base = np.where(values < 0, below, above)
            artist = axes.stairs(base + values, baseline=base, fill=True, **style)
            above, below = above + values.clip(min=0), below + values.clip(max=0)
        elif series.low is not None and panel.x is not None:
            artist = axes.fill_between(x, series.low, values, linewidth=0, **style)
        elif series.low is not None:
            artist = axes.stairs(values, baseline=series.low, fill=True, **style)
        elif series.kind == "beyond":
            [artist] = axes.plot(x, values, "^", **style)
        elif series.kind == "dots":
            is_crowded = chart.diagonal and len(x) > _FEW_DOTS
            [artist] = axes.plot(x, values, ".", markersize=3 if is_crowded else 8, **style)
            if series.whiskers:
                axes.vlines(np.where(np.isnan(values), np.nan, x), *series.whiskers, **style)
        else:
            style["linestyle"] = ":" if series.kind == "dotted" else "-"
            if panel.x is None:
                artist = axes.stairs(values, baseline=None, **style)
            else:
                [artist] = axes.plot(x, values, linewidth=1, **style)
        drawn[series.label] = artist
    return drawn


def _draw_guides(axes: Any, chart: Chart, panel: Panel) -> dict[str, Any]:
    drawn, dashes = {}, {"color": RED, "linestyle": "--", "linewidth": 1}
    axes.set_title(_short(panel.title))
    axes.use_sticky_edges = False
    if chart.logarithmic:
        axes.set_yscale("log")
        axes.set_ylim(*chart.logarithmic)
    else:
        axes.axhline(0, color=BLACK, linewidth=0.5)
    for level in panel.limits:
        drawn["Limit"] = axes.axhline(level, **dashes)
        if chart.diagonal:
            axes.axvline(level, **dashes)
    if chart.diagonal:
        drawn["Equal"] = axes.axline((0, 0), slope=1, color=BLACK, linewidth=0.5)
    if panel.x is None:
        _label_steps(axes, chart.steps)
    else:
        axes.set_xlabel(chart.x_label)
    return drawn


@_styled()
def shade(grid: Heatmap) -> Figure:
    figure = Figure((_WIDTH_IN, 1.7 + 0.35 * len(grid.rows)), layout="constrained")
    axes, shades = figure.subplots(), LinearSegmentedColormap.from_list("shades", grid.colours)
    mesh = axes.pcolormesh(grid.values, cmap=shades, vmin=0, vmax=grid.darkest)
    for label, symbol, cells in grid.marks:
        rows, steps = np.nonzero(cells)
        marker = "x" if symbol == "cross" else "o"
        axes.plot(steps + 0.5, rows + 0.5, marker, color=BLACK, ms=4, mfc="none", label=label)
    axes.set_yticks(np.arange(len(grid.rows)) + 0.5, [_short(name) for name in grid.rows])
    axes.set_ylim(len(grid.rows), 0)
    axes.set_title(grid.caption)
    _label_steps(axes, grid.steps)
    figure.colorbar(mesh, pad=0.015, aspect=8, label=grid.label)
    if grid.marks:
        figure.legend(loc="outside lower center", ncols=len(grid.marks))
    return figure
