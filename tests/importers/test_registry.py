import pytest

import testbed

pytestmark = pytest.mark.quick


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("a.txt", {}, r"can be imported \(MATPOWER \.m, .*\), nor a PyPSA or RTS-GMLC folder"),
        ("a.M", {"until": "2020-01-01"}, "--until applies only to RTS-GMLC"),
        ("a.json", {"regions": 2}, "--regions applies only to MATPOWER and PSS/E and PyPSA"),
        ("a.nc", {"dyr": "a.dyr"}, "--dyr applies only to PSS/E"),
        ("a.m/Buses.csv", {"until": "2020-01-01"}, "--until applies only"),
        ("a.m/other.csv", {}, "so it is not RTS-GMLC"),
    ],
)
def test_a_source_is_recognised_and_takes_only_its_own_options(tmp_path, name, options, message):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).touch()
    with pytest.raises(testbed.InputError, match=message):
        testbed.import_case(tmp_path / name.partition("/")[0], tmp_path / "case", **options)
