"""What a case's network reduces to, by name."""

import math

import numpy as np

from testbed.case.base import Record
from testbed.case.model import Case
from testbed.case.network import BUS_I
from testbed.case.results import Result
from testbed.exceptions import InputError
from testbed.logs import logger
from testbed.network.coupling import CouplingMatrices
from testbed.network.grid import grid_of
from testbed.network.kron import swing_modes
from testbed.network.reduction import reduce_as_filed

log = logger(__name__)


class ReducedTie(Record):
    start: str
    end: str
    synchronizing_mw_per_rad: float
    damping_mw_per_hz: float


class BusShares(Record):
    """Of a step at one bus."""

    region: str
    shares: dict[str, float]  # by region; they add up to 1
    loss_factor: float  # what the machines give for each MW of the step


class Reduction(Result):
    """The ties, shares and loss factors that a network reduces to."""

    kinetic_energy_mws: dict[str, float]
    ties: dict[str, ReducedTie]
    modes_hz: tuple[float, ...]  # from inertia and ties alone, slowest first
    buses: dict[int, BusShares]


def summarise(case: Case) -> Reduction:
    if not case.reduced:
        raise InputError(
            "there is nothing to reduce: the case needs a [network] table, and physics.ties=network"
        )
    grid, names = grid_of(case), case.region_names
    found = reduce_as_filed(case)
    if found.has_no_power_flow:
        log.warning("the network's file gives no sound power flow, so it is more lightly loaded")
    factors = grid.tie_factors(np.ones(len(case.spec.ties)))
    coupling = CouplingMatrices.of(found, grid.spread, factors).coupling(case)
    loss_factors = found.shares.sum(axis=1)
    damping = coupling.tie_damping_mw_per_hz if case.spec.windings else 0 * coupling.tie_factor
    modes, _ = swing_modes(
        found.stiffness_mw_per_rad, found.kinetic_energy_mws, case.spec.nominal_hz
    )
    return Reduction(
        kinetic_energy_mws=dict(zip(names, found.kinetic_energy_mws, strict=True)),
        ties={
            tie.name: ReducedTie(
                start=tie.start,
                end=tie.end,
                synchronizing_mw_per_rad=coupling.tie_factor[k] + 0.0,
                damping_mw_per_hz=damping[k] + 0.0,
            )
            for k, tie in enumerate(case.spec.ties)
        },
        modes_hz=tuple(modes / (2 * math.pi)),
        buses={
            int(number): BusShares(
                region=names[grid.network.region[row]],
                shares=dict(zip(names, found.shares[row] / loss_factors[row], strict=True)),
                loss_factor=loss_factors[row],
            )
            for row, number in enumerate(grid.network.bus[:, BUS_I])
        },
    )
