"""Small systems whose secure schedules can be worked out by hand."""

import xarray as xr

import testbed
from tests.builders import make_case, unit

GOVERNED = {"response": "g", "droop_fraction": 0.02, "reserve_cost_per_mwh": 2, "inertia_s": 10}
PLAIN = {
    "responses": {"g": {"lag_s": 0.05}},
    "regions": [{"name": "a", "damping_fraction_per_hz": 0}],
    "dispatch": {"gap": 0, "scenarios": 20},
    "contingency": None,
}


def three_units(load_mw, security=None, **more):
    """Overdamped and without errors, so a step P needs 1.25 P of the reserve that is left."""
    units = [
        unit(name, 200, price, **GOVERNED) for name, price in zip("ABC", (10, 50, 90), strict=True)
    ]
    limits = {"nadir_limit_hz": 0.4, "rocof_limit_hz_per_s": 5} | (security or {})
    return make_case(load_mw, **PLAIN | {"units": units, "security": limits} | more)


def run(case, tmp_path, **more):
    verdict = testbed.run_day(case, tmp_path / "r.nc", **{"samples": 100} | more)
    return verdict, xr.load_dataset(tmp_path / "r.nc")
