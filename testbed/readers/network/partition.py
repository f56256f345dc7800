"""Divide a network's buses into regions."""

from collections import Counter
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from testbed.arrays import Floats, Ints
from testbed.case.base import MOST_REGIONS
from testbed.exceptions import InputError
from testbed.importers.common.draft import Draft
from testbed.importers.common.sheet import Layout, read_sheet
from testbed.logs import logger
from testbed.readers.network.names import Names, folded, line_ranges, some_of, whole

log = logger(__name__)

_PROPOSED_REGIONS = 3
_BUS = ("bus", "bus i", "bus id", "bus number", "bus no")
_REGION = ("region", "area", "zone")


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


def regions_from_table(path: Path, numbers: pd.Index) -> list[str]:
    """The region of each of these buses."""
    return _region_of(numbers, _table_rows(path, numbers), path)


def _imported_table(path: Path, numbers: pd.Index, draft: Draft) -> list[str]:
    rows = _table_rows(path, numbers)
    draft.assumed.append(f"the regions are those of {path.name}")
    if not (spare := rows[~rows["bus"].isin(numbers)]).empty:
        draft.left_out.append(
            f"the rows of {path.name} for buses that are isolated or not in the network: "
            f"{some_of(list(map(str, spare['bus'])))} ({line_ranges(spare.index)})"
        )
    return _region_of(numbers, rows, path)


def _table_rows(path: Path, buses: pd.Index) -> pd.DataFrame:
    """`bus` and `region`, by line. Letter case and spaces do not tell regions apart."""
    sheet = read_sheet(path, Layout(_BUS + _REGION, has_numbers=False))
    bus, region = (next(filter(sheet.has, names), names[0]) for names in (_BUS, _REGION))
    if is_numeric_dtype(buses):
        numbers = sheet.whole_numbers(bus)
    else:
        known = Names(buses)
        numbers = sheet.texts(bus).map(lambda name: known.find(name) or name)
    spelt = sheet.texts(region)
    keys = spelt.map(lambda name: " ".join(whole(name).casefold().split()))
    names = spelt.groupby(keys).transform(lambda alike: Counter(alike).most_common(1)[0][0])
    for line in names.index[names != names.groupby(numbers).transform("first")][:1]:
        earlier = (numbers == numbers[line]).idxmax()
        right = f"'{names[earlier]}', which line {earlier} gives bus {numbers[line]}"
        raise sheet.fault(line, region, right)
    for line in spelt[spelt != names].drop_duplicates().index:
        log.warning(
            "%s: '%s' is taken as '%s'", sheet.place(line, region), spelt[line], names[line]
        )
    for name in sheet.unread_columns():
        if folded(name) in map(folded, _BUS + _REGION):  # of the others, the sheet has warned
            log.warning("%s: '%s' and '%s' are read, and not '%s'", path, bus, region, name)
    return pd.DataFrame({"bus": numbers, "region": names})


def _region_of(numbers: pd.Index, rows: pd.DataFrame, path: Path) -> list[str]:
    listed = dict(zip(rows["bus"], rows["region"], strict=True))
    if missing := [whole(str(number)) for number in numbers if number not in listed]:
        raise InputError(
            f"{path} gives no region for {len(missing)} of the buses: {some_of(missing)}"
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
