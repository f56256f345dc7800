"""The price of security in time, and the plain dispatcher beside Egret."""

import logging
import math
import tempfile
import time
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

from pyomo.contrib.solver.common.factory import SolverFactory

import testbed
from validation.benchmark.measure import Row, in_turns

GAP, TIME_LIMIT_S = 0.005, 300


def security_rows(folder: Path) -> Iterator[Row]:
    def dispatch(security: str) -> None:
        case = testbed.load_case("ieee118", {"dispatch.security": security, "dispatch.gap": GAP})
        testbed.dispatch_day(case, folder / "schedule.nc")

    plain_s, secure_s = in_turns(3, partial(dispatch, "none"), partial(dispatch, "regional"))
    detail = f"{secure_s:.1f} s against {plain_s:.1f} s"
    yield Row("Secure dispatch of `ieee118` against none", secure_s / plain_s, detail, most=4)


def _by_us(instance: Path) -> tuple[float, bool]:
    """The cost, and whether that is within the gap."""
    settings = {
        "dispatch.security": "none",
        "dispatch.gap": GAP,
        "dispatch.time_limit_s": TIME_LIMIT_S,
    }
    with tempfile.TemporaryDirectory() as folder:
        testbed.import_case(instance, folder)
        case = testbed.load_case(folder, settings)
        found = testbed.dispatch_day(case, Path(folder, "schedule.nc"))
        return found.total_cost, found.status == "optimal"


def _by_egret(instance: Path) -> float:
    from egret.models.unit_commitment import create_tight_unit_commitment_model
    from egret.parsers.pglib_uc_parser import create_ModelData

    model = create_tight_unit_commitment_model(
        create_ModelData(str(instance)), network_constraints="copperplate_power_flow"
    )
    found = SolverFactory("highs").solve(
        model, rel_gap=GAP, time_limit=TIME_LIMIT_S, raise_exception_on_nonoptimal_result=False
    )
    return float(found.incumbent_objective or math.inf)


def egret_rows(instances: Sequence[Path]) -> Iterator[Row]:
    """Each goes from the instance's file to a solution, at the same gap."""
    logging.getLogger("pyomo").setLevel(logging.ERROR)
    for instance in instances:
        start, (own_cost, sound) = time.perf_counter(), _by_us(instance)
        middle, rival_cost = time.perf_counter(), _by_egret(instance)
        own_s, rival_s = middle - start, time.perf_counter() - middle
        detail = (
            f"{own_s:.0f} s against {rival_s:.0f} s; costs {own_cost:,.0f} and {rival_cost:,.0f}"
        )
        detail += "; Egret met its time limit" * (rival_s > TIME_LIMIT_S)
        what = f"Dispatch against Egret, `{instance.parent.name}/{instance.stem}`"
        yield Row(what, own_s / rival_s, detail, most=1, sound=sound)
