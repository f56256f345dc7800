"""A PyPSA network's buses as regions, and its lines and links as the ties between them."""

from collections import defaultdict

import networkx as nx
import numpy as np
import pandas as pd

from testbed.case.base import LARGEST
from testbed.importers.common.draft import Draft, dc_link
from testbed.importers.common.partition import merge_unsupplied, partition
from testbed.importers.pypsa.branches import Branch
from testbed.importers.pypsa.components import Components
from testbed.importers.pypsa.fleet import Fleet, size_mw
from testbed.importers.pypsa.lines import bus_numbers
from testbed.readers.tables.names import some_of

_EACH_A_REGION_UP_TO = 30  # buses
_MACHINE_REACTANCE_PU = 0.3
_DC_PULL = 1e-9  # so that a region joins an AC neighbour before any other


def divide(
    buses: Components,
    loaded: set[str],
    branches: list[Branch],
    choice: str | None,
    fleet: Fleet,
    draft: Draft,
) -> dict[str, str]:
    """Each bus's region. Every region has inertia."""
    used = {*loaded, *(it["region"] for it in fleet.resources())}
    used |= {bus for it in branches for bus in it.ends}
    buses.leave_out(~buses.names.to_series().isin(used), "that have nothing at them")
    names, island = buses.names, _islands(buses.names, branches)
    divisions = pd.DataFrame(index=names)
    for key in ("country", "area", "zone"):
        if ((stated := buses.text(key)) != "").all():
            part = island.groupby(stated).transform(lambda own: pd.factorize(own)[0] + 1)
            divisions[key] = stated.where(part == 1, stated + " " + part.astype(str)).astype(object)
    if choice is not None or len(names) <= _EACH_A_REGION_UP_TO:
        divisions["bus"], choice = names, choice or "bus"
    ends = names.get_indexer([bus for it in branches for bus in it.ends]).reshape(-1, 2)
    is_ac = np.array([it.is_ac for it in branches], bool)
    chosen = partition(choice, divisions, ends[is_ac], draft)
    spinning = names.get_indexer([it["region"] for it in fleet.resources() if it.get("inertia_s")])
    pull = np.array([it.stiffness_mw_per_rad or _DC_PULL * it.limit_mw.max() for it in branches])
    homes = merge_unsupplied(buses.source, chosen, ends, pull, spinning, draft)
    home = dict(zip(names, homes, strict=True))
    members = pd.Series(names).groupby(homes, sort=False).agg(list)
    draft.assumed.append(
        "regions.csv maps buses to regions: "
        + "; ".join(f"{region} has {some_of(own)}" for region, own in members.items())
    )
    draft.tables["regions.csv"] = pd.DataFrame({"region": homes}, names.rename("bus"))
    _test_links_inside_regions(branches, home, island, fleet)
    return home


def _islands(buses: pd.Index, branches: list[Branch]) -> pd.Series:
    """A number for each set of buses that has one frequency."""
    graph = nx.empty_graph(list(buses))
    graph.add_edges_from(it.ends for it in branches if it.is_ac)
    parts = enumerate(nx.connected_components(graph))
    return pd.Series({bus: number for number, part in parts for bus in part})[buses]


def _test_links_inside_regions(
    branches: list[Branch], home: dict[str, str], island: pd.Series, fleet: Fleet
) -> None:
    """A link that is no tie can still trip, and cut off what feeds in behind it."""
    infeed_mw, spinning = defaultdict[int, float](float), defaultdict[str, set[int]](set)
    for entry in fleet.resources():
        infeed_mw[island[entry["region"]]] += size_mw(entry)
        if entry.get("inertia_s"):
            spinning[home[entry["region"]]].add(island[entry["region"]])
    for region, islands in spinning.items():
        if len(islands) > 1:
            fleet.assume("machines that no AC line joins share one frequency in a region", region)
    for it in branches:
        region, other = (home[bus] for bus in it.ends)
        behind = {island[bus] for bus in it.ends} - spinning[region]
        if region == other and not it.is_ac and (fed_mw := sum(infeed_mw[n] for n in behind)):
            lost_mw = min(fed_mw, it.limit_mw.max())
            name = fleet.add("losses", {"name": it.name, "region": region, "size_mw": lost_mw})
            fleet.assume("a link from buses without inertia is a loss of all it can bring", name)


def add_ties(
    branches: list[Branch], home: dict[str, str], has_network: bool, fleet: Fleet, draft: Draft
) -> None:
    """The fleet's entries have their regions by now."""
    corridors = defaultdict[tuple[str, ...], list[Branch]](list)
    order = list(dict.fromkeys(home.values()))
    for it in branches:
        start, end = (home[bus] for bus in it.ends)
        if start == end:
            continue
        if it.is_ac:
            corridors[tuple(sorted((start, end), key=order.index))].append(it)
        else:
            entry = dc_link(it.name, start, end, it.limit_mw.max())
            if has_network:
                entry["from_bus"], entry["to_bus"] = map(bus_numbers(home).get, it.ends)
            name = fleet.add("ties", entry, it.flow_mw)
            fleet.limit(f"{name}_limit_mw", it.limit_mw, it.limit_mw.max())
            fleet.assume("links are DC: each side has its own frequency, and no support", name)
            if it.is_asymmetric:
                fleet.assume(
                    "a link carries its larger limit either way, even a one-way link", name
                )
    rating_mw = defaultdict[str, float](float)
    for entry in fleet.resources():
        if entry.get("inertia_s"):
            rating_mw[entry["region"]] += entry.get("rating_mva") or size_mw(entry)
    for (start, end), lines in corridors.items():
        limit_mw = np.sum([it.limit_mw for it in lines], axis=0).clip(max=LARGEST)
        rad_per_mw = 1 / sum(it.stiffness_mw_per_rad for it in lines)
        for region in (start, end):  # a region's machines are shared between its ties
            ties = sum(region in pair for pair in corridors)
            rad_per_mw += ties * _MACHINE_REACTANCE_PU / rating_mw[region]
        entry = {"name": f"{start}-{end}", "from": start, "to": end, "limit_mw": limit_mw.max()}
        name = fleet.add("ties", entry | {"synchronizing_mw_per_rad": 1 / rad_per_mw})
        fleet.limit(f"{name}_limit_mw", limit_mw, limit_mw.max())
    if corridors:
        draft.assumed.append(
            "an AC tie's limit is the sum of its lines'. It pulls through their reactance and "
            f"{_MACHINE_REACTANCE_PU} pu of all machines at each end, online or not, undamped"
        )
