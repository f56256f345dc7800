"""Charts of what the replayed days show."""

from collections.abc import Sequence

import numpy as np

from testbed.analysis.logged import read_outcome
from testbed.analysis.standing import INSECURE, STATES, UNDECIDED, BindingTest, Standing, tightness
from testbed.arrays import Floats, Ints
from testbed.record.reading import RunFile
from testbed.report.charts import shapes
from testbed.report.charts.shapes import Chart, Heatmap, Mark, Panel, Trace, slot_times
from testbed.security.evidence import Evidence

STATE_COLOURS = "#6cc4aa", "#f3cf6b", "#e8734a"  # light enough for the limit to show on them
LIMIT_USED = "Limit used, %"
# By the percentage of a limit that is used: white while far from it, green up to it, then red.
_SHADES = {80: (255, 255, 255), 100: (108, 196, 170), 101: (246, 180, 140), 200: (217, 84, 30)}
_LEAST_LOG_PERCENT, _MOST_LINEAR_PERCENT = 10, 1000

_SCATTERED_POINTS = 4500
_LIMITS_SHOWN = 4  # a few collapses would otherwise flatten all else


def state_bars(values: Floats, states: Ints, notes: Sequence[str] = ()) -> list[Trace]:
    return [
        Trace(label, np.where(states == state, values, np.nan), colour, "stack", notes=notes)
        for state, (label, colour) in enumerate(zip(STATES, STATE_COLOURS, strict=True))
        if (states == state).any()
    ]


def limit_shades(percent: Floats) -> list[str]:
    """One for each whole percentage. They end at the limit where nothing passes it."""
    levels = range(1 + (100 if np.nanmax(percent) <= 100 else max(_SHADES)))
    channels = [np.interp(levels, list(_SHADES), it) for it in zip(*_SHADES.values(), strict=True)]
    return ["#{:02x}{:02x}{:02x}".format(*it) for it in np.transpose(channels).astype(int)]


def state_marks(states: Ints) -> list[Mark]:
    marks = (
        Mark(STATES[INSECURE], "cross", states == INSECURE),
        Mark(STATES[UNDECIDED], "ring", states == UNDECIDED),
    )
    return [mark for mark in marks if mark.cells.any()]


def margin_panel(title: str, binding_tests: Sequence[BindingTest]) -> Panel:
    shares, bounds = 100 * np.array([(each.share, each.bound_share) for each in binding_tests]).T
    notes = [
        f"{each.measure} {each.place}, {'plain N-1' if each.is_plain else 'CVaR'}"
        for each in binding_tests
    ]
    series = state_bars(shares, np.array([each.state for each in binding_tests]), notes)
    bounds[[each.is_plain for each in binding_tests]] = np.nan
    if np.isfinite(bounds).any():
        series.append(Trace("Upper bound, for sampling error", bounds, shapes.BLACK))
    worst = max(range(len(shares)), key=lambda index: tightness(binding_tests[index]))
    if binding_tests[worst].state == INSECURE:
        marked = np.where(np.arange(len(shares)) == worst, shares, np.nan)
        series.append(Trace("Worst", marked, shapes.BLACK, "dots"))
    return Panel(title, series, [100])


def limit_axis(panels: Sequence[Panel]) -> tuple[float, float] | None:
    """Logarithmic where a collapse would flatten all else. No bar is ever cut off."""
    highest = max(float(np.nanmax(it.values)) for panel in panels for it in panel.series)
    return (_LEAST_LOG_PERCENT, 1.5 * highest) if highest > _MOST_LINEAR_PERCENT else None


def margins(panels: Sequence[Panel], times: Sequence[str], is_exact: bool = False) -> Chart:
    caption = (
        "Each bar is the slot's tightest test, of any limit, region or rated tie. A slot also "
        "fails if it breaks a standing rule or a line limit, or has no power flow."
    )
    if not is_exact:
        caption += (
            " The test is a CVaR, or the worst loss with no forecast error (plain N-1) where that "
            "decides. A slot fails too if it violates on too many days."
        )
    title = "How much of its limit each slot uses"
    return Chart(
        title, caption, LIMIT_USED, panels, times, digits=1, logarithmic=limit_axis(panels)
    )


def bands(run: RunFile, evidence: Evidence) -> dict[str, Chart]:
    """For each indicator, the values that are judged."""
    limits = run.limits
    by_block = (read_outcome(run, slots).magnitudes(limits) for slots in run.blocks)
    # [level, slot, region, indicator]
    spread = np.hstack([np.quantile(it, [0.05, 0.5, 0.95, 1], axis=0) for it in by_block])
    charts = {}
    for i, (indicator, limit) in enumerate(limits.stated):
        label = "Rate of change, Hz/s" if indicator.is_rate else "Deviation from nominal, Hz"
        sign, panels = 1 if indicator.is_rise else -1, []
        for z, region in enumerate(run.case.region_names):
            mild, median, severe, worst = sign * spread[:, :, z, i]
            series = [
                Trace("Nine days in ten", severe, shapes.PALE, "band", low=mild),
                Trace("Median day", median, shapes.BLUE),
                Trace("CVaR", sign * evidence.cvar[:, z, i], shapes.BLACK),
                Trace("Worst day", worst, shapes.GREY, "dotted"),
            ]
            if run.is_exact:
                series = [Trace("Worst loss", worst, shapes.BLACK)]
            elif evidence.plain is not None and (evidence.plain[..., i] > limit).any():
                series.append(
                    Trace("No forecast error", sign * evidence.plain[:, z, i], shapes.RED)
                )
            panels.append(Panel(region, series, [sign * limit]))
        caption = (
            f"The {indicator.measure} over the replayed days. The CVaR, which is the mean of "
            f"the worst {limits.tail_share} of days, must stay within the limit; single "
            "days may pass it."
        )
        if run.is_exact:
            caption = f"The {indicator.measure} under each slot's worst loss."
        worst_cvar = min(1.1 * evidence.judged[..., i].max(), limits.unseen[i])
        furthest = max(_LIMITS_SHOWN * limit, worst_cvar)
        charts[indicator.name] = Chart(
            indicator.title,
            caption,
            label,
            panels,
            slot_times(run.case),
            digits=3,
            furthest=furthest,
        )
    return charts


def risk_map(run: RunFile, standing: Standing) -> Heatmap:
    if run.is_exact:
        title, label = "How much of its limit each place uses", LIMIT_USED
        caption = "Green is near a limit, and red is past it. A cell without a mark is secure."
        percent = 100 * standing.limit_share.T
        colours = limit_shades(percent)
        darkest = len(colours) - 1.0
    else:
        title, label = "How often a limit is broken", "Days that violate, %"
        allowed, percent = 100 * (1 - run.limits.beta), 100 * standing.violation_share.T
        colours, darkest = list(shapes.REDS), max(2 * allowed, percent.max())
        caption = f"Darker is worse, and {allowed:.6g}% is allowed."
        caption += " A cell without a mark is shown secure."
        if standing.fails_plainly.any():
            caption += "\nA pale cell with a cross can fail plain N-1, which has no forecast error."
    return Heatmap(
        title,
        caption,
        label,
        standing.items,
        slot_times(run.case),
        percent,
        colours,
        darkest,
        digits=1 if run.is_exact else 2,
        marks=state_marks(standing.states.T),
    )


def surrogate(run: RunFile) -> Chart:
    regions = run.case.region_names
    days = slice(max(1, _SCATTERED_POINTS // (run.case.slots * len(regions))))
    first = days, slice(None, None, max(1, run.case.slots * len(regions) // _SCATTERED_POINTS))
    simulated, predicted = (
        run.read(name, *first).reshape(-1, len(regions))
        for name in ("nadir_hz", "surrogate_nadir_hz")
    )
    outside = run.read("surrogate_out_of_range", *first).ravel() == 1
    groups = (
        ("Within its training range", ~outside, shapes.BLUE),
        ("Outside", outside, shapes.ORANGE),
    )
    panels = [
        Panel(
            region,
            [
                Trace(label, np.where(rows, predicted[:, z], np.nan), colour, "dots")
                for label, rows, colour in groups
            ],
            [-run.limits.nadir_hz],
            simulated[:, z],
        )
        for z, region in enumerate(regions)
    ]
    return Chart(
        "Surrogate against simulator",
        "Some of the run's events. The verdict rests on the simulator alone.",
        "Surrogate's nadir, Hz",
        panels,
        x_label="Simulated nadir, Hz from nominal",
        digits=3,
        diagonal=True,
    )
