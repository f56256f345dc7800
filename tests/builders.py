"""Small cases and histories whose right answers are known."""

import numpy as np
import pandas as pd

from testbed.case.history import History
from testbed.case.model import Case, Series
from testbed.readers.case import checked_spec


def unit(name, most_mw, price, least_mw=0, no_load=0, **more):
    curve = [[0, no_load], [most_mw, no_load + price * most_mw]]
    limits = {"min_output_mw": least_mw, "max_output_mw": most_mw}
    return {"name": name, "region": "a", "inertia_s": 5, "cost_curve": curve} | limits | more


def make_case(load_mw, units, forecast_mw=None, spinning_mw=0, **more):
    """One region, hourly slots and no security, unless `more` says otherwise."""
    document = {
        "name": "made",
        "nominal_hz": 50,
        "day": {"start": "2025-01-01T00:00:00Z", "slot_minutes": 60},
        "contingency": {"region": "a", "size_mw": 0},
        "regions": [{"name": "a"}],
        "units": units,
        "dispatch": {"security": "none", "gap": 0},
    }
    load_mw = np.array(load_mw, dtype=float).reshape(len(load_mw), -1)
    forecast = np.zeros((len(load_mw), 0)) if forecast_mw is None else np.array(forecast_mw, float)
    series = Series(
        load_mw, forecast, 0 * forecast, np.zeros(len(load_mw)) + spinning_mw, load_mw[:, :0]
    )
    return Case(checked_spec(document | more, "made"), series)


def gaussian_history(rows=20_000, correlation=0.6, persistence=0.8, std_mw=(30, 60), seed=1):
    draw = np.random.default_rng(seed)
    shocks = draw.multivariate_normal([0, 0], [[1, correlation], [correlation, 1]], rows)
    for row in range(1, rows):
        shocks[row] = persistence * shocks[row - 1] + np.sqrt(1 - persistence**2) * shocks[row]
    forecast_mw = np.full((rows, 2), 500.0)
    start = np.datetime64("2025-01-01")
    actual_mw = forecast_mw - shocks * std_mw
    return History("made", ("x", "y"), start, 15, forecast_mw, actual_mw, 2 * forecast_mw)


def long_frame(history):
    """A history as the rows of a long table."""
    times = pd.date_range(history.start, periods=len(history.actual_mw), freq="15min", tz="UTC")
    parts = [
        pd.DataFrame(
            {
                "time": times,
                "region": name,
                "forecast_mw": history.forecast_mw[:, z].round(2),
                "actual_mw": history.actual_mw[:, z].round(2),
                "capacity_mw": history.capacity_mw[:, z],
            }
        )
        for z, name in enumerate(history.regions)
    ]
    return pd.concat(parts).sort_values("time", kind="stable").reset_index(drop=True)
