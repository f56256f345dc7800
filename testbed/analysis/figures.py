"""The report's figures. Each function reads a run file and returns a matplotlib figure."""

import io
import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib import figure as plain
from matplotlib.colors import TwoSlopeNorm
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, PercentFormatter

from testbed.arrays import Floats, Ints
from testbed.readers.text import printable
from testbed.record.reading import RunFile
from testbed.security.evidence import Evidence

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY, YELLOW = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
    "#F0E442",
)
STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # a name with dollar signs stays text
    "svg.fonttype": "none",  # so the browser's fonts show any script
    "svg.hashsalt": "report",
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "legend.frameon": False,
}

_WIDTH_IN, _COLUMNS = 10.5, 3
_TRACED_EVENTS = 3
_SCATTERED_EVENTS = 6000
_LONGEST_LABEL = 28
_BANDS = {
    "nadir": ("nadir_hz", "Nadir, Hz"),
    "rocof": ("rocof_hz_per_s", "RoCoF, Hz/s"),
    "zenith": ("zenith_hz", "Zenith, Hz"),
}
_PALETTE = [BLUE, ORANGE, GREEN, PURPLE, SKY, RED, "black"]


class Figure(plain.Figure):
    def _repr_png_(self) -> bytes:
        """So that a notebook shows it, whatever backend is in use."""
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def _short(name: str) -> str:
    name = " ".join(printable(name).split())
    return name if len(name) <= _LONGEST_LABEL else name[: _LONGEST_LABEL - 1] + "\u2026"


def _by_region(run: RunFile, height_in: float, **shared: Any) -> tuple[Figure, list[Any]]:
    names = run.case.region_names
    columns = min(len(names), _COLUMNS)
    rows = math.ceil(len(names) / columns)
    figure = Figure((_WIDTH_IN, height_in * rows + 0.4), layout="constrained")
    grid = list(figure.subplots(rows, columns, squeeze=False, **shared).ravel())
    for spare in grid[len(names) :]:
        spare.remove()
    for axes, name in zip(grid, names, strict=False):
        axes.set_title(_short(name))
    return figure, grid[: len(names)]


def _clock_axis(run: RunFile, axes: Any) -> None:
    case = run.case
    ticks = range(0, case.slots, math.ceil(case.slots / 4))
    axes.set_xlim(0, case.slots)
    axes.set_xticks(ticks, [f"{case.slot_start(slot):%H:%M}\nslot {slot}" for slot in ticks])


def _stack(axes: Any, layers: Sequence[tuple[str | None, str, Floats]]) -> None:
    """Positive parts go up from zero and negative parts down, slot by slot."""
    for sign in (1, -1):
        base = np.zeros(len(layers[0][2]))
        for label, colour, values in layers:
            top = base + sign * np.maximum(sign * values, 0)
            axes.stairs(
                top, baseline=base, fill=True, color=colour, label=label if sign > 0 else None
            )
            base = top
    axes.axhline(0, color="black", linewidth=0.5)
    axes.use_sticky_edges = False


def _legend(figure: Figure, axes: Any) -> None:
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=8)


def _regional(run: RunFile, name: str, kind: str) -> Floats:
    return run.read(name) @ run.case.membership(getattr(run.case.spec, kind))


def _units_and_links(run: RunFile, name: str) -> list[tuple[str | None, str, Floats]]:
    spec = run.case.spec
    values, homes, units = run.read(name), run.case.membership(spec.fleet), len(spec.units)
    layers = (
        ("Synchronous", "#8c8c8c", slice(units)),
        ("Interconnectors", ORANGE, slice(units, units + len(spec.interconnectors))),
        ("Demand response", PURPLE, slice(units + len(spec.interconnectors), None)),
    )
    return [
        (label, colour, values[:, part] @ homes[part])
        for label, colour, part in layers
        if len(homes[part])
    ]


def loss_sizes(run: RunFile, binding_by_slot: Ints) -> Figure:
    binding = [run.losses.names[loss] for loss in binding_by_slot]
    figure = Figure((_WIDTH_IN, 3.2), layout="constrained")
    axes, slots = figure.subplots(), np.arange(run.case.slots) + 0.5
    named = [name for name, _ in Counter(binding).most_common(len(_PALETTE))]
    for name, size_mw in zip(run.losses.names, run.loss_mw.T, strict=True):
        colour = _PALETTE[named.index(name)] if name in named else "#bbbbbb"
        axes.stairs(size_mw, baseline=None, color=colour, linewidth=1, zorder=2 + (name in named))
        binds = np.array(binding) == name
        axes.plot(slots[binds], size_mw[binds], "o", color=colour, markersize=4, zorder=4)
    handles = [Line2D([], [], color=colour, marker="o") for colour in _PALETTE[: len(named)]]
    figure.legend(handles, map(_short, named), loc="outside lower center", ncols=len(named))
    axes.set_ylabel("Size of the loss, MW")
    _clock_axis(run, axes)
    return figure


def dispatch_stack(run: RunFile) -> Figure:
    figure, grid = _by_region(run, 2.7, sharey=True)
    plants = run.case.spec.renewables
    kinds = np.array([plant.kind for plant in plants], dtype=str)
    plant_mw, homes = run.read("plant_output_mw"), run.case.membership(plants)
    layers: list[tuple[str | None, str, Floats]] = [
        *_units_and_links(run, "output_mw"),
        ("Wind", SKY, plant_mw * (kinds == "wind") @ homes),
        ("PV", YELLOW, plant_mw * (kinds == "pv") @ homes),
        ("Other renewables", BLUE, plant_mw * (kinds == "other") @ homes),
        ("Storage", GREEN, run.read("storage_mw")),
        ("Import (export below 0)", PURPLE, -run.read("export_mw")),
        ("Not served", RED, run.read("unserved_mw")),
    ]
    for z, axes in enumerate(grid):
        _stack(
            axes,
            [(label, colour, mw[:, z]) for label, colour, mw in layers if mw.any()]
            or [(*layers[0][:2], layers[0][2][:, z])],
        )
        axes.stairs(run.read("load_mw")[:, z], baseline=None, color="black", label="Load")
        _clock_axis(run, axes)
    grid[0].set_ylabel("MW")
    _legend(figure, grid[0])
    return figure


def reserve_stack(run: RunFile) -> Figure:
    figure, grid = _by_region(run, 2.4, sharey=True)
    layers: list[tuple[str | None, str, Floats]] = [
        ("Storage", GREEN, _regional(run, "storage_reserve_mw", "storage")),
        *_units_and_links(run, "reserve_mw"),
        ("Renewable", SKY, _regional(run, "plant_reserve_mw", "renewables")),
    ]
    downward: list[tuple[str | None, str, Floats]] = []
    if run.case.judges_rises:
        downward = [
            (None, GREEN, -_regional(run, "storage_down_reserve_mw", "storage")),
            *((None, colour, -mw) for _, colour, mw in _units_and_links(run, "down_reserve_mw")),
            (None, SKY, -_regional(run, "plant_down_reserve_mw", "renewables")),
        ]
    for z, axes in enumerate(grid):
        _stack(axes, [(label, colour, mw[:, z]) for label, colour, mw in layers + downward])
        _clock_axis(run, axes)
    top_mw, bottom_mw = (np.abs(sum(mw for _, _, mw in part)).max() for part in (layers, downward))
    grid[0].set_ylim(-1.05 * bottom_mw, max(1, 1.05 * top_mw))
    grid[0].set_ylabel("Reserve, MW")
    _legend(figure, grid[0])
    return figure


def bands(which: str, run: RunFile, evidence: Evidence) -> Figure:
    (name, label), indicator = _BANDS[which], run.limits.indicators.index(which)
    sign = 1 if name == "zenith_hz" else -1
    levels = [sign > 0, 0.05, 0.5, 0.95]
    quantiles = np.array(
        [np.quantile(run.slot(name, slot), levels, axis=0) for slot in range(run.case.slots)]
    )
    figure, grid = _by_region(run, 2.4, sharey=True)
    for z, axes in enumerate(grid):
        worst, low, median, high = quantiles[:, :, z].T
        axes.stairs(high, baseline=low, fill=True, color=SKY, alpha=0.5, label="5 to 95% of days")
        axes.stairs(median, baseline=None, color=BLUE, label="Median")
        axes.stairs(
            sign * evidence.cvar[:, z, indicator], baseline=None, color="black", label="CVaR"
        )
        axes.stairs(worst, baseline=None, color="#999999", linewidth=0.6, label="Worst day")
        axes.axhline(
            sign * evidence.limits.values[indicator], color=RED, linestyle="--", label="Limit"
        )
        axes.use_sticky_edges = False
        _clock_axis(run, axes)
    grid[0].set_ylim(*((0, None) if sign > 0 else (None, 0)))
    grid[0].set_ylabel(label)
    _legend(figure, grid[0])
    return figure


def risk_map(run: RunFile, evidence: Evidence) -> Figure:
    regions, allowed = run.case.region_names, 1 - evidence.limits.beta
    figure = Figure((_WIDTH_IN, 1.5 + 0.35 * len(regions)), layout="constrained")
    axes = figure.subplots()
    probability = evidence.violations / evidence.samples
    top = max(2 * allowed, probability.max())
    mesh = axes.pcolormesh(
        probability.T, cmap=colormaps["RdBu_r"], norm=TwoSlopeNorm(allowed, 0, top), rasterized=True
    )
    marks = (
        ("x", "Not secure", evidence.insecure),
        (".", "Too few samples", ~evidence.insecure & ~evidence.secure),
    )
    for marker, label, cells in marks:
        slots, rows = np.nonzero(cells)
        axes.plot(slots + 0.5, rows + 0.5, marker, color="black", markersize=4, label=label)
    axes.set_yticks(np.arange(len(regions)) + 0.5, [_short(name) for name in regions])
    axes.set_ylim(len(regions), 0)
    _clock_axis(run, axes)
    bar = figure.colorbar(
        mesh, ticks=[0, allowed, top], format=PercentFormatter(1, 1), pad=0.015, aspect=8
    )
    bar.set_label("Days that violate")
    _legend(figure, axes)
    return figure


def traces(run: RunFile) -> Figure:
    samples, slots = run.read("worst_sample")[:_TRACED_EVENTS], run.read("worst_slot")
    case, time_s = run.case, run.read("trace_time")
    homes = np.eye(len(case.region_names))[run.system.pool_region]
    rows = [
        ("Frequency, Hz", case.region_names, run.read("trace_frequency_hz")),
        ("Response, MW", case.region_names, run.read("trace_response_mw") @ homes),
        ("Change of tie flow, MW", [tie.name for tie in case.spec.ties], run.read("trace_flow_mw")),
    ][: 3 if case.spec.ties else 2]
    figure = Figure((_WIDTH_IN, 2.1 * len(rows)), layout="constrained")
    grid = figure.subplots(len(rows), len(samples), squeeze=False, sharex=True, sharey="row")
    for row, (label, names, values) in zip(grid, rows, strict=True):
        for axes, signals in zip(row, values, strict=False):
            axes.set_prop_cycle(
                color=_PALETTE * 2, linestyle=["-"] * len(_PALETTE) + [":"] * len(_PALETTE)
            )
            lines = axes.plot(time_s, signals, linewidth=1)
        row[0].set_ylabel(label)
        if len(names) <= 2 * len(_PALETTE):
            handles = [
                Line2D([], [], color=line.get_color(), linestyle=line.get_linestyle())
                for line in lines
            ]
            row[-1].legend(
                handles, [_short(name) for name in names], loc="upper left", bbox_to_anchor=(1, 1)
            )
    for column, sample, slot in zip(grid.T, samples, slots, strict=False):
        column[0].set_title(f"sample {sample}, {case.slot_label(int(slot))}")
        column[0].axhline(-run.limits.nadir_hz, color=RED, linestyle="--", linewidth=1)
        column[-1].set_xlabel("Seconds")
    return figure


def surrogate_scatter(run: RunFile) -> Figure:
    first = slice(max(1, _SCATTERED_EVENTS // run.case.slots))
    simulated, predicted = (
        run.read(name, first).reshape(-1, len(run.case.region_names))
        for name in ("nadir_hz", "surrogate_nadir_hz")
    )
    outside = run.read("surrogate_out_of_range", first).ravel() == 1
    limit_hz = -run.limits.nadir_hz
    figure, grid = _by_region(run, 2.9, sharex=True, sharey=True)
    for z, axes in enumerate(grid):
        for rows, colour, label in (
            (~outside, BLUE, "Within its training range"),
            (outside, ORANGE, "Outside"),
        ):
            axes.plot(
                simulated[rows, z],
                predicted[rows, z],
                ".",
                color=colour,
                markersize=2.5,
                rasterized=True,
                label=label,
            )
        axes.axline((0, 0), slope=1, color="black", linewidth=0.5, label="Equal")
        axes.axvline(limit_hz, color=RED, linestyle="--", linewidth=0.8, label="Limit")
        axes.axhline(limit_hz, color=RED, linestyle="--", linewidth=0.8)
        axes.xaxis.set_major_locator(MaxNLocator(5))
        axes.set_xlabel("Simulated nadir, Hz")
    grid[0].set_ylabel("Surrogate's nadir, Hz")
    _legend(figure, grid[0])
    return figure
