"""An AC power flow that shares its losses among the machines. All is per unit, by bus."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from testbed.arrays import Floats, Ints
from testbed.case.network import BR_B, BR_R, BR_X, BS, GS, SHIFT, TAP, Network
from testbed.network.factors import Factors, Triplets, factorised

_TOLERANCE_PU = 1e-5
_MOST_ITERATIONS = 15
_NEARLY_THERE_PU, _FEW_ITERATIONS = 0.01, 5  # within both, the last Jacobian serves again
_SANE_PU = 0.5, 1.5  # a solution outside these voltages is none that a grid could run at
_LEAST_REACTANCE_PU = 1e-5


@dataclass(frozen=True, eq=False)
class Circuit:
    network: Network
    in_service: Floats  # [branch], the share of each
    shunts: bool = True  # with line charging, taps and phase shifts

    @cached_property
    def ends(self) -> Ints:
        return self.network.positions(self.network.branch[:, :2])

    @cached_property
    def reactance(self) -> Floats:
        stated = self.network.branch[:, BR_X]
        return np.where(np.abs(stated) < _LEAST_REACTANCE_PU, _LEAST_REACTANCE_PU, stated)

    @cached_property
    def ratio(self) -> Floats:
        tap, shift = self.network.branch[:, [TAP, SHIFT]].T * self.shunts
        return np.where(tap == 0, 1, tap) * np.exp(1j * np.radians(shift))

    @cached_property
    def admittance(self) -> sparse.coo_array:
        network, (a, b), ratio = self.network, self.ends.T, self.ratio
        series = self.in_service / (network.branch[:, BR_R] + 1j * self.reactance)
        own = series + 0.5j * network.branch[:, BR_B] * self.in_service * self.shunts
        ground = (network.bus[:, GS] + 1j * network.bus[:, BS]) / network.base_mva * self.shunts
        buses = np.arange(len(ground))
        values = own / np.abs(ratio) ** 2, own, -series / ratio.conj(), -series / ratio, ground
        rows, columns = np.concatenate([a, b, a, b, buses]), np.concatenate([a, b, b, a, buses])
        matrix = sparse.coo_array((np.concatenate(values), (rows, columns)))
        matrix.sum_duplicates()
        return matrix

    @cached_property
    def _by_rows(self) -> sparse.csr_array:
        return self.admittance.tocsr()

    @cached_property
    def _firsts(self) -> Ints:
        """A bus of each island."""
        return np.unique(self.island, return_index=True)[1]

    @cached_property
    def _jacobian_places(self) -> tuple[Ints, Ints]:
        rows, columns, buses = self.admittance.row, self.admittance.col, len(self.network.bus)
        return (
            np.concatenate([rows, rows, rows + buses, rows + buses]),
            np.concatenate([columns, columns + buses, columns, columns + buses]),
        )

    @cached_property
    def island(self) -> Ints:
        live, buses = self.ends[self.in_service > 0], len(self.network.bus)
        links = sparse.coo_array((np.ones(len(live)), tuple(live.T)), (buses, buses))
        return connected_components(links, directed=False)[1]

    @cached_property
    def _susceptance(self) -> Floats:
        return self.in_service / self.reactance / np.abs(self.ratio)

    @cached_property
    def _lossless(self) -> tuple[sparse.csr_array, Factors]:
        """Branch flows by bus angle, and the factors that give angles from injections."""
        buses, count = len(self.network.bus), len(self.ends)
        ends = np.tile([1.0, -1.0], count), (np.arange(count).repeat(2), self.ends.ravel())
        incidence = sparse.csr_array(ends, (count, buses))
        flows = sparse.diags_array(self._susceptance) @ incidence
        matrix, first = (incidence.T @ flows).tocoo(), self._firsts
        return flows, factorised(
            (matrix.row, matrix.col, matrix.data), (first, first, 1.0 + 0 * first)
        )

    def branch_flows_mw(self, injection_mw: Floats) -> Floats:
        """Without losses, for injections that balance in each island."""
        shifted_mw = -self.network.base_mva * self._susceptance * np.angle(self.ratio)
        injection_mw = injection_mw.copy()
        np.add.at(injection_mw, self.ends, shifted_mw[:, None] * [-1, 1])
        return self.carried_mw(injection_mw) + shifted_mw

    def carried_mw(self, injection_mw: Floats) -> Floats:
        """The same without phase shifts, from [bus, ...] to [branch, ...]."""
        flows, factors = self._lossless
        return flows @ factors.solve(injection_mw)

    def flow_factors(self, sums: Floats) -> Floats:
        """How some [branch, item] sums of those change with each bus's injection, [bus, item]."""
        flows, factors = self._lossless
        return factors.solve(flows.T @ sums)

    def injections(self, voltage: Floats) -> Floats:
        return voltage * (self._by_rows @ voltage).conj()

    def jacobian(self, voltage: Floats) -> Triplets:
        """Of the buses' active and then reactive injections, by angle and then relative voltage."""
        rows, columns, admittance = self.admittance.row, self.admittance.col, self.admittance.data
        terms = voltage.take(rows) * (admittance * voltage.take(columns)).conj()
        own = (rows == columns) * self.injections(voltage).take(rows)
        by_angle, by_voltage = 1j * (own - terms), own + terms
        values = by_angle.real, by_voltage.real, by_angle.imag, by_voltage.imag
        return *self._jacobian_places, np.concatenate(values)

    def solve(
        self, injection: Floats, held: Floats, slack: Floats, start: Floats | None = None
    ) -> Floats | None:
        """The complex voltages, by Newton's method; None if it finds no sound ones.

        `held` is a bus's set voltage, or NaN. Each island's imbalance is shared like `slack`.
        Without voltages to `start` from, the start is flat.
        """
        buses, island = len(injection), self.island
        each, first = np.arange(buses), self._firsts
        supplied = np.bincount(island, slack)[island] > 0
        dead = ~(np.bincount(island, np.isfinite(held))[island] > 0)
        share = np.where(supplied, slack, 1.0)
        share /= np.bincount(island, share)[island]
        held = np.where(dead, 1.0, held)
        extra = 2 * buses + np.arange(len(first))
        guess = np.full(buses, held[np.isfinite(held)].mean()) if start is None else start
        size, angle = np.where(np.isnan(held), np.abs(guess), held), np.angle(guess)
        imbalance = np.zeros(len(first))
        for iteration in range(_MOST_ITERATIONS):
            voltage = size * np.exp(1j * angle)
            # From a flat start, the angles go first.
            fixed = np.isfinite(held) | (iteration == 0 and start is None)
            miss = injection + share * imbalance[island] - self.injections(voltage)
            wanted = np.concatenate([miss.real, miss.imag * ~fixed, 0 * imbalance])
            if iteration and np.abs(wanted).max() < _TOLERANCE_PU:
                return voltage if _SANE_PU[0] < size.min() and size.max() < _SANE_PU[1] else None
            if (
                iteration < 2
                or np.abs(wanted).max() > _NEARLY_THERE_PU
                or iteration > _FEW_ITERATIONS
            ):
                rows, columns, values = self.jacobian(voltage)
                kept = ~np.concatenate([np.zeros(buses, bool), fixed]).take(rows)
                try:
                    factors = factorised(
                        (rows, columns, values * kept),
                        (buses + each, buses + each, 1.0 * fixed),
                        (each, extra[island], -share),
                        (extra, first, np.ones(len(first))),
                    )
                except RuntimeError:  # singular
                    return None
            change = factors.solve(wanted)
            if not np.abs(change[buses : 2 * buses]).max() < 1:
                return None
            angle, size = angle + change[:buses], size * (1 + change[buses : 2 * buses])
            imbalance += change[2 * buses :]
        return None
