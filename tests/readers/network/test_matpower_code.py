"""Only an assignment that surely runs is applied."""

import pytest

from testbed import InputError
from testbed.readers.network.matpower_file import read_matpower
from tests.importers.sources import NETWORK

SET = "mpc.baseMVA = 10;"
NEXT_LINE = NETWORK.count("\n") + 1


def read(tmp_path, text):
    (tmp_path / "tiny.m").write_text(text)
    return read_matpower(tmp_path / "tiny.m")


@pytest.mark.parametrize(
    ("code", "line"),
    [
        (f"if 0\n{SET}\nend", 1),
        (f"if false, {SET} end", 0),
        (f"if (small) {SET} endif", 0),
        ("if 0 mpc.baseMVA = 10 end", 0),
        (f"if 1\nx = 1;\nelse\n{SET}\nend", 3),
        (f"if 1 > 2\n{SET}\nend", 1),
        (f"if 0\nif 1\nx = y(end);\nend\n{SET}\nend", 4),
        (f"if 0\nx = 'end'; % end\ns.end = 1;\n{SET}\nend", 3),
        (f"for k = [] {SET} end", 0),
        (f"while 0\n{SET}\nend", 1),
        (f"switch x\ncase 1\n{SET}\nend", 2),
        (f"try {SET} catch, end", 0),
        (f"do\n{SET}\nuntil x", 1),
        (f"return\n{SET}", 1),
        (f"if x, return, end\n{SET}", 1),
        (f"end\n{SET}", 1),
        (f"function mpc = other(mpc)\n{SET}", 1),
        (f"x = y'; if 0, {SET} end; z = y';", 0),
        ("if 0\nmpc.gen_name = {'a'};\nend", 1),
        ("mpc.baseMVA = 10 * 2;", 0),
        ("mpc.baseMVA = 10 ...\n* 2;", 0),
        ("mpc.baseMVA /= 10;", 0),
        ("mpc.baseMVA++;", 0),
        ("mpc . baseMVA = 10;", 0),
        ("mpc.('baseMVA') = 10;", 0),
        ("mpc(1).baseMVA = 10;", 0),
        ("mpc.bus(mpc.bus(:, 1) == 1, 3) = 0;", 0),
        ("mpc.bus = [1 2]';", 0),
        ("[x, mpc.baseMVA] = deal(1, 10);", 0),
        ("mpc = scale_load(2, mpc);", 0),
        ("mpc = other;", 0),
        (f"eval('{SET}');", 0),
        ("load changes.mat", 0),
        ("my_changes;", 0),
    ],
)
def test_code_that_may_change_the_data_is_refused(tmp_path, code, line):
    with pytest.raises(InputError, match=f"tiny.m, line {NEXT_LINE + line}: .*never run"):
        read(tmp_path, NETWORK + code)


@pytest.mark.parametrize(
    ("code", "base_mva"),
    [
        (f"%{{\n%{{\n%}}\n{SET}\n%}}", 100),
        (f"  #{{\n{SET}\n  #}}", 100),
        (f"%{{ no block\n{SET}\n%}}", 10),
        (f"x = 1 + ... {SET}\n2;", 100),
        (f"x = y'; % it's {SET}", 100),
        (f"disp('{SET}');", 100),
        ("old.baseMVA = 10;", 100),
        ("old.mpc.baseMVA = 10;", 100),
        ("if mpc.baseMVA == 10, x = mpc.bus(1, :); end", 100),
        ("define_constants; mpc.notes = upper('a');", 100),
        ("return\nend\nfunction y = twice(x)\ny = 2 * x;\nend", 100),
        (f"if 0\nx = 1;\nend\n{SET}", 10),
        (f"if true\n{SET}\nend", 10),
        ("x = 1, mpc.baseMVA = ...\n 10, y = 2", 10),
        ("other = mpc; other.baseMVA = 10; mpc = other;", 10),
    ],
)
def test_what_surely_runs_is_applied(tmp_path, code, base_mva):
    assert read(tmp_path, NETWORK + code).base_mva == base_mva


@pytest.mark.parametrize(
    "text", [NETWORK.replace("mpc", "grid"), NETWORK.replace("function mpc = tiny", "clear all")]
)
def test_the_case_may_have_another_name_or_be_a_script(tmp_path, text):
    assert read(tmp_path, text).base_mva == 100


def test_a_block_comment_must_end(tmp_path):
    with pytest.raises(InputError, match=f"line {NEXT_LINE}: this block comment never ends"):
        read(tmp_path, f"{NETWORK}%{{\n{SET}")
