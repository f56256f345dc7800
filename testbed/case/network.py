"""The buses and branches behind a case's regions."""

from dataclasses import dataclass, replace

import numpy as np

from testbed.arrays import Floats, Ints

# MATPOWER's columns, counted from 0.
BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, VA, BASE_KV, ZONE = range(11)
GEN_BUS, PG, VG, GEN_STATUS, PMAX, PMIN, RAMP_30 = 0, 1, 5, 7, 8, 9, 18
BR_R, BR_X, BR_B, RATE_A, TAP, SHIFT, BR_STATUS = 2, 3, 4, 5, 8, 9, 10
ISOLATED = 4  # a bus type
COLUMNS = {"bus": 13, "gen": 10, "branch": 11}


@dataclass(frozen=True, eq=False)
class Network:
    """What is in service, in the first COLUMNS of MATPOWER's tables."""

    base_mva: float
    bus: Floats
    gen: Floats
    branch: Floats
    region: Ints  # [bus], a position in the case's regions

    def positions(self, numbers: Floats) -> Ints:
        """The rows of `bus` that hold these bus numbers."""
        order = self.bus[:, BUS_I].argsort()
        return order[self.bus[order, BUS_I].searchsorted(numbers)]

    def derated(self, in_service: Floats) -> "Network":
        """With this share of each branch's parallel circuits."""
        branch, left = self.branch[in_service > 0], in_service[in_service > 0]
        branch[:, [BR_R, BR_X, BR_B]] *= left[:, None] ** [-1, -1, 1]
        branch[:, RATE_A : RATE_A + 3] *= left[:, None]
        return replace(self, branch=branch)


def holds_together(laplacian: Floats) -> bool:
    """Whether no pattern of the regions' angles is pushed further apart."""
    return bool(np.linalg.eigvalsh(laplacian)[0] >= -1e-6 * np.abs(laplacian).max())
