"""PyPSA's generators as units, with only the inertia that is sure to be online."""

import math
from dataclasses import replace

import numpy as np

from testbed.arrays import Floats
from testbed.case.base import LARGEST
from testbed.importers.common.draft import Entry
from testbed.importers.pypsa.fleet import DIGITS, Fleet
from testbed.importers.pypsa.generators import ROUNDING_MW, Generator

_SEGMENTS = 16
_MOST_MACHINES = 40  # of one generator; past that they are larger
_SLOWEST_RAMP_MW_PER_H = 1e-3  # a case takes no limit of 0


def add_committable(it: Generator, slot_h: float, fleet: Fleet) -> None:
    name = add_unit(it, (it.commitment or {}) | it.carrier.dynamics, slot_h, fleet)
    least_mw, most_mw = it.least_mw.min(), it.most_mw.max()
    up_mw, down_mw, start_mw, stop_mw = np.minimum(it.ramps_mw, it.size_mw)
    is_held_back = min(start_mw, most_mw) > least_mw + up_mw + ROUNDING_MW
    is_held_back |= min(stop_mw, most_mw) > least_mw + down_mw + ROUNDING_MW
    # PyPSA's two ramp constraints also act across each other's switch, and there force output.
    is_forced = max(stop_mw - down_mw, start_mw - up_mw) > least_mw + ROUNDING_MW
    # Below the lowest minimum both forbid the switch. Below one slot's, only PyPSA does.
    is_raised = any(least_mw <= mw + ROUNDING_MW < it.least_mw.max() for mw in (start_mw, stop_mw))
    if is_held_back or is_forced or is_raised:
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


def add_running_machines(it: Generator, slot_h: float, fleet: Fleet) -> None:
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
            f"{it.name} (in {count} equal parts)" if count > 1 else it.name,
        )
    for number in range(1, count + 1):
        part = replace(
            it,
            name=f"{it.name} part {number}" if count > 1 else it.name,
            least_mw=it.least_mw / count,
            most_mw=it.most_mw / count,
            cost_per_mw2h=it.cost_per_mw2h * count,
            ramps_mw=tuple(np.divide(it.ramps_mw, count)),
            output_before_mw=it.output_before_mw / count,
            output_mw=None if it.output_mw is None else it.output_mw / count,
        )
        add_unit(part, keys, slot_h, fleet)


def add_switched_machines(it: Generator, slot_h: float, fleet: Fleet) -> None:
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
        names.append(add_unit(machine, it.carrier.dynamics, slot_h, fleet))
        room_mw = room_mw - most_mw
        left_mw = None if left_mw is None else left_mw - within(left_mw, most_mw)
    rest = replace(free, name=f"{it.name} rest", most_mw=room_mw, output_mw=left_mw)
    trips = [names[0], add_unit(rest, {"must_run": True}, slot_h, fleet)]
    fleet.add("losses", {"name": it.name, "trips": trips})
    fleet.assume(
        "a generator that is not committable is divided into machines, which have inertia and a "
        "governor only from their min_output_fraction up, and a rest that has neither",
        f"{it.name} ({count} of {machine_mw:,.0f} MW)",
    )


def _machines(it: Generator) -> int:
    return min(math.ceil(it.most_mw.max() / it.carrier.machine_mw), _MOST_MACHINES)


def add_unit(it: Generator, keys: Entry, slot_h: float, fleet: Fleet) -> str:
    in_service = (it.most_mw > 0) & (it.most_mw >= it.least_mw)
    most_mw = it.most_mw.max()
    least_mw = min(it.least_mw[in_service], default=most_mw)
    entry: Entry = keys | {"name": it.name, "region": it.bus}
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
