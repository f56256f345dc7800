import numpy as np
import pandas as pd
import pytest
import xarray as xr

import testbed
from testbed.exceptions import InputError
from tests.importers.pypsa_files import (
    NETWORK,
    SOLUTION,
    as_netcdf,
    edited,
    imported,
    with_generator,
)

pytestmark = pytest.mark.quick

STORE = (
    "name,bus,p_nom,max_hours,state_of_charge_initial,efficiency_dispatch\nS,south,10,4,25,0.8\n"
)


def by_name(case):
    return {resource.name: resource for resource in case.spec.resources}


def schedule(tmp_path, name):
    return pd.read_csv(tmp_path / "case" / "schedule" / f"{name}.csv", index_col="slot")


def test_a_network_keeps_its_meaning(tmp_path):
    case, notes = imported(tmp_path, {"storage_units": STORE})
    (store,) = case.spec.storage
    assert (store.energy_mwh, store.initial_energy_mwh, store.discharge_efficiency) == (40, 25, 0.8)
    assert (store.may_end_fuller, store.final_energy_mwh, store.inertia_s) == (True, 0, 0)
    coal, gas = case.spec.units[:2]
    assert (case.slot_h, case.region_names) == (2, ["north", "south", "isle"])
    assert (coal.min_output_mw, coal.min_up_h, coal.initial_state_h) == (60, 6, 2)
    assert (coal.initially_on, gas.initially_on, gas.response) == (True, False, "combined_cycle")
    assert case.forecast_mw[:, 0].tolist() == [40, 20, 80, 0]
    assert case.load_mw[1].tolist() == [0, 200, 50]
    cable, line = case.spec.ties
    assert (cable.limit_mw, cable.couples, line.limit_mw) == (30, False, 100)
    assert line.synchronizing_mw_per_rad == pytest.approx(1 / (40 / 400**2 + 0.3 / 300 + 0.3 / 200))
    assert case.spec.single_trips == ["C", "G", "D", "cable"]
    assert "north has north; south has south" in notes
    assert not (tmp_path / "case" / "schedule").exists()


def test_an_old_folder_of_a_later_day(tmp_path):
    times = [line.split(",")[1] for line in NETWORK["snapshots"].splitlines()[1:]]
    old = {
        "network": "name,pypsa_version\nold,0.17.1\n",
        "snapshots": "name,weightings\n" + "".join(f"{time},2\n" for time in times),
        "generators-marginal_cost": "name,G\n"
        + "".join(f"{time},{price}\n" for time, price in zip(times, (1, 1, 40, 44), strict=True)),
        "generators": NETWORK["generators"]
        .replace("200,50", "200,")
        .replace("up_time_before", "p_set"),
    }
    case, notes = imported(tmp_path, old, date="2030-01-08")
    gas = by_name(case)["G"]
    assert (case.slots, case.slot_h, gas.incremental_cost_per_mwh) == (2, 2, 42)
    assert (gas.initially_on, gas.max_output_mw) == (None, 200)
    assert "marginal_cost changes by snapshot take its mean: G" in notes
    assert "attributes of generators: p_set" in notes


def test_a_solution_gives_the_state_before_its_day_and_a_schedule(tmp_path):
    lossy = {
        "links-p1": SOLUTION["links-p1"].replace("-30", "-28"),
        "links": "name,bus0,bus1,p_nom,efficiency\ncable,south,isle,30,0.9333\n",
    }
    lossy["generators-p"] = SOLUTION["generators-p"].replace(",20,", ",22,")
    case, notes = imported(tmp_path, SOLUTION | lossy, as_netcdf, date="2030-01-08")
    coal, gas = case.spec.units[:2]
    assert (coal.initial_state_h, gas.initially_on, gas.initial_state_h) == (6, True, 4)
    assert gas.initial_output_mw == 110
    assert schedule(tmp_path, "output").loc[0].to_dict() == {
        "C": 70,
        "G": 0,
        "D": 22,
        "W": 80,
        "cable": 30,
    }
    assert schedule(tmp_path, "commitment").to_dict("list") == {
        "C": [1, 1],
        "G": [0, 1],
        "D": [1, 1],
    }
    assert case.load_mw[0].tolist() == [0, 120, 52]
    assert "testbed verify" in notes and "even a one-way link: cable" in notes
    assert "misses the load" not in notes


def test_a_fleet_has_inertia_only_from_the_machines_that_its_output_needs(tmp_path):
    changes = SOLUTION | with_generator("F,south,OCGT,480,70,False,0,0,0,1")
    changes["generators-p_max_pu"] = ",F\n0,1\n1,1\n2,0.7\n3,0.1\n"
    changes["generators-p"] = ",F\n0,480\n1,230\n2,30\n3,0\n"
    changes["loads"] = NETWORK["loads"].replace("50", "500")
    case, notes = imported(tmp_path, changes)
    names = ["F machine 1", "F machine 2", "F rest"]
    parts = [by_name(case)[name] for name in names]
    assert [(u.min_output_mw, u.max_output_mw, u.inertia_s) for u in parts] == [
        (80, 200, 3),
        (80, 200, 3),
        (0, 136, 0),
    ]
    assert case.most_mw[:, 3:].sum(axis=1) == pytest.approx([480, 480, 336, 48])
    assert schedule(tmp_path, "output")[names].sum(axis=1).tolist() == [480, 230, 30, 0]
    assert schedule(tmp_path, "commitment")[names[:2]].sum(axis=1).tolist() == [2, 1, 0, 0]
    assert case.spec.losses[0].trips == ("F machine 1", "F rest")
    assert "misses the load" in notes


def test_nothing_is_assumed_generously(tmp_path):
    rows = (
        "N,north,nuclear,2000,9,False,0.1,0,0,1\nX,north,mystery,90,30,True,0.3,0,0,1\n"
        "shed,south,load,1e9,9000,False,0,0,0,1\nmarket,south,gas,50,40,False,-1,0,0,1"
    )
    changes = with_generator(rows) | {"loads": NETWORK["loads"].replace("50", "900")}
    found = by_name(imported(tmp_path, changes)[0])
    assert [found[f"N part {n}"].kinetic_energy_mws for n in (1, 2)] == [4 * 100] * 2
    assert (found["X"].inertia_s, found["X"].response, found["market"].inertia_s) == (0, None, 0)
    assert found["market"].min_output_mw == -50 and "shed" not in found


def test_the_users_carriers_and_regions(tmp_path):
    (tmp_path / "c.csv").write_text(
        "Carrier;inertia_s;response\nCoal;5,5;none\nmystery;3;hydro\nwnd;1;\n"
    )
    (tmp_path / "r.csv").write_text("bus,region\nNorth,main\nsouth,main\nisle,isle\n")
    case, notes = imported(
        tmp_path,
        edited("generators", "diesel", "mystery"),
        carriers=tmp_path / "c.csv",
        regions=tmp_path / "r.csv",
    )
    assert [(u.inertia_s, u.response) for u in case.spec.units] == [
        (5.5, None),
        (4, "combined_cycle"),
        (3, "hydro"),
    ]
    assert (case.region_names, [tie.name for tie in case.spec.ties]) == (
        ["main", "isle"],
        ["cable"],
    )
    assert "nothing in the network takes: wnd" in notes and "L1" in case.spec.network.branch_names
    written = {name: tmp_path / "case" / f"{name}.csv" for name in ("carriers", "regions")}
    testbed.import_case(tmp_path / "network", tmp_path / "again", **written)
    assert testbed.load_case(tmp_path / "again").spec == case.spec


def test_a_country_is_divided_where_no_ac_line_joins_it(tmp_path):
    buses = {"buses": "name,country\nnorth,DK\nsouth,DK\nisle,DK\nspare,SE\n"}
    case, notes = imported(tmp_path, buses, regions="countries")
    assert case.region_names == ["DK", "DK 2"]
    assert "nothing at them: spare" in notes


def test_pumped_hydro_has_the_users_inertia_only_while_it_runs(tmp_path):
    (tmp_path / "c.csv").write_text("carrier,inertia_s\nPHS,3\n")
    stores = {"storage_units": "name,bus,carrier,p_nom\nS,south,PHS,50\nB,south,battery,5\n"}
    lake, battery = imported(tmp_path, stores, carriers=tmp_path / "c.csv")[0].spec.storage
    assert (lake.inertia_s, lake.synchronous, lake.min_output_mw) == (3, True, 20)
    assert (battery.inertia_s, battery.synchronous, battery.response) == (0, False, None)


def test_a_link_from_a_bus_without_inertia_is_still_a_loss(tmp_path):
    case, notes = imported(
        tmp_path, edited("generators", "diesel,60,100,True,0.1", "offwind,60,0,False,0")
    )
    (loss,) = case.spec.losses
    assert (loss.name, loss.region, loss.size_mw) == ("cable", "south", 30)
    assert "isle has no synchronous unit, so it is joined to south" in notes


def test_a_store_with_its_links_and_what_a_case_lacks(tmp_path):
    changes = {
        "buses": "name,carrier\nnorth,AC\nsouth,AC\nisle,AC\ncells,battery\nheat,heat\n",
        "links": (
            "name,bus0,bus1,p_nom,efficiency\nin,south,cells,9,0.8\nout,cells,south,10,0.9\n"
            "there,south,isle,30,1\nback,isle,south,30,1\n"
        ),
        "stores": "name,bus,e_nom,e_cyclic,standing_loss\nC,cells,40,True,0.01\nH,heat,5,False,0\n",
        "global_constraints": "name,constant\nco2,1000\n",
        "generators-e_sum_max": ",G\n0,1\n1,1\n2,1\n3,1\n",
    }
    case, notes = imported(tmp_path, changes)
    (store,) = case.spec.storage
    assert (store.region, store.power_mw, store.initial_energy_mwh) == ("south", 9, 20)
    assert (store.charge_efficiency, store.discharge_efficiency) == (0.8, 0.9)
    assert [tie.name for tie in case.spec.ties] == ["there", "north-south"]
    assert len({resource.name for resource in case.spec.resources}) == 5
    for part in (
        "standing_loss of stores: C",
        "stores that are not electric: H",
        "global constraints: co2",
        "e_sum_max of generators: G",
        "carries it at 30 degrees: L1",
    ):
        assert part in notes


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            edited("generators", "G,south", "G,suoth"),
            r"generators.csv, line 3, column 'bus': .*'suoth'",
        ),
        (edited("generators", "300", "big"), "line 2, column 'p_nom': 'big' is not a number"),
        (edited("generators", "20,True", "20,maybe"), "line 2, .*should be True or False"),
        (
            edited("generators", "committable", "p_nom_extendable"),
            r"line 2: 'C' \(and 2 more\) is extendable",
        ),
        (edited("generators-p_max_pu", "0.25", "inf"), "line 3, column 'W': 'inf' is not a number"),
        (edited("loads-p_set", "1,200", "1,"), "line 3, column 'town': the cell is blank"),
        (edited("loads-p_set", "town", "twon"), "'twon' is none of the loads. Did you mean 'town'"),
        (edited("loads-p_set", "3,100\n", ""), "has 3 rows, but the network has 4 snapshots"),
        (edited("loads-p_set", "0,150\n1,", "1,150\n0,"), "line 2, .* Keep the snapshots' order"),
        (edited("loads", "farm", "total"), "ends in the row 'total'"),
        (
            edited("snapshots", "02:00:00,2,2", "02:00:00,2,5"),
            "line 5, column 'stores'.* one length",
        ),
        (edited("snapshots", "generators", "period"), "has investment periods"),
        ({"buses": "name,carrier\nnorth,AC\nsouth,AC\nisle,H2\n"}, "'cable' joins an electric bus"),
        (edited("links", "p_min_pu", "bus2"), "'cable' has a bus2"),
        ({"generators": "name,bus,p_nom\nW,south,500\n"}, "nothing that is known to have inertia"),
    ],
)
def test_refusals(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        imported(tmp_path, changes)
    assert not (tmp_path / "case").exists()


def test_a_day_or_a_file_that_is_not_there(tmp_path):
    with pytest.raises(InputError, match=r"no snapshot on 2030-01-09\. They run from 2030-01-07"):
        imported(tmp_path, date="2030-01-09")
    xr.Dataset({"x": np.arange(2)}).to_netcdf(tmp_path / "other.nc")
    (tmp_path / "text.nc").write_text("name\n")
    for name, message in (("other.nc", "no PyPSA network"), ("text.nc", "no netCDF file")):
        with pytest.raises(InputError, match=message):
            testbed.import_case(tmp_path / name, tmp_path / "case")


def test_the_public_samples(tmp_path, public_data):
    with pytest.raises(InputError, match="is extendable, and the network is not solved"):
        testbed.import_case(public_data / "pypsa" / "storage-hvdc.nc", tmp_path)
    summary = testbed.import_case(public_data / "pypsa" / "gb-uc-2016", tmp_path, date="2016-12-02")
    source = pd.read_csv(public_data / "pypsa" / "gb-uc-2016" / "loads-p_set.csv", index_col=0)
    assert (summary.slots, summary.storage) == (24, 4)
    assert summary.peak_load_mw == source[24:48].sum(axis=1).max()


@pytest.mark.parametrize(("share", "starts"), [(0.05, False), (0.1, True)])
def test_a_start_up_limit_below_the_minimum_forbids_a_start(tmp_path, caplog, share, starts):
    header, *rows = NETWORK["generators"].splitlines()
    rows = [f"{row},{share if row.startswith('G,') else ''}" for row in rows]
    generators = "\n".join([f"{header},ramp_limit_start_up", *rows])
    case, notes = imported(tmp_path, {"generators": generators})
    assert case.spec.units[1].start_limit_mw == 200 * share
    assert ("so the unit can't start" in caplog.text) is not starts
    assert "ramp_limit_start_up" not in notes
