"""PyPSA's storage units, and its stores with their links, as a case's storage."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from testbed.arrays import Floats
from testbed.case.base import LARGEST
from testbed.importers.common.draft import Entry
from testbed.importers.pypsa.carriers import Carriers
from testbed.importers.pypsa.components import Components, PypsaNetwork
from testbed.importers.pypsa.fleet import Fleet
from testbed.importers.pypsa.generators import ROUNDING_MW

_LEAST_EFFICIENCY = 0.001


class _Levels(NamedTuple):
    """In MWh. PyPSA leaves a level open where it is NaN."""

    start: float
    end: float
    is_cyclic: bool


class _Store(NamedTuple):
    """Arrays are [slot], and power is at the electric bus."""

    name: str
    carrier: str
    bus: str
    discharge_mw: Floats
    charge_mw: Floats
    range_mwh: tuple[float, float]
    efficiencies: tuple[float, float]  # of charging, and of discharging
    cost_per_mwh: float
    inflow_mwh: float
    levels: _Levels
    output_mw: Floats  # of a solved network


def add_storage(
    network: PypsaNetwork, store_links: dict[str, tuple[str, str]], carriers: Carriers, fleet: Fleet
) -> None:
    """`store_links` gives the charging and the discharging link of a store on a bus of its own."""
    for it in (*_storage_units(network), *_stores(network, store_links)):
        if (
            it.range_mwh[1] > ROUNDING_MW
            and it.discharge_mw.max() * it.efficiencies[1] > ROUNDING_MW
        ):
            _add(it, network, carriers, fleet)
        else:
            fleet.leave_out("storage that can hold or give nothing", it.name)


def _storage_units(network: PypsaNetwork) -> Iterator[_Store]:
    table = network.storage_units
    if table.names.empty:
        return
    size = table.size("p_nom", network.is_solved)
    most, least = table.by_slot("p_max_pu", 1, 0) * size, table.by_slot("p_min_pu", -1) * size
    energy_mwh = table.number("max_hours", 1, 0) * size
    into, out = (table.steady(f"efficiency_{way}", 1, 0) for way in ("store", "dispatch"))
    table.refuse((into > 1) | (out > 1), "has an efficiency above 1")
    cost, inflow = table.steady("marginal_cost", 0), table.by_slot("inflow", 0, 0)
    levels = _levels(table, "state_of_charge", "cyclic_state_of_charge", network)
    carrier, bus = table.text("carrier"), table.bus("bus", network.buses)
    output = table.by_slot("p", 0)
    table.note_dropped({"p_dispatch_set": np.nan, "p_store_set": np.nan, "spill_cost": 0})
    for name in table.names:
        yield _Store(
            name,
            carrier[name],
            bus[name],
            most[name].to_numpy(),
            -least[name].to_numpy(),
            (0.0, energy_mwh[name]),
            (into[name], out[name]),
            cost[name],
            inflow[name].sum() * network.day.slot_h,
            levels[name],
            output[name].to_numpy(),
        )


def _stores(network: PypsaNetwork, store_links: dict[str, tuple[str, str]]) -> Iterator[_Store]:
    table, links = network.stores, network.links
    if table.names.empty:
        return
    size = table.size("e_nom", network.is_solved)
    least, most = table.steady("e_min_pu", 0, 0) * size, table.steady("e_max_pu", 1, 0) * size
    levels = _levels(table, "e", "e_cyclic", network)
    carrier, bus = table.text("carrier"), table.bus("bus", network.buses)
    output = table.by_slot("p", 0)
    table.note_dropped({"marginal_cost": 0})
    limit = links.by_slot("p_max_pu", 1) * links.size("p_nom", network.is_solved)
    efficiency, flow = links.steady("efficiency", 1), links.by_slot("p0", 0)
    for name in table.names:
        unlimited_mw = np.full(len(output), most[name] / network.day.slot_h)
        store = _Store(
            name,
            carrier[name],
            bus[name],
            unlimited_mw,
            unlimited_mw,
            (least[name], most[name]),
            (1.0, 1.0),
            0.0,
            0.0,
            levels[name],
            output[name].to_numpy(),
        )
        if name in store_links:
            into, out = store_links[name]
            store = store._replace(
                bus=links.bus("bus0", network.buses)[into],
                discharge_mw=limit[out].to_numpy() * efficiency[out],
                charge_mw=limit[into].to_numpy(),
                efficiencies=(efficiency[into], efficiency[out]),
                output_mw=(flow[out] * efficiency[out] - flow[into]).to_numpy(),
            )
        yield store


def _levels(
    table: Components, level: str, cyclic: str, network: PypsaNetwork
) -> dict[str, _Levels]:
    """Also notes what storage units and stores share, and a case lacks."""
    day, is_cyclic = network.day, table.flag(cyclic)
    table.refuse(table.number("sign", 1) != 1, "has a sign other than 1. Give its power in MW")
    costs = {"marginal_cost_quadratic": 0, "marginal_cost_storage": 0}
    table.note_dropped({"standing_loss": 0, "p_set": np.nan, **costs})
    start = table.number(f"{level}_initial", 0, 0).mask(is_cyclic)
    targets = table.by_slot(f"{level}_set", np.nan)
    table.note_left_out(targets.iloc[:-1].notna().any(), f"the {level}_set before the last slot")
    end = targets.iloc[-1]
    if network.is_solved and (day.rows.start or is_cyclic.any()):
        before = (day.rows.start - 1) % day.snapshots
        solved = table.series(level, range(before, before + 1)).reindex(columns=table.names)
        start = start.mask(is_cyclic | bool(day.rows.start), solved.iloc[0].fillna(0))
    start = start.fillna(end) if day.has_every_snapshot else start
    return {name: _Levels(start[name], end[name], is_cyclic[name]) for name in table.names}


def _add(it: _Store, network: PypsaNetwork, carriers: Carriers, fleet: Fleet) -> None:
    carrier = carriers.of_store(it.name, it.carrier)
    power_mw = np.maximum(it.discharge_mw, -it.output_mw).clip(max=LARGEST)
    into, out = np.clip(it.efficiencies, _LEAST_EFFICIENCY, 1)
    if not it.charge_mw.any():
        into = _LEAST_EFFICIENCY
        fleet.assume("storage that can't charge may draw power, but keeps almost none", it.name)
    elif not np.allclose(it.charge_mw, it.discharge_mw):
        fleet.assume(
            "storage has one limit both ways: that of discharging, or what a solution charges",
            it.name,
        )
    if it.cost_per_mwh < 0:
        fleet.leave_out("the negative marginal_cost of storage", it.name)
    entry: Entry = carrier.dynamics | {
        "name": it.name,
        "region": it.bus,
        "power_mw": power_mw.max(),
        "charge_efficiency": into,
        "discharge_efficiency": out,
        "discharge_cost_per_mwh": max(it.cost_per_mwh, 0.0),
    }
    if carrier.kind == "pumped_hydro" and (carrier.inertia_s or carrier.response):
        least_mw = carrier.min_output_fraction * power_mw.max()
        entry |= {"synchronous": True, "min_output_mw": least_mw, "min_pumping_mw": least_mw}
    least_mwh, most_mwh = it.range_mwh
    start_mwh = it.levels.start
    if np.isnan(start_mwh):
        start_mwh = (least_mwh + most_mwh) / 2
        fleet.assume("cyclic storage starts and ends half full, where PyPSA would choose", it.name)
    if network.is_solved:
        gain_mw = np.where(it.output_mw < 0, -it.output_mw * into, -it.output_mw / out)
        levels_mwh = start_mwh + np.cumsum([0, *gain_mw]) * network.day.slot_h
        levels_mwh += max(least_mwh - levels_mwh.min(), 0)  # what flows in, in PyPSA
        fleet.assume("storage starts as in the solution, and ends where that leaves it", it.name)
    else:
        end_mwh = _end_mwh(it, start_mwh, entry, network, fleet)
        levels_mwh = np.array([start_mwh + it.inflow_mwh, end_mwh]).clip(min=least_mwh)
    if it.inflow_mwh:
        fleet.assume("the inflow to storage is there from the first slot", it.name)
    if levels_mwh.max() > most_mwh * (1 + 1e-6) + ROUNDING_MW:
        fleet.assume("storage is made larger, to hold its level without spill or loss", it.name)
    entry |= {
        "min_energy_mwh": least_mwh,
        "energy_mwh": min(max(most_mwh, levels_mwh.max()), LARGEST),
        "initial_energy_mwh": max(levels_mwh[0], least_mwh),
        "final_energy_mwh": max(levels_mwh[-1], least_mwh),
    }
    name = fleet.add("storage", entry, it.output_mw if network.is_solved else None)
    fleet.limit(f"{name}_available_mw", power_mw, power_mw.max())


def _end_mwh(
    it: _Store, start_mwh: float, entry: Entry, network: PypsaNetwork, fleet: Fleet
) -> float:
    """Without a solution. Where the end is to be a floor, the entry is changed to say so."""
    is_open = np.isnan(it.levels.end) and not it.levels.is_cyclic and network.day.has_every_snapshot
    end_mwh = start_mwh if np.isnan(it.levels.end) else it.levels.end
    if is_open or it.inflow_mwh:
        entry["may_end_fuller"] = True
    if is_open:
        return it.range_mwh[0]
    if np.isnan(it.levels.end) and not it.levels.is_cyclic:
        fleet.assume("storage starts at the file's initial level, and ends there", it.name)
    return end_mwh
