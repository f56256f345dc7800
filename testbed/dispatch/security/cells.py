"""Each slot under each loss, which is a cell, and the few sums that its frequency depends on.

A cell's levers are the inertia and the reserve that the loss leaves, and then its size by region.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from pyomo.environ import ConcreteModel

from testbed.arrays import Floats, Ints
from testbed.case.schedule import Schedule
from testbed.dispatch.balance import line_flows_mw, outputs_mw
from testbed.dispatch.commitment import commitment_bounds
from testbed.dispatch.support import inertia_terms, reserve_terms
from testbed.dynamics.system import System
from testbed.network.grid import grid_of, slot_point
from testbed.security.losses import losses_of

_ONLINE = 1e-6


class Points(NamedTuple):
    """Some cells, each at one setting of its levers."""

    cells: Ints  # [point]
    levers: Floats  # [point, lever]
    cvar_over_limit: Floats  # [point, indicator, region]

    def at(self, index: Any) -> "Points":
        return Points(*(part[index] for part in self))

    @property
    def worst(self) -> Floats:
        """[point]"""
        return self.cvar_over_limit.max(axis=(1, 2)) if len(self.cells) else np.zeros(0)


class Cells:
    def __init__(self, system: System) -> None:
        self._system, self._case = system, system.case
        self.losses = losses_of(system.case)
        self.slot, self.loss = np.divmod(
            np.arange(self._case.slots * len(self.losses)), len(self.losses)
        )
        self.schedule: Schedule | None = None  # the latest solution
        self.now = self.safest  # [cell, lever]
        # Until there is a schedule, those that are there whatever it will be.
        self.tested: Ints = np.flatnonzero(self._tested(np.abs(self._sure_output_mw) > 0, False))
        self._terms: tuple[ConcreteModel | None, dict[int, list[Any]]] = None, {}

    def __len__(self) -> int:
        return len(self.slot)

    def follow(self, schedule: Schedule) -> None:
        case, system = self._case, self._system
        stores = case.storage_inertia_share(schedule)
        flow_mw = schedule.flow_mw
        if case.reduced and (self.losses.opens & ~case.dc_links).any():
            points = (slot_point(case, schedule, slot) for slot in range(case.slots))
            flow_mw = np.array([grid_of(case).line_flows_mw(point) for point in points])
        sizes_mw = self._sizes_mw(schedule.all_output_mw, flow_mw)
        self.schedule = schedule
        self.now = self._levers(
            1.0 * schedule.committed, stores, system.reserves_mw(schedule), sizes_mw
        )
        online = np.hstack([schedule.committed > _ONLINE, case.forecast_mw > 0, stores >= 0])
        self.tested = np.flatnonzero(self._tested(online, True))

    def _tested(self, online: np.ndarray, ties: bool) -> np.ndarray:
        in_service = np.full((self._case.slots, len(self._case.spec.ties)), ties)
        return self.losses.tested(slice(None), online, in_service)

    @cached_property
    def safest(self) -> Floats:
        """All the inertia and reserve there is, and the smallest loss, [cell, lever]."""
        case, can_run = self._case, commitment_bounds(self._case)[1]
        cap_mw = self._system.caps_mw(np.s_[:], can_run)
        sizes_mw = self._sizes_mw(self._sure_output_mw, np.zeros((case.slots, len(case.spec.ties))))
        stores = np.ones((case.slots, len(case.spec.storage)))
        return self._levers(can_run, stores, [cap_mw] * self._system.ways, sizes_mw)

    @cached_property
    def ranges(self) -> Floats:
        """How far each lever can move, [cell, lever]."""
        case, regions = self._case, len(self._case.region_names)
        by_ties = (
            self.losses.opens
            * [tie.limit_mw for tie in case.spec.ties]
            @ np.abs(case.tie_incidence)
        )
        sizes_mw = self.losses.trips * case.size_mw @ case.homes + by_ties
        fixed_mw = np.abs(self.losses.fixed_mw).reshape(len(self), -1)  # its slope is a price
        return np.hstack([self.safest[:, :-regions], sizes_mw[self.loss] + fixed_mw])

    @cached_property
    def _sure_output_mw(self) -> Floats:
        """The output nearest to zero that each resource can have, [slot, resource]."""
        case = self._case
        least_mw = commitment_bounds(case)[0] * [max(u.min_output_mw, 0) for u in case.spec.fleet]
        units_mw = np.where(np.isnan(case.fixed_output_mw), least_mw, case.fixed_output_mw)
        return np.hstack(
            [units_mw, case.series.plant_min_mw, np.zeros((case.slots, len(case.spec.storage)))]
        )

    def _lost(self, amounts: Floats, weights: Floats) -> Floats:
        """[slot, resource or product] amounts that trip, summed by weights: [slot, loss, item]."""
        trips = self.losses.trips[:, self._case.products.hosts[: len(weights)]]
        lost = np.zeros((len(amounts), len(self.losses), weights.shape[1]))
        for item, column in enumerate(weights.T):
            lost[..., item] = amounts * column @ trips.T
        return lost

    def _sizes_mw(self, output_mw: Floats, flow_mw: Floats) -> Floats:
        """[slot, loss, region]"""
        stopped_mw = (flow_mw[:, None] * self.losses.opens) @ self._case.tie_incidence
        return self.losses.fixed_mw + self._lost(output_mw, self._case.homes) - stopped_mw

    def _levers(
        self, units: Floats, stores: Floats, reserves_mw: list[Floats], sizes_mw: Floats
    ) -> Floats:
        system = self._system
        online = np.hstack([units, 0 * self._case.forecast_mw, stores])
        energy_mws = np.vstack([system.unit_mws, 0 * system.plant_s, system.storage_mws])
        held = [(online, energy_mws), *((mw, system.pooling) for mw in reserves_mw)]
        left = [((mw @ by)[:, None] - self._lost(mw, by)).clip(min=0) for mw, by in held]
        return np.concatenate([*left, sizes_mw], axis=2).reshape(len(self), -1)

    @cached_property
    def lost_plant_mws(self) -> tuple[Floats, Floats]:
        """The plants' inertia that trips: the firm part, and the weather's, [cell, region]."""
        tripped_mw = (
            self._case.forecast_mw[self.slot] * self._case.by_kind(self.losses.trips)[1][self.loss]
        )
        return tripped_mw @ self._system.firm_plant_s, tripped_mw @ self._system.plant_s

    def terms(self, model: ConcreteModel, cell: int) -> list[Any]:
        """A cell's levers as expressions of the model."""
        if self._terms[0] is not model:
            self._terms = model, {}
        if cell not in self._terms[1]:
            self._terms[1][cell] = self._make_terms(
                model, int(self.slot[cell]), int(self.loss[cell])
            )
        return self._terms[1][cell]

    def _make_terms(self, model: ConcreteModel, slot: int, loss: int) -> list[Any]:
        case, system = self._case, self._system
        members = np.flatnonzero(self.losses.trips[loss]).tolist()
        own = inertia_terms(model, system, slot, members) + reserve_terms(
            model, system, slot, members
        )
        left = [model.inertia_and_reserve[slot, lever] - lost for lever, lost in enumerate(own)]
        sizes_mw: list[Any] = self.losses.fixed_mw[slot, loss].tolist()
        outputs = outputs_mw(model, case, slot, members)
        for member, output_mw in zip(members, outputs, strict=True):
            sizes_mw[case.homes[member].argmax()] += output_mw
        if len(ties := np.flatnonzero(self.losses.opens[loss])):
            [flows_mw] = line_flows_mw(model, case, ties, [slot])
            for (start, end), flow_mw in zip(case.tie_ends[ties], flows_mw, strict=True):
                sizes_mw[start], sizes_mw[end] = sizes_mw[start] - flow_mw, sizes_mw[end] + flow_mw
        deficits = self.now[slot * len(self.losses) + loss, len(left) :] > 0
        for region in np.flatnonzero(deficits).tolist():
            sizes_mw[region] -= model.loss_relief_mw[slot, region]
        return left + sizes_mw
