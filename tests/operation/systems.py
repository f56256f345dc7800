"""Small systems with given schedules, whose events have closed forms."""

import pandas as pd
import tomlkit
import xarray as xr

import testbed

FAST = {"fast": {"lag_s": 0.2}}


def unit(name, region="a", most_mw=500, price=30, **more):
    limits = {"max_output_mw": most_mw, "inertia_s": 5, "incremental_cost_per_mwh": price}
    return (
        {"name": name, "region": region, "response": "fast", "max_reserve_mw": 200} | limits | more
    )


def tie(start, end, coefficient=1000, **more):
    ends = {"from": start, "to": end, "limit_mw": 400, "damping_mw_per_hz": 200}
    return ends | {"synchronizing_mw_per_rad": coefficient} | more


def case_of(folder, series, units, **more):
    """`series` holds one number, or one for each slot, under each column's name."""
    regions = [name.removesuffix("_load_mw") for name in series if name.endswith("_load_mw")]
    document = {
        "name": "made",
        "nominal_hz": 50,
        "day": {"start": "2025-01-01T00:00:00Z", "slot_minutes": 60},
        "responses": FAST,
        "regions": [{"name": name} for name in regions],
        "units": units,
        "dispatch": {"method": "simulator", "scenarios": 400},
    }
    limits = {"nadir_limit_hz": 0.8, "rocof_limit_hz_per_s": 1.0} | more.pop("security", {})
    folder.mkdir(exist_ok=True)
    table(series).to_csv(folder / "series.csv", index=False)
    (folder / "case.toml").write_text(tomlkit.dumps(document | more | {"security": limits}))
    return testbed.load_case(folder)


def table(columns):
    slots = max(len(values) if isinstance(values, list) else 1 for values in columns.values())
    return pd.DataFrame(columns, index=range(slots)).rename_axis("slot").reset_index()


def verified(case, output, reserve=None, commitment=None, **more):
    """The verdict, and the run file."""
    out = case.source.parent / "run.nc"
    tables = {"reserve": reserve, "commitment": commitment}
    given = {name: table(columns) for name, columns in tables.items() if columns}
    return testbed.verify_schedule(case, table(output), out, **given, **more), xr.load_dataset(out)


def dispatched(case, **more):
    out = case.source.parent / "run.nc"
    return testbed.run_day(case, out, **more), xr.load_dataset(out)
