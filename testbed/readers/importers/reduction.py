"""Reduce a network to synchronising coefficients between its regions."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import laplacian
from scipy.sparse.linalg import splu

from testbed.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Machines:
    bus: Ints  # [machine]
    region: Ints  # [machine]
    susceptance_mw_per_rad: Floats  # [machine], rating over transient reactance
    kinetic_energy_mws: Floats  # [machine]


def synchronizing_mw_per_rad(
    buses: int, branch_ends: Ints, branch_mw_per_rad: Floats, machines: Machines
) -> Floats:
    """Coefficients between the regions' centres of inertia, [region, region], from a DC network.

    Buses are eliminated down to the machines' internal nodes (Kron). Machines of one region are
    then left free to find their static positions about its inertia-weighted mean angle.
    """
    nodes = buses + len(machines.bus)
    internal = np.arange(buses, nodes)
    ends = np.vstack([branch_ends, np.column_stack([machines.bus, internal])])
    susceptance = np.concatenate([branch_mw_per_rad, machines.susceptance_mw_per_rad])
    links = sparse.coo_array((susceptance, tuple(ends.T)), (nodes, nodes)).tocsr()
    # A faint tie to ground makes the matrix invertible, islands and all.
    ground = sparse.identity(nodes) * 1e-9 * np.median(np.abs(susceptance))
    weights = np.zeros((nodes, int(machines.region.max()) + 1))
    weights[internal, machines.region] = machines.kinetic_energy_mws
    weights /= weights.sum(axis=0)
    angles = splu(sparse.csc_array(laplacian(links + links.T) + ground)).solve(weights)
    stiffness = np.linalg.inv(weights.T @ angles)
    return np.diag(np.diag(stiffness)) - stiffness
