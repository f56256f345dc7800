"""How the regions are joined in a slot, and which of them feel a step."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from testbed.arrays import Floats, Ints
from testbed.case.model import Case
from testbed.dynamics.grid import Coupling, Point, grid_of
from testbed.dynamics.settling import flow_shares

_MOST_MACHINE_SHARE = 0.9  # of a swing's compliance; the lines always have some


class Links(NamedTuple):
    """Leading axes broadcast against those of the events. What is not in use has no columns."""

    tie_factor: Floats  # [..., tie], on the structure's coefficients
    tie_damping_mw_per_hz: Floats  # [..., tie]
    shares: Floats  # [..., source, region], of a step there, with losses and the margin
    prompt_flows: Floats  # [..., source, tie], what crosses at once

    def at(self, index: Any) -> "Links":
        return Links(*(part[index] for part in self))


def spread(sizes_mw: Floats, shares: Floats) -> Floats:
    """[..., source] through [..., source, item]. Unlike BLAS, it is the same in any batch."""
    shape = np.broadcast_shapes(sizes_mw.shape[:-1], shares.shape[:-2])
    total = np.zeros((shares.shape[-1], *shape))
    for source, size_mw in enumerate(np.moveaxis(sizes_mw, -1, 0)):
        row = shares[(None,) * (len(shape) + 2 - shares.ndim)][..., source, :]
        total += np.moveaxis(row, -1, 0) * size_mw
    return np.moveaxis(total, 0, -1)


def plain_links(case: Case, slots: Ints, source_regions: Ints) -> Links:
    """Without a reduction, each source's step falls on its own region."""
    own = np.eye(len(case.region_names))[source_regions] * case.spec.security.step_factor
    shares = np.broadcast_to(own, (*slots.shape, *own.shape))
    return Links(case.series.tie_factor[slots], shares[..., 0, :0], shares, shares[..., :0])


def reduced_links(
    case: Case, matrices: Sequence[Floats], source_regions: Ints, tie_fraction: Floats | float = 1.0
) -> Links:
    """From a stiffness and a damping, [..., region, region], and [..., source, region] shares."""
    stiffness, damping, shares = matrices
    start, end = case.tie_incidence.argmax(axis=1), case.tie_incidence.argmin(axis=1)
    carried = case.tie_weights * tie_fraction
    carried = carried / np.maximum(carried @ case.parallel_ties, 1e-12)
    coefficients = -stiffness[..., start, end] * carried
    shares = shares * case.spec.security.step_factor
    # A region's machines give their share at once, and the source's region takes it all in.
    surplus = shares - np.eye(shares.shape[-1])[source_regions] * shares.sum(-1, keepdims=True)
    return Links(
        coefficients,
        (-damping[..., start, end] * carried)[..., : len(carried) * bool(case.spec.windings)],
        shares,
        surplus @ flow_shares(case.tie_incidence, coefficients).swapaxes(-1, -2),
    )


def error_shares(case: Case, coupling: Coupling, forecast_mw: Floats) -> Floats:
    """A region's error falls on its plants as they are forecast, [region, region]."""
    weights = case.exposure.T * forecast_mw
    total_mw, resources = weights.sum(axis=1, keepdims=True), len(case.spec.resources)
    plants = case.by_kind(coupling.shares[:resources].T)[1].T
    loads = coupling.shares[resources:-1]
    return np.where(total_mw > 0, weights @ plants / np.maximum(total_mw, 1e-12), loads)


def slot_point(case: Case, slot: int, online: Floats, output_mw: Floats, flow_mw: Floats) -> Point:
    """Of the case's own day. `online` is [unit], and may be a fraction."""
    units, _, stores = case.by_kind(grid_of(case).installed_mva * case.survives)
    rating_mva = np.concatenate([units * online, case.forecast_mw[slot], stores])
    return Point(case.load_mw[slot], output_mw, rating_mva, flow_mw, np.ones(len(flow_mw)))


def even_point(case: Case, slot: int, online: Floats) -> Point:
    """Before there is a schedule: renewables first, and the units online equally loaded."""
    load_mw, forecast_mw = case.load_mw[slot].sum(), case.forecast_mw[slot]
    plants_mw = forecast_mw * min(1, load_mw / max(forecast_mw.sum(), 1e-9))
    units_mw = online * [unit.max_output_mw for unit in case.spec.units]
    units_mw *= min(1, (load_mw - plants_mw.sum()) / max(units_mw.sum(), 1e-9))
    output_mw = np.concatenate([units_mw, plants_mw, np.zeros(len(case.spec.storage))])
    return slot_point(case, slot, online, output_mw, np.zeros(len(case.spec.ties)))


class Anchors:
    """Exact reductions at some points, and quick ones at other inertia near them.

    Their sources are each region's forecast error, and then the contingency. More inertia means
    more machines in parallel, so less reactance in series with the region, in inverse proportion.
    """

    def __init__(self, case: Case, slots: Ints) -> None:
        """There is one anchor for each of `slots`. With a network, `move` each before its use."""
        self._case, self._slots = case, slots
        count, regions = len(slots), len(case.region_names)
        struck = case.region_names.index(case.spec.contingency.region)
        self._sources = np.append(np.arange(regions), struck)
        self._stiffness, self._damping = np.zeros((2, count, regions, regions))
        self._shares = np.zeros((count, regions + 1, regions))
        self._energy_mws, self._compliance = np.ones((2, count, regions))

    def move(self, index: int, point: Point) -> None:
        case, coupling = self._case, grid_of(self._case).couple(point)
        errors = error_shares(case, coupling, case.forecast_mw[self._slots[index]])
        self._shares[index] = np.vstack([errors, coupling.shares[-1]])
        self._stiffness[index] = coupling.stiffness_mw_per_rad
        self._damping[index] = coupling.damping_mw_per_hz
        self._energy_mws[index] = coupling.kinetic_energy_mws
        root = np.sqrt(coupling.compliance_rad_per_mw)
        share = np.linalg.eigvalsh(root[:, None] * coupling.stiffness_mw_per_rad * root)[-1]
        self._compliance[index] = root**2 / max(share / _MOST_MACHINE_SHARE, 1)

    def links(self, anchors: Ints, energy_mws: Floats | None = None) -> Links:
        """From these anchors, at this [anchor, region] kinetic energy or else at their own."""
        if not self._case.reduced:
            return plain_links(self._case, self._slots[anchors], self._sources)
        stiffness, damping = self._stiffness[anchors], self._damping[anchors]
        shares = self._shares[anchors]
        if energy_mws is not None:
            added = self._compliance[anchors] * (self._energy_mws[anchors] / energy_mws - 1)
            passed = np.linalg.inv(np.eye(added.shape[1]) + stiffness * added[:, None])
            back = passed.swapaxes(1, 2)
            stiffness, damping, shares = passed @ stiffness, passed @ damping @ back, shares @ back
        return reduced_links(self._case, (stiffness, damping, shares), self._sources)
