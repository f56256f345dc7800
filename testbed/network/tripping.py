"""What a loss leaves of an operating point, and at which buses it falls."""

from typing import NamedTuple

import numpy as np

from testbed.arrays import Bools, Floats
from testbed.case.model import Case
from testbed.network.grid import GridPoint, grid_of


class Tripped(NamedTuple):
    point: GridPoint  # just after the loss
    deficit_mw: Floats  # [bus]


def trip(
    case: Case, point: GridPoint, trips: Floats, opens: Bools, fixed_mw: Floats, bus: int | None
) -> Tripped:
    """`trips` is [resource] shares, `opens` [tie], and `fixed_mw` [region], lost at `bus`."""
    grid, left = grid_of(case), point.tie_fraction * ~opens
    placed_mw = fixed_mw @ grid.spread if bus is None else fixed_mw.sum() * grid.at_bus(bus)
    direct_mw = (point.flow_mw * opens * case.dc_links) @ case.tie_incidence
    deficit_mw = placed_mw + grid.by_bus(point.output_mw * trips) - direct_mw @ grid.spread
    if (opens & ~case.dc_links).any():
        circuit = grid.circuit(point.tie_fraction)
        branch_mw = circuit.branch_flows_mw(grid.injections_mva(point).real)
        gone = 1 - case.branch_fraction(left) / np.maximum(circuit.in_service, 1e-9)
        np.add.at(deficit_mw, circuit.ends, (branch_mw * gone)[:, None] * [-1, 1])
    after = point._replace(
        output_mw=point.output_mw * (1 - trips),
        rating_mva=point.rating_mva * (1 - trips) * case.survives,
        flow_mw=point.flow_mw * ~opens,
        tie_fraction=left,
        contingency_mw=0 * point.contingency_mw,
        lost_mw=placed_mw,
        tripped=1.0 * ((trips == 1) & (point.rating_mva > 0)),
    )
    return Tripped(after, deficit_mw)
