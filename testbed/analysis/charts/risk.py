"""Charts of what the replayed days show."""

from collections.abc import Sequence

import numpy as np

from testbed.analysis.charts import shapes
from testbed.analysis.charts.shapes import Chart, Grid, Mark, Panel, Series, slot_times
from testbed.analysis.logged import read_outcome
from testbed.analysis.standing import INSECURE, MEASURES, STATES, UNDECIDED, Pinch, Standing
from testbed.arrays import Floats, Ints
from testbed.record.reading import RunFile
from testbed.security.evidence import Evidence

STATE_COLOURS = "#6cc4aa", "#f3cf6b", "#e8734a"  # light enough for the limit to show on them
LIMIT_USED = "CVaR, % of its limit"
MOST_SHOWN_PERCENT = 200

_SCATTERED_POINTS = 4500
_LIMITS_SHOWN = 4  # a few collapses would otherwise flatten all else
# Each indicator's title, axis label and sign.
_BANDS = {
    "nadir": ("Deepest fall (nadir)", "Deviation from nominal, Hz", -1),
    "rocof": ("Steepest fall (RoCoF)", "Rate of change, Hz/s", -1),
    "settled": ("Settled fall", "Deviation from nominal, Hz", -1),
    "zenith": ("Highest rise (zenith)", "Deviation from nominal, Hz", 1),
    "rising rocof": ("Steepest rise (RoCoF)", "Rate of change, Hz/s", 1),
}


def state_bars(values: Floats, states: Ints, notes: Sequence[str] = ()) -> list[Series]:
    return [
        Series(label, np.where(states == state, values, np.nan), colour, "stack", notes=notes)
        for state, (label, colour) in enumerate(zip(STATES, STATE_COLOURS, strict=True))
        if (states == state).any()
    ]


def state_marks(states: Ints) -> list[Mark]:
    marks = (
        Mark(STATES[INSECURE], "cross", states == INSECURE),
        Mark(STATES[UNDECIDED], "ring", states == UNDECIDED),
    )
    return [mark for mark in marks if mark.cells.any()]


def margin_panel(title: str, pinches: Sequence[Pinch]) -> Panel:
    shares, bounds = 100 * np.array([(each.share, each.bound_share) for each in pinches]).T
    notes = [f"{each.measure} {each.place}" for each in pinches]
    series = state_bars(shares, np.array([each.state for each in pinches]), notes)
    if np.isfinite(bounds).any():
        series.append(Series("Upper bound, for sampling error", bounds, shapes.BLACK))
    return Panel(title, series, [100])


def margins(panels: Sequence[Panel], times: Sequence[str]) -> Chart:
    caption = (
        "Each bar is the slot's tightest test, of any limit, region or rated tie. A slot also "
        "fails if it violates on too many days, breaks a standing rule or has no power flow."
    )
    title = "How much of its limit each slot uses"
    return Chart(title, caption, LIMIT_USED, panels, times, digits=1, furthest=MOST_SHOWN_PERCENT)


def bands(run: RunFile, evidence: Evidence) -> dict[str, Chart]:
    """For each indicator, the values that are judged."""
    limits = run.limits
    spread = np.array(
        [
            np.quantile(read_outcome(run, slot).magnitudes(limits), [0.05, 0.5, 0.95, 1], axis=0)
            for slot in range(run.case.slots)
        ]
    )  # [slot, level, region, indicator]
    charts = {}
    for i, (indicator, limit) in enumerate(zip(limits.indicators, limits.values, strict=True)):
        title, label, sign = _BANDS[indicator]
        panels = []
        for z, region in enumerate(run.case.region_names):
            mild, median, severe, worst = sign * spread[:, :, z, i].T
            series = [
                Series("Nine days in ten", severe, shapes.PALE, "band", low=mild),
                Series("Median day", median, shapes.BLUE),
                Series("CVaR", sign * evidence.cvar[:, z, i], shapes.BLACK),
                Series("Worst day", worst, shapes.GREY, "dotted"),
            ]
            panels.append(Panel(region, series, [sign * limit]))
        caption = (
            f"The {MEASURES[indicator][0]} over the replayed days. The CVaR, which is the mean of "
            f"the worst {100 * (1 - limits.beta):.6g}% of days, must stay within the limit; single "
            "days may pass it."
        )
        worst_cvar = min(1.1 * evidence.cvar[..., i].max(), limits.unseen[i])
        furthest = max(_LIMITS_SHOWN * limit, worst_cvar)
        charts[indicator] = Chart(
            title, caption, label, panels, slot_times(run.case), digits=3, furthest=furthest
        )
    return charts


def risk_map(run: RunFile, standing: Standing) -> Grid:
    allowed, percent = 100 * (1 - run.limits.beta), 100 * standing.violation_share.T
    return Grid(
        "How often a limit is broken",
        f"Darker is worse, and {allowed:.6g}% is allowed. A cell without a mark is shown secure.",
        "Days that violate, %",
        standing.items,
        slot_times(run.case),
        percent,
        shapes.REDS,
        max(2 * allowed, percent.max()),
        digits=2,
        marks=state_marks(standing.states.T),
    )


def surrogate(run: RunFile) -> Chart:
    regions = run.case.region_names
    first = slice(max(1, _SCATTERED_POINTS // (run.case.slots * len(regions))))
    simulated, predicted = (
        run.read(name, first).reshape(-1, len(regions))
        for name in ("nadir_hz", "surrogate_nadir_hz")
    )
    outside = run.read("surrogate_out_of_range", first).ravel() == 1
    groups = (
        ("Within its training range", ~outside, shapes.BLUE),
        ("Outside", outside, shapes.ORANGE),
    )
    panels = [
        Panel(
            region,
            [
                Series(label, np.where(rows, predicted[:, z], np.nan), colour, "dots")
                for label, rows, colour in groups
            ],
            [-run.limits.nadir_hz],
            simulated[:, z],
        )
        for z, region in enumerate(regions)
    ]
    return Chart(
        "Surrogate against simulator",
        "The first days' events. The verdict rests on the simulator alone.",
        "Surrogate's nadir, Hz",
        panels,
        x_label="Simulated nadir, Hz from nominal",
        digits=3,
        diagonal=True,
    )
