"""A PyPSA network as a case; and if it is solved, its solution as a schedule to verify."""

from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from testbed.exceptions import InputError
from testbed.importers.common.draft import SECURITY, Draft, series_table
from testbed.importers.pypsa.branches import Branch, read_branches
from testbed.importers.pypsa.carriers import Carriers
from testbed.importers.pypsa.components import PypsaNetwork, read_network
from testbed.importers.pypsa.day import Snapshots
from testbed.importers.pypsa.files import KINDS, Files, open_files
from testbed.importers.pypsa.fleet import DIGITS, Fleet
from testbed.importers.pypsa.generators import ROUNDING_MW, Generator, read_generators
from testbed.importers.pypsa.grid import add_ties, divide
from testbed.importers.pypsa.lines import network_of
from testbed.importers.pypsa.resources import add_generators
from testbed.importers.pypsa.sectors import keep_electricity
from testbed.importers.pypsa.storage import add_storage
from testbed.readers.tables.names import some_of

_ERROR_FRACTION = 0.05
_BALANCED_WITHIN_MW = 0.1
_LISTS = "ties", "units", "renewables", "storage", "interconnectors", "losses"
_WITHOUT_EFFECT = "network", "snapshots", "sub_networks"


def import_pypsa(path: Path, day: date | None, regions: str | None, carriers: Path | None) -> Draft:
    """Without a `day`, all snapshots. Those that have no times start on `day`."""
    draft, by_carrier = Draft({}, {}, tabled=("units", "renewables")), Carriers(carriers)
    fleet = Fleet(draft)
    with open_files(path) as files:
        _refuse_other_problems(files, draft)
        network = read_network(files, Snapshots(files, day, draft), draft)
        store_links = keep_electricity(network)
        load_mw = _load_mw(network, fleet)
        add_storage(network, store_links, by_carrier, fleet)
        # Before 1.0 a static p_set was 0 by default, and only the power flow read it.
        generators = read_generators(network, by_carrier, not files.version.startswith("0."), fleet)
        generators = _without_shedding(generators, load_mw, network, fleet)
        peak_mw = load_mw.sum(axis=1).max()
        add_generators(
            _within_reach(generators, peak_mw, fleet), network.day.slot_h, peak_mw, fleet
        )
        _require_inertia(path, generators, fleet)
        branches = read_branches(network, {n for pair in store_links.values() for n in pair}, fleet)
        loaded = set(load_mw.columns[load_mw.any()])
        home = divide(network.buses, loaded, branches, regions, fleet, draft)
        for kind in KINDS:
            getattr(network, kind).note_unread()
    _add_losses_to_load(branches, load_mw)
    lines = network_of(path, branches, home, load_mw, fleet, draft)
    for entry in fleet.resources():
        entry["region"] = home[entry["region"]]
    add_ties(branches, home, bool(lines), fleet, draft)
    region_mw = _by_region(load_mw, home, network.is_solved, fleet)
    by_carrier.state(draft)
    _complete(draft, path, network.day, region_mw, fleet)
    if lines:
        draft.document |= {"network": lines, "physics": {"ties": "stated"}}
    if network.is_solved:
        _add_schedule(draft, region_mw, fleet)
    draft.assumed = list(dict.fromkeys(draft.assumed))
    return draft


def _refuse_other_problems(files: Files, draft: Draft) -> None:
    for found, what, remedy in (
        ("scenarios" in files.lists, "scenarios", "Export one of them as a network of its own"),
        (
            "processes" in files.lists,
            "processes",
            "Give their electric sides as generators and loads",
        ),
        (
            any("marginal_cost-pw" in files.varying(kind) for kind in KINDS),
            "piecewise marginal costs",
            "Give plain ones, and put the curves into the case as cost_curve",
        ),
    ):
        if found:
            raise InputError(f"{files.path} has {what}, which are not imported. {remedy}")
    others = [name for name in files.lists if name not in (*KINDS, *_WITHOUT_EFFECT)]
    if "global_constraints" in others and (table := files.static("global_constraints")):
        others.remove("global_constraints")
        draft.left_out.append(f"the global constraints: {some_of(list(table.cells[0]))}")
    if others:
        draft.left_out.append(f"these tables of the network: {', '.join(others)}")


def _load_mw(network: PypsaNetwork, fleet: Fleet) -> pd.DataFrame:
    """[slot, bus]"""
    loads = network.loads
    each_mw = loads.by_slot("p_set", 0) * -loads.number("sign", -1)
    for name in loads.names[(each_mw < 0).any()]:
        fleet.assume("a negative load lowers its region's load, and is never lost", name)
    by_bus = each_mw.T.groupby(loads.bus("bus", network.buses)).sum().T
    if not by_bus.to_numpy().any():
        raise InputError("the loads have no p_set in these snapshots, so there is nothing to serve")
    return by_bus.reindex(columns=network.buses.names, fill_value=0.0)


def _without_shedding(
    generators: list[Generator], load_mw: pd.DataFrame, network: PypsaNetwork, fleet: Fleet
) -> list[Generator]:
    """As a unit, shedding would let the dispatcher buy security with lost load."""
    for it in (it for it in generators if it.carrier.kind == "shedding"):
        fleet.leave_out("generators that stand for shed load, since a case serves all", it.name)
        if it.output_mw is not None and np.abs(it.output_mw).max() > ROUNDING_MW:
            load_mw[it.bus] -= it.output_mw
            shed = f"{it.name} ({it.output_mw.sum() * network.day.slot_h:,.1f} MWh)"
            fleet.assume("the load is lower by what the solution sheds", shed)
    return [it for it in generators if it.carrier.kind != "shedding"]


def _within_reach(generators: list[Generator], peak_mw: float, fleet: Fleet) -> list[Generator]:
    """A huge p_nom means no limit. Divided into machines, it would give huge ones."""
    reach_mw = peak_mw + sum(store["power_mw"] for store in fleet.entries["storage"])
    reach_mw -= sum(min(it.least_mw.min(), 0) for it in generators)
    kept = []
    for it in generators:
        if (
            it.commitment is None
            and it.carrier.kind == "machine"
            and it.most_mw.max() > 2 * reach_mw
        ):
            fleet.assume("a capacity is cut to twice what the network can take", it.name)
            it = replace(it, most_mw=np.maximum(it.most_mw.clip(max=2 * reach_mw), it.least_mw))
        kept.append(it)
    return kept


def _require_inertia(path: Path, generators: list[Generator], fleet: Fleet) -> None:
    if any(entry.get("inertia_s") for entry in fleet.resources()):
        return
    remedy = "Make its synchronous generators committable"
    if unknown := list(dict.fromkeys(it.label for it in generators if not it.carrier.inertia_s)):
        remedy += (
            f"; or if some of {some_of(unknown)} are synchronous, say so with --carriers, in a "
            "table with the columns carrier, inertia_s and response"
        )
    raise InputError(f"{path} has nothing that is known to have inertia. {remedy}")


def _add_losses_to_load(branches: list[Branch], load_mw: pd.DataFrame) -> None:
    """So that a solution balances on lossless ties."""
    for it in branches:
        if it.drawn_mw is not None and (flow_mw := it.flow_mw) is not None:
            load_mw[it.ends[0]] += it.drawn_mw[0] - flow_mw
            load_mw[it.ends[1]] += it.drawn_mw[1] + flow_mw


def _by_region(
    load_mw: pd.DataFrame, home: dict[str, str], is_solved: bool, fleet: Fleet
) -> pd.DataFrame:
    region_mw = load_mw.T.groupby(home, sort=False).sum().T
    for region in region_mw.columns[(region_mw < -ROUNDING_MW).any()]:
        surplus_mw = (-region_mw[region].to_numpy()).clip(min=0)
        entry = {"name": f"{region} surplus", "region": region, "capacity_mw": surplus_mw.max()}
        entry |= {"kind": "other", "has_error": False, "must_take": True}
        name = fleet.add("renewables", entry, surplus_mw if is_solved else None)
        fleet.series.append((f"{name}_mw", surplus_mw))
        fleet.assume("where a region's load is below zero, that is a plant", name)
    return region_mw.clip(lower=0)


def _complete(
    draft: Draft, path: Path, day: Snapshots, region_mw: pd.DataFrame, fleet: Fleet
) -> None:
    draft.document = {
        "name": path.resolve().stem,
        "description": f"Imported from the PyPSA network {path.resolve().name}",
        "nominal_hz": 50,
        "day": {"start": day.start, "slot_minutes": round(day.slot_h * 60)},
        "uncertainty": {"step": "change"},
        "regions": [{"name": name, "error_std_fraction": _ERROR_FRACTION} for name in region_mw],
    } | {kind: fleet.entries[kind] for kind in _LISTS}
    loads = [(f"{name}_load_mw", mw.to_numpy()) for name, mw in region_mw.items()]
    series = series_table(loads + fleet.series, day.times, path)
    draft.tables["series.csv"] = series.round(DIGITS) + 0.0
    fleet.state()
    draft.assumed += [
        (
            "50 Hz. Every unit, DC link and interconnector can trip, at its scheduled output; "
            "plants and storage only if you set their credible_loss"
        ),
        f"wind and PV have synthetic errors of {_ERROR_FRACTION:.0%}, applied as their change",
    ]
    draft.assume_dynamics()
    draft.document["security"] = SECURITY | {"losses": "n-1"}


def _add_schedule(draft: Draft, region_mw: pd.DataFrame, fleet: Fleet) -> None:
    slots = pd.RangeIndex(len(region_mw), name="slot")
    if "slot" in fleet.output_mw:
        raise InputError("a generator, store or link is called 'slot', as a schedule's rows are")
    output_mw = pd.DataFrame(fleet.output_mw, slots)
    draft.tables["schedule/output.csv"] = output_mw.round(DIGITS) + 0.0
    draft.tables["schedule/commitment.csv"] = pd.DataFrame(fleet.committed, slots).astype(int)
    draft.assumed.append(
        "the network's solution is in schedule/. To judge it, run in the case's folder: testbed "
        "verify . --output schedule/output.csv --commitment schedule/commitment.csv --out run.nc"
    )
    supply_mw = output_mw[[entry["name"] for entry in fleet.resources()]].sum(axis=1)
    gap_mw = (supply_mw - region_mw.sum(axis=1)).abs()
    if gap_mw.max() > _BALANCED_WITHIN_MW:
        draft.assumed.append(
            f"that solution misses the load by up to {gap_mw.max():,.1f} MW, in slot "
            f"{gap_mw.idxmax()}. It may be older than the network's data, or of other snapshots"
        )
