"""A PyPSA network's buses and lines as the case's network, whose ratings the dispatcher holds."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from networkx.utils import UnionFind

from testbed.arrays import Floats
from testbed.case import network as at
from testbed.importers.common.draft import Draft, Entry
from testbed.importers.pypsa.branches import Branch
from testbed.importers.pypsa.fleet import Fleet
from testbed.importers.pypsa.generators import ROUNDING_MW
from testbed.readers.network.matpower_file import matpower_text
from testbed.readers.tables.table import words

_BASE_MVA, _LEAST_REACTANCE_PU = 100, 1e-4
_RADIAL_RAD_PER_MW = 1e-3  # any would do, since no loop runs through such a branch


class _Line(NamedTuple):
    name: str
    ends: tuple[str, str]
    rad_per_mw: float
    rating_mw: float  # 0 for none
    shift_degrees: float


def network_of(
    path: Path,
    branches: list[Branch],
    home: dict[str, str],
    load_mw: pd.DataFrame,
    fleet: Fleet,
    draft: Draft,
) -> Entry:
    """Write its files, and give the case's table; empty if no line has a rating.

    `load_mw` is [slot, bus]. Each resource's `region` is still its bus.
    """
    numbers, load_mw = bus_numbers(home), load_mw[list(home)].copy()
    lines = list(_lines(branches, home, load_mw, fleet))
    if not any(line.rating_mw for line in lines):
        return {}
    for entry in fleet.resources():
        entry["bus"] = numbers[entry["region"]]
    bus, gen, branch = (
        np.zeros((rows, width))
        for rows, width in zip((len(home), 1, len(lines)), at.COLUMNS.values(), strict=True)
    )
    mean_mw = load_mw.mean().clip(lower=0)
    bus[:, at.BUS_I], bus[:, at.PD] = list(numbers.values()), mean_mw
    bus[:, [at.BUS_TYPE, at.BUS_AREA, at.VM]] = gen[:, [at.GEN_BUS, at.VG, at.GEN_STATUS]] = 1
    branch[:, [0, 1, at.BR_X, at.RATE_A, at.SHIFT, at.BR_STATUS]] = [
        (*map(numbers.get, line.ends), *line[2:], 1) for line in lines
    ]
    # A base that leaves every reactance, per unit, well above what a power flow takes for none.
    base_mva = max(_BASE_MVA, _LEAST_REACTANCE_PU / np.abs(branch[:, at.BR_X]).min())
    branch[:, at.BR_X] *= base_mva
    matrices: dict[str, Floats] = {"bus": bus, "gen": gen, "branch": branch}
    draft.texts["network.m"] = matpower_text(base_mva, matrices, path.resolve().name)
    index = pd.Index(numbers.values(), name="bus")
    draft.tables["buses.csv"] = pd.DataFrame({"region": home.values()}, index)
    shares = mean_mw / mean_mw.groupby(home).transform("sum")
    even_mw = load_mw.T.groupby(home).transform("sum").T * shares
    is_alone = ~pd.Series(home).duplicated(keep=False)
    differs = (~((load_mw - even_mw).abs() <= ROUNDING_MW)).any().groupby(home).transform("any")
    own = load_mw.columns[differs & ~is_alone & load_mw.any()]
    fleet.series += [(f"bus_{numbers[name]}_load_mw", load_mw[name].to_numpy()) for name in own]
    draft.assumed.append(
        "network.m has the lines, for a DC power flow alone. It numbers the buses from 1, in the "
        "order of regions.csv"
    )
    return {
        "file": "network.m",
        "regions": "buses.csv",
        "line_limits": "intact",
        "branch_names": [line.name for line in lines],
        "load_buses": [numbers[name] for name in own] or None,
    }


def bus_numbers(home: dict[str, str]) -> dict[str, int]:
    return {name: number for number, name in enumerate(home, 1)}


def _lines(
    branches: list[Branch], home: dict[str, str], load_mw: pd.DataFrame, fleet: Fleet
) -> Iterator[_Line]:
    """The AC ones, and then what else it takes to join each region's buses.

    A link that can be no line has its solved flow put into `load_mw`.
    """
    joined, taken = UnionFind(home), set[str]()
    links = defaultdict[frozenset[str], list[Branch]](list)
    for it in branches:
        if not it.is_ac and home[it.ends[0]] == home[it.ends[1]]:
            links[frozenset(it.ends)].append(it)
    for parallel in (*([it] for it in branches if it.is_ac), *links.values()):
        first = parallel[0]
        if (start := first.ends[0]) == (end := first.ends[1]):
            continue
        if not first.is_ac and joined[start] == joined[end]:
            for it in parallel:
                _fix_the_flow(it, load_mw, fleet)
            continue
        name, limit_mw = (
            " and ".join(it.name for it in parallel),
            sum(it.limit_mw for it in parallel),
        )
        name = name if words(name) not in taken else f"{name} ({start}-{end}, {len(taken)})"
        taken.add(words(name))
        fleet.limit(f"{name}_rating_mw", np.asarray(limit_mw), most_mw := float(np.max(limit_mw)))
        joined.union(start, end)
        rad_per_mw = first.rad_per_mw if first.is_ac else _RADIAL_RAD_PER_MW
        yield _Line(name, first.ends, rad_per_mw, most_mw, first.shift_degrees)
    firsts: dict[str, str] = {}
    for bus, region in home.items():
        if joined[head := firsts.setdefault(region, bus)] != joined[bus]:
            fleet.assume("a bus that nothing joins to its region is joined without a limit", bus)
            joined.union(head, bus)
            yield _Line(f"{head} to {bus}", (head, bus), _RADIAL_RAD_PER_MW, 0, 0)


def _fix_the_flow(link: Branch, load_mw: pd.DataFrame, fleet: Fleet) -> None:
    """Of a link inside a region, beside another path between its ends."""
    if link.flow_mw is None:
        fleet.leave_out(
            "links inside a region, beside another path. The lines carry their part, which can "
            "raise the cost. Put their ends into two regions to keep them",
            link.name,
        )
        return
    load_mw[link.ends[0]] += link.flow_mw
    load_mw[link.ends[1]] -= link.flow_mw
    fleet.assume("a link inside a region, beside another path, keeps its solved flow", link.name)
