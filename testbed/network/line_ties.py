"""The paper's tie coefficients (14): V V cos(delta) / X over the lines, by AC power flow.

The power flow is that of the day's schedule without security, since the secure one depends on the
result. As in the paper, each step then falls on its own region, without losses.
"""

from collections.abc import Iterable

import numpy as np

from testbed.arrays import Floats
from testbed.case.model import Case
from testbed.exceptions import InputError
from testbed.network.grid import GridPoint, grid_of


def line_coefficients_mw_per_rad(case: Case, points: Iterable[GridPoint]) -> Floats:
    """[slot, tie]"""
    grid, coefficients = grid_of(case), []
    circuit = grid.circuit(np.ones(len(case.spec.ties)))
    for slot, point in enumerate(points):
        voltage = grid.voltages(circuit, grid.injections_mva(point), point.rating_mva)
        if voltage is None:
            raise InputError(
                f"{case.slot_label(slot)}: the power flow does not converge. Set "
                "physics.ties=network"
            )
        start, end = voltage[circuit.ends].T
        each = (start / circuit.ratio * end.conj()).real / circuit.reactance
        coefficients.append(grid.network.base_mva * each @ np.abs(case.branch_ties))
    return np.array(coefficients)
