"""The coupling of each cell, kept near the solution that the search has reached."""

import numpy as np

from testbed.arrays import Floats, Ints
from testbed.case.model import Case
from testbed.dispatch.cuts.contingencies import SlotContingencies
from testbed.network.coupling import Coupling, stated_coupling
from testbed.network.grid import GridPoint, even_point, grid_of
from testbed.network.linearisation import Linearisations
from testbed.network.tripping import trip

_UNMOVED_MW = 1e-3
_BORROWED = 0.6  # of the tolerance; another slot's reduction serves if it is this near


class Couplings:
    def __init__(self, case: Case, cells: SlotContingencies) -> None:
        self._case, self._cells = case, cells
        self._linearisations = Linearisations(case, cells.slot)
        self._points: dict[int, GridPoint] = {}  # by cell, before its loss
        width = 2 * len(case.homes) + case.dc_links.sum() + 2 * len(case.region_names)
        self._linearised_at_mw = np.full((len(cells) * case.reduced, width), np.inf)

    def coupling(self, cells: Ints, sizes_mw: Floats, energy_mws: Floats | None) -> Coupling:
        """The sources are each region's error, and then the loss of [point, region] `sizes_mw`."""
        regions = sizes_mw.shape[1]
        if self._case.reduced:
            for cell in sorted(set(cells.tolist()) - self._points.keys()):
                self._start(cell)
            found = self._linearisations.coupling(cells, energy_mws)
            sizes_mw = np.column_stack([sizes_mw, np.ones(len(cells))])
        else:
            found = stated_coupling(
                self._case, self._cells.slot[cells], np.tile(np.arange(regions), 2)
            )

        def joined(rows: Floats) -> Floats:
            return np.concatenate(
                [rows[:, :regions], sizes_mw[:, None] @ rows[:, regions:]], axis=1
            )

        return found._replace(shares=joined(found.shares), prompt_flows=joined(found.prompt_flows))

    def open_ties(self, cell: int) -> tuple[bool, ...]:
        """Those that the loss leaves without any pull."""
        opens = self._cells.losses.opens[self._cells.loss[cell]] & ~self._case.dc_links
        if self._case.reduced and opens.any():
            at = np.array([cell])
            opens = (
                self.coupling(at, np.zeros((1, len(self._case.region_names))), None).tie_factor[0]
                == 0
            )
        return tuple(opens.tolist())

    def follow(self, cells: Ints, tolerance: float) -> list[int]:
        """Reduce the network anew where it has moved by this share of load. Give those cells.

        Neighbouring slots are often alike, so they share a reduction under the same loss.
        """
        case, losses, moved, points = self._case, self._cells.losses, list[int](), {}
        if self._cells.schedule is None or not case.reduced:
            return moved
        for cell in cells.tolist():
            slot, loss = self._cells.slot[cell], self._cells.loss[cell]
            if (key := (slot, losses.rocof_limit[loss])) not in points:
                latest = self._cells.after.point
                points[key] = latest.on_the_grid(case, slot, case.contingency_mw, key[1])
            if cell not in self._points:
                self._start(cell)
            point, allowed_mw = points[key], tolerance * points[key].load_mw.sum()
            others_mw = self._linearised_at_mw[loss :: len(losses)]
            away_mw = np.abs(others_mw - self._in_mw(cell, point)).sum(axis=1)
            if away_mw[slot] > allowed_mw + _UNMOVED_MW:
                if away_mw.min() < _BORROWED * allowed_mw:
                    point = self._points[loss + len(losses) * away_mw.argmin()]
                self._move(cell, point, exactly=True)
                moved.append(cell)
        return moved

    def _in_mw(self, cell: int, point: GridPoint) -> Floats:
        fixed_mw = self._cells.losses.fixed_mw[self._cells.slot[cell], self._cells.loss[cell]]
        direct_mw = point.flow_mw[self._case.dc_links]
        return np.concatenate(
            [point.output_mw, point.rating_mva, direct_mw, point.load_mw, fixed_mw]
        )

    def _start(self, cell: int) -> None:
        """With every unit online. One reduction serves all of a slot's losses that open no line."""
        case, losses = self._case, self._cells.losses
        point = even_point(case, int(self._cells.slot[cell]), np.ones(len(case.spec.fleet)))
        self._move(
            cell, point, exactly=bool((losses.opens[self._cells.loss[cell]] & ~case.dc_links).any())
        )
        if self._cells.loss[cell]:
            self._linearised_at_mw[cell] += np.inf

    def _move(self, cell: int, point: GridPoint, exactly: bool) -> None:
        """The places are where each region's part of the loss falls, and then what that misses."""
        case, grid, losses = self._case, grid_of(self._case), self._cells.losses
        self._points[cell], self._linearised_at_mw[cell] = point, self._in_mw(cell, point)
        slot, loss, missed_mw = self._cells.slot[cell], self._cells.loss[cell], 0 * grid.spread[0]
        places = grid.struck
        if loss:
            bus = losses.buses[loss]
            sites = grid.by_bus(losses.trips[loss] * case.size_mw) + (
                0 if bus is None else grid.at_bus(bus)
            )
            own = sites * (grid.network.region == np.arange(len(places))[:, None])
            total = own.sum(axis=1, keepdims=True)
            places = np.where(total > 0, own / np.maximum(total, 1e-9), grid.spread)
        if loss and exactly:
            point, deficit_mw = trip(
                case,
                point,
                losses.trips[loss],
                losses.opens[loss],
                losses.fixed_mw[slot, loss],
                losses.buses[loss],
            )
            # Whether the voltage holds without the tripped units is for the verdict to find.
            point = point._replace(tripped=np.zeros(1))
            missed_mw = deficit_mw - np.bincount(grid.network.region, deficit_mw) @ places
        self._linearisations.move(cell, point, np.vstack([places, missed_mw]))
