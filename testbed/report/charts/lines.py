"""The branches that a run overloads."""

from typing import NamedTuple

import numpy as np

from testbed.analysis.overloads import has_rated_branches, overloads
from testbed.network.lines import INTACT, lines_of
from testbed.record.reading import RunFile
from testbed.report.charts.risk import limit_axis
from testbed.report.charts.shapes import RED, Chart, Panel, Trace, slot_times
from testbed.words import counted


class Overloaded(NamedTuple):
    """A branch, in its worst slot."""

    branch: str
    slots: int  # in which it is overloaded
    time: str
    flow_mw: float
    rating_mw: float
    outage: str | None


class Loading(NamedTuple):
    words: str
    branches: list[Overloaded]  # the most loaded first
    chart: Chart | None
    warning: str = ""  # for the banner, where the verdict leaves an overload out


def loading(run: RunFile, slots_a_bar: int) -> Loading | None:
    """None without rated branches. Outages are tested where the run was held to them."""
    if not has_rated_branches(case := run.case):
        return None
    lines, times, with_outages = lines_of(case), slot_times(case), case.spec.line_limits == "n-1"
    found = overloads(run, with_outages)
    found = found.at(np.argsort(-found.loading, kind="stable"))
    counts = np.bincount(np.unique([found.branch, found.slot], axis=1)[0])
    worst = found.at(np.sort(np.unique(found.branch, return_index=True)[1]))
    branches = [
        Overloaded(
            lines.names[branch],
            counts[branch],
            times[slot],
            abs(flow_mw),
            rating_mw,
            None if outage == INTACT else lines.names[outage],
        )
        for slot, branch, outage, flow_mw, rating_mw in zip(*worst, strict=True)
    ]
    tested = "intact or after an outage" if with_outages else "in the intact network"
    words = (
        f"Overloaded {tested}: {len(branches) or 'none'} of the "
        f"{np.isfinite(lines.rating_mw[0]).sum():,} branches with a rating, in a DC power flow at "
        "the forecast."
    )
    if not branches:
        return Loading(words, [], None)
    warning = ""
    if case.spec.line_limits == "none" or run.is_what_if:
        warning = (
            f"The verdict leaves out {counted(len(branches), 'overloaded line')}, at up to "
            f"{found.loading[0]:.0%} of a rating."
        )
    steps = times[::slots_a_bar]
    percent, notes = np.full(len(steps), np.nan), [""] * len(steps)
    for bar, row in zip(*np.unique(found.slot // slots_a_bar, return_index=True), strict=True):
        notes[bar] = lines.in_words(found.branch[row], found.outage[row])
        percent[bar] = 100 * abs(found.flow_mw[row]) / found.rating_mw[row]
    panels = [Panel("", [Trace("Most loaded branch", percent, RED, "stack", notes=notes)], [100])]
    each = "slot" if slots_a_bar == 1 else counted(slots_a_bar, "slot")
    chart = Chart(
        f"The worst overload in each {each}",
        "Where there is no bar, every branch is within its rating.",
        "Flow, % of the rating",
        panels,
        steps,
        digits=1,
        logarithmic=limit_axis(panels),
    )
    return Loading(words, branches, chart, warning)
