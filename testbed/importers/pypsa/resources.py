"""Whether a PyPSA generator becomes units, a plant or an interconnector; and the last two."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from testbed.importers.pypsa.fleet import Fleet
from testbed.importers.pypsa.generators import Generator
from testbed.importers.pypsa.units import (
    add_committable,
    add_running_machines,
    add_switched_machines,
    add_unit,
)

_SMALL_PER_PEAK = 0.005
_MERGED_FROM = 10


def add_generators(
    generators: list[Generator], slot_h: float, peak_mw: float, fleet: Fleet
) -> None:
    small = defaultdict[tuple[str, str], list[Generator]](list)
    for it in generators:
        is_small = it.most_mw.max() < _SMALL_PER_PEAK * peak_mw
        if not (it.most_mw.any() or it.least_mw.min() < 0):
            fleet.leave_out("generators that can give nothing in these slots", it.name)
        elif _is_a_trade(it):
            _add_interconnector(it, fleet)
        elif it.commitment is not None:
            add_committable(it, slot_h, fleet)
        elif _is_a_plant(it, is_small):
            if is_small:
                small[it.bus, it.label].append(it)
            else:
                _add_plant(it, fleet)
        elif it.carrier.kind != "machine":
            add_unit(it, {"must_run": True} | it.carrier.dynamics, slot_h, fleet)
        elif it.ramps_bind or it.least_mw.any() or it.cost_per_mw2h:
            add_running_machines(it, slot_h, fleet)
        else:
            add_switched_machines(it, slot_h, fleet)
    for alike in small.values():
        for it in alike if len(alike) < _MERGED_FROM else [_merged(alike, fleet)]:
            _add_plant(it, fleet)


def _is_a_trade(it: Generator) -> bool:
    is_plain = it.commitment is None and not (it.least_mw.max() > 0 or it.ramps_bind)
    return it.least_mw.min() < 0 or (it.carrier.kind == "interconnector" and is_plain)


def _is_a_plant(it: Generator, is_small: bool) -> bool:
    kind = it.carrier.kind
    follows_weather = kind == "unknown" and bool(np.ptp(it.most_mw))
    is_plain = it.is_free and not it.ramps_bind and kind != "interconnector"
    return kind in ("wind", "pv") or (is_plain and (is_small or follows_weather))


def _merged(alike: list[Generator], fleet: Fleet) -> Generator:
    first, outputs = alike[0], [it.output_mw for it in alike if it.output_mw is not None]
    name = f"{len(alike)} {first.label} plants at {first.bus}"
    fleet.assume(
        f"plants of one carrier and bus under {_SMALL_PER_PEAK:.1%} of the peak load are summed",
        name,
    )
    most_mw = np.array([it.most_mw for it in alike])
    return replace(
        first,
        name=name,
        size_mw=sum(it.size_mw for it in alike),
        least_mw=np.sum([it.least_mw for it in alike], axis=0),
        most_mw=most_mw.sum(axis=0),
        cost_per_mwh=np.average([it.cost_per_mwh for it in alike], weights=most_mw.sum(axis=1)),
        ramps_mw=tuple(np.sum([it.ramps_mw for it in alike], axis=0)),
        output_mw=np.sum(outputs, axis=0) if outputs else None,
    )


def _add_plant(it: Generator, fleet: Fleet) -> None:
    kind = it.carrier.kind
    entry = {
        "name": it.name,
        "region": it.bus,
        "kind": kind if kind in ("wind", "pv") else "other",
        "capacity_mw": max(it.size_mw, it.most_mw.max()),
        "has_error": kind in ("wind", "pv", "unknown"),
    }
    if kind != "machine":
        entry |= it.carrier.dynamics
    if it.cost_per_mwh:
        entry["cost_per_mwh"] = it.cost_per_mwh
    name = fleet.add("renewables", entry, it.output_mw)
    fleet.series.append((f"{name}_mw", it.most_mw))
    fleet.limit(f"{name}_min_mw", np.minimum(it.least_mw, it.most_mw), 0)
    if kind == "machine":
        fleet.assume(
            "small machines that cost nothing are plants, without inertia or reserve", name
        )
    if kind in ("wind", "pv") and not np.ptp(it.most_mw) and len(it.most_mw) > 1:
        fleet.assume("wind and PV that have no profile are as available in every slot", name)
    if it.cost_per_mw2h:
        fleet.leave_out("the quadratic cost of plants", name)
    if it.ramps_bind:
        fleet.leave_out("the ramp limits of plants", name)


def _add_interconnector(it: Generator, fleet: Fleet) -> None:
    import_mw, export_mw = it.most_mw.clip(min=0), (-it.least_mw).clip(min=0)
    entry = {
        "name": it.name,
        "region": it.bus,
        "import_limit_mw": import_mw.max(),
        "export_limit_mw": export_mw.max(),
        "price_per_mwh": it.cost_per_mwh,
    }
    if it.carrier.kind == "interconnector":
        entry |= it.carrier.dynamics
    name = fleet.add("interconnectors", entry, it.output_mw)
    fleet.assume("generators that import, or can draw power, are interconnectors", name)
    if (it.least_mw == it.most_mw).all():
        fleet.entries["interconnectors"][-1]["column"] = f"{name}_mw"
        fleet.series.append((f"{name}_mw", it.most_mw))
    else:
        fleet.limit(f"{name}_import_limit_mw", import_mw, import_mw.max())
        fleet.limit(f"{name}_export_limit_mw", export_mw, export_mw.max())
        if it.least_mw.max() > 0 or it.most_mw.min() < 0:
            fleet.leave_out("the least flow of interconnectors", name)
    if it.commitment is not None or it.ramps_bind or it.cost_per_mw2h:
        fleet.leave_out("the commitment, ramps and quadratic cost of interconnectors", name)
