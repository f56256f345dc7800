"""A judged day as a dataset by time, in the form in which days join into a range."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from testbed.analysis.day_summary import DaySummary, binding_loss_of
from testbed.analysis.standing import STATES
from testbed.case.carry import ready_for_outages
from testbed.dispatch.audit.cost import costs_of
from testbed.record.reading import RunFile
from testbed.record.schema import BY_TIME


def day_by_time(run: RunFile, summary: DaySummary) -> xr.Dataset:
    """The run file's variables by slot, and the totals that planners ask for."""
    case, schedule, tests = run.case, run.dispatched.plan.schedule, summary.binding_tests
    costs = costs_of(ready_for_outages(case), schedule)
    parts = {
        "energy_cost": costs.running.sum(axis=1),
        "commitment_cost": costs.starts_and_stops.sum(axis=1),
        "reserve_cost": costs.reserve,
    }
    spare_mw = (case.forecast_mw - schedule.plant_output_mw).clip(min=0)
    losses = [binding_loss_of(run, summary.verdict, test) for test in tests]
    derived = parts | {
        "cost": sum(parts.values()),
        "date": [run.path.stem] * case.slots,
        "start": [case.slot_start(slot).isoformat() for slot in range(case.slots)],
        "region_reserve_mw": schedule.all_reserve_mw @ case.homes,
        "region_down_reserve_mw": schedule.all_down_reserve_mw @ case.homes,
        "curtailed_mw": spare_mw @ case.membership(case.spec.renewables),
        "binding_loss": [run.losses.names[loss] for loss in losses],
        "binding_loss_mw": run.loss_mw[np.arange(case.slots), losses],
        "binding_limit": [f"{test.measure} {test.place}" for test in tests],
        "margin": [test.margin for test in tests],
        "verdict": [STATES[test.state].lower() for test in tests],
    }
    added = {name: (BY_TIME[name].dims, it, BY_TIME[name].attrs) for name, it in derived.items()}
    day = run.by_slot().assign(added).set_coords(["date", "start"])
    return day.swap_dims(slot="time")


def joined_by_time(days: Sequence[xr.Dataset], in_doubt: Sequence[str]) -> xr.Dataset:
    """No slot of a date that is `in_doubt` is called secure."""
    whole = xr.concat(
        days,
        "time",
        data_vars="minimal",
        coords="minimal",
        compat="override",
        join="outer",
        combine_attrs="drop_conflicts",
    )
    doubted = whole["date"].isin(in_doubt) & (whole["verdict"] == "secure")
    whole["verdict"] = whole["verdict"].astype(object).where(~doubted, "undecided")
    whole.attrs["total_cost"] = float(whole["cost"].sum())
    return whole
