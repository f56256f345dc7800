"""Divide a network's buses into regions."""

from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd

from testbed.arrays import Floats, Ints
from testbed.case.base import MOST_REGIONS
from testbed.exceptions import InputError
from testbed.readers.numbers import read_numbers
from testbed.readers.table import read_table, words

_PROPOSED_REGIONS = 3
_BUS, _REGION = ("bus", "bus i", "bus id", "bus number"), ("region", "area", "zone")


def partition(choice: str | None, buses: pd.DataFrame, ends: Ints) -> tuple[list[str], str]:
    """Each bus's region, and a sentence on where that came from.

    `buses` is indexed by bus number, with `area` and `zone`; `ends` holds positions in it.
    """
    if choice is None:
        stated = [key for key in ("area", "zone") if 1 < buses[key].nunique() <= MOST_REGIONS]
        choice = stated[0] if stated else str(min(_PROPOSED_REGIONS, len(buses)))
    key = choice.lower().removesuffix("s")
    if key in ("area", "zone"):
        return [f"{key}{number:.0f}" for number in buses[key]], f"the regions are the file's {key}s"
    if not choice.isdecimal():
        if not Path(choice).exists():
            raise InputError(
                f"--regions is '{choice}'. Give area, zone, a number, or a table of buses"
            )
        origin = f"the regions are those of {Path(choice).name}"
        return regions_from_table(Path(choice), buses.index), origin
    count, most = int(choice), min(MOST_REGIONS, len(buses))
    if not 1 <= count <= most:
        raise InputError(f"--regions is {choice}, but should be from 1 to {most}")
    graph = nx.empty_graph(len(buses))
    graph.add_edges_from(ends.tolist())
    count = max(count, nx.number_connected_components(graph))
    groups = nx.community.greedy_modularity_communities(graph, cutoff=count, best_n=count)
    number = {bus: index for index, group in enumerate(sorted(groups, key=min), 1) for bus in group}
    return [f"region{number[bus]}" for bus in range(len(buses))], (
        f"{count} regions are proposed from the network's modularity. To change them, edit "
        "regions.csv and import again with --regions"
    )


def regions_from_table(path: Path, numbers: pd.Index) -> list[str]:
    table = read_table(path, lambda name: words(name) in _BUS + _REGION)
    header = [words(name) for name in table.header]
    bus, region = (
        next((header.index(n) for n in names if n in header), None) for names in (_BUS, _REGION)
    )
    if bus is None or region is None:
        raise InputError(
            f"{path} needs the columns 'bus' and 'region'. Found: {', '.join(table.header)}"
        )
    listed: dict[float, str] = {}
    for number, (line, name) in zip(
        read_numbers(table, [bus], "point")[:, 0], table.cells[region].items(), strict=True
    ):
        if not name or listed.setdefault(number, name) != name:
            raise InputError(f"{table.place(line, region)}: give bus {number:g} one region")
    if missing := [f"{number:.0f}" for number in numbers if number not in listed]:
        raise InputError(
            f"{path} gives no region for {len(missing)} of the buses, such as "
            f"{', '.join(missing[:5])}"
        )
    return [listed[number] for number in numbers]


def merge_unsupplied(
    regions: list[str], ends: Ints, strength: Floats, machine_buses: Ints
) -> tuple[list[str], list[str]]:
    """Join each region without a machine to its best-connected neighbour; say which were."""
    names, notes = np.array(regions, dtype=object), []
    for name in dict.fromkeys(regions):
        if name not in names[machine_buses]:
            inside = names[ends] == name
            leaving = inside.sum(axis=1) == 1
            pull = (
                pd.Series(np.abs(strength[leaving]))
                .groupby(names[ends[leaving][~inside[leaving]]])
                .sum()
            )
            if pull.empty:
                raise InputError(
                    f"{name} has no synchronous unit in service, and no branch to any other region"
                )
            names[names == name] = pull.idxmax()
            notes.append(f"{name} has no synchronous unit, so it is joined to {pull.idxmax()}")
    return names.tolist(), notes
