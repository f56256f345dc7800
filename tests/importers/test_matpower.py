import pytest

import testbed
from tests.importers.sources import NETWORK, imported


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
    hourly = testbed.load_case(tmp_path / "case", {"day.slot_minutes": 60})
    assert testbed.run_day(hourly, tmp_path / "r.nc").secure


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
        ({"gentype": "'PS'", "genfuel": "'ess'"}, "hydro"),
        ({"gentype": "'ES'", "genfuel": "'hydrops'"}, "hydro"),
        ({"gentype": "'CE'", "genfuel": "'ess'"}, "gas_turbine"),
        ({"gentype": "'ST'", "genfuel": "'ng'"}, "governor"),
        ({"genfuel": "'NG'"}, "gas_turbine"),
        ({"gentype": "'CC'", "genfuel": "'ng'"}, "combined_cycle"),
        ({"gentype": "'ST'", "genfuel": "'nuclear'"}, None),
        ({"gentype": "'NG'"}, None),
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


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("system(", "mpc.branch(:, 4) = 2 * mpc.branch(:, 4); system(", "line 35.*never run"),
        ("system(", "mpc.gentype{1} = 'WT'; system(", "line 35.*never run"),
        ("system(", "mpc.gentype = {'WT'}; system(", "mpc.gentype has 1 rows for 4 generators"),
        (
            "1 2 0 0.1",
            "1 2 0 1/10",
            r"line 21, column 4 \(BR_X\) of mpc.branch: '1/10' is not a number",
        ),
        ("2 7 0 0.2 0", "2 7 0 0.2", "line 22.*10 values"),
        ("1 2 0 0.1", "1 5 0 0.1", "line 21, column 2 .* is 5, but should be a bus of mpc.bus"),
        ("1 2 0 0.1", "1 2 0 NaN", "line 21, column 4 .* is nan"),
        ("mpc.gen =", "mpc.generators =", r"lacks mpc\.gen. The nearest there is mpc\.generators"),
        ("1 0 0 3 100", "1 0 0 4 100", r"line 29, column 4 \(NCOST\)"),
        ("1 3 100 0", "1 3 1,000 0", "line 8: .* 14 values, not 13. '1,000' is two values"),
        ("0.01 20 100 0 0 0", "0.01 20,5 100 0 0", "line 28: .*'20,5' is two values"),
        ("2 1 200 0", "2 1 200 NaN", r"line 9, column 4 \(QD\)"),
        ("2 1 200", "1 1 200", "line 9, column 1 .* no earlier bus"),
        ("2 1 200", "2.5 1 200", "line 9, column 1 .* a whole number"),
        ("2 1 200", "2 1 2_00", r"line 9, column 3 \(PD\)"),
        ("baseMVA = 100", "baseMVA = 0", "line 6: mpc.baseMVA is 0"),
        ("[1 2 3];", "[1 2 3", "line 34: this '.' is never closed"),
    ],
)
def test_a_bad_network_is_named_and_nothing_is_written(tmp_path, old, new, message):
    with pytest.raises(testbed.InputError, match=message):
        imported(tmp_path, NETWORK.replace(old, new))
    assert not (tmp_path / "case").exists()


def test_all_that_is_dropped_is_named(tmp_path):
    links = "; ".join(f"{ends} 0 0 0 0 1 1 -50 50" for ends in ("1 7 1", "1 2 1", "2 7 0"))
    text = NETWORK.replace("100 1 80 0", "100 1 0 -80").replace("mpc.gencost", "mpc.gencosts")
    case, summary = imported(tmp_path, f"{text}mpc.dcline = [{links}];")
    assert [tie.name for tie in case.spec.ties] == ["area1-area2", "DC1"]
    assert {
        "the DC line DC2 (1-2), which is inside area1",
        "the DC line DC3 (2-7), which is out of service or at an isolated bus",
        "dispatchable loads (G2)",
        "generators out of service or at an isolated bus (G7_2)",
        "branches out of service or at an isolated bus (1-7)",
        "isolated buses (8 with 999 MW of load)",
        "mpc.gencosts. Did you mean mpc.gencost?",
    } <= set(summary.left_out)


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
