"""The chart of a yearly risk."""

import numpy as np

from testbed.analysis.risk import Risk
from testbed.report.charts.shapes import BLACK, BLUE, PALE, Chart, Panel, Trace

_RAREST_PER_YEAR = 1e-6  # well beyond any operator's standard


def falls_a_year(risk: Risk) -> Chart:
    panels, asked_hz = [], [it.below_hz for it in risk.exceedances]
    highest = max(it.per_year.high for it in risk.curve)
    least = min(_RAREST_PER_YEAR, highest / 1000 or 1)
    deepest_hz = max([*asked_hz, *(it.below_hz for it in risk.curve if it.per_year.value > least)])
    for region in dict.fromkeys(it.region for it in risk.curve):
        rows = [it for it in risk.curve if it.region == region and it.below_hz <= 1.2 * deepest_hz]
        depth_hz = np.array([it.below_hz for it in rows])
        value, low, high = np.transpose([list(dict(it.per_year).values()) for it in rows])
        series = [
            Trace(f"{100 * risk.confidence:g}% interval", high, PALE, "band", low),
            Trace("Estimate", value, BLUE),
            Trace("Threshold", np.where(np.isin(depth_hz, asked_hz), value, np.nan), BLACK, "dots"),
        ]
        panels.append(Panel(region, series, x=depth_hz))
    return Chart(
        "Falls a year",
        "How often frequency falls past each depth. Each gridline is ten times the one below, and "
        "a curve that leaves the bottom is rarer still.",
        "Falls a year",
        panels,
        x_label="Depth below nominal, Hz",
        digits=None,
        logarithmic=(least, 2 * highest or 1),
    )
