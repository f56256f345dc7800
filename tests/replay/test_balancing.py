"""What gives way when an incident leaves a region short."""

import pandas as pd
import pytest
import tomlkit
import xarray as xr
from scipy.optimize import OptimizeResult

import testbed
from testbed.exceptions import NoScheduleError
from tests.builders import unit

STORE = {"name": "lake", "region": "b", "power_mw": 90, "energy_mwh": 900}
STORE |= {"initial_energy_mwh": 0, "charge_efficiency": 1, "discharge_efficiency": 1}
FILLED = STORE | {"final_energy_mwh": 270}  # so it draws 90 MW in each of three hours
PUMP = {"synchronous": True, "min_output_mw": 50, "inertia_s": 4}


def cut_off(folder, local_mw, series=None, **more):
    """Region b, with 40 MW of load and one unit, loses its tie in the second of three hours."""
    document = {
        "name": "made",
        "nominal_hz": 50,
        "day": {"start": "2025-01-01T00:00:00Z", "slot_minutes": 60},
        "contingency": {"region": "a", "size_mw": 0},
        "regions": [{"name": "a"}, {"name": "b"}],
        "ties": [{"from": "a", "to": "b", "limit_mw": 400, "synchronizing_mw_per_rad": 900}],
        "units": [unit("big", 900, 10), unit("local", local_mw, 50, region="b", must_run=True)],
        "dispatch": {"security": "none", "gap": 0},
    }
    table = pd.DataFrame({"a_load_mw": [200] * 3, "b_load_mw": 40} | (series or {}))
    testbed.run_day(testbed.build_case(document | more, table), folder / "run.nc", samples=2)
    trip = {"kind": "trip_tie", "tie": "a-b", "slot": 1}
    (folder / "s.toml").write_text(tomlkit.dumps({"event": [trip]}))
    testbed.replay_script(folder / "run.nc", folder / "s.toml", folder / "o.nc", samples=2)
    return xr.load_dataset(folder / "o.nc").sel(region="b").isel(slot=2)


@pytest.mark.parametrize(
    ("kind", "local_mw", "drawn_mw", "unserved_mw"),
    [
        (PUMP, 10, 0, 30),
        (PUMP, 100, 0, 0),
        (PUMP, 130, 90, 0),
        (PUMP | {"min_pumping_mw": 50}, 100, 60, 0),
        (PUMP | {"min_pumping_mw": 50}, 80, 0, 0),
        ({}, 60, 20, 0),
    ],
)
def test_a_store_stops_drawing_before_load_is_shed(tmp_path, kind, local_mw, drawn_mw, unserved_mw):
    found = cut_off(tmp_path, local_mw, storage=[FILLED | kind])
    assert found.storage_output_mw.item() == pytest.approx(-drawn_mw)
    assert found.unserved_mw.item() == pytest.approx(unserved_mw)
    assert found.storage_running.item() == (drawn_mw > 0)


@pytest.mark.quick
def test_pumped_hydro_that_could_not_pump_has_too_little_to_generate(tmp_path):
    """The plan is to pump 90 MW for two hours, and then give 180 MW. It misses the second hour."""
    store = STORE | PUMP | {"power_mw": 180, "min_pumping_mw": 90, "min_output_mw": 150}
    found = cut_off(tmp_path, 50, {"a_load_mw": [820, 820, 1090]}, storage=[store])
    assert (found.storage_output_mw.item(), found.storage_running.item()) == (0, 0)


def test_a_fixed_export_with_nothing_behind_it_is_cut(tmp_path):
    link = {"name": "out", "region": "b", "import_limit_mw": 0, "export_limit_mw": 120}
    found = cut_off(tmp_path, 25, {"out_mw": -120}, interconnectors=[link | {"column": "out_mw"}])
    assert found.output_mw.sel(unit="out").item() == pytest.approx(-25)
    assert found.unserved_mw.item() == pytest.approx(40)


def test_a_failed_solve_names_its_slot(tmp_path, monkeypatch):
    failed = OptimizeResult(success=False, x=None, message="Numerical difficulties.")
    monkeypatch.setattr("testbed.replay.balancing.linprog", lambda *_, **__: failed)
    with pytest.raises(NoScheduleError, match="slot 1: no balance"):
        cut_off(tmp_path, 50)
