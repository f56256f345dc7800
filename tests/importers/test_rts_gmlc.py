import json

import numpy as np
import pandas as pd
import pytest

import testbed


@pytest.fixture
def tiny_rts(tmp_path):
    """Two areas and three days, laid out as RTS-GMLC is."""
    source, series = (
        tmp_path / "rts" / "RTS_Data" / "SourceData",
        tmp_path / "rts" / "RTS_Data" / "files",
    )
    source.mkdir(parents=True)
    series.mkdir()
    steam = {
        "Unit Type": "STEAM",
        "PMax MW": 400,
        "PMin MW": 100,
        "Fuel Price $/MMBTU": 2,
        "VOM": 1,
        "Inertia MJ/MW": 4,
        "Base MVA": 500,
        "Unit X p.u.": 0.3,
        "Transformer X p.u.": 0.2,
        "Ramp Rate MW/Min": 4,
        "Min Up Time Hr": 2,
        "Min Down Time Hr": 3,
    }
    steam |= {
        "Output_pct_0": 0.25,
        "Output_pct_1": 0.5,
        "Output_pct_2": 1,
        "HR_avg_0": 12_000,
        "HR_incr_1": 8000,
        "HR_incr_2": 9000,
    }
    steam |= dict.fromkeys(["Output_pct_3", "Output_pct_4"]) | dict.fromkeys(
        ["Non Fuel Start Cost $", "Non Fuel Shutdown Cost $"], 0
    )
    for state, hours, heat in (("Hot", 1, 100), ("Warm", 2, 200), ("Cold", 8, 300)):
        steam |= {f"Start Time {state} Hr": hours, f"Start Heat {state} MBTU": heat}
    gens = [steam | {"GEN UID": f"S{i}", "Bus ID": 1 + i % 2} for i in range(4)]
    gens[0] |= {"PMax MW": 400.5}
    gens.append(
        {"GEN UID": "W", "Bus ID": 1, "Unit Type": "WIND", "PMax MW": 200, "Inertia MJ/MW": 0}
    )
    pointers = [("DAY_AHEAD", area, "MW Load", "../FILES/load.csv") for area in "12"]
    pointers += [
        ("DAY_AHEAD", "W", "PMax MW", "../files/da.csv"),
        ("REAL_TIME", "W", "PMax MW", "../files/RT.csv"),
    ]
    tables = {
        "gen": pd.DataFrame(gens),
        "bus": pd.DataFrame({"Bus ID": [1, 2], "Area": [1, 2]}),
        "branch": pd.DataFrame(
            [{"From Bus": 1, "To Bus": 2, "X": 0.1, "Tr Ratio": 0, "Cont Rating": 175}]
        ),
        "dc_branch": pd.DataFrame([{"UID": "DC1", "From Bus": 1, "To Bus": 2, "MW Load": 100}]),
        "storage": pd.DataFrame(columns=["GEN UID", "position"]),
        "timeseries_pointers": pd.DataFrame(
            pointers, columns=["Simulation", "Object", "Parameter", "Data File"]
        ),
    }
    for name, table in tables.items():
        table.to_csv(source / f"{name}.csv", index=False)
    for name, periods, columns in (
        ("load", 24, {"1": 300 + np.arange(72), "2": 250}),
        ("da", 24, {"W": 100}),
        ("rt", 288, {"W": 100 - np.arange(864) % 7}),
    ):
        calendar = {
            "Year": 2020,
            "Month": 1,
            "Day": np.repeat([1, 2, 3], periods),
            "Period": np.tile(np.arange(periods) + 1, 3),
        }
        pd.DataFrame(calendar | columns).to_csv(series / f"{name}.csv", index=False)
    return tmp_path / "rts"


def test_rts_gmlc_layout(tiny_rts, tmp_path):
    testbed.import_case(tiny_rts, tmp_path / "case", date="2020-01-02")
    case = testbed.load_case(tmp_path / "case", {"dispatch.security": "none"})
    unit = case.spec.units[1]
    assert unit.cost_curve == ((100, 2500), (200, 4200), (400, 8000))
    assert (unit.start_cost, unit.colder_starts, unit.ramp_mw_per_h) == (400, ((8, 600),), 240)
    assert case.load_mw[:, 0].tolist() == (324 + (np.arange(96) - 1.5) / 4).tolist()
    assert [(tie.name, tie.limit_mw, tie.synchronizing_mw_per_rad) for tie in case.spec.ties] == [
        ("area1-area2", 175, None),
        ("DC1", 100, 0),
    ]
    # Each area has two machines of 0.5 per unit on 500 MVA, at either end of a line of 0.1.
    reduced = testbed.reduce_network(case).ties.values()
    assert [tie.synchronizing_mw_per_rad for tie in reduced] == pytest.approx([500, 0], abs=0.1)
    assert "2020-01-02" not in (tmp_path / "case" / "history.csv").read_text()
    assert (case.spec.contingency.unit, case.contingency_mw.tolist()) == ("S0", [400.5, 0])

    testbed.dispatch_day(case, tmp_path / "s.nc")
    testbed.run_campaign(
        tmp_path / "s.nc", tmp_path / "m.nc", measured=tmp_path / "case" / "measured.csv"
    )
    event = testbed.export_event(tmp_path / "m.nc", 0, 0)
    before, now = (np.mean(np.arange(first, first + 3) % 7) for first in (285, 288))
    assert sum(region.disturbance_mw for region in event.regions) == pytest.approx(
        400.5 + now - before, abs=0.02
    )
    assert event.regions[0].kinetic_energy_mws <= 1600
    with pytest.raises(testbed.InputError, match="cover 2020-01-01 to 2020-01-03"):
        testbed.import_case(tiny_rts, tmp_path / "other", date="2020-01-04")
    with pytest.raises(testbed.InputError, match="already holds"):
        testbed.import_case(tiny_rts, tmp_path / "case", date="2020-01-01")


def test_rts_gmlc_types_in_any_case_and_an_unknown_one(tiny_rts, tmp_path):
    table = tiny_rts / "RTS_Data" / "SourceData" / "gen.csv"
    gens = pd.read_csv(table).assign(**{"Unit Type": ["STEAM", "Steam", "STEAM", "TIDAL", "wind"]})
    gens.to_csv(table, index=False)
    summary = testbed.import_case(tiny_rts, tmp_path / "case", date="2020-01-02")
    assert (summary.units, summary.renewables) == (3, 1)
    assert any("S3 (400 MW), whose 'Unit Type' is 'TIDAL'" in note for note in summary.left_out)


def test_the_public_rts_gmlc(public_data, tmp_path):
    testbed.import_case(public_data / "rts-gmlc", tmp_path, date="2020-12-31")
    case = testbed.load_case(tmp_path)
    assert (len(case.spec.units), case.slots, case.region_capacity_mw[1]) == (73, 96, 0)
    # pglib-uc converted the same heat rates and starts by itself.
    outside = json.loads((public_data / "pglib-uc/rts_gmlc/2020-07-06.json").read_text())[
        "thermal_generators"
    ]
    for unit in case.spec.units:
        if "NUCLEAR" in unit.name:  # its incremental heat rates are zero in this copy of the data
            continue
        points = [
            (point["mw"], point["cost"]) for point in outside[unit.name]["piecewise_production"]
        ]
        assert np.interp([mw for mw, _ in points], *np.transpose(unit.cost_curve)) == pytest.approx(
            [cost for _, cost in points], rel=1e-3
        )
        assert [unit.start_cost, *(cost for _, cost in unit.colder_starts)][-1] == pytest.approx(
            outside[unit.name]["startup"][-1]["cost"], abs=0.02
        )
    tail = testbed.fit_errors(
        tmp_path / "history.csv", settings={"uncertainty.step": "change"}
    ).total_tail_mw
    assert tail.model == pytest.approx(tail.observed, rel=0.05)
