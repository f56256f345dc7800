"""Reductions for the slots of a day that is still being planned.

An exact reduction of every trial schedule would be slow. The surrogate's training uses the same
estimate between reductions, and `big-m` keeps the coupling of its starting schedule.
"""

from typing import NamedTuple

import numpy as np

from testbed.arrays import Floats, Ints
from testbed.case.model import Case
from testbed.network.coupling import Coupling, CouplingMatrices, error_sources, stated_coupling
from testbed.network.grid import GridPoint, grid_of
from testbed.network.reduction import reduce_at

_FAR_LOG_INERTIA = 0.7  # this far from its point, a linearisation says nothing any more
_MOST_MACHINE_SHARE = 0.9  # of a swing's compliance; the lines always have some


class Linearisations:
    """Exact reductions at some points, and quick ones at other inertia near them.

    Their sources are each region's forecast error, and then a loss's places. More inertia means
    more machines in parallel, so less reactance in series with the region, in inverse proportion.
    """

    def __init__(self, case: Case, slots: Ints) -> None:
        """There is one point for each of `slots`. With a network, `move` each before its use."""
        self._case, self._slots = case, slots
        self._parts: list[Floats] = []  # of a `_Linearisation`, each [latest or first, point, ...]
        self._has_moved = np.zeros(len(slots), bool)

    def move(self, index: int, point: GridPoint, places: Floats | None = None) -> None:
        """`places` is [source, bus]; the contingency's if absent."""
        case, grid = self._case, grid_of(self._case)
        reduced = reduce_at(case, point)
        errors = error_sources(case, case.forecast_mw[self._slots[index]])
        places = grid.struck[case.contingency_region] if places is None else places
        sources = np.vstack([errors, places])
        root = np.sqrt(reduced.compliance_rad_per_mw)
        share = np.linalg.eigvalsh(root[:, None] * reduced.stiffness_mw_per_rad * root)[-1]
        parts = (
            *CouplingMatrices.of(reduced, sources, grid.tie_factors(point.tie_fraction)),
            reduced.kinetic_energy_mws,
            root**2 / max(share / _MOST_MACHINE_SHARE, 1),
        )
        self._parts = self._parts or [np.zeros((2, len(self._slots), *it.shape)) for it in parts]
        for kept, part in zip(self._parts, parts, strict=True):
            kept[: 1 if self._has_moved[index] else 2, index] = part
        self._has_moved[index] = True

    def _gathered(self, points: Ints, first: bool) -> "_Linearisation":
        *matrices, energy_mws, compliance = (part[int(first), points] for part in self._parts)
        return _Linearisation(CouplingMatrices(*matrices), energy_mws, compliance)

    def coupling(self, points: Ints, energy_mws: Floats | None = None) -> Coupling:
        """From these points, at this [point, region] kinetic energy or else at their own.

        Few machines say little about many. So far from a point, its first reduction takes over.
        """
        case = self._case
        if not case.reduced:
            sources = np.append(np.arange(len(case.region_names)), case.contingency_region)
            return stated_coupling(case, self._slots[points], sources)
        latest = self._gathered(points, first=False)
        if energy_mws is None:
            return latest.matrices.coupling(case)
        distance = np.abs(np.log(energy_mws / latest.energy_mws)).max(axis=1)[:, None, None]
        far = np.minimum(distance / _FAR_LOG_INERTIA, 1) ** 2
        pairs = zip(
            latest.at(energy_mws),
            self._gathered(points, first=True).at(energy_mws),
            strict=True,
        )
        return CouplingMatrices(*(near + far * (first - near) for near, first in pairs)).coupling(
            case
        )


class _Linearisation(NamedTuple):
    matrices: CouplingMatrices
    energy_mws: Floats  # [region]
    compliance_rad_per_mw: Floats  # [region]

    def at(self, energy_mws: Floats) -> CouplingMatrices:
        """For stacked linearisations, at [point, region] kinetic energy."""
        stiffness, damping, shares, *flows = self.matrices
        added = self.compliance_rad_per_mw * (self.energy_mws / energy_mws - 1)
        passed = np.linalg.inv(np.eye(added.shape[1]) + stiffness * added[:, None])
        back = passed.swapaxes(1, 2)
        return CouplingMatrices(passed @ stiffness, passed @ damping @ back, shares @ back, *flows)
