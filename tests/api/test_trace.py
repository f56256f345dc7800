import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import cumulative_trapezoid

import testbed
from tests.importers.psse_files import imported

ALONE = {
    "nominal_hz": 50,
    "duration_s": 10,
    "regions": [
        {"name": "a", "kinetic_energy_mws": 5000, "damping_mw_per_hz": 100, "disturbance_mw": 50}
    ],
}


def busy(loss_mw=300.0, initial_hz=0.0):
    """Two regions, with one of everything that switches."""
    droop = {"gain_mw_per_hz": 200, "up_mw": 80, "down_mw": 80, "lag_s": 1, "name": "=steam"}
    region = {"kinetic_energy_mws": 4000, "damping_mw_per_hz": 40}
    return testbed.Event.model_validate(
        ALONE
        | {
            "initial_hz": initial_hz,
            "regions": [region | {"name": "a", "disturbance_mw": loss_mw}, region | {"name": "b"}],
            "ties": [{"from": "a", "to": "b", "synchronizing_mw_per_rad": 300}],
            "responders": [droop | {"region": "a"}, droop | {"region": "b", "delay_s": 0.3}],
            "later_losses": [{"region": "b", "after_s": 0.7, "size_mw": 20}],
            "shedding": [{"region": "a", "below_hz": 0.6, "delay_s": 0.123, "size_mw": 350}],
            "blocks": [{"region": "b", "below_hz": 0.3, "hold_s": 2, "size_mw": 30}],
            "generation_relays": [{"region": "a", "above_hz": 0.5, "size_mw": 350}],
        }
    )


@pytest.mark.quick
def test_a_damped_fall_follows_its_closed_form():
    table = testbed.trace_event(testbed.Event.model_validate(ALONE | {"initial_hz": -0.1}))
    assert list(table) == ["time_s", "a_frequency_hz", "a_lost_mw"]
    assert table.time_s.to_numpy() == pytest.approx(np.arange(1001) / 100)
    expected_hz = -0.1 - 0.5 * (1 - np.exp(-table.time_s / 2))
    assert (table.a_frequency_hz - expected_hz).abs().max() < 1e-5


@given(st.floats(-400, 400), st.sampled_from([0, -0.1, 0.2, -0.4]))
def test_a_trace_has_the_reported_extremes_and_its_powers_balance(loss_mw, initial_hz):
    event = busy(loss_mw, initial_hz)
    table, result = testbed.trace_event(event), testbed.simulate_event(event)
    for name, region in result.regions.items():
        hz = table[f"{name}_frequency_hz"]
        assert (hz.min(), hz.max()) == pytest.approx((region.nadir_hz, region.zenith_hz), abs=5e-4)
    assert table.a_shed_mw.iloc[-1] == result.regions["a"].shed_mw
    assert table["a-b_flow_mw"].abs().max() == pytest.approx(result.ties[0].peak_flow_mw, abs=1)
    assert table.b_block_response_mw.between(0, 30).all()

    steam_mw, change_hz = table["=steam_response_mw"], table.a_frequency_hz - initial_hz
    assert steam_mw[0] == pytest.approx(np.clip(-200 * initial_hz, -80, 80), abs=0.01)
    net_mw = steam_mw - steam_mw[0] + table.a_shed_mw - table.a_lost_mw - table["a-b_flow_mw"]
    gained_hz = cumulative_trapezoid(net_mw - 40 * change_hz, table.time_s, initial=0) * 25 / 4000
    assert np.abs(gained_hz - change_hz).max() < 0.025  # half a row of each of two 350 MW jumps


def test_a_list_is_one_table_whose_names_stay_text(command):
    Path("events.json").write_text(json.dumps([ALONE, busy().model_dump(by_alias=True)]))
    status, out, _ = command("simulate", "events.json", "--trace", "t.csv", "--json")
    table = pd.read_csv("t.csv")
    assert status == 0
    assert {"'=steam_response_mw", "'=steam_2_response_mw"} < set(table)
    nadirs_hz = [each["regions"]["a"]["nadir_hz"] for each in json.loads(out)]
    assert table.groupby("event").a_frequency_hz.min().tolist() == pytest.approx(
        nadirs_hz, abs=5e-4
    )
    assert table[table.event == 0].b_frequency_hz.isna().all()
    with pytest.raises(testbed.InputError, match="shows one event"):
        testbed.figures.event("events.json")
    [line, *_] = testbed.figures.event(table[table.event == 1]).axes[0].lines
    assert line.get_ydata().min() == pytest.approx(nadirs_hz[1], abs=5e-4)


def test_a_trace_never_replaces_its_event_and_has_a_limit(command):
    Path("e.json").write_text(text := json.dumps([ALONE | {"duration_s": 120}] * 600))
    assert "is also an input" in command("simulate", "e.json", "--trace", "e.json")[2]
    assert "above the limit" in command("simulate", "e.json", "--trace", "t.csv")[2]
    assert (Path("e.json").read_text(), Path("t.csv").exists()) == (text, False)


def test_disturb_traces_the_event_that_it_reports(command, tmp_path):
    trip = "disturb", imported(tmp_path)[0].source, "--trip", "4-W"
    result = json.loads(command(*trip, "--trace", "t.csv", "--json")[1])
    lowest_hz = pd.read_csv("t.csv").area1_frequency_hz.min()
    assert lowest_hz == pytest.approx(result["regions"]["area1"]["nadir_hz"], abs=5e-4)
    assert "a file of its own" in command(*trip, "--trace", "x", "--out", "x")[2]
