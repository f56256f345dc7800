"""How the regions are joined in a slot, and which of them feel a step.

A far region's share of a step can be slightly negative. Where a second loss comes later in an
event, the part of it that crosses the ties at once is logged from the event's start.
"""

from typing import Any, NamedTuple

import numpy as np

from testbed.arrays import Floats, Ints
from testbed.case.model import Case
from testbed.network.grid import grid_of
from testbed.network.reduction import ReducedNetwork


class Coupling(NamedTuple):
    """Leading axes broadcast against those of the events. What is not in use has no columns."""

    tie_factor: Floats  # [..., tie], on the structure's coefficients, which a network sets to 1
    tie_damping_mw_per_hz: Floats  # [..., tie]
    shares: Floats  # [..., source, region], of a step there, with losses and the margin
    prompt_flows: Floats  # [..., source, tie], what crosses at once
    export_shares: Floats  # [..., region, tie], of a region's export

    def at(self, index: Any) -> "Coupling":
        return Coupling(*(part[index] for part in self))


def spread(sizes_mw: Floats, shares: Floats) -> Floats:
    """[..., source] through [..., source, item]. Unlike BLAS, it is the same in any batch."""
    shape = np.broadcast_shapes(sizes_mw.shape[:-1], shares.shape[:-2])
    total = np.zeros((shares.shape[-1], *shape))
    for source, size_mw in enumerate(np.moveaxis(sizes_mw, -1, 0)):
        row = shares[(None,) * (len(shape) + 2 - shares.ndim)][..., source, :]
        total += np.moveaxis(row, -1, 0) * size_mw
    return np.moveaxis(total, 0, -1)


def stated_coupling(case: Case, slots: Ints, source_regions: Ints) -> Coupling:
    """Without a reduction, each source's step falls on its own region."""
    own = np.eye(len(case.region_names))[source_regions] * case.spec.security.step_factor
    shares = np.broadcast_to(own, (*slots.shape, *own.shape))
    damping = np.tile(case.stated_damping_mw_per_hz, (*slots.shape, 1))
    return Coupling(
        case.series.tie_factor[slots], damping, shares, shares[..., :0], shares[..., :0]
    )


class CouplingMatrices(NamedTuple):
    """A reduction for some sources of steps. Each may have leading axes."""

    stiffness: Floats  # [region, region]
    damping: Floats  # [region, region]
    shares: Floats  # [source, region]
    drawn_flows: Floats  # [source, tie], from a reference bus to the source
    export_shares: Floats  # [region, tie], from a region's machines to that bus

    @classmethod
    def of(
        cls, reduced: ReducedNetwork, sources: Floats, tie_factors: Floats
    ) -> "CouplingMatrices":
        """`sources` is [source, bus], and `tie_factors` [bus, tie]."""
        return cls(
            reduced.stiffness_mw_per_rad,
            reduced.damping_mw_per_hz,
            sources @ reduced.shares,
            -(sources * reduced.shares.sum(axis=1)) @ tie_factors,
            reduced.machine_buses @ tie_factors,
        )

    def coupling(self, case: Case) -> Coupling:
        start, end = case.tie_ends.T
        damping = -self.damping[..., start, end] * case.tie_weights
        factor = case.spec.security.step_factor
        return Coupling(
            -self.stiffness[..., start, end] * case.tie_weights,
            damping if case.spec.windings else damping[..., :0],
            factor * self.shares,
            factor * (self.shares @ self.export_shares + self.drawn_flows),
            self.export_shares,
        )


def error_sources(case: Case, forecast_mw: Floats) -> Floats:
    """A region's error falls on its plants as they are forecast, [region, bus]."""
    grid, weights = grid_of(case), case.among_resources(case.exposure.T * forecast_mw)
    total_mw = weights.sum(axis=1, keepdims=True)
    return np.where(
        total_mw > 0,
        np.array([grid.by_bus(row) for row in weights]) / np.maximum(total_mw, 1e-12),
        grid.spread,
    )
