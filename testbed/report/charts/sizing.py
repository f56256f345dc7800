"""The chart of what each portfolio costs against what it saves."""

import numpy as np

from testbed.analysis.sizing import Sizing
from testbed.report.charts.shapes import BLACK, PALETTE, Chart, Panel, Trace


def cost_against_saving(found: Sizing) -> Chart:
    """The best few have a colour each, and the others share the last."""
    shown = [it for it in found.portfolios if it.candidates]
    cost = np.array([0, *(it.cost_per_year for it in shown)])
    savings = (list(dict(it.saving_per_year).values()) for it in shown)
    value, low, high = np.transpose([[np.nan] * 3, *savings])
    places = np.minimum(np.arange(-1, len(shown)), len(PALETTE) - 1)
    order = np.argsort(cost, kind="stable")
    cost, value, low, high, places = (it[order] for it in (cost, value, low, high, places))
    series = [Trace("Saving equals cost", cost, BLACK, "dotted")]
    for place in range(min(len(shown), len(PALETTE))):
        own, first = places == place, shown[place]
        label = first.label if own.sum() == 1 else "Others"
        if own.sum() == 1 and first.impossible_days + first.insecure_days:
            label = f"Fails: {label}"
        saving = np.where(own, value, np.nan)
        series.append(Trace(label, saving, PALETTE[place], "dots", whiskers=(low, high)))
    money = f", {found.currency}" if found.currency else ""
    return Chart(
        "Cost against saving",
        "What lies above the line pays. The whiskers reach as far as the optimality gaps.",
        f"Saving a year{money}",
        [Panel("", series, x=cost)],
        x_label=f"Cost a year{money}",
    )
