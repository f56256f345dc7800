"""Planes that stand in for the CVaR limits near a point.

Each is a tangent of a limit's *strength* (see `slopes`), which is close to a plane itself.

It is not concave, though: where a region has almost nothing online, or more gain destabilises, a
tangent can cut off every secure schedule. So each is checked against a *reference*, the safest
point known in its cell, and is turned until it admits that point.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from testbed.arrays import Bools, Floats, Ints
from testbed.dispatch.cuts.contingencies import Points
from testbed.dispatch.cuts.pool import Cut, CutPool
from testbed.dispatch.cuts.scenarios import Scenarios
from testbed.dispatch.cuts.simulators import Simulator
from testbed.dispatch.cuts.slopes import linearise, steps_at
from testbed.dynamics.stability import NEUTRAL_PER_S

FAR = 1.15  # of a limit; a tangent from beyond it may be wrong at the boundary

_WORTH_A_CUT = 0.85  # of a limit
_BISECTIONS = 6
_NEGLIGIBLE = 1e-5  # of strength, over the whole of such a range
_LEAST_COEFFICIENT = 1e-7  # a solver drops smaller ones
_SWING_S = 2.0  # a swing's strength is what it loses in this time


@dataclass(frozen=True, eq=False)
class Tangent:
    cell: int
    limit: tuple[int, int] | None  # its indicator and region; None for stability, or any inertia
    point: Floats  # [lever]
    strength: float  # there; 1 is just secure
    gradient: Floats  # [lever]
    is_exact: bool = False  # every secure schedule keeps it, so it needs no reference

    def at(self, point: Floats) -> float:
        return self.strength + float(self.gradient @ (point - self.point))

    def through(self, other: Floats, strength: float, most: Floats) -> "Tangent":
        """Turned about its own point, as little as gives it this strength at another."""
        away = other - self.point
        direction = away / np.maximum(most, 1) ** 2
        if direction @ away < 1e-12:
            return self
        turn = (strength - self.at(other)) / (direction @ away) * direction
        return replace(self, gradient=self.gradient + turn)

    def add_to(self, pool: CutPool, terms: list[Any], slot: int, aim: float, is_local: bool) -> Cut:
        """The cut that asks for this much strength."""
        scale = 1 / max(np.abs(self.gradient).max(), 1e-6)
        gradient = self.gradient * (scale * np.abs(self.gradient) > _LEAST_COEFFICIENT)
        held = sum(slope * terms[lever] for lever, slope in enumerate(gradient.tolist()) if slope)
        needed = aim - self.strength + float(gradient @ self.point)
        return pool.add(slot, held - needed, scale, is_local and not self.is_exact)


class Tangents:
    """Makes them, and keeps each cell's reference."""

    def __init__(self, scenarios: Scenarios, simulator: Simulator, reference: Floats) -> None:
        self._scenarios, self._simulator, self._most = scenarios, simulator, scenarios.cells.ranges
        self.reference = reference.copy()  # [cell, lever]
        self._at_reference: dict[int, Floats] = {}
        # Against one loss, with plain governors, a tangent holds at other commitments too.
        system = scenarios.system
        is_plain = not (
            system.structure.switches or any(it.stages for it in system.shapes.values())
        )
        self._are_local = not (is_plain and system.case.has_one_loss)

    def at_reference(self, cells: Ints, again: bool = False) -> Points:
        """Most cells never need a cut, so each is measured when it first does."""
        new = np.array(sorted({c for c in cells.tolist() if again or c not in self._at_reference}))
        if len(new):
            found = self._scenarios.cvar_over_limit(
                self._simulator, new, self.reference[new], "screened"
            )
            self._at_reference |= zip(new.tolist(), found, strict=True)
        ratios = np.array([self._at_reference[cell] for cell in cells.tolist()])
        return Points(cells, self.reference[cells], ratios)

    def refer_to(self, points: Points, if_safer: bool = False) -> None:
        for cell, levers, ratios in zip(*points, strict=True):
            known = self._at_reference.get(cell)
            if not if_safer or known is None or ratios.max() < known.max():
                self.reference[cell], self._at_reference[cell] = levers, ratios

    def cutting_off(
        self, evaluate: Simulator, points: Points, references_pass: bool
    ) -> list[Tangent]:
        """For insecure points. Where `references_pass`, a far one's is taken at the boundary."""
        tangents, points = self._of_missing_inertia(points)
        unstable = self.unstable(points)
        if references_pass and unstable.any():  # a stable reference shows that it can be helped
            unstable &= ~self.unstable(self.at_reference(points.cells))
        tangents += self._of_swings(points.at(unstable))
        points = points.at(~unstable)
        near, far = points.at(np.arange(len(points.cells))), (points.worst > FAR) & references_pass
        if far.any():
            _, near.levers[far], near.cvar_over_limit[far] = self._boundary(
                evaluate, points.at(far)
            )
        taken = self.of_limits(evaluate, near, points.cvar_over_limit > 1)
        return tangents + [self._rotated_to_cut_off(each, points) for each in taken]

    def _boundary(self, evaluate: Simulator, points: Points) -> Points:
        """Bisect between insecure points and their references."""
        measure = partial(self._scenarios.cvar_over_limit, evaluate, points.cells)
        insecure, secure = points.levers, self.reference[points.cells]
        for _ in range(_BISECTIONS):
            middle = (insecure + secure) / 2
            passes = measure(middle, "thinned").max(axis=(1, 2))[:, None] <= 1
            insecure, secure = np.where(passes, insecure, middle), np.where(passes, middle, secure)
        middle = (insecure + secure) / 2
        return Points(points.cells, middle, measure(middle, "screened"))

    def _of_missing_inertia(self, points: Points) -> tuple[list[Tangent], Points]:
        """An island without any collapses, which has no slopes. Also give the other points."""
        tangents, others = [], np.ones(len(points.cells), bool)
        for at, (cell, point) in enumerate(zip(points.cells.tolist(), points.levers, strict=True)):
            for weights, strength in self._scenarios.lacking_inertia(cell, point):
                gradient, others[at] = np.pad(weights, (0, len(point) - len(weights))), False
                tangents.append(
                    Tangent(cell, None, point.copy(), strength, gradient, is_exact=True)
                )
        return tangents, points.at(others)

    def unstable(self, points: Points) -> Bools:
        """There the CVaR only shows how far a swing has got, and its slopes mislead."""
        growth = self._scenarios.growth_per_s(points.cells, points.levers)
        return growth > NEUTRAL_PER_S

    def _of_swings(self, points: Points) -> Iterator[Tangent]:
        for cell, point, steps in zip(*points[:2], steps_at(self._scenarios, points), strict=True):
            nudged = point + np.eye(len(point) + 1, len(point), k=-1) * steps
            strength = self._swing_strength(cell, nudged)
            yield self._tangent(
                cell, None, point, strength[0], (strength[1:] - strength[0]) / steps
            )

    def of_limits(self, evaluate: Simulator, points: Points, broken: Bools) -> Iterator[Tangent]:
        """For each indicator, in the third of the regions that is worst off, where `broken`."""
        if not len(points.cells):
            return
        ratios = points.cvar_over_limit
        regions = np.argsort(-ratios, axis=2, kind="stable")[..., : (ratios.shape[2] + 2) // 3]
        worst = np.take_along_axis(ratios, regions, 2)
        broken = np.take_along_axis(broken, regions, 2)
        wanted = broken & (worst > _WORTH_A_CUT) | (worst == worst.max((1, 2), keepdims=True))
        # Where reserve runs out, a limit is passed so steeply that it looks far off just before.
        wanted |= broken & (worst == (worst * broken).max((1, 2), keepdims=True))
        limits = np.column_stack([np.argwhere(wanted)[:, :2], regions[wanted]])
        found = linearise(self._scenarios, evaluate, points, limits)
        for (at, indicator, region), *plane in zip(limits.tolist(), *found, strict=True):
            yield self._tangent(points.cells[at], (indicator, region), points.levers[at], *plane)

    def add(self, pool: CutPool, tangent: Tangent, aim: float) -> Cut:
        """It asks no more than a secure reference gives."""
        cell, reference = tangent.cell, self.reference[tangent.cell]
        if tangent.is_exact:
            strength = tangent.at(reference)
        elif tangent.limit is None:
            strength = self._swing_strength(cell, reference[None]).item()
        else:
            strength = 1 / self.at_reference(np.array([cell])).cvar_over_limit[0][tangent.limit]
        aim = min(aim, strength) if strength >= 1 else aim
        if tangent.at(reference) < min(aim, strength):
            tangent = tangent.through(reference, strength, self._most[cell])
        if strength >= 1:  # too near to turn it by
            aim = min(aim, tangent.at(reference))
        cells = self._scenarios.cells
        return tangent.add_to(
            pool, cells.terms(pool.model, cell), int(cells.slot[cell]), aim, self._are_local
        )

    def _rotated_to_cut_off(self, tangent: Tangent, points: Points) -> Tangent:
        """One that was taken elsewhere must still cut off its cell's insecure point."""
        [cell], [point], [ratios] = points.at(points.cells == tangent.cell)
        if tangent.limit is None or ratios[tangent.limit] <= 1 or tangent.at(point) < 1:
            return tangent
        return tangent.through(point, 1 / ratios[tangent.limit], self._most[cell])

    def _swing_strength(self, cell: int, levers: Floats) -> Floats:
        cells = np.full(len(levers), cell)
        return 1 - _SWING_S * self._scenarios.growth_per_s(cells, levers)

    def _tangent(
        self,
        cell: int,
        limit: tuple[int, int] | None,
        point: Floats,
        strength: float,
        gradient: Floats,
    ) -> Tangent:
        matters = np.abs(gradient) * self._most[cell] >= _NEGLIGIBLE
        return Tangent(int(cell), limit, point.copy(), float(strength), gradient * matters)
