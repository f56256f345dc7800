"""PyPSA's generators as units, plants and interconnectors, with only the inertia that is sure."""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from testbed.arrays import Floats
from testbed.case.base import LARGEST
from testbed.readers.importers.draft import Entry
from testbed.readers.importers.pypsa_fleet import DIGITS, Fleet
from testbed.readers.importers.pypsa_generators import ROUNDING_MW, Generator

_SEGMENTS = 8
_MOST_MACHINES = 40  # of one generator; past that they are larger
_SMALL_PER_PEAK = 0.005
_MERGED_FROM = 10
_SLOWEST_RAMP_MW_PER_H = 1e-3  # a case takes no limit of 0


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
            _add_committable(it, slot_h, fleet)
        elif _is_a_plant(it, is_small):
            if is_small:
                small[it.bus, it.label].append(it)
            else:
                _add_plant(it, slot_h, fleet)
        elif it.carrier.kind != "machine":
            _add_unit(it, {"must_run": True} | it.carrier.dynamics, slot_h, fleet)
        elif it.ramps_bind or it.least_mw.any() or it.cost_per_mw2h:
            _add_running_machines(it, slot_h, fleet)
        else:
            _add_switched_machines(it, slot_h, fleet)
    for alike in small.values():
        for it in alike if len(alike) < _MERGED_FROM else [_merged(alike, fleet)]:
            _add_plant(it, slot_h, fleet)


def _is_a_trade(it: Generator) -> bool:
    is_plain = it.commitment is None and not (it.least_mw.max() > 0 or it.ramps_bind)
    return it.least_mw.min() < 0 or (it.carrier.kind == "interconnector" and is_plain)


def _is_a_plant(it: Generator, is_small: bool) -> bool:
    kind = it.carrier.kind
    follows_weather = kind == "unknown" and np.ptp(it.most_mw) > 0
    is_plain = it.is_free and not it.ramps_bind and kind != "interconnector"
    return kind in ("wind", "pv") or (is_plain and (is_small or follows_weather))


def _merged(alike: list[Generator], fleet: Fleet) -> Generator:
    first, outputs = alike[0], [it.output_mw for it in alike if it.output_mw is not None]
    name = f"{first.label} at {first.bus}"
    fleet.assume(
        f"plants of one carrier and bus under {_SMALL_PER_PEAK:.1%} of the peak load are summed",
        f"{name} ({len(alike)})",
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


def _add_plant(it: Generator, slot_h: float, fleet: Fleet) -> None:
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
    name = fleet.add("renewables", entry, it.output_mw)
    fleet.series.append((f"{name}_mw", it.most_mw))
    fleet.limit(f"{name}_min_mw", np.minimum(it.least_mw, it.most_mw), 0)
    if kind == "machine":
        fleet.assume(
            "small machines that cost nothing are plants, without inertia or reserve", name
        )
    if kind in ("wind", "pv") and not np.ptp(it.most_mw) and len(it.most_mw) > 1:
        fleet.assume("wind and PV that have no profile are as available in every slot", name)
    if not it.is_free:
        cost = it.cost_per_mwh * it.most_mw.sum() * slot_h
        fleet.leave_out("the cost of plants", f"{name} ({cost:,.0f} if never curtailed)")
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


def _add_committable(it: Generator, slot_h: float, fleet: Fleet) -> None:
    name = _add_unit(it, (it.commitment or {}) | it.carrier.dynamics, slot_h, fleet)
    least_mw, most_mw = it.least_mw.min(), it.most_mw.max()
    up_mw, down_mw, start_mw, stop_mw = np.minimum(it.ramps_mw, it.size_mw)
    is_held_back = min(start_mw, most_mw) > least_mw + up_mw + ROUNDING_MW
    is_held_back |= min(stop_mw, most_mw) > least_mw + down_mw + ROUNDING_MW
    # PyPSA's two ramp constraints also act across each other's switch, and there force output.
    is_forced = max(stop_mw - down_mw, start_mw - up_mw) > least_mw + ROUNDING_MW
    if is_held_back or is_forced or min(start_mw, stop_mw) < least_mw - ROUNDING_MW:
        fleet.assume(
            "a unit starts and stops between its minimum and one ramp above it, where PyPSA's "
            "ramp_limit_start_up and ramp_limit_shut_down give another range",
            name,
        )
    if it.carrier.inertia_s and not least_mw:
        fleet.assume("with a p_min_pu of 0, a unit has its inertia while on at no output", name)
    if it.carrier.kind == "machine" and most_mw > it.carrier.machine_mw:
        fleet.assume("a committable generator trips whole, even one larger than a machine", name)
    if it.carrier.kind in ("wind", "pv"):
        fleet.assume("committable wind and PV are units, without a forecast error", name)


def _add_running_machines(it: Generator, slot_h: float, fleet: Fleet) -> None:
    """Equal shares keep a fleet's ramps and minimum. Only that minimum is sure to be spinning."""
    count, sure_mw = _machines(it), it.least_mw.min()
    keys: Entry = {"must_run": True}
    if count == 1 and sure_mw:
        keys |= it.carrier.dynamics
    else:
        if sure_mw:
            keys |= {"inertia_s": it.carrier.inertia_s, "rating_mva": sure_mw / count}
        fleet.assume(
            "generators that are not committable, and have a minimum, a ramp limit or a quadratic "
            "cost, have inertia on their least output alone, and no governor. Make them "
            "committable to count more",
            it.name + f" (in {count} equal parts)" * (count > 1),
        )
    for number in range(1, count + 1):
        part = replace(
            it,
            name=it.name + f" part {number}" * (count > 1),
            least_mw=it.least_mw / count,
            most_mw=it.most_mw / count,
            cost_per_mw2h=it.cost_per_mw2h * count,
            ramps_mw=tuple(np.divide(it.ramps_mw, count)),
            output_before_mw=it.output_before_mw / count,
            output_mw=None if it.output_mw is None else it.output_mw / count,
        )
        _add_unit(part, keys, slot_h, fleet)


def _add_switched_machines(it: Generator, slot_h: float, fleet: Fleet) -> None:
    """Machines that have inertia only above a least output, and a rest that has none.

    The rest is as large as that least output, so together they give any output at the same cost.
    """
    count, share = _machines(it), it.carrier.min_output_fraction
    machine_mw = round(it.most_mw.max() / (count + share), DIGITS)
    least_mw = round(share * machine_mw, DIGITS)
    free = replace(it, ramps_mw=(np.inf,) * 4, output_before_mw=np.nan)
    room_mw, left_mw, names = it.most_mw, it.output_mw, []

    def within(wanted_mw: Floats, most_mw: Floats | float) -> Floats:
        return np.minimum(wanted_mw, most_mw) * (np.minimum(wanted_mw, most_mw) >= least_mw)

    for number in range(1, count + 1):
        most_mw = within((room_mw - least_mw + 1e-5).round(DIGITS), machine_mw)
        output_mw = None if left_mw is None else within(left_mw, most_mw)
        machine = replace(
            free,
            name=f"{it.name} machine {number}",
            least_mw=np.full_like(most_mw, least_mw),
            most_mw=most_mw,
            output_mw=output_mw,
        )
        names.append(_add_unit(machine, it.carrier.dynamics, slot_h, fleet))
        room_mw = room_mw - most_mw
        left_mw = None if left_mw is None else left_mw - output_mw
    rest = replace(free, name=f"{it.name} rest", most_mw=room_mw, output_mw=left_mw)
    trips = [names[0], _add_unit(rest, {"must_run": True}, slot_h, fleet)]
    fleet.add("losses", {"name": it.name, "trips": trips})
    fleet.assume(
        "a generator that is not committable is divided into machines, which have inertia and a "
        "governor only from their min_output_fraction up, and a rest that has neither",
        f"{it.name} ({count} of {machine_mw:,.0f} MW)",
    )


def _machines(it: Generator) -> int:
    return min(math.ceil(it.most_mw.max() / it.carrier.machine_mw), _MOST_MACHINES)


def _add_unit(it: Generator, keys: Entry, slot_h: float, fleet: Fleet) -> str:
    in_service = (it.most_mw > 0) & (it.most_mw >= it.least_mw)
    most_mw = it.most_mw.max()
    least_mw = min(it.least_mw[in_service], default=most_mw)
    entry = keys | {"name": it.name, "region": it.bus}
    entry |= {"min_output_mw": least_mw, "max_output_mw": most_mw}
    if it.cost_per_mw2h:
        points_mw = np.unique(np.linspace(least_mw, most_mw, _SEGMENTS + 1).round(DIGITS))
        terms = it.cost_per_mw2h, it.cost_per_mwh, entry.pop("no_load_cost_per_h", 0)
        entry["cost_curve"] = np.column_stack([points_mw, np.polyval(terms, points_mw)]).tolist()
        fleet.assume(f"a quadratic cost is cut into {_SEGMENTS} straight segments", it.name)
    else:
        entry["incremental_cost_per_mwh"] = it.cost_per_mwh
    if it.ramps_bind:
        ramps = np.clip(
            np.minimum(it.ramps_mw[:2], most_mw) / slot_h, _SLOWEST_RAMP_MW_PER_H, LARGEST
        )
        entry["ramp_mw_per_h"], entry["ramp_down_mw_per_h"] = ramps
    if it.commitment is not None and min(it.ramps_mw) < most_mw:
        entry["start_limit_mw"], entry["stop_limit_mw"] = np.minimum(it.ramps_mw[2:], most_mw)
    if np.isfinite(it.output_before_mw) and entry.setdefault("initially_on", True):
        entry["initial_output_mw"] = np.clip(it.output_before_mw, least_mw, most_mw)
    name = fleet.add("units", entry, it.output_mw)
    fleet.limit(f"{name}_available_mw", it.most_mw.clip(min=0) * in_service, most_mw)
    fleet.limit(f"{name}_min_mw", np.where(in_service, it.least_mw, least_mw), least_mw)
    if it.output_mw is not None:
        is_on = (it.output_mw > ROUNDING_MW) | bool(entry.get("must_run"))
        fleet.committed[name] = (is_on if it.status is None else is_on | it.status) & in_service
    return name
