"""Reductions for the slots of a day that is still being planned."""

from typing import NamedTuple

import numpy as np

from testbed.arrays import Floats, Ints
from testbed.case.model import Case
from testbed.dynamics.coupling import couple
from testbed.dynamics.grid import Point, grid_of
from testbed.dynamics.links import Links, Matrices, error_sources, plain_links

_FAR_LOG_INERTIA = 0.7  # this far from an anchor, its own reduction says nothing any more
_MOST_MACHINE_SHARE = 0.9  # of a swing's compliance; the lines always have some


def slot_point(case: Case, slot: int, online: Floats, output_mw: Floats, flow_mw: Floats) -> Point:
    """Of the case's own day. `online` is [unit], and may be a fraction."""
    present = online, case.forecast_mw[slot], np.ones(len(case.spec.storage))
    return grid_of(case).point(
        case.load_mw[slot], output_mw, present, flow_mw, np.ones(len(flow_mw)), case.contingency_mw
    )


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
        self._latest: dict[int, _Anchor] = {}
        self._first: dict[int, _Anchor] = {}

    def move(self, index: int, point: Point) -> None:
        case, grid = self._case, grid_of(self._case)
        coupling = couple(case, point)
        errors = error_sources(case, case.forecast_mw[self._slots[index]])
        sources = np.vstack([errors, grid.struck[case.contingency_region]])
        root = np.sqrt(coupling.compliance_rad_per_mw)
        share = np.linalg.eigvalsh(root[:, None] * coupling.stiffness_mw_per_rad * root)[-1]
        self._latest[index] = _Anchor(
            Matrices.of(coupling, sources, grid.tie_factors(point.tie_fraction)),
            coupling.kinetic_energy_mws,
            root**2 / max(share / _MOST_MACHINE_SHARE, 1),
        )
        self._first.setdefault(index, self._latest[index])

    def links(self, anchors: Ints, energy_mws: Floats | None = None) -> Links:
        """From these anchors, at this [anchor, region] kinetic energy or else at their own.

        Few machines say little about many. So far from an anchor, its first reduction takes over.
        """
        case = self._case
        if not case.reduced:
            sources = np.append(np.arange(len(case.region_names)), case.contingency_region)
            return plain_links(case, self._slots[anchors], sources)
        latest = _gathered(self._latest, anchors)
        if energy_mws is None:
            return latest.matrices.links(case)
        distance = np.abs(np.log(energy_mws / latest.energy_mws)).max(axis=1)[:, None, None]
        far = np.minimum(distance / _FAR_LOG_INERTIA, 1) ** 2
        pairs = zip(
            latest.at(energy_mws), _gathered(self._first, anchors).at(energy_mws), strict=True
        )
        return Matrices(*(near + far * (first - near) for near, first in pairs)).links(case)


class _Anchor(NamedTuple):
    matrices: Matrices
    energy_mws: Floats  # [region]
    compliance_rad_per_mw: Floats  # [region]

    def at(self, energy_mws: Floats) -> Matrices:
        """For stacked anchors, at [anchor, region] kinetic energy."""
        stiffness, damping, shares, *flows = self.matrices
        added = self.compliance_rad_per_mw * (self.energy_mws / energy_mws - 1)
        passed = np.linalg.inv(np.eye(added.shape[1]) + stiffness * added[:, None])
        back = passed.swapaxes(1, 2)
        return Matrices(passed @ stiffness, passed @ damping @ back, shares @ back, *flows)


def _gathered(anchors: dict[int, _Anchor], indices: Ints) -> _Anchor:
    distinct, repeats = np.unique(indices, return_inverse=True)
    rows = [(*anchors[index].matrices, *anchors[index][1:]) for index in distinct.tolist()]
    *matrices, energy_mws, compliance = (
        np.array(part)[repeats] for part in zip(*rows, strict=True)
    )
    return _Anchor(Matrices(*matrices), energy_mws, compliance)
