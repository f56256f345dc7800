"""Public functions that are called from several threads give what they give alone."""

import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import testbed
from testbed.cores import in_threads
from testbed.logs import logger, warns_once
from tests.importers.pypsa_files import NETWORK, as_netcdf


@pytest.fixture(autouse=True)
def threads_switch_often():
    usual_s = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(usual_s)


@pytest.mark.parametrize("solver", ["highs", "gurobi"])
def test_runs_side_by_side(solver, tmp_path):
    case = testbed.load_case("two-region", {"dispatch.scenarios": 200, "dispatch.solver": solver})
    network = as_netcdf(tmp_path, NETWORK)

    def work(number):
        verdict = testbed.run_day(case, run := tmp_path / f"{number}.nc", samples=50)
        nadirs_hz = [testbed.load_run(run).nadir_hz.min().item() for _ in range(3)]
        imported = testbed.import_case(network, tmp_path / str(number))
        return verdict.total_cost, verdict.verdict, nadirs_hz, imported

    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(work, range(3))) == [work(3)] * 3


@pytest.mark.quick
def test_each_call_warns_once_whichever_helper_does_it(caplog, monkeypatch):
    monkeypatch.setenv("TESTBED_THREADS", "2")
    log = logger("testbed.test")

    @warns_once
    def call(_):
        log.warning("take care")
        list(in_threads(log.warning, ["take care"] * 4))

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(call, range(2)))
    assert caplog.messages == ["take care"] * 2


def test_datasets_of_one_file_may_be_dropped_in_any_order(secure_run):
    held = [testbed.load_run(secure_run) for _ in range(3)]
    for place in (0, 1, 2, 0, 0, 1) * 3:
        held.pop(place).close()
        held.append(testbed.load_run(secure_run))
        assert held[0].region.values.tolist() == ["north", "south"]
        assert held[0].nadir_hz[0, 0, 0] == held[-1].nadir_hz[0, 0, 0]
