"""The operating point of a network's own file: what each resource gives, once it is balanced."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from testbed.arrays import Floats
from testbed.case.model import Case
from testbed.case.network import BUS_TYPE, GEN_BUS, PD, PG, PMAX, QD
from testbed.exceptions import InputError
from testbed.logs import logger
from testbed.network.grid import Grid, grid_of

log = logger(__name__)

_SWING = 3  # a bus type
_NOTABLE_IMBALANCE = 0.02  # of the load


class FiledPoint(NamedTuple):
    output_mw: Floats  # [resource]
    rating_mva: Floats  # [resource]; a plant's is its output
    injection_mva: Floats  # [bus], complex, without what the generator buses give to hold voltage


def filed_point(case: Case) -> FiledPoint:
    """Every resource is online. The swing bus's units balance the power flow if they can."""
    grid = grid_of(case)
    network, units = grid.network, len(case.spec.fleet)
    output_mw, unclaimed_mw = _outputs_mw(grid)
    rating_mva = grid.installed_mva.copy()
    case.by_kind(rating_mva).plants[:] = case.by_kind(output_mw).plants.clip(min=0)
    fixed_mva = unclaimed_mw - network.bus[:, PD] - 1j * network.bus[:, QD]
    circuit, injection_mva = grid.circuit(np.ones(len(case.spec.ties))), grid.by_bus(output_mw)
    injection_mva = injection_mva + fixed_mva
    size_mw = case.size_mw * (np.arange(len(output_mw)) < units)
    at_swing = size_mw * (grid.sites @ (network.bus[:, BUS_TYPE] == _SWING) > 0.5)
    for weights in (at_swing, size_mw):
        if not weights.any() or (voltage := grid.voltages(circuit, injection_mva, weights)) is None:
            continue
        lacking_mw = (circuit.injections(voltage) * network.base_mva - injection_mva).real
        moved_mw = weights * (grid.sites @ (lacking_mw / np.maximum(grid.by_bus(weights), 1e-9)))
        room_mw = np.where(moved_mw > 0, size_mw - output_mw, output_mw).clip(min=0)
        if weights is at_swing and (np.abs(moved_mw) > room_mw + 0.01 * size_mw).any():
            continue
        if weights is size_mw:  # by the room that each has, so that none passes a limit
            moved_mw = _shared_mw(moved_mw, room_mw, circuit.island[(grid.sites).argmax(axis=1)])
        if abs(moved_mw.sum()) > _NOTABLE_IMBALANCE * grid.load_mw.sum():
            log.warning(
                "the network's file does not balance, so %s %+.0f MW",
                "its swing bus's units give" if weights is at_swing else "the units share",
                moved_mw.sum(),
            )
        output_mw = output_mw + moved_mw
        return FiledPoint(output_mw, rating_mva, grid.by_bus(output_mw) + fixed_mva)
    raise InputError(
        f"the network of {case.spec.name} has no power flow at its file's own load and generation. "
        "Solve it first, and check that its impedances are per unit"
    )


def _shared_mw(moved_mw: Floats, room_mw: Floats, island: np.ndarray) -> Floats:
    """Each island's sum again, in proportion to `room_mw` where there is any."""
    total_mw, all_room_mw = (np.bincount(island, each)[island] for each in (moved_mw, room_mw))
    return np.where(all_room_mw > 0, total_mw * room_mw / np.maximum(all_room_mw, 1e-9), moved_mw)


def _outputs_mw(grid: Grid) -> tuple[Floats, Floats]:
    """Of each resource; and at each bus, of the file's generators that are none of the case's.

    A resource is the generator of its bus whose PMAX is its size. What other generators give goes
    to the bus's other resources, by size. A unit's `filed_output_mw` replaces its part.
    """
    case, network = grid.case, grid.network
    stated = [getattr(resource, "filed_output_mw", None) for resource in case.spec.resources]
    stated_mw = np.array(stated, dtype=float)
    output_mw, unclaimed_mw = np.nan_to_num(stated_mw), np.zeros(len(network.bus))
    rows, resources = defaultdict[int, list[int]](list), defaultdict[int, list[int]](list)
    for row, bus in enumerate(network.gen[:, GEN_BUS].astype(int).tolist()):
        rows[bus].append(row)
    for index, resource in enumerate(case.spec.resources):
        if resource.bus is not None:
            resources[resource.bus].append(index)
    for bus, free in rows.items():
        others = []
        for index in resources[bus]:
            alike = np.flatnonzero(np.isclose(network.gen[free, PMAX], case.size_mw[index]))
            if not len(alike):
                others.append(index)
                continue
            made_mw = network.gen[free.pop(alike[0]), PG]
            output_mw[index] = made_mw if stated[index] is None else stated[index]
        rest_mw = network.gen[free, PG].sum() - output_mw[others].sum()
        if sharing := [index for index in others if stated[index] is None]:
            sizes_mw = case.size_mw[sharing]
            output_mw[sharing] = rest_mw * bool(free) * sizes_mw / sizes_mw.sum()
        elif not others:
            unclaimed_mw[network.positions(np.array([bus]))] = rest_mw
    return output_mw, unclaimed_mw
