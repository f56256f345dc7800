"""Each slot under each loss, which is a cell, and the few sums that its frequency depends on.

A cell's levers are the inertia and the reserve that the loss leaves, and then its size by region.

A plant's inertia, its part of the forecast error, and the response that a trip takes along from off
nominal have no term in a cut. Under fixed droop, the slopes come from pools that hold what the
governors give at the limit, and the values from simulating each governor.
"""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from pyomo.environ import ConcreteModel

from testbed.arrays import Bools, Floats, Ints
from testbed.case.schedule import Schedule
from testbed.dispatch.formulation.balance import line_flows_mw, outputs_mw
from testbed.dispatch.formulation.commitment import commitment_bounds
from testbed.dispatch.formulation.support import inertia_terms, reserve_terms
from testbed.dynamics.system import Support, System
from testbed.operation.aftermath import Aftermath, TakenAlong
from testbed.operation.point import OperatingPoint, operating_point
from testbed.security.losses import losses_of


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


class SlotContingencies:
    def __init__(self, system: System) -> None:
        self._system, self._case = system, system.case
        self.losses = losses_of(system.case)
        self.slot, self.loss = np.divmod(
            np.arange(self._case.slots * len(self.losses)), len(self.losses)
        )
        self.schedule: Schedule | None = None  # the latest solution
        best = self._at_its_safest()
        # All the inertia and reserve there is, and the smallest loss, [cell, lever].
        self.safest = self._levers(best, [best.point.up_mw] * system.ways)
        self._take_up(best, self.safest)
        # Until there is a schedule, a loss is as small as it can be, and takes no response along.
        self.taken_along.response_mw[:] = 0
        self._terms: tuple[ConcreteModel | None, dict[int, list[Any]]] = None, {}

    def __len__(self) -> int:
        return len(self.slot)

    def follow(self, schedule: Schedule) -> None:
        system, self.schedule = self._system, schedule
        point = operating_point(system, schedule)
        after, running = Aftermath(system, point), schedule.committed * self._case.in_service
        held_mw = system.pooled_mw([point.up_mw, point.down_mw], running)
        self._take_up(after, self._levers(after, held_mw))

    def _take_up(self, after: Aftermath, levers: Floats) -> None:
        def by_cell(values: Floats) -> Floats:
            return values.reshape(len(self), *values.shape[2:])

        self.after, self.now = after, levers  # [cell, lever]
        self.tested: Ints = np.flatnonzero(after.tested)
        # These are no levers: a cut takes them as they are where it is made.
        self._plant_mws = tuple(map(by_cell, after.plant_mws))
        self._load_mw = by_cell(after.load_mw)
        self.taken_along = TakenAlong(
            *map(by_cell, (*after.tripped_plants, after.lost_response_mw()))
        )
        running = self._case.by_kind(after.point.inertia_share[:, 0])[0]
        self.is_whole: Bools = np.asarray(np.isin(running, (0, 1)).all(axis=1))  # [slot]

    def state(self, cells: Ints) -> Floats:
        """All that their events take from the latest solution, [point, amount]."""
        parts = [part[cells] for part in (self.now, *self._plant_mws, *self.taken_along)]
        if self._case.follows_droop.any():
            point = self.after.point
            parts += [mw[self.slot[cells]] for mw in (point.up_mw, point.down_mw)]
        return np.hstack([part.reshape(len(cells), math.prod(part.shape[1:])) for part in parts])

    def support(self, cells: Ints, scheduled_mws: Floats, reserve_mw: Floats) -> Support:
        """With those two levers as they are given. `cells` has their leading axes."""
        system, (firm_mws, renewable_mws) = self._system, self._plant_mws
        return Support(
            firm_mws=scheduled_mws + firm_mws[cells],
            renewable_mws=renewable_mws[cells],
            damping_mw_per_hz=self._load_mw[cells] * system.damping_per_hz,
            reserve_mw=reserve_mw,
            load_mws=self._load_mw[cells] * system.load_s,
            embedded_mw=self._case.embedded_mw[self.slot[cells]],
        )

    def _at_its_safest(self) -> Aftermath:
        """No schedule does better. Only the losses that any schedule must face are tested."""
        case, can_run = self._case, commitment_bounds(self._case)[1]
        cap_mw, no_ties = self._system.caps_mw(np.s_[:], can_run), 0 * case.tie_limit_mw
        shares = np.ones((case.slots, len(case.rocof_limits), len(case.homes)))
        case.by_kind(shares)[0][:] = can_run[:, None]
        point = OperatingPoint(
            slots=np.arange(case.slots),
            load_mw=case.load_mw,
            spilled_mw=0 * case.load_mw,
            forecast_mw=case.forecast_mw,
            output_mw=self._sure_output_mw,
            present=np.abs(self._sure_output_mw),
            inertia_share=shares,
            up_mw=cap_mw,
            down_mw=cap_mw,
            gain_mw_per_hz=case.droop_gain_mw_per_hz,
            flow_mw=no_ties,
            tie_fraction=no_ties,
        )
        return Aftermath(self._system, point)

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

    def _levers(self, after: Aftermath, reserves_mw: list[Floats]) -> Floats:
        parts = after.scheduled_mws, *map(after.by_pool, reserves_mw), after.deficit_mw
        return np.concatenate(parts, axis=2).reshape(len(self), -1)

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
        trips, everything = self.losses.trips[loss], np.arange(len(case.homes))
        members, stores = np.flatnonzero(trips).tolist(), case.by_kind(everything)[2].tolist()
        units = [member for member in members if member < len(model.units)]
        own = inertia_terms(model, system, slot, units, trips)
        own += reserve_terms(model, system, slot, members, trips)
        left = [model.support[slot, lever] - lost for lever, lost in enumerate(own)]
        limit = self.losses.rocof_limit.item(loss)
        for region, mws in enumerate(inertia_terms(model, system, slot, stores, 1 - trips, limit)):
            left[region] += mws
        sizes_mw: list[Any] = self.losses.fixed_mw[slot, loss].tolist()
        outputs = outputs_mw(model, case, slot, members)
        for member, output_mw in zip(members, outputs, strict=True):
            sizes_mw[case.homes[member].argmax()] += trips.item(member) * output_mw
        if len(ties := np.flatnonzero(self.losses.opens[loss])):
            [flows_mw] = line_flows_mw(model, case, ties, [slot])
            for (start, end), flow_mw in zip(case.tie_ends[ties], flows_mw, strict=True):
                sizes_mw[start], sizes_mw[end] = sizes_mw[start] - flow_mw, sizes_mw[end] + flow_mw
        deficits = self.now[slot * len(self.losses) + loss, len(left) :] > 0
        for region in np.flatnonzero(deficits).tolist():
            sizes_mw[region] -= model.loss_relief_mw[slot, region]
        return left + sizes_mw
