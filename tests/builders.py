"""Small cases and histories whose right answers are known."""

import numpy as np
import pandas as pd
import tomlkit

from testbed.case.history import History
from testbed.case.model import Case, Series
from testbed.readers.case.loading import checked_spec, load_case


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


def network_case(folder, buses, made_mw, branches, series=None, **more):
    """Write a case with a network, and read it. `buses` gives each one's region, MW and Mvar."""
    names = list(dict.fromkeys(region for region, _, _ in buses.values()))
    rows = {
        "bus": [[bus, 1, p, q, 0, 0, 1, 1, 0, 230, 1] for bus, (_, p, q) in buses.items()],
        "gen": [[bus, mw, 0, 0, 0, 1, 100, 1, 0, 0] for bus, mw in made_mw.items()],
        "branch": [[*branch, 0, 0, 0, 0, 0, 1] for branch in branches],
    }
    tables = (f"mpc.{k} = [{';'.join(str(row)[1:-1] for row in v)}];\n" for k, v in rows.items())
    folder.mkdir(exist_ok=True)
    (folder / "n.m").write_text("mpc.baseMVA = 100;\n" + "".join(tables))
    homes = "".join(f"{bus},{region}\n" for bus, (region, _, _) in buses.items())
    (folder / "regions.csv").write_text("bus,region\n" + homes)
    series = series or {f"{name}_load_mw": [0] for name in names}
    pd.DataFrame(series).rename_axis("slot").to_csv(folder / "series.csv")
    document = {
        "name": "made",
        "nominal_hz": 50,
        "day": {"start": "2025-01-01T00:00:00Z", "slot_minutes": 60},
        "contingency": {"region": names[0], "size_mw": 0},
        "network": {"file": "n.m"},
        "regions": [{"name": name} for name in names],
    }
    (folder / "case.toml").write_text(tomlkit.dumps(document | more))
    return load_case(folder)


def machine(bus, region, rating=1000, **more):
    curve = [[0, 0], [rating, 10 * bus * rating]]
    place = {"name": f"G{bus}", "region": region, "bus": bus}
    return place | {"max_output_mw": rating, "inertia_s": 5, "cost_curve": curve} | more


def chain(folder, resistance=0.0, load_mw=0.0, **more):
    """A machine at each end, and the load in the middle bus, which belongs to region b."""
    return network_case(
        folder,
        buses={1: ("a", 0, 0), 2: ("b", load_mw, 0), 3: ("b", 0, 0)},
        made_mw={1: load_mw / 2, 3: load_mw / 2},
        branches=[(1, 2, resistance, 0.1, 0), (2, 3, resistance, 0.02, 0)],
        **{"units": [machine(1, "a"), machine(3, "b", 500)]} | more,
    )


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
