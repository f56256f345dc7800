"""The network that a case names."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd

from testbed.arrays import Floats
from testbed.case.equipment import Tie
from testbed.case.model import Case
from testbed.case.network import BUS_I, COLUMNS, RATE_A, Network
from testbed.case.spec import RESOURCE_LISTS, CaseSpec
from testbed.exceptions import InputError, suggest
from testbed.files import HeldTable
from testbed.logs import logger
from testbed.readers.network.matpower_file import ELECTRICAL, read_matpower, rows_in_service
from testbed.readers.network.regions import region_rows, regions_of
from testbed.readers.tables.documents import report

log = logger(__name__)

PYPOWER_118 = "pypower:case118"
_RATINGS = slice(RATE_A, RATE_A + 3)


def read_network(spec: CaseSpec, file: Path | None, regions: Path, source: object) -> Network:
    """Without a `file`, PYPOWER's IEEE 118-bus network."""
    if file is None:
        from pypower.case118 import case118

        matrices = case118()
        base_mva = matrices["baseMVA"]
    else:
        read = read_matpower(file)
        matrices, base_mva = read.matrices, read.base_mva
    live = rows_in_service(matrices)
    bus, gen, branch = (
        np.pad(matrices[name], ((0, 0), (0, width)))[live[name], :width]
        for name, width in COLUMNS.items()
    )
    for name, table in zip(COLUMNS, (bus, gen, branch), strict=True):
        if not np.isfinite(table[:, ELECTRICAL[name]]).all():
            raise InputError(f"{file}: mpc.{name} has NaN or Inf where a power flow needs a number")
    if not (isinstance(regions, HeldTable) or regions.is_file()):
        raise InputError(
            f"{regions}: no such file. network.regions names a table of each `bus` and its `region`"
        )
    numbers = pd.Index(bus[:, BUS_I])
    homes = regions_of(numbers, region_rows(regions, numbers), regions)
    _refuse_mismatches(spec, bus, branch, homes, source)
    if spec.physics.ties == "network" and any(
        tie.synchronizing_mw_per_rad or tie.damping_mw_per_hz for tie in spec.ties
    ):
        log.warning(
            "the ties' stated coefficients are not used, since the case has a network. Delete "
            "them, or set physics.ties=stated"
        )
    if unplaced := [unit.name for unit in spec.units if unit.bus is None]:
        log.warning(
            "%d of %d units have no bus, %s first, and are spread over their regions like the load",
            len(unplaced),
            len(spec.units),
            unplaced[0],
        )
    names = [region.name for region in spec.regions]
    return Network(base_mva, bus, gen, branch, np.array([names.index(home) for home in homes]))


def check_against(spec: CaseSpec, network: Network, source: object) -> None:
    """For settings that have changed since the network was read."""
    homes = [spec.regions[z].name for z in network.region]
    _refuse_mismatches(spec, network.bus, network.branch, homes, source)


def _refuse_mismatches(
    spec: CaseSpec, bus: Floats, branch: Floats, homes: list[str], source: object
) -> None:
    by_bus = dict(zip(bus[:, BUS_I], homes, strict=True))
    if problems := [*_mismatches(spec, by_bus), *_faults_of_the_lines(spec, by_bus, branch)]:
        raise report(source, problems)


def _faults_of_the_lines(spec: CaseSpec, homes: dict[float, str], branch: Floats) -> Iterator[str]:
    assert spec.network
    names, buses, ratings = spec.network.branch_names, spec.network.load_buses, branch[:, _RATINGS]
    if names and len(names) != len(branch):
        yield f"network.branch_names has {len(names)} names for {len(branch)} branches in service"
    if unknown := [bus for bus in buses if bus not in homes]:
        yield f"network.load_buses has {unknown[0]}, which is no bus in service in the network"
    for key, entries in (("load_buses", buses), ("branch_names", names)):
        if len(set(entries)) < len(entries):
            yield f"network.{key} has {max(entries, key=Counter(entries).__getitem__)!r} twice"
    if spec.line_limits != "none" and not (ratings >= 0).all():
        start, end = branch[(ratings >= 0).all(axis=1).argmin(), :2]
        yield f"the branch {start:.0f}-{end:.0f} has a rating that is negative or no number"
    if spec.line_limits != "none" and not ((ratings > 0) & np.isfinite(ratings)).any():
        yield "network.line_limits is set, but no branch of the network has a rating (RATE_A)"


def _mismatches(spec: CaseSpec, homes: dict[float, str]) -> Iterator[str]:
    names = [region.name for region in spec.regions]
    for name in sorted(set(homes.values()) - set(names)):
        yield (
            f"network.regions has the region '{name}', which the case lacks. {suggest(name, names)}"
        )
    for name in sorted(set(names) - set(homes.values())):
        yield f"network.regions gives the region '{name}' no bus. Give it one"
    placed = [("contingency", spec.design_loss.bus, spec.design_loss.region)]
    placed += [(f"losses.{x.name}", x.bus, x.region or "") for x in spec.losses]
    placed += [(f"ties.{t.name}.from", t.from_bus, t.start) for t in spec.ties]
    placed += [(f"ties.{t.name}.to", t.to_bus, t.end) for t in spec.ties]
    placed += [
        (f"{key}.{resource.name}", resource.bus, resource.region)
        for key in RESOURCE_LISTS
        for resource in getattr(spec, key)
    ]
    for key, bus, region in placed:
        if bus is not None and bus not in homes:
            yield f"{key}.bus is {bus}, which is no bus in service in the network"
        elif bus is not None and homes[bus] != region:
            yield (
                f"{key} is in '{region}', but network.regions puts its bus {bus} in '{homes[bus]}'"
            )


def refuse_ties_without_lines(case: Case, source: object) -> None:
    """Wherever the network routes the flows: in its reduction, or under line limits."""
    if not (case.reduced or case.spec.line_limits != "none"):
        return
    lineless = (
        f"ties.{tie.name} has a limit_mw, but no line of the network joins {tie.start} and "
        f"{tie.end}. Remove it, or make it a DC link with synchronizing_mw_per_rad = 0"
        for index, tie in enumerate(case.spec.ties)
        if tie.couples and tie.limit_mw and not case.branch_ties[:, index].any()
    )
    if problems := list(lineless):
        raise report(source, problems)


def with_every_pair_tied(case: Case) -> Case:
    """A reduction also couples regions that no line joins. Their ties carry no scheduled flow."""
    spec = case.spec
    tied = {frozenset((tie.start, tie.end)) for tie in spec.ties if tie.couples}
    taken, added = {tie.name for tie in spec.ties}, []
    for start, end in combinations((region.name for region in spec.regions), 2):
        if {start, end} not in tied:
            name = (
                f"{start}-{end} (coupling)"
                if {f"{start}-{end}", f"{end}-{start}"} & taken
                else None
            )
            added.append(Tie.model_construct(label=name, start=start, end=end, limit_mw=0.0))
    case = replace(case, spec=spec.model_copy(update={"ties": (*spec.ties, *added)}))
    for tie, lines in zip(added, case.branch_ties.T[len(spec.ties) :], strict=True):
        if lines.any():
            log.warning(
                "lines join %s and %s, but no AC tie does (a coefficient of 0 makes a DC link). "
                "Nothing is scheduled or rated on them",
                tie.start,
                tie.end,
            )
    return case
