import numpy as np
import pytest

import testbed
from testbed.case import network as at
from testbed.importers.common.draft import Draft
from testbed.importers.psse.network import RawNetwork
from testbed.importers.psse.raw import read_raw
from testbed.network.filed import filed_point
from testbed.network.grid import grid_of
from tests.importers.psse_files import DYR, RAW, STEAM, imported

pytestmark = pytest.mark.quick

STATOR_MW = 0.002 * 600 * (300 / 600 / 1.02) ** 2  # of the steam unit
STEP_UP = "2,1,0,'1',1,1,1,0,0,2,'STEP-UP',1\n0,0.02,100\n1.0,0,0,800\n1.0,0\n"


@pytest.fixture(scope="module")
def system(tmp_path_factory):
    return imported(tmp_path_factory.mktemp("psse"))


def tables(folder, raw):
    (folder / "s.raw").write_text(raw)
    return RawNetwork(read_raw(folder / "s.raw"), {"1-1", "4-1"}, Draft({}, {})).tables({})


def before(marker, lines):
    return RAW.replace(f"0 / END OF {marker}", f"{lines}\n0 / END OF {marker}")


def test_the_network_is_what_is_in_service(system):
    network = system[0].network
    assert network.bus[:, at.BUS_I].tolist() == [1, 2, 3, 4, 5, 11]
    assert network.region.tolist() == [0, 0, 1, 1, 1, 1]
    assert network.bus[1:3, at.PD] == pytest.approx([300, 100 + 98 + 96.04])
    assert network.bus[2, at.QD] == pytest.approx(10 + 19.6)
    assert network.bus[:, at.BS] == pytest.approx([0, 20 + 2, 3 - 5, 0, 15, 0])
    assert network.branch[:, at.BR_X] == pytest.approx([0.05, 0.02, 0.01, 0.02, 0.05])
    assert [(tie.name, tie.limit_mw) for tie in system[0].spec.ties] == [("area1-area2", 700)]


def test_machines_keep_their_own_base(system):
    spec = system[0].spec
    steam, classical, hydro = spec.units
    assert (spec.nominal_hz, [r.name for r in spec.resources]) == (
        50,
        ["1-1", "1-G2", "4-1", "4-W"],
    )
    assert (steam.kinetic_energy_mws, steam.filed_output_mw) == (3000, 300)
    assert (steam.min_output_mw, steam.max_output_mw) == pytest.approx((120 - STATOR_MW, 500))
    travel_mw = steam.valve_min_mw + STATOR_MW, steam.valve_max_mw + STATOR_MW
    assert travel_mw == pytest.approx((120, 540))
    assert steam.max_output_mw / steam.droop_fraction == pytest.approx(600 / 0.05)
    assert steam.damping_mw_per_hz == pytest.approx((1 + 0.5) * 600 / 50)
    assert spec.windings[steam.windings].resistance_pu == 0.002
    assert (classical.transient_reactance_pu, classical.max_output_mw) == (0.35, 100)
    assert (classical.windings, classical.response) == (None, None)
    assert spec.windings[hydro.windings].q_transient_pu == 0.6


def test_hydro_has_its_water_column_at_its_own_gate(system):
    spec, gate = system[0].spec, 230 / 400 / 1.15 + 0.1
    shape = spec.responses[spec.units[2].response]
    assert (shape.lag_s, shape.lead_s, shape.reheat_s, shape.limit) == (0.5, 6, 54, "gate")
    assert (shape.second_lead_s, shape.second_lag_s) == pytest.approx((-2 * (gate - 0.1), gate))
    assert spec.units[2].valve_max_mw == pytest.approx(400 * 1.15 * 0.9)


def test_every_model_is_listed_with_its_share(system):
    notes = "\n".join(system[1].left_out)
    assert "SEXS (1 generator, 50.0% of capacity), an exciter" in notes
    assert "GAST2A (1 generator, 10.0% of capacity), a governor" in notes
    assert "the user model REGCAU1 (1 generator, 4.0% of capacity), a converter" in notes
    assert "for no generator of the raw file (s.dyr, from line 12)" in notes
    assert "generators out of service (4-X)" in notes
    assert "HYGOV (1 generator, 36.0% of capacity) is approximated" in "\n".join(system[1].assumed)


@pytest.mark.parametrize(
    ("record", "shape", "limits"),
    [
        (
            "'IEEEG1' 1 0 0 20 0.1 0.05 0.2 0.1 -0.2 0.8 0 0.3 0.3 0 7 0.4 0 0.7 0.3 0 0 0 0",
            {"lag_s": 0.2, "reheat_s": 7.3, "lead_s": 2.19, "second_lag_s": 0.4}
            | {"second_lead_s": 0.05, "rate_up_fraction_per_s": 60 / (480 - STATOR_MW)},
            (480 - STATOR_MW, 480 - STATOR_MW, None),
        ),
        (
            "'IEESGO' 1 0.1 0 0.2 0.3 8 0.4 20 0.7 0.5 1 0",
            {"lag_s": 0.2, "reheat_s": 8.2, "lead_s": 2.46, "second_lag_s": 0.4},
            (500, 600 - STATOR_MW, None),
        ),
        (
            "'GAST' 1 0.05 0.4 0.1 3 0.75 2 1 0 0",
            {"lag_s": 0.4, "reheat_s": 0.1, "load_limit_lag_s": 3, "load_limit_gain": 2},
            (450 - STATOR_MW, 600 - STATOR_MW, 450 - STATOR_MW),
        ),
    ],
)
def test_governors(tmp_path, record, shape, limits):
    spec = imported(tmp_path, dyr=DYR.replace(STEAM, f"1 {record} /"))[0].spec
    unit = spec.units[0]
    assert spec.responses[unit.response].model_dump(include=set(shape)) == pytest.approx(shape)
    assert (unit.max_output_mw, unit.valve_max_mw, unit.load_limit_mw) == pytest.approx(limits)
    assert unit.max_output_mw / unit.droop_fraction == pytest.approx(600 * 20)


def test_a_cross_compound_turbine_drives_both_machines_on_both_bases(tmp_path):
    record = "1 'IEEEG1' 1 1 G2 20 0 0 0.2 1 -1 1 0 0.3 0.6 0 7 0.3 0.1 0 0 0 0 0 0 /"
    high, low, _ = imported(tmp_path, dyr=DYR + record)[0].spec.units
    assert low.valve_max_mw == pytest.approx(0.1 * 700)
    gains = [unit.max_output_mw / unit.droop_fraction for unit in (high, low)]
    assert gains == pytest.approx([0.9 * 20 * 700, 0.1 * 20 * 700])


@pytest.mark.parametrize(
    ("codes", "impedance", "first", "second"),
    [
        ("1,1,1,0.003,-0.004", "0.006,0.008,100", "1.05,0", "0.95,0"),
        ("2,2,1,0.003,-0.004", "0.03,0.04,500", "420,0", "19,0"),
        ("3,3,2,330750,0.0011025", "15e6,0.05,500", "1,420", "1,19"),
    ],
)
def test_one_transformer_in_every_code(tmp_path, codes, impedance, first, second):
    record = f"2,1,0,'1',{codes}\n{impedance}\n{first},30\n{second}\n"
    found = tables(tmp_path, RAW.replace(STEP_UP, record))
    wanted = [0.006 * 0.95**2, 0.008 * 0.95**2, 1.05 / 0.95, 30]
    assert found["branch"][1, [at.BR_R, at.BR_X, at.TAP, at.SHIFT]] == pytest.approx(wanted)
    assert found["bus"][1, [at.GS, at.BS]] == pytest.approx([1.5 + 0.3, 22 - 0.4])


def test_a_correction_table_scales_the_impedance(tmp_path):
    raw = before("IMPEDANCE", "1,0.9,1,1.1,2").replace(
        "1.0,0,0,800", "1.05,0,0,800" + "," * 10 + "1"
    )
    assert tables(tmp_path, raw)["branch"][1, at.BR_X] == pytest.approx(0.02 * 1.75)


@pytest.mark.parametrize("between", ["0.2,100,0,0.1,100,0,0.3", "0.1,100,0,0.8,100,0,0.7"])
def test_a_star_leg_of_zero_is_as_one_that_is_nearly_so(tmp_path, between):
    def nadir_hz(name, values):
        (tmp_path / name).mkdir()
        case, _ = imported(tmp_path / name, RAW.replace("0.03,100,0,0.07,100,0,0.06", values))
        return testbed.disturb_case(case, "4-W").coi_nadir_hz

    assert nadir_hz("zero", between) == pytest.approx(nadir_hz("near", between + "01"), rel=1e-3)


@pytest.mark.parametrize("dynamics", ["", "4 'GENCLS' P 3 0 /"])
@pytest.mark.parametrize("most_mw", [0, 80])
def test_what_a_generator_draws_is_load(tmp_path, system, dynamics, most_mw):
    raw = before("GENERATOR", f"4,'P',-60,0,99,-99,1.01,0,90,0,0.25,0,0,1,1,100,{most_mw},-80")
    case, summary = imported(tmp_path, raw, DYR + dynamics)
    assert (case.load_mw - system[0].load_mw).max(axis=0) == pytest.approx([0, 60], abs=1e-3)
    assert "60 MW that generators with a negative PG draw is load (4-P)" in str(summary.assumed)
    assert filed_point(case).injection_mva.real.sum() == pytest.approx(1.5, abs=0.1)  # the shunt


def test_one_winding_can_be_out(tmp_path):
    found = tables(tmp_path, RAW.replace("'THREE',1", "'THREE',3"))
    assert found["branch"][2:, :2].tolist() == [[3, 11], [4, 11]]


@pytest.mark.parametrize(
    ("section", "lines", "drawn_mw"),
    [
        ("TWO-TERMINAL", "'L',1,10,-100,500\n2,1\n3,1", [100.4, -100]),
        ("TWO-TERMINAL", "'L',1,10,100.4,500\n2,1\n3,1", [100.4, -100]),
        ("TWO-TERMINAL", "'L',2,10,200,500\n2,1\n3,1", [100.4, -100]),
        ("TWO-TERMINAL", "'L',0,10,200,500\n2,1\n3,1", [0, 0]),
        ("VSC", "'V',1,10\n2,1,1,500,1,300\n3,2,2,100,1,300", [101, -100]),
    ],
)
def test_dc_lines_hold_their_power(tmp_path, section, lines, drawn_mw):
    moved = tables(tmp_path, before(section, lines))["bus"] - tables(tmp_path, RAW)["bus"]
    assert moved[1:3, at.PD] == pytest.approx(drawn_mw)


def test_a_dc_line_between_regions_is_scheduled(tmp_path, system):
    case, _ = imported(tmp_path, before("TWO-TERMINAL", "'L',2,10,200,500\n2,1\n3,1"))
    link = case.spec.ties[1]
    assert (link.name, link.couples, link.limit_mw) == ("DC1 L", False, 100.4)
    assert case.load_mw == pytest.approx(system[0].load_mw)


def test_a_big_fleet_is_a_table_that_reads_without_warnings(tmp_path, caplog):
    raw = before("GENERATOR", "\n".join(f"4,'A{n}',1,0,9,-9,1.01,0,5" for n in range(20)))
    dyr = DYR + "".join(f"4 'GENCLS' A{n} 2.125 0 /\n" for n in range(20))
    case, _ = imported(tmp_path, raw, dyr)
    assert (tmp_path / "case" / "units.csv").is_file()
    assert (len(case.spec.units), case.spec.units[-1].inertia_s) == (23, 2.125)
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (", 33,", ", 36,", r"s.raw, line 1, field 3 \(REV\).*'36'.*32 to 35"),
        ("300,30,", "3OO,30,", r"line 11, field 6 \(PL\) of the load: the value is '3OO'"),
        ("2,'1',1,1.5,20", "2,'1',1,1,5,20", "line 15: this fixed shunt has 6 values"),
        ("2,-3,", "2,7,", r"field 2 \(J\) of the branch.*a bus of the bus data"),
        ("'g2'", "'1'", "no earlier generator of bus 1"),
        (RAW[RAW.index("1.0,0,0,100") :], "", "cut off at line 33, inside a transformer"),
        ("0.55\n", "x\n", r"s.dyr, line 3, field 13 \(X'q\) of the GENROU record"),
        ("2 8 0.5 /", "2 8 /", "line 5: this TGOV1 record has 6 values after its ID, but.* 7"),
        ("1 2 3 /", "1 2 3", "line 8: the record that starts here lacks"),
        ("0 3 /\n", "0 3 / ", "line 6: a record follows the /"),
        ("'TGOV1' 1 0.05", "'TGOV1' 1 0", r"\(R\).*above 0"),
        (DYR, "9 'GENCLS' 1 3 0 /", "gives inertia to no generator"),
    ],
)
def test_faults_are_named(tmp_path, old, new, message):
    with pytest.raises(testbed.InputError, match=message):
        imported(tmp_path, RAW.replace(old, new), DYR.replace(old, new))


def test_a_raw_file_needs_its_dynamics(tmp_path):
    (tmp_path / "s.raw").write_text(RAW)
    with pytest.raises(testbed.InputError, match="--dyr"):
        testbed.import_case(tmp_path / "s.raw", tmp_path / "case")


def test_a_published_power_flow_is_reproduced(public_data, tmp_path):
    """WECC 240 has loads of constant current and admittance, and remote voltage control."""
    folder = public_data / "psse" / "wecc240"
    testbed.import_case(folder / "wecc240.raw", tmp_path, dyr=folder / "wecc240.dyr")
    case = testbed.load_case(tmp_path)
    grid, point = grid_of(case), filed_point(case)
    circuit = grid.circuit(np.ones(len(case.spec.ties)))
    voltage = grid.voltages(circuit, point.injection_mva, point.rating_mva)
    assert np.abs(voltage) == pytest.approx(case.network.bus[:, at.VM], abs=2e-3)
