"""The price of security in time, and the plain dispatcher beside Egret."""

import logging
import tempfile
import time
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

from pyomo.contrib.solver.common.factory import SolverFactory

import testbed
from validation.benchmark.measure import Row, command, in_turns

GAP, TIME_LIMIT_S = 0.005, 600


def security_rows(folder: Path) -> Iterator[Row]:
    def dispatch(security: str) -> None:
        case = testbed.load_case("ieee118", {"dispatch.security": security, "dispatch.gap": GAP})
        testbed.dispatch_day(case, folder / "schedule.nc")

    plain_s, secure_s = in_turns(3, partial(dispatch, "none"), partial(dispatch, "regional"))
    detail = f"{secure_s:.1f} s against {plain_s:.1f} s"
    yield Row("Secure dispatch of `ieee118` against none", secure_s / plain_s, detail, most=4)


def n_1_rows(folder: Path) -> Iterator[Row]:
    """Whole runs, each in a process of its own."""
    paths = folder / "one.nc", folder / "n-1.nc"
    one = command("run", "ieee118", "--out", paths[0])
    every = command("run", "ieee118", "--set", "security.losses=n-1", "--out", paths[1])
    what, (one_mb, every_mb) = (
        "`ieee118` under N-1 against one loss",
        (p.stat().st_size / 2**20 for p in paths),
    )
    yield Row(
        f"{what}: time",
        every.seconds / one.seconds,
        f"{every.seconds:.0f} s against {one.seconds:.0f} s",
        most=5,
    )
    yield Row(
        f"{what}: file", every_mb / one_mb, f"{every_mb:.0f} MB against {one_mb:.0f} MB", most=2
    )
    yield Row("Its peak memory over 2 GB", every.peak_mb / 2048, f"{every.peak_mb:.0f} MB", most=1)


def _by_us(instance: Path) -> float:
    settings = {
        "dispatch.security": "none",
        "dispatch.gap": GAP,
        "dispatch.time_limit_s": TIME_LIMIT_S,
    }
    with tempfile.TemporaryDirectory() as folder:
        testbed.import_case(instance, folder)
        case = testbed.load_case(folder, settings)
        return testbed.dispatch_day(case, Path(folder, "schedule.nc")).total_cost


def _by_egret(instance: Path) -> float:
    from egret.models.unit_commitment import create_tight_unit_commitment_model
    from egret.parsers.pglib_uc_parser import create_ModelData

    model = create_tight_unit_commitment_model(
        create_ModelData(str(instance)), network_constraints="copperplate_power_flow"
    )
    found = SolverFactory("highs").solve(
        model, rel_gap=GAP, time_limit=TIME_LIMIT_S, raise_exception_on_nonoptimal_result=False
    )
    return float(found.incumbent_objective)


def egret_rows(instances: Sequence[Path]) -> Iterator[Row]:
    """Each goes from the instance's file to a solution, at the same gap."""
    logging.getLogger("pyomo").setLevel(logging.ERROR)
    for instance in instances:
        start, own_cost = time.perf_counter(), _by_us(instance)
        middle, rival_cost = time.perf_counter(), _by_egret(instance)
        own_s, rival_s = middle - start, time.perf_counter() - middle
        detail = (
            f"{own_s:.0f} s against {rival_s:.0f} s; costs {own_cost:,.0f} and {rival_cost:,.0f}"
        )
        what = f"Dispatch against Egret, `{instance.parent.name}/{instance.stem}`"
        yield Row(what, own_s / rival_s, detail, most=1)
