import numpy as np
import pytest

from testbed import InputError, load_case
from testbed.files import bundled
from testbed.readers.case.overrides import parse_settings
from tools.build_ieee118 import build

pytestmark = pytest.mark.quick


def test_ieee118_is_what_its_script_writes(tmp_path):
    build(tmp_path)
    built, shipped = load_case(tmp_path), load_case("ieee118")
    assert built.spec == shipped.spec
    assert np.array_equal(built.load_mw, shipped.load_mw)
    assert (len(shipped.spec.units), shipped.slots) == (54, 96)
    assert shipped.contingency_mw == pytest.approx([0, 0, 0.1 * shipped.load_mw[:, 2].max()])


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("security.betta=0.9", r"security\.betta is not a known key\. Did you mean 'beta'\?"),
        ("units.N1.min_up=2", r"units\.N1\.min_up is not a known key\. Did you mean 'min_up_h'"),
        ("responses.wind.lag=2", "Did you mean 'lag_s'"),
        (
            "units[3].min_output_mw=220",
            r"units\.S1\.min_output_mw is 220, above max_output_mw \(200\)",
        ),
        ("security.nadir_limit_hz=-0.5", "is -0.5, but should be greater than 0"),
        ("security.beta=nan", "security.beta is nan"),
        ("contingency.size_mw=true", "should be a number"),
        ("dispatch.method=magic", "'surrogate'"),
        ("contingency.region=sooth", "Did you mean 'south'"),
        ("units.N9.inertia_s=1", "no entry has the name or index 'N9'"),
        ("units.N2.name=N1", "the name 'N1' is used 2 times"),
        ("units.S3.cost_curve=[[20,0],[50,900],[100,1000]]", "not convex"),
        ("units.S3.cost_curve=[[30,0],[100,1000]]", "must cover"),
        ("ties.north-south.to=north", "to itself"),
        ("storage.0.initial_energy_mwh=999", "outside min_energy_mwh"),
        (
            "renewables.south_wind.capacity_mw=228",
            "line 6, column 'south_wind_mw': 230 is out of range",
        ),
        (
            "renewables.0.name=north_solar",
            "no column 'north_solar_mw'.* Did you mean 'north_pv_mw'",
        ),
        ("nominal_hz=55", "50 or 60"),
        ("name.x=1", "a value, not a table"),
        ("format_version=2", "Upgrade"),
        ("day.start=2025-06-02T06:00:00", "needs a UTC offset"),
        ("beta", "write key=value"),
    ],
)
def test_a_bad_setting_is_named(setting, message):
    with pytest.raises(InputError, match=message):
        load_case("two-region", parse_settings([setting]))


def test_a_misspelt_key_is_one_problem(case_folder):
    path = case_folder / "case.toml"
    path.write_text(path.read_text().replace("nominal_hz", "nominal_Hz"))
    with pytest.raises(
        InputError, match=r"toml: nominal_Hz is not a known key\. Did you mean 'nominal_hz'\?$"
    ):
        load_case(path)


def test_a_size_replaces_a_fraction():
    assert load_case("ieee118", {"contingency.size_mw": 500}).contingency_mw.tolist() == [0, 0, 500]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_files_saved_on_windows(case_folder, small, encoding):
    for path in case_folder.iterdir():
        text = path.read_text().replace("north", "Küste").replace("\n", "\r\n")
        path.write_bytes(text.encode(encoding))
    case = load_case(case_folder)
    assert case.region_names == ["Küste", "south"]
    assert np.array_equal(case.forecast_mw, small.forecast_mw)


def test_rows_are_put_in_order_and_gaps_are_refused(case_folder, small):
    header, *rows = (bundled("scenarios") / "two-region" / "series.csv").read_text().splitlines()
    (case_folder / "series.csv").write_text("\n".join([header, *reversed(rows)]))
    assert np.array_equal(load_case(case_folder).load_mw, small.load_mw)
    (case_folder / "series.csv").write_text("\n".join([header, *rows[:4], *rows[5:]]))
    with pytest.raises(InputError, match="no row for slot 4"):
        load_case(case_folder)


def test_an_unknown_case():
    with pytest.raises(InputError, match="Did you mean 'ieee118'"):
        load_case("ieee-118")
