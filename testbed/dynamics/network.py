"""Reduce a network to synchronising coefficients between its regions."""

from dataclasses import dataclass

import numpy as np

from testbed.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Machines:
    bus: Ints  # [machine]
    region: Ints  # [machine]
    susceptance_mw_per_rad: Floats  # [machine], rating over transient reactance
    kinetic_energy_mws: Floats  # [machine]


def synchronizing_mw_per_rad(
    branch_ends: Ints, branch_mw_per_rad: Floats, machines: Machines
) -> Floats:
    """Coefficients between the regions' centres of inertia, [region, region], from a DC network.

    Buses are eliminated down to the machines' internal nodes (Kron). Machines of one region are
    then left free to find their static positions about its inertia-weighted mean angle.
    """
    buses, count = int(branch_ends.max()) + 1, len(machines.bus)
    ends = np.vstack([branch_ends, np.column_stack([machines.bus, buses + np.arange(count)])])
    incidence = np.eye(buses + count)[ends[:, 0]] - np.eye(buses + count)[ends[:, 1]]
    susceptance = np.concatenate([branch_mw_per_rad, machines.susceptance_mw_per_rad])
    flexibility = np.linalg.pinv(incidence.T * susceptance @ incidence, hermitian=True, rcond=1e-12)
    weights = (
        np.eye(int(machines.region.max()) + 1)[:, machines.region] * machines.kinetic_energy_mws
    )
    weights /= weights.sum(axis=1, keepdims=True)
    relative = weights - weights.mean(axis=0)  # a shift of all angles costs nothing
    stiffness = np.linalg.pinv(relative @ flexibility[buses:, buses:] @ relative.T, rcond=1e-10)
    return np.diag(np.diag(stiffness)) - stiffness
