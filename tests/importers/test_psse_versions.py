"""Raw files of versions 34 and 35, against the same system in version 33."""

import numpy as np
import pytest

import testbed
from testbed.case import network as at
from tests.importers.psse_files import imported

pytestmark = pytest.mark.quick

DYR = "1 'GENCLS' 1 4 0 /\n1 'TGOV1' 1 0.05 0.5 1 0 2 7 0 /\n"
OWNERS, TWELVE = "1,1,0,1,0,1,0,1", "{},2,3,4,5,6,7,8,9,10,11,12"
SYSTEM_WIDE = """\
GENERAL, THRSHZ=0.0001, PQBRAK=0.7
RATING, 1, "RATE1 ", "RATING SET 1"
0 / END OF SYSTEM-WIDE DATA
"""
# Each fills every field of its line. The transformer's tap is at a factor of 1.5 + 0j.
PARTS = {
    "load": {
        33: "3,'1',1,1,1,170,15,0,0,0,0,1,1,0",
        34: "3,'1',1,1,1,200,20,0,0,0,0,1,1,0,30,5,1\n3,'2',1,1,1,0,0,0,0,0,0,1,1,0,9,9,0",
        35: "3,'1',1,1,1,200,20,0,0,0,0,1,1,0,30,5,1,'TOWN'",
    },
    "generator": {
        33: f"1,'1',171,9,99,-99,1.02,0,400,0.003,0.25,0,0.1,1,1,100,350,40,{OWNERS},0,1",
        34: f"1,'1',171,9,99,-99,1.02,0,400,0.003,0.25,0,0.1,1,1,100,350,40,{OWNERS},0,1,7",
        35: f"1,'1',171,9,99,-99,1.02,0,7,400,0.003,0.25,0,0.1,1,1,100,350,40,0,{OWNERS},0,1",
    },
    "branch": {
        33: "2,4,'1',0.01,0.05,0.1,700,2,3,0,0.02,0,0.03,1\n4,3,'1',0,0.0002,0,900\n0",
        34: (
            f"2,4,'1',0.01,0.05,0.1,'A, B',{TWELVE.format(700)},0,0.02,0,0.03,1,1,5,{OWNERS}\n"
            f"2,3,'1',0.01,0.05,0.1,'',{TWELVE.format(700)},0,0,0,0,0\n0\n"
            f"4,3,'@1',0.0002,{TWELVE.format(900)},1,1,1,2,'CLOSED'\n"
            f"2,3,'@1',0.0001,{TWELVE.format(900)},0,1,1,2,'OPEN'\n0"
        ),
    },
    "code": {33: "", 34: ",0"},
    "winding": {
        33: "800,2,3,0,0,1.1,0.9,1.1,0.9,33,1,0,0,0",
        34: f"{TWELVE.format(800)},0,0,1.1,0.9,1.1,0.9,33,1,0,0,0,7",
        35: f"{TWELVE.format(800)},0,0,7,1.1,0.9,1.1,0.9,33,1,0,0,0",
    },
    "bridge": {33: "1,20,5,0,1,400,1,1,1.5,0.5,0.01,0,0,0,'1',0"},
    "converter": {33: "1,100,0,0,200,900,1,99,-99,0,100"},
    "table": {
        33: "1,0.9,1,1.0,1,1.1,2",
        34: "1,0.5,1,0,0.6,1,0,0.7,1,0,0.8,1,0,0.9,1,0,1.0,1,0\n1.1,2,0,0,0,0",
    },
    "shunt": {
        33: "3,1,0,1,1.05,0.95,0,100,'',15,3,5",
        35: "3,'1',1,0,1,1.05,0.95,0,7,100,'',15,1,3,5",
    },
}
PARTS["bridge"][34], PARTS["converter"][34] = (PARTS[k][33] + ",0" for k in ("bridge", "converter"))
RAW = """\
@!IC,SBASE,REV,XFRRAT,NXFRAT,BASFRQ
0,100,{version},0,1,50


{system_wide}@! I,'NAME'
1,'A',20,3
2,'B',400,1
3,'C',400,1
4,'D',400,1
0
{load}
0
0
{generator}
0
{branch}
2,1,0,'1',1,1,1,0,0,2,'UP',1,1,1,0,1,0,1,0,1,'YNd1'{code}
0.001,0.02,100
1.05,0,0,{winding}
1,0
0
0
'LCC',1,10,20,500
2,{bridge}
3,{bridge}
0
'VSC',1,10
2,1,2,500,{converter}
3,2,2,10,{converter}
0
{table}
0
0
0
0
0
0
0
{shunt}
0
0
0
Q
"""


def raw(version, system_wide=SYSTEM_WIDE):
    parts = {name: by[max(v for v in by if v <= version)] for name, by in PARTS.items()}
    return RAW.format(version=version, system_wide=system_wide if version > 33 else "", **parts)


def assert_alike(one, other):
    unnamed = {"name", "description"}
    assert one.spec.model_dump(exclude=unnamed) == other.spec.model_dump(exclude=unnamed)
    for table in ("bus", "gen", "branch"):
        assert np.allclose(getattr(one.network, table), getattr(other.network, table))


@pytest.mark.parametrize(("version", "system_wide"), [(34, SYSTEM_WIDE), (34, ""), (35, "0\n")])
def test_later_versions_give_the_same_case(tmp_path, tmp_path_factory, version, system_wide):
    old, _ = imported(tmp_path_factory.mktemp("old"), raw(33), DYR, regions="1")
    new, summary = imported(tmp_path, raw(version, system_wide), DYR, regions="1")
    assert_alike(old, new)
    assert new.network.branch[:, at.BR_X] == pytest.approx([0.05, 0.0002, 0.03])
    assert new.network.branch[:, at.RATE_A].tolist() == [700, 900, 800]
    assert "net of 30 MW of distributed generation" in str(summary.assumed)
    assert "switching devices out of service (2-3)" in summary.left_out


def test_a_correction_factor_is_complex(tmp_path):
    case, _ = imported(tmp_path, raw(35).replace("1.1,2,0,", "1.1,2,-0.2,"), DYR, regions="1")
    wanted = (0.001 + 0.02j) * (1.5 - 0.1j)
    assert complex(*case.network.branch[2, [at.BR_R, at.BR_X]]) == pytest.approx(wanted)


def test_a_file_that_states_the_wrong_version_is_refused(tmp_path):
    with pytest.raises(testbed.InputError, match="this load has 18 values"):
        imported(tmp_path, raw(35).replace("0,100,35", "0,100,34"), DYR)


@pytest.mark.parametrize("name", ["IEEE_14_bus", "IEEE_24_bus"])
def test_published_pairs_give_the_same_case(public_data, tmp_path_factory, name):
    files = (public_data / "psse" / "versions" / f"{name}{end}.raw" for end in ("", "_rev35"))
    assert_alike(*(imported(tmp_path_factory.mktemp("v"), f.read_text(), DYR)[0] for f in files))
