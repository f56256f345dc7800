"""Put one random system through the public API, and set each verdict against the judge's."""

import traceback
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

import testbed
from validation.judge import judge, systems
from validation.judge.judge import Days, Schedule, System, Table, Usage

ACCURACY = 0.002  # of a limit: that of the product's simulator
DAYS_COMPARED = 10  # of a sampled verdict that is not "secure"; all days of one that is


class Trial(NamedTuple):
    seed: int
    schedule: str  # "dispatched", "given" or "repaired"
    result: str  # "secure", "not secure", "undecided", "no schedule" or "crash"
    exact: bool = False
    disagreements: tuple[str, ...] = ()
    usage: float = np.nan  # the judge's highest share of a limit, with no forecast error
    false_alarm: bool = False  # an exact "not secure" that the judge finds secure
    difference: float = 0.0  # the largest between the two's values, as a share of the limit
    flattery: float = 0.0  # the most that a margin is overstated where a region has no inertia


def trials(seed: int) -> Iterator[Trial]:
    """Dispatch a system, verify a spoiled copy of its schedule, and now and then repair that."""
    rng = np.random.default_rng(seed)
    system = systems.random_system(rng)
    errs = any("error_std_fraction" in region for region in system.case["regions"])
    biased = errs and system.case["uncertainty"]["step"] != "none" and rng.random() < 0.35
    history = pd.DataFrame(systems.biased_history(rng, system)) if biased else None
    stage, can_be_secure = "dispatched", True
    with TemporaryDirectory() as folder:
        run, given, repaired = (Path(folder, f"{name}.nc") for name in ("run", "given", "repaired"))
        try:
            try:
                verdict = testbed.run_day(case_of(system), run, seed=seed, errors=history)
            except testbed.NoScheduleError:
                yield Trial(seed, stage, "no schedule")
                can_be_secure = False
                loose = testbed.change_case(case_of(system), {"dispatch.security": "none"})
                testbed.dispatch_day(loose, run)
            else:
                yield compare(seed, stage, system, read_schedule(run), verdict, run)

            stage = "given"
            system, schedule = systems.spoiled(rng, system, read_schedule(run))
            if rng.random() < 0.7:
                systems.move_limits_to_the_edge(rng, system, judge.usage(system, schedule))
            verdict = verify(system, schedule, given, seed, history)
            yield compare(seed, stage, system, schedule, verdict, given)

            stage = "repaired"
            if can_be_secure and verdict.verdict != "secure" and rng.random() < 0.35:
                verdict = testbed.repair_run(given, repaired)
                yield compare(seed, stage, system, read_schedule(repaired), verdict, repaired)
        except testbed.NoScheduleError:
            yield Trial(seed, stage, "no schedule")
        except Exception:
            yield Trial(seed, stage, "crash", disagreements=(traceback.format_exc(-3),))


def case_of(system: System) -> testbed.Case:
    return testbed.build_case(system.case, _frame(system.series))


def _frame(table: Table) -> pd.DataFrame:
    return pd.DataFrame(table).rename_axis("slot").reset_index()


def verify(
    system: System, schedule: Schedule, out: Path, seed: int, history: pd.DataFrame | None
) -> testbed.Verdict:
    holders = [each["name"] for each in system.resources() if "response" in each]
    reserve_mw = {name: schedule.reserve_mw[name] for name in holders}
    if "zenith_limit_hz" in system.case["security"]:
        reserve_mw |= {f"{name} down": schedule.down_reserve_mw[name] for name in holders}
    return testbed.verify_schedule(
        case_of(system),
        _frame(schedule.output_mw | schedule.flow_mw),
        out,
        commitment=_frame({u["name"]: schedule.committed[u["name"]] for u in system.case["units"]}),
        reserve=_frame(reserve_mw),
        seed=seed,
        errors=history,
    )


def read_schedule(path: Path) -> Schedule:
    with xr.open_dataset(path) as run:

        def table(*names: str) -> Table:
            frames = [run[name].to_pandas() for name in names if name in run]
            return {name: np.array(frame[name], float) for frame in frames for name in frame}

        output_mw, reserve_mw, down_reserve_mw = (
            table(name, f"plant_{name}", f"storage_{name}")
            for name in ("output_mw", "reserve_mw", "down_reserve_mw")
        )
        committed = {name: np.ones_like(mw) for name, mw in output_mw.items()} | table("committed")
        return Schedule(committed, output_mw, reserve_mw, down_reserve_mw, table("flow_mw"))


def compare(
    seed: int, stage: str, system: System, schedule: Schedule, verdict: testbed.Verdict, path: Path
) -> Trial:
    result = verdict.verdict if verdict.verdict in ("secure", "not secure") else "undecided"
    plain = judge.usage(system, schedule)
    worst, bare = plain.cvar(verdict.beta), plain.has_bare_region
    can_run = all(slot.can_run for slot in judge.slots(system, schedule))
    found = []
    if result == "secure" and not can_run:
        found.append("secure, but the schedule can't run")
    if result == "secure" and worst > 1 + ACCURACY:
        found.append(f"secure, but a loss by itself takes {worst:.4f} of a limit")
    false_alarm = verdict.exact and result == "not secure" and can_run and worst < 1 - ACCURACY
    if false_alarm and not bare[list(verdict.insecure_slots)].all():
        found.append(f"not secure, but no loss takes over {worst:.4f} of a limit")

    with xr.open_dataset(path) as run:
        pairs = _plain_values(system, run, verdict, plain)
        if not verdict.exact:
            run = run if result == "secure" else run.isel(sample=slice(DAYS_COMPARED))
            error_mw = run.forecast_error_mw
            days = Days(error_mw.values, run.get("error_step_mw", error_mw).values)
            sampled = judge.usage(system, schedule, days)
            if result == "secure" and (cvar := sampled.cvar(verdict.beta)) > 1 + ACCURACY:
                found.append(f"secure, but a CVaR takes {cvar:.4f} of a limit")
            pairs["sampled values"] = _sampled_values(system, run, sampled)

    # The product lends inertia to a region that has none, where the judge eliminates the region.
    # Their swings then differ, so those slots give a figure, and only their verdicts must agree.
    largest = flattery = 0.0
    if can_run:
        for name, pair in pairs.items():
            ours, theirs = np.clip(pair, 0, 1)  # the product follows no event past a limit
            largest = max(largest, difference := np.abs(ours - theirs)[~bare].max(initial=0))
            if difference > ACCURACY:
                found.append(f"{name} differ by {difference:.4f} of a limit")
        ours, theirs = np.clip(pairs["margins"], 0, 1).max(axis=-1)
        flattery = (ours - theirs)[bare].max(initial=0)
    return Trial(
        seed, stage, result, verdict.exact, tuple(found), worst, false_alarm, largest, flattery
    )


def _plain_values(system: System, run: xr.Dataset, verdict: testbed.Verdict, plain: Usage) -> Table:
    """The judge's and the product's shares of the limits, each as [judge or product, slot, ...]."""
    worst = plain.frequency[0].max(axis=-1)
    margins = np.reshape([row.margin for row in verdict.margins], worst.shape)
    pairs = {
        "plain values": _by_limit(system, run, plain.frequency[0], run.plain_magnitude.values),
        "margins": np.array([worst, 1 - margins]),
    }
    if plain.ties.any():
        ratings_mw = [tie.get("emergency_rating_mw", np.inf) for tie in system.case["ties"]]
        flows = np.abs(run.plain_flow_mw.values) / ratings_mw
        pairs["plain flows"] = np.array([plain.ties[0].max(axis=-1), flows])
    return pairs


def _sampled_values(system: System, run: xr.Dataset, sampled: Usage) -> np.ndarray:
    if "judged_magnitude" in run:
        logged = run.judged_magnitude.values
    else:
        columns = [np.minimum(run.nadir_hz, run.settled_hz), run.rocof_hz_per_s, run.settled_hz]
        logged = -np.stack(columns, axis=-1)[..., : run.indicator.size]
    return _by_limit(system, run, sampled.frequency, logged).swapaxes(1, 2)


def _by_limit(
    system: System, run: xr.Dataset, shares: np.ndarray, magnitudes: np.ndarray
) -> np.ndarray:
    """Put the product's indicators beside the judge's. Falling and rising RoCoF share a limit."""
    theirs = np.zeros_like(shares)
    for name, values in zip(run.indicator.values, np.moveaxis(magnitudes, -1, 0), strict=True):
        place = list(judge.LIMITS).index(key := name.removeprefix("rising "))
        limit = system.case["security"][judge.LIMITS[key]]
        theirs[..., place] = np.maximum(theirs[..., place], values / limit)
    return np.array([shares, theirs])
