"""The parts of a run file that are small enough to hold at once, as xarray datasets."""

from collections.abc import Mapping
from datetime import UTC
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import numpy as np
import xarray as xr

from testbed.case.resources import KINDS
from testbed.record.schema import FORMAT_VERSION, VARIABLES
from testbed.replay.dispatched import DispatchedCase
from testbed.replay.results import Values
from testbed.replay.timeline import LogEntry, Timeline
from testbed.security.limits import Limits
from testbed.security.losses import losses_of

_PACKAGES = (
    "nadir-testbed",
    "numpy",
    "scipy",
    "llvmlite",
    "pyvinecopulib",
    "onnxruntime",
    "pyomo",
    "highspy",
)


def described(arrays: Mapping[str, Any]) -> xr.Dataset:
    """Give each array the dimensions, units and long name that the schema states."""
    return xr.Dataset(
        {name: (VARIABLES[name].dims, data, VARIABLES[name].attrs) for name, data in arrays.items()}
    )


def text(values: list[str]) -> np.ndarray:
    return np.array(values, dtype=str)


def day_dataset(dispatched: DispatchedCase, timeline: Timeline, by_slot: Values) -> xr.Dataset:
    case, operation, spec = dispatched.case, timeline.operation, dispatched.case.spec
    by_slot = {n: v.astype(np.int8) if v.dtype == bool else v for n, v in by_slot.items()}
    if "plain_magnitude" in by_slot:
        by_slot["indicator"] = text(list(Limits.of(spec).indicators))
    resources = len(spec.resources)
    up_mw, down_mw = (mw[:, resources:] for mw in case.products.held_mw(operation))
    offers = [
        f"{spec.resources[host].name}: {it.response}" for host, it in spec.products[resources:]
    ]
    labels = {}
    for kind in KINDS.values():
        members = getattr(spec, kind.members)
        labels[kind.dimension] = text([each.name for each in members])
        labels[f"{kind.dimension}_region"] = text([each.region for each in members])
    dataset = described(
        {name: values for name, values in operation.named().items() if not name.endswith("share")}
        | by_slot
        | labels
        | {
            "slot": np.arange(case.slots),
            "region": text(case.region_names),
            "tie": text([tie.name for tie in spec.ties]),
            "offer": text(offers),
            "offer_reserve_mw": up_mw,
            "offer_down_reserve_mw": down_mw,
            "loss": text(losses_of(case).names),
            "min_output_mw": [unit.min_output_mw for unit in spec.fleet],
            "max_output_mw": [unit.max_output_mw for unit in spec.fleet],
            "committed": operation.committed.astype(np.int8),
            "renewable_mw": operation.plant_output_mw @ case.membership(spec.renewables),
            "storage_mw": operation.storage_output_mw @ case.membership(spec.storage),
            "export_mw": operation.flow_mw @ case.tie_incidence,
        }
    )
    starts = [
        case.slot_start(slot).astimezone(UTC).replace(tzinfo=None) for slot in range(case.slots)
    ]
    time = (
        "slot",
        np.array(starts, dtype="datetime64[ns]"),
        {"long_name": "start of the slot, UTC"},
    )
    return dataset.assign_coords(time=time).assign_attrs(_attributes(dispatched))


def log_dataset(dispatched: DispatchedCase, timeline: Timeline, more: list[LogEntry]) -> xr.Dataset:
    cost, names = dispatched.plan.total_cost, text([u.name for u in dispatched.case.spec.fleet])
    entries = [LogEntry(0, "commit", f"schedule committed at a cost of {cost:,.0f}"), *timeline.log]
    changes = np.diff(timeline.operation.committed.astype(np.int8), axis=0)
    for kind, changed in (("start", changes > 0), ("stop", changes < 0)):
        slots = np.flatnonzero(changed.any(axis=1)).tolist()
        entries += [LogEntry(t + 1, kind, ", ".join(names[changed[t]])) for t in slots]
    ordered = sorted(entries + more, key=lambda entry: entry.slot)
    return described(
        {
            "log_slot": np.array([entry.slot for entry in ordered], dtype=int),
            "log_kind": text([entry.kind for entry in ordered]),
            "log_message": text([entry.message for entry in ordered]),
        }
    )


def _attributes(dispatched: DispatchedCase) -> dict[str, Any]:
    spec, plan = dispatched.case.spec, dispatched.plan
    return {
        "format_version": FORMAT_VERSION,
        "case": spec.name,
        "status": plan.status,
        "total_cost": plan.total_cost,
        "energy_cost": plan.energy_cost,
        "commitment_cost": plan.commitment_cost,
        "reserve_cost": plan.reserve_cost,
        "gap": plan.gap,
        "nominal_hz": spec.nominal_hz,
        "beta": spec.security.beta,
        "nadir_limit_hz": spec.security.nadir_limit_hz,
        "rocof_limit_hz_per_s": spec.security.rocof_limit_hz_per_s,
        "error_source": dispatched.errors.describe(),
        "dispatch_seed": dispatched.dispatch_seed,
        "versions": versions(),
    }


def versions() -> str:
    def installed(package: str) -> str:
        try:
            return version(package)
        except PackageNotFoundError:
            return "not installed"

    return ", ".join(f"{package} {installed(package)}" for package in _PACKAGES)
