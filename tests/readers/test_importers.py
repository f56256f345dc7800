import json

import numpy as np
import pandas as pd
import pytest

import testbed

NETWORK = """function mpc = tiny
% A comment with mpc.bus = [ 9 9 ]; and an apostrophe's trap
%{
mpc.baseMVA = 1;
%}
mpc.version = '2'; mpc.baseMVA = 100;
mpc.bus = [
  1 3 100 0 0 0 1 1 0 230 1 1.1 0.9;  % north
  2 1 200 0 0 0 1 1 0 230 1 1.1 0.9
  7, 2, 300, 0, 0, 0, 2, 1, 0, 230, 2, 1.1, 0.9; 8 4 999 0 0 0 2 1 0 230 2 1.1 0.9;
  9 1 10 0 0 0 2 1 0 230 3 ...
     1.1 0.9;
];
mpc.gen = [
  1 0 0 Inf -Inf 1 100 1 600 100;
  7 0 0 Inf -Inf 1 100 1 300 0;
  7 0 0 Inf -Inf 1 100 0 500 0;
  2 40 0 0 0 1 100 1 80 0;
];
mpc.branch = [
  1 2 0 0.1 0 500 0 0 0 0 1;
  2 7 0 0.2 0 250 0 0 0 0 1;
  2 7 0 0.1 0 100 0 0 2 0 1;
  1 7 0 0.1 0 900 0 0 0 0 0;
  7 9 0 0.1 0 0 0 0 0 0 1;
];
mpc.gencost = [
  2 500 50 3 0.01 20 100 0 0 0;
  1 0 0 3 100 3000 200 6500 250 8500;
  2 0 0 1 0 0 0 0 0 0;
  2 0 0 1 0 0 0 0 0 0;
];
mpc.genfuel = { 'coal'; 'ng'; '50% oil; }'; 'wind' };
mpc.extra.notes = [1 2 3];
system('touch ran');
"""


def imported(tmp_path, text=NETWORK, name="tiny.m", **options):
    (tmp_path / name).write_bytes(text.replace("\n", "\r\n").encode())
    summary = testbed.import_case(tmp_path / name, tmp_path / "case", **options)
    return testbed.load_case(tmp_path / "case"), summary


def test_matpower(tmp_path):
    case, summary = imported(tmp_path)
    coal, gas = case.spec.units
    assert (case.region_names, case.load_mw.max(axis=0).tolist()) == (
        ["area1", "area2"],
        [300, 310],
    )
    [tie] = case.spec.ties
    assert tie.limit_mw == 350
    assert case.network.branch[:, [0, 1, 3, 8]].tolist() == [
        [1, 2, 0.1, 0],
        [2, 7, 0.2, 0],
        [2, 7, 0.1, 2],
        [7, 9, 0.1, 0],
    ]
    assert (coal.start_cost, coal.stop_cost, coal.cost_curve[0], coal.cost_curve[-1]) == (
        500,
        50,
        (100, 2200),
        (600, 15_700),
    )
    assert gas.cost_curve == ((0, -500), (200, 6500), (300, 10_500))
    assert set(case.forecast_mw[:, 0]) == {40}
    assert "mpc.extra.notes" in summary.left_out
    assert "# - 60 Hz" in (tmp_path / "case" / "case.toml").read_text()
    assert testbed.run_day(case, tmp_path / "r.nc").secure


def with_fourth_generator(tmp_path, **columns):
    """The words are those of the 80 MW generator at bus 2. The others get unknown ones."""
    cells = "".join(
        f"mpc.{name} = {{ 'a'; 'b'; 'c'; {words} }};\n" for name, words in columns.items()
    )
    return imported(tmp_path, NETWORK.replace("mpc.genfuel", cells + "mpc.unused"))


@pytest.mark.parametrize(
    ("columns", "kind"),
    [
        *(({"gentype": f"'{code}'"}, "wind") for code in ("WT", "ws", "W1", "W2", "w3", "W4 ")),
        ({"genfuel": "'Wind'"}, "wind"),
        ({"gentype": "'ST'", "genfuel": "'wind'"}, "wind"),
        ({"gen_name": "'G2' 'WIND' 'Wind'"}, "wind"),
        ({"gentype": "'Pv'", "genfuel": "'other'"}, "pv"),
        ({"gentype": "'UN'", "genfuel": "'SOLAR'"}, "pv"),
        ({"gen_name": "'G2', 'RTPV', 'Solar'"}, "pv"),
        ({"gentype": "'FC'", "genfuel": "'ng'"}, "other"),
        ({"gentype": "'HK'", "genfuel": "'hydro'"}, "other"),
    ],
)
def test_a_converter_has_no_governor_and_no_inertia(tmp_path, columns, kind):
    case, summary = with_fourth_generator(tmp_path, **columns)
    [plant] = case.spec.renewables
    assert (plant.kind, plant.inertia_s, plant.response) == (kind, 0, None)
    assert (len(case.spec.units), plant.has_error) == (2, kind != "other")
    assert any("(G2)" in note and "inertia" in note for note in summary.assumed)


@pytest.mark.parametrize(
    "columns",
    [
        {"gentype": "'BA'"},
        {"gentype": "'es'"},
        {"genfuel": "'ESS'"},
        {"gentype": "'BA'", "genfuel": "'solar'"},
        {"gen_name": "'G2' 'STORAGE' 'Storage'"},
    ],
)
def test_storage_becomes_a_store(tmp_path, columns):
    case, summary = with_fourth_generator(tmp_path, **columns)
    [store] = case.spec.storage
    assert (store.power_mw, store.energy_mwh, store.initial_energy_mwh) == (80, 160, 80)
    assert (store.inertia_s, store.response, store.bus, len(case.spec.units)) == (0, None, 2, 2)
    assert any(note.startswith("storage (G2)") for note in summary.assumed)


@pytest.mark.parametrize(
    ("columns", "response"),
    [
        ({"gentype": "'PS'", "genfuel": "'ess'"}, "governor"),
        ({"gentype": "'ES'", "genfuel": "'hydrops'"}, "governor"),
        ({"gentype": "'CE'", "genfuel": "'ess'"}, "governor"),
        ({"gentype": "'CP'", "genfuel": "'solar'"}, "governor"),
        ({"gentype": "'ST'", "genfuel": "'solar'"}, "governor"),
        ({"gen_name": "'G2' 'CSP' 'Solar'"}, "governor"),
        ({"gentype": "'SC'"}, None),
    ],
)
def test_machines_stay_machines(tmp_path, columns, response):
    case, summary = with_fourth_generator(tmp_path, **columns)
    unit = case.spec.units[2]
    assert (unit.name, unit.inertia_s, unit.response) == ("G2", 4, response)
    assert not any("G2" in note and "no known type" in note for note in summary.assumed)


@pytest.mark.parametrize("code", ["FW", "DC", "SV", "DL", "MP"])
def test_what_is_neither_is_named_as_left_out(tmp_path, code):
    case, summary = with_fourth_generator(tmp_path, gentype=f"'{code}'")
    assert (len(case.spec.units), case.spec.renewables, case.spec.storage) == (2, (), ())
    assert any("(G2)" in note for note in summary.left_out)


def test_unknown_types_and_idle_condensers_are_named(tmp_path):
    text = NETWORK.replace("100 0 500 0", "100 1 0 0").replace(
        "mpc.genfuel", "mpc.gentype = {'ST', 'GT', 'SC', 'XX'};\nmpc.unused"
    )
    _, summary = imported(tmp_path, text)
    assert any("no known type or fuel (G2)" in note for note in summary.assumed)
    assert any("condensers with no PMAX (G7_2)" in note for note in summary.left_out)


def test_regions_by_zone_merge_where_there_is_no_unit(tmp_path):
    case, summary = imported(tmp_path, regions="zones")
    assert case.region_names == ["zone1", "zone2"]
    assert "zone3 has no synchronous unit, so it is joined to zone2" in summary.assumed


def test_regions_by_table_and_an_unlimited_branch(tmp_path):
    (tmp_path / "b.csv").write_text("Bus;Region\n1;West\n2;East\n7;East\n9;East\n")
    case, _ = imported(
        tmp_path, NETWORK.replace("0.1 0 500", "0.1 0 0"), regions=tmp_path / "b.csv"
    )
    assert (case.region_names, case.spec.ties[0].limit_mw) == (["East", "West"], 610)


def test_a_partition_is_proposed(tmp_path):
    imported(tmp_path, regions=2)
    assert (
        pd.read_csv(tmp_path / "case" / "regions.csv").region.tolist()
        == ["region1"] * 2 + ["region2"] * 2
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("system(", "mpc.branch(:, 4) = 2 * mpc.branch(:, 4); system(", "line 35.*never run"),
        ("system(", "mpc.gentype{1} = 'WT'; system(", "line 35.*never run"),
        ("system(", "mpc.gentype = {'WT'}; system(", "mpc.gentype has 1 rows for 4 generators"),
        ("1 2 0 0.1", "1 2 0 1/10", "line 21: '1/10' is not a number"),
        ("2 7 0 0.2 0", "2 7 0 0.2", "line 22.*10 values"),
        ("1 2 0 0.1", "1 5 0 0.1", "names bus 5"),
        ("1 2 0 0.1", "1 2 0 NaN", "row 1 of mpc.branch"),
        ("mpc.gen =", "mpc.generators =", r"lacks mpc\.gen"),
        ("1 0 0 3 100", "1 0 0 4 100", "row 2 of mpc.gencost"),
    ],
)
def test_a_bad_network_is_named_and_nothing_is_written(tmp_path, old, new, message):
    with pytest.raises(testbed.InputError, match=message):
        imported(tmp_path, NETWORK.replace(old, new))
    assert not (tmp_path / "case").exists()


def thermal(least, most, price, **more):
    curve = [{"mw": mw, "cost": price * mw} for mw in (least, most)]
    limits = dict.fromkeys(
        ["ramp_up_limit", "ramp_down_limit", "ramp_startup_limit", "ramp_shutdown_limit"], most
    )
    return (
        limits
        | {
            "must_run": 0,
            "power_output_minimum": least,
            "power_output_maximum": most,
            "time_up_minimum": 1,
            "time_down_minimum": 1,
            "power_output_t0": 0,
            "unit_on_t0": 0,
            "time_up_t0": 0,
            "time_down_t0": 1,
            "startup": [{"lag": 1, "cost": 0}],
            "piecewise_production": curve,
        }
        | more
    )


@pytest.mark.parametrize(
    ("demand", "reserves", "cheap", "cost"),
    [
        ([50, 50], [0, 0], {}, 1000),
        ([50, 50], [0, 0], {"ramp_startup_limit": 30}, 300 + 20 * 50 + 500),
        ([50, 50], [0, 0], {"ramp_up_limit": 10}, 300 + 20 * 50 + 400 + 10 * 50),
        ([50, 5], [0, 0], {"ramp_shutdown_limit": 40}, 400 + 15 * 50),
        ([50, 5], [0, 0], {"ramp_down_limit": 15}, 350 + 20 * 50),
        ([50, 50], [0, 0], {"time_down_minimum": 2}, 50 * 50 + 500),
        (
            [5, 50],
            [0, 0],
            {"startup": [{"lag": 1, "cost": 7}, {"lag": 2, "cost": 99}]},
            250 + 500 + 99,
        ),
        (
            [50, 5, 50],
            [0, 0, 0],
            {"startup": [{"lag": 1, "cost": 7}, {"lag": 2, "cost": 99}]},
            1250 + 14,
        ),
        ([50, 50], [0, 110], {"ramp_up_limit": 30, "ramp_startup_limit": 100}, 1000),
        ([50, 50], [0, 140], {"ramp_up_limit": 30, "ramp_startup_limit": 100}, None),
    ],
)
def test_each_rule_of_pglib_uc(tmp_path, demand, reserves, cheap, cost):
    units = {"cheap": thermal(20, 100, 10, **cheap), "dear": thermal(0, 100, 50, must_run=1)}
    instance = {
        "time_periods": len(demand),
        "demand": demand,
        "reserves": reserves,
        "thermal_generators": units,
    }
    imported(tmp_path, json.dumps(instance), "uc.json")
    case = testbed.load_case(tmp_path / "case", {"dispatch.security": "none", "dispatch.gap": 0})
    if cost is None:
        with pytest.raises(
            testbed.NoScheduleError, match=r"slot 1 .* 10\.0 MW of spinning reserve"
        ):
            testbed.dispatch_day(case, tmp_path / "s.nc")
    else:
        assert testbed.dispatch_day(case, tmp_path / "s.nc").total_cost == pytest.approx(cost)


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


def test_pglib_uc_plants_give_no_support_and_it_says_so(tmp_path):
    plant = {"power_output_minimum": [0], "power_output_maximum": [30]}
    instance = {
        "time_periods": 1,
        "demand": [50],
        "thermal_generators": {"a": thermal(0, 100, 10), "b": thermal(0, 100, 20)},
        "renewable_generators": {"1_WIND_1": plant, "1_HYDRO_1": plant},
    }
    case, summary = imported(tmp_path, json.dumps(instance), "uc.json")
    assert {(plant.inertia_s, plant.response) for plant in case.spec.renewables} == {(0, None)}
    assert any("no renewable generator has inertia" in note for note in summary.assumed)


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


def test_the_public_networks(public_data, tmp_path):
    found = [
        testbed.import_case(path, tmp_path / path.stem)
        for path in sorted((public_data / "matpower").glob("*.m"))
    ]
    assert [(len(case.regions), case.units + case.renewables) for case in found] == [
        (8, 430),
        (3, 93),
        (3, 19),
        (3, 10),
    ]
