"""Divide a network's buses into regions."""

from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd

from testbed.arrays import Floats, Ints
from testbed.case.base import MOST_REGIONS
from testbed.exceptions import InputError, require_at_most
from testbed.importers.common.draft import Draft
from testbed.readers.network.regions import region_rows, regions_of
from testbed.readers.tables.names import Names, line_ranges, some_of

_PROPOSED_REGIONS = 3


def partition(choice: str | None, buses: pd.DataFrame, ends: Ints, draft: Draft) -> list[str]:
    """Each bus's region. The draft is told where that came from.

    `buses` is indexed by bus number or name. Each of its columns is a division that the source
    states, such as `area`, by number or by name. `ends` holds positions in it.
    """
    if choice is None:
        stated = [key for key in buses if 1 < buses[key].nunique() <= MOST_REGIONS]
        choice = stated[0] if stated else str(min(_PROPOSED_REGIONS, len(buses)))
    for key in buses:
        plural = {"bus": "buses", "country": "countries"}.get(key, f"{key}s")
        if choice.strip().lower() in (key, plural):
            draft.assumed.append(f"the regions are the file's {plural}")
            return [x if isinstance(x, str) else f"{key}{x:.0f}" for x in buses[key]]
    if not choice.isdecimal():
        if not Path(choice).exists():
            raise InputError(
                f"--regions is '{choice}'. Give {', '.join(buses)}, a number, or a table of buses"
                + Names(buses).hint(choice)
            )
        return _imported_table(Path(choice), buses.index, draft)
    count, most = int(choice), min(MOST_REGIONS, len(buses))
    if not 1 <= count <= most:
        raise InputError(f"--regions is {choice}, but should be from 1 to {most}")
    graph = nx.empty_graph(len(buses))
    graph.add_edges_from(ends.tolist())
    count = max(count, nx.number_connected_components(graph))
    groups = nx.community.greedy_modularity_communities(graph, cutoff=count, best_n=count)
    number = {bus: index for index, group in enumerate(sorted(groups, key=min), 1) for bus in group}
    draft.assumed.append(
        f"{count} regions are proposed from the network's modularity. To change them, edit "
        "regions.csv and import again with --regions"
    )
    return [f"region{number[bus]}" for bus in range(len(buses))]


def _imported_table(path: Path, numbers: pd.Index, draft: Draft) -> list[str]:
    rows = region_rows(path, numbers)
    draft.assumed.append(f"the regions are those of {path.name}")
    if not (spare := rows[~rows["bus"].isin(numbers)]).empty:
        draft.left_out.append(
            f"the rows of {path.name} for buses that are isolated or not in the network: "
            f"{some_of(list(map(str, spare['bus'])))} ({line_ranges(spare.index)})"
        )
    return regions_of(numbers, rows, path)


def merge_unsupplied(
    source: Path,
    regions: list[str],
    ends: Ints,
    strength: Floats,
    machine_buses: Ints,
    draft: Draft,
) -> list[str]:
    """Join each region without a machine to its best-connected neighbour. Refuse too many."""
    names = np.array(regions, dtype=object)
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
            draft.assumed.append(
                f"{name} has no synchronous unit, so it is joined to {pull.idxmax()}"
            )
    require_at_most(source, len(set(names)), MOST_REGIONS, "regions", "Choose fewer with --regions")
    return names.tolist()
