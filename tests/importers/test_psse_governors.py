"""Which dyr records hold, what becomes of them, and what results say of the rest."""

import json

import numpy as np
import pytest

import testbed
from tests.importers.psse_files import DYR, imported
from validation.psse.ggov1 import USUAL, full_hz, reduced_hz

CROSS_COMPOUND = "1 'IEEEG1' 1 1 G2 20 0 0 0.2 1 -1 1 0 0.3 0.6 0 7 0.3 0.1 0 0 0 0 0 0 /\n"


def ggov1(**changes):
    return f"'GGOV1' 1 {' '.join(map(str, (USUAL | changes).values()))}"


def by_name(case):
    return {resource.name: resource for resource in case.spec.resources}


@pytest.mark.quick
@pytest.mark.parametrize(
    ("changes", "step_mw"),
    [
        ({}, 40),
        ({}, -40),
        ({"Trate": 800, "Kpgov": 14, "Kigov": 0.8, "Tb": 0.45}, 40),
        ({"Rselect": -1, "Flag": 0, "db": 0.0005}, 40),
        ({"Rselect": -2, "Kdgov": 2, "Tc": 0.1, "Dm": 0.5, "Teng": 0.1}, 40),
        ({"Rselect": 0, "Kigov": 0}, 40),
        ({"Ldref": 0.66}, 40),
        ({"Vmax": 0.64}, 40),
        ({"Ropen": 0.05}, 100),
    ],
)
def test_ggov1_agrees_with_its_block_diagram(changes, step_mw):
    event = changes, 600, step_mw
    assert reduced_hz(*event) == pytest.approx(full_hz(*event), rel=0.05)


@pytest.mark.parametrize(
    "record", ["'REGCA1' 1 0", "'WT4G1' 1 0", "'GENTPF' 1 0", "'USRMDL' 1 'OURS' 101 1"]
)
def test_a_later_machine_replaces_one_that_is_read(tmp_path, record):
    case, summary = imported(tmp_path, dyr=f"{DYR}1 {record} /")
    assert (by_name(case)["1-1"].inertia_s, by_name(case)["1-1"].response) == (0, None)
    assert not [note for note in summary.assumed if note.startswith(("GENROU", "TGOV1"))]
    assert "records that a later one replaces (s.dyr, line 2)" in summary.left_out
    assert "TGOV1 (1 generator, 50.0% of capacity): it drives no machine" in str(summary.left_out)
    assert bool(by_name(case)["1-1"].unmodelled_governor) == ("GENTPF" in record)


@pytest.mark.parametrize(
    ("record", "said"),
    [
        ("'WEHGOV' 1 0", "WEHGOV (1 generator, 50.0% of capacity), a governor"),
        ("'USRMDL' 1 'OURS' 5 0", "OURS (1 generator, 50.0% of capacity), a governor"),
        (ggov1(Rselect=0), "GGOV1 (1 generator, 50.0% of capacity): it is isochronous"),
        ("'IEESGO' 1 0 0 0.2 0 5 0.5 20 -1 0 1 0", "neither a steam turbine nor one water column"),
    ],
)
def test_a_later_governor_replaces_one_that_is_read(tmp_path, record, said):
    case, summary = imported(tmp_path, dyr=f"{DYR}1 {record} /")
    assert (by_name(case)["1-1"].inertia_s, by_name(case)["1-1"].response) == (5, None)
    assert said in str(summary.left_out)
    assert "no modelled governor give no response (2 generators, 60.0%" in str(summary.assumed)
    assert testbed.disturb_case(case, "4-W").unmodelled_governor_fraction == pytest.approx(0.6)


@pytest.mark.parametrize("record", ["'CIM5BL' 1 0", "'LCFB1' 1 0", "'USRMDL' 1 'GOVPSS' 3 0"])
def test_a_model_of_something_else_replaces_nothing(tmp_path, record):
    unit = by_name(imported(tmp_path, dyr=f"{DYR}1 {record} /")[0])["1-1"]
    assert (unit.inertia_s, unit.response) == (5, "TGOV1_1")


@pytest.mark.parametrize(
    ("later", "responses"),
    [
        ("1 'TGOV1' 1 0.05 0.5 1 0 2 8 0 /", ["TGOV1_1", None]),
        ("1 'GAST2A' G2 0 /", ["IEEEG1_1", None]),
        ("1 'CRCMGV' 1 1 G2 0 /", [None, None]),
    ],
)
def test_either_shaft_of_a_cross_compound_turbine_can_be_replaced(tmp_path, later, responses):
    case, _ = imported(tmp_path, dyr=DYR + CROSS_COMPOUND + later)
    assert [unit.response for unit in case.spec.units[:2]] == responses


@pytest.mark.parametrize(
    ("record", "lead_s", "lag_s"),
    [
        ("'IEEEG1' 1 0 0 20 30 5 0.4 0.2 -0.2 1 0 0 -2 0 0.6 3 0 0 0 0 0 0 0", 5, 30),
        ("'IEEEG1' 1 0 0 20 30 5 0.4 0.2 -0.2 1 0 0 0 0 0 -2 0 0.6 3 0 0 0 0", 5, 30),
        ("'IEESGO' 1 30 5 0.4 0 0.6 0 20 3 0 1 0", 5, 30),
        ("'IEESGO' 1 30 5 0.4 0 0 0.6 20 1 3 1 0", 5, 30),
        ("'TGOV1' 1 0.05 0.4 1 0 -1.2 0.6 0", 0, 0),
    ],
)
def test_a_steam_model_can_hold_a_water_column(tmp_path, record, lead_s, lag_s):
    case, _ = imported(tmp_path, dyr=f"{DYR}1 {record} /")
    ours, s = case.spec.responses[case.spec.units[0].response], 1j * np.geomspace(0.01, 10, 7)
    found = (1 + s * ours.lead_s) * (1 + s * ours.second_lead_s) / (1 + s * ours.lag_s)
    found /= (1 + s * ours.reheat_s) * (1 + s * ours.second_lag_s)
    wanted = (1 + s * lead_s) / (1 + s * lag_s) / (1 + 0.4 * s) * (-2 + 3 / (1 + 0.6 * s))
    assert found == pytest.approx(wanted)


def test_results_state_the_capacity_without_a_modelled_governor(tmp_path, command):
    case, _ = imported(tmp_path, dyr=DYR.replace("'TGOV1' 1 0.05 0.5 0.9 0.2 2 8 0.5", ggov1()))
    said = "10.0% of the capacity has no modelled governor"
    assert said in command("disturb", case.source, "--trip", "4-W")[1]
    settings = "--set", "day.slot_minutes=60", "--set", "dispatch.security=none"
    assert said in command("run", case.source, *settings, "--samples", 20, "--out", "r.nc")[1]
    command("report", "r.nc", "--out", "r.html")
    assert said in (tmp_path / "r.html").read_text(encoding="utf-8")

    given = "--set", "units.1.response=HYGOV_1", "--json"
    result = json.loads(command("disturb", case.source, "--trip", "4-W", *given)[1])
    assert result["unmodelled_governor_fraction"] == 0


def test_a_published_system_of_gas_turbines_is_modelled(public_data, tmp_path):
    folder = public_data / "psse" / "activsg2000"
    dyr = folder / "ACTIVSg2000_dynamics.dyr"
    testbed.import_case(folder / "ACTIVSg2000.RAW", tmp_path, dyr=dyr)
    units = testbed.load_case(tmp_path).spec.units
    governed, sizes_mw = zip(*((bool(u.response), u.max_output_mw) for u in units), strict=True)
    assert np.average(governed, weights=sizes_mw) > 0.95
    assert not testbed.disturb_case(tmp_path, ["7098-1", "7099-1"]).has_no_power_flow
