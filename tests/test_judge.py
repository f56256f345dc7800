import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from validation.judge import judge, trials

ROOT = Path(__file__).parents[1]


def plain(reserve_mw, output_mw=400.0, available_mw=1000.0):
    """One unit with 5,000 MW s, and 8 MW/Hz of load damping, against a loss of 50 MW."""
    unit = {"name": "Unit", "region": "A", "max_output_mw": 1000, "inertia_s": 5, "response": "gas"}
    case = {
        "name": "plain",
        "nominal_hz": 50,
        "day": {"start": "2025-06-02T00:00:00Z", "slot_minutes": 60},
        "regions": [{"name": "A", "damping_fraction_per_hz": 8 / output_mw}],
        "responses": {"gas": {"lag_s": 1}},
        "units": [unit | {"incremental_cost_per_mwh": 30}],
        "contingency": {"region": "A", "size_mw": 50},
        "security": {"nadir_limit_hz": 0.5, "rocof_limit_hz_per_s": 0.5, "rocof_window_s": 0},
    }
    series = {"A_load_mw": np.array([output_mw]), "Unit_available_mw": np.array([available_mw])}
    tables = ({"Unit": np.array([value])} for value in (1, output_mw, reserve_mw, 0.0))
    return judge.System(case, series), judge.Schedule(*tables, {})


def test_the_judge_loads_nothing_of_the_product():
    code = "import sys, validation.judge.judge; sys.exit('testbed' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=False).returncode == 0
    for name in ("judge", "swing", "systems"):
        source = (ROOT / "validation" / "judge" / f"{name}.py").read_text()
        assert "import testbed" not in source and "from testbed" not in source


def test_the_judge_passes_a_schedule_with_ample_reserve():
    assert judge.usage(*plain(200.0)).cvar(0.95) < 0.6


@pytest.mark.parametrize("changes", [{"reserve_mw": 40.0}, {"reserve_mw": 200.0, "output_mw": 960}])
def test_the_judge_rejects_40_mw_of_real_reserve_against_a_loss_of_50(changes):
    nadir, rocof = judge.usage(*plain(**changes)).frequency[0, 0, 0, :2]
    assert nadir * 0.5 == pytest.approx((50 - 40) / 8, abs=1e-3)
    assert rocof * 0.5 == pytest.approx(50 * 50 / (2 * 5000))


def test_the_judge_counts_nothing_of_a_unit_on_outage():
    system, schedule = plain(200.0, available_mw=0.0)
    assert judge.usage(system, schedule).cvar(0.95) == np.inf
    assert not judge.slots(system, schedule)[0].can_run


def test_a_wrong_secure_is_a_disagreement(tmp_path):
    system, schedule = plain(200.0)
    verdict = trials.verify(system, schedule, tmp_path / "run.nc", 0, None)

    def found(schedule):
        return trials.compare(0, "given", system, schedule, verdict, tmp_path / "run.nc")

    assert (found(schedule).result, found(schedule).disagreements) == ("secure", ())
    assert "secure, but a loss by itself" in found(plain(40.0)[1]).disagreements[0]


@pytest.mark.parametrize("seed", [2, 4, 12, 17, 24, 70])
def test_the_judge_agrees_on_a_random_system(seed):
    found = list(trials.trials(seed))
    assert [trial for trial in found if trial.disagreements] == []
    assert any(trial.result == "secure" for trial in found)


def test_the_dispatcher_follows_an_event_as_far_as_its_losss_own_limit_needs():
    """In this system a late swing passes the zenith limit of a loss of demand."""
    dispatched = next(trials.trials(256))
    assert (dispatched.result, dispatched.disagreements) == ("secure", ())
