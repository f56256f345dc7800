"""What `assess` and `requirement` find, against inertia."""

import numpy as np
import pandas as pd

from testbed.arrays import Floats
from testbed.report.charts.shapes import BLUE, PALETTE, RED, Chart, Panel, Trace, named_series

_INERTIA = "Inertia after the loss, GW s"
_MWS_PER_GWS = 1000
_RESOLUTION_MW = 0.15  # just over a requirement's step
_ABOVE_THE_REST = 1.15  # where an amount that does not exist is marked


def _total(table: pd.DataFrame, key: str) -> Floats:
    """Over the regions. A table that was read back from a file no longer names them."""
    regions = table.attrs.get("regions")
    if regions and len(regions) > 1:
        columns = [it for region in regions if (it := f"{region}_{key}") in table]
    else:
        columns = [key] if key in table else [it for it in table if str(it).endswith(f"_{key}")]
    return table[columns].to_numpy(float).sum(axis=1)


def furthest_hz(table: pd.DataFrame) -> Floats:
    """The nadir, or where demand is lost the zenith."""
    return np.where(_total(table, "loss_mw") < 0, table["zenith_hz"], table["nadir_hz"])


def assessment(table: pd.DataFrame) -> Chart:
    is_rise, secure = _total(table, "loss_mw") < 0, table["secure"].astype("boolean")
    hz, collapse_hz = furthest_hz(table), table.attrs.get("collapse_hz", np.inf)
    collapses = (
        np.abs(hz) > collapse_hz
    )  # their size is beyond the model, and would flatten the rest
    kinds = ("Secure", secure, BLUE), ("Not secure", ~secure, RED)
    series = [
        Trace(label, np.where(own, hz, np.nan), colour, "dots")
        for label, rows, colour in (*kinds, ("Not judged", secure.isna(), PALETTE[-1]))
        if (own := rows.fillna(False).to_numpy(bool) & ~collapses).any()
    ]
    if collapses.any():
        edge_hz = np.where(collapses, np.sign(hz) * collapse_hz, np.nan)
        series.append(Trace(f"Collapse: over {collapse_hz:g} Hz", edge_hz, RED, "beyond"))
    sides = ("nadir_limit_hz", -1, ~is_rise), ("zenith_limit_hz", 1, is_rise)
    limits = [sign * it for key, sign, own in sides if own.any() and (it := table.attrs.get(key))]
    what = "Nadir or zenith" if is_rise.any() else "Nadir"
    return Chart(
        f"{what} against inertia",
        "Each dot is a state. One within the limit can still fail another, such as RoCoF.",
        f"{what}, Hz",
        [Panel("", series, limits, _total(table, "inertia_mws") / _MWS_PER_GWS)],
        x_label=_INERTIA,
        digits=3,
    )


def requirement(table: pd.DataFrame) -> Chart:
    """A line for each loss, where inertia and loss settle the amount. Else a dot for each row."""
    inertia_gws, loss_mw = _total(table, "inertia_mws") / _MWS_PER_GWS, _total(table, "loss_mw")
    required_mw = table["required_mw"].to_numpy(float)
    points = pd.DataFrame({"x": inertia_gws, "loss": loss_mw, "mw": required_mw}).drop_duplicates()
    counts = points.groupby("x")["loss"].agg(["size", "nunique"]).to_numpy()
    if (counts == (losses := points["loss"].nunique())).all() and losses <= len(PALETTE):
        grid = points.pivot(index="x", columns="loss", values="mw")
        x, labels = grid.index.to_numpy(), [f"Loss of {mw:,g} MW" for mw in grid]
        series = named_series(labels, grid.to_numpy())
        dots = [Trace(it.label, it.values, it.colour, "dots") for it in series]
        # A need that rises with inertia owes that to something else, and a line would zigzag.
        series = dots if (grid.diff() > _RESOLUTION_MW).any(axis=None) else series + dots
    else:
        x, series = inertia_gws, [Trace("Required", required_mw, BLUE, "dots")]
    if (beyond := np.isin(x, inertia_gws[np.isnan(required_mw)])).any():
        top_mw = np.where(beyond, _ABOVE_THE_REST * np.fmax.reduce(required_mw, initial=1), np.nan)
        series.append(Trace("No amount is enough", top_mw, RED, "beyond"))
    panels = [Panel("", series, x=x)]
    title = "The requirement against inertia"
    caption = "A triangle marks an inertia, and its height means nothing." if beyond.any() else ""
    return Chart(title, caption, "Required, MW", panels, x_label=_INERTIA, digits=1)
