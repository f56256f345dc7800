import json
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr

from tests.builders import gaussian_history, long_frame
from validation.integration.reference import random_event


def test_run_prints_its_verdict_and_repeats(command):
    status, out, err = command("run", "two-region", "--out", "a.nc", "--strict")
    assert (status, "Verdict: secure" in out, "replaying" in err) == (0, True, True)
    for name, seed in (("b.nc", 0), ("c.nc", 1)):
        verdict = json.loads(
            command("run", "two-region", "--out", name, "--seed", seed, "--json")[1]
        )
        assert verdict["seed"] == seed
    a, b, c = map(xr.load_dataset, ("a.nc", "b.nc", "c.nc"))
    assert a.identical(b)
    assert not a.nadir_hz.equals(c.nadir_hz)


@pytest.mark.parametrize(
    ("options", "status", "said"),
    [
        (["--set", "dispatch.security=none", "--samples", 300], 0, "Verdict: not secure"),
        (["--samples", 1, "--strict"], 4, "Verdict: Undecided\nThere are too few samples"),
        (["--set", "contingency.size_mw=900"], 3, "no secure schedule"),
    ],
)
def test_exit_status(command, options, status, said):
    found, out, err = command("run", "two-region", *options)
    assert (found, said in out + err, Path("run.nc").exists()) == (status, True, status != 3)


def test_one_of_a_kind_is_singular(command):
    assert "6 units, 2 renewable plants, 1 store; 12 slots" in command("check", "two-region")[1]


def test_dispatch(command):
    document = json.loads(command("dispatch", "two-region", "--out", "s.nc", "--json")[1])
    assert document["status"] == "optimal"
    assert document["total_cost"] == xr.load_dataset("s.nc").total_cost
    assert "no replayed days" in command("event", "s.nc", "--sample", 0, "--slot", 0)[2]


def test_fit_and_run_on_a_history(command):
    frame = long_frame(gaussian_history(rows=4000, std_mw=(20, 30)))
    frame.to_csv("h.csv", index=False)
    report = json.loads(command("fit", "h.csv", "--json")[1])
    error_mw = (frame.forecast_mw - frame.actual_mw).groupby(frame.time).sum()
    assert (report["regions"], report["rows_used"]) == (["x", "y"], 4000)
    assert report["total_tail_mw"]["observed"] == pytest.approx(error_mw.nlargest(200).mean())
    assert "MW observed" in command("fit", "h.csv", "--set", "uncertainty.step=change")[1]
    status, _, err = command("run", "two-region", "--errors", "h.csv", "--samples", 1000)
    assert (status, "north from y, south from x" in err) == (0, True)
    assert xr.load_dataset("run.nc").forecast_error_mw.std(["sample", "slot"])[1] == pytest.approx(
        20 * 0.3, rel=0.1
    )


@pytest.mark.quick
def test_event_then_simulate(command, secure_run):
    assert command("event", secure_run, "--sample", 7, "--slot", 3, "--out", "e.json")[0] == 0
    found = json.loads(command("simulate", "e.json", "--json")[1])["regions"]["south"]
    assert found["nadir_hz"] == xr.load_dataset(secure_run).nadir_hz[7, 3, 1]
    assert f"{found['nadir_hz']:.4f}" in command("simulate", "e.json")[1]


def test_a_list_of_events_and_an_unreached_nadir(command):
    Path("e.json").write_text(
        json.dumps([random_event(0, 1), random_event(0, 3) | {"duration_s": 0.5}])
    )
    _, out, err = command("simulate", "e.json", "--json")
    assert [len(result["regions"]) for result in json.loads(out)] == [1, 3]
    assert "event 1: the nadir is not reached" in err


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("run nowhere", "no file, folder or bundled case"),
        ("run two-region --samples 0", "samples is 0"),
        ("run two-region --seed -1", "seed is -1"),
        ("run two-region --out missing/r.nc", "does not exist"),
        ("run two-region --out .", "is a folder"),
        ("run two-region --errors kept --out kept", "also an input"),
        ("run two-region --errors none.csv --out kept", "no such file"),
        ("run kept", "not valid TOML"),
        ("fit kept", "no rows"),
        ("simulate kept", "not valid JSON"),
        ("event kept --sample 0 --slot 0", "not a run file"),
        ("event RUN --sample -1 --slot 0 --out kept", "no sample -1"),
        ("event RUN --sample 0 --slot 12 --out kept", "Give 0 to 11"),
    ],
)
def test_bad_input_is_one_message(command, secure_run, tmp_path, arguments, said):
    Path("kept").write_text("precious")
    status, out, err = command(
        *(secure_run if word == "RUN" else word for word in arguments.split())
    )
    assert (status, out, err.count("\n"), said in err) == (2, "", 1, True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


def test_a_run_needs_no_extra_and_help_no_heavy_import(tmp_path):
    script = """
import sys
import testbed.cli
assert not {"numpy", "pandas", "llvmlite", "pyomo", "xarray"} & set(sys.modules)
import testbed
testbed.run_day("two-region", "run.nc", samples=10)
assert not {"torch", "onnx", "pypower"} & set(sys.modules)
"""
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
