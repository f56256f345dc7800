"""Measured nadirs against a case's, before and after a fit."""

import numpy as np

from testbed.calibration.result import Calibration
from testbed.report.charts.shapes import BLUE, GREY, ORANGE, RED, Chart, Panel, Trace


def agreement(result: Calibration) -> Chart:
    panels = []
    for region, own in result.table("events").groupby("region", sort=False):
        series = [
            Trace(label, values.to_numpy(float, na_value=np.nan), colour, "dots")
            for label, values, colour in (
                ("Unfitted", own["unfitted_hz"], GREY),
                ("Fitted", own["fitted_hz"].mask(own["is_suspect"]), BLUE),
                ("Held out", own["held_out_hz"], ORANGE),
                ("Suspect", own["fitted_hz"].where(own["is_suspect"]), RED),
            )
            if values.notna().any()
        ]
        panels.append(Panel(str(region), series, x=own["measured_hz"].to_numpy(float)))
    return Chart(
        "Measured against predicted",
        "On the diagonal they agree. A fall above it went deeper than predicted, which is the "
        "unsafe side.",
        "Predicted, Hz",
        panels,
        x_label="Measured nadir or zenith, Hz from nominal",
        digits=3,
        diagonal=True,
    )
