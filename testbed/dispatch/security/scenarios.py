"""The CVaRs over each slot's scenarios, as a function of a cell's levers."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Literal

import numpy as np

from testbed.arrays import Floats, Ints
from testbed.case.schedule import Schedule
from testbed.dispatch.security.cell_network import CellNetwork
from testbed.dispatch.security.cells import Cells, Points
from testbed.dispatch.security.evaluators import Evaluator
from testbed.dispatch.security.margins import Margins
from testbed.dynamics.batch import EventBatch
from testbed.dynamics.settling import settled_flow_mw, simulate_the_equilibrium
from testbed.dynamics.stability import can_destabilise, growth_per_s
from testbed.dynamics.system import EventInputs, System, availability
from testbed.dynamics.unpooled import droop_events
from testbed.network.coupling import Coupling, spread
from testbed.security.cvar import Tail, likely_tail, tail_of, tail_size
from testbed.security.limits import Limits
from testbed.uncertainty.model import Draws

# Every scenario; those likely to be in a tail; or an even sample of the latter.
Coverage = Literal["all", "screened", "thinned"]

_THINNED_TAIL = 20
_SLOPE_SCENARIOS = 32
_SWING_SCENARIOS = 6
_LEAST_CVAR_SHARE = 0.75  # of it and its margin; where a few scenarios show less, they mislead
_EVENTS_PER_CALL = 60_000  # bounds the memory


def regions_to_cut(regions: int) -> int:
    """How many get a cut in one round, for each indicator: the third that is worst off."""
    return math.ceil(regions / 3)


class Scenarios:
    def __init__(self, system: System, days: Draws, extremes: Draws | None = None) -> None:
        case = system.case
        self.system, self.count = system, len(days.step_mw)
        self.limits = Limits.of(case.spec)
        self.cells = cells = Cells(system)
        self._network = CellNetwork(case, cells)
        self.revision = np.zeros(len(cells), int)  # grows when a cell's network or limits change
        self.margins = Margins(case)
        # Puts a cell's magnitudes on the scale of the case's limits, [cell, indicator, region].
        self._scale = cells.losses.limit_scale[cells.loss, :, None].repeat(
            len(case.region_names), 2
        )
        self.is_widened = False
        if extremes:  # they follow the scenarios, and are in no CVaR
            days = Draws(*(np.vstack([vars(days)[n], mw]) for n, mw in vars(extremes).items()))
        # Both [slot, scenario, source or region]. The last source is the loss, at a size of 1.
        ones = np.ones_like(days.step_mw[..., :1])
        self._sizes_mw = np.concatenate([days.step_mw, ones], 2, dtype=np.float32).swapaxes(0, 1)
        available = availability(case.region_forecast_mw, days.error_mw)
        self._availability = available.astype(np.float32).swapaxes(0, 1)
        tail = tail_size(self.count, self.limits.beta) + 1
        firsts = np.flatnonzero(cells.loss == 0)
        shares = self._network.coupling(firsts, cells.losses.fixed_mw[:, 0], None).shares
        felt_mw = [
            spread(*pair) for pair in zip(self._sizes_mw[:, : self.count], shares, strict=True)
        ]
        self._total_mw = np.array([each.sum(axis=1) for each in felt_mw])
        screened = np.array([likely_tail(each, tail, case.judges_rises) for each in felt_mw])
        stride = max(1, tail // _THINNED_TAIL)
        everything = np.broadcast_to(np.arange(self.count), (case.slots, self.count))
        self._subsets: dict[Coverage, tuple[Ints, float]] = {
            "all": (everything, self.count),
            "screened": (screened, self.count),
            "thinned": (screened[:, stride // 2 :: stride], self.count / stride),  # a view
        }

    def keep_margin(self, slots: Ints, share: float) -> None:
        self.margins.share[slots] = share
        self.revision[np.isin(self.cells.slot, slots)] += 1

    def heed_the_extremes(self, evaluate: Evaluator, cells: Ints) -> bool:
        """Try them on these cells as they stand. Tell whether that has widened the margins."""
        extremes = np.arange(self.count, self._sizes_mw.shape[1])
        if self.margins.is_settled or not (len(extremes) and len(cells)):
            return False
        (subset, represented), slots = self._subsets["thinned"], self.cells.slot[cells]
        tried = np.hstack([subset, np.tile(extremes, (len(subset), 1))])
        parts = self._magnitudes(evaluate, cells, self.cells.now[cells], tried, slots, exact=True)
        usual, rare = np.split(np.concatenate([each for _, each in parts]), [subset.shape[1]], 1)
        tail = tail_of(usual.swapaxes(0, 1), self.limits.beta, represented)
        widened = self.margins.heed(tail, rare.max(axis=(0, 1, 3)))
        self.revision += widened
        return widened

    def widen_limits(self, cells: Ints, factor: Floats) -> None:
        """Where they can't be held. `factor` is [point, indicator, region]."""
        self._scale[cells] /= factor
        self.revision[cells] += (factor > 1).any(axis=(1, 2))
        self.is_widened |= bool((factor > 1).any())

    def relinearise(self, cells: Ints, tolerance: float) -> None:
        self.revision[self._network.follow(cells, tolerance)] += 1

    def event_inputs(
        self, cells: Ints, levers: Floats, scenarios: Ints, frozen: bool = False
    ) -> tuple[EventInputs, Coupling]:
        """For [point] cells, [point, lever] amounts and [point, scenario] indices, by point.

        The coupling follows the inertia, unless it is `frozen` at its linearisation point.
        """
        system, regions, slots = self.system, self.system.structure.regions, self.cells.slot[cells]
        energy_mws, reserve_mw, sizes_mw = np.split(levers[:, None], [regions, -regions], axis=2)
        firm_mws, renewable_mws = (lost[cells, None] for lost in self.cells.lost_plant_mws)
        support = system.support(slots[:, None], energy_mws - firm_mws, reserve_mw)
        lost_mw = self.cells.losses.lost_demand_mw(slots, self.cells.loss[cells])[:, None]
        damping = (support.damping_mw_per_hz - lost_mw * system.damping_per_hz).clip(min=0)
        support = replace(
            support,
            renewable_mws=support.renewable_mws - renewable_mws,
            damping_mw_per_hz=damping,
            load_mws=(support.load_mws - lost_mw * system.load_s).clip(min=0),
        )
        expected_mws = None if frozen else system.forecast_mws(support)[:, 0]
        coupling = self._network.coupling(cells, sizes_mw[:, 0], expected_mws).at(np.s_[:, None])
        picked = slots[:, None], scenarios
        given = self._availability[picked], self._sizes_mw[picked]
        return system.event_inputs(support, coupling, *given), coupling

    def _events(
        self, cell: int, inputs: EventInputs, own_scenarios: Ints | None = None
    ) -> EventBatch:
        """With `own_scenarios`, each governor is as the latest solution has it, and not pooled."""
        system, schedule, slot = self.system, self.cells.schedule, int(self.cells.slot[cell])
        events = system.events(inputs, system.without(self._network.open_ties(cell)))
        if own_scenarios is None or schedule is None or not system.case.follows_droop.any():
            return events
        now = Schedule(**{name: values[slot] for name, values in vars(schedule).items()})
        stays = ~self.cells.losses.trips[self.cells.loss[cell], system.case.products.hosts]
        limits_mw = (mw * stays for mw in system.response_limits_mw(now, slot))
        available = self._availability[slot, own_scenarios]
        return droop_events(
            system, events, available, system.gains_mw_per_hz(slot, now), *limits_mw
        )[0]

    def settled_flow_mw(self, cell: int, levers: Floats, scenarios: Ints, exact: bool) -> Floats:
        """The change of each tie's flow for [point, lever] amounts, [point, scenario, tie]."""
        inputs, coupling = self.event_inputs(np.full(len(levers), cell), levers, scenarios[None])
        events = self._events(cell, inputs, scenarios if exact else None)
        if coupling.export_shares.size:  # they hardly differ between the points
            lines = replace(events.structure, export_shares=coupling.export_shares[0, 0].T)
            events = replace(events, structure=lines)
        flow_mw = settled_flow_mw(events, simulate_the_equilibrium(events))
        flow_mw = flow_mw.reshape(len(levers), len(scenarios), -1)
        if coupling.prompt_flows.size:
            flow_mw += spread(
                self._sizes_mw[self.cells.slot[cell], scenarios], coupling.prompt_flows
            )
        return flow_mw

    def cvar_over_limit(
        self,
        evaluate: Evaluator,
        cells: Ints,
        levers: Floats,
        coverage: Coverage,
        exact: bool = False,
    ) -> Floats:
        """Each CVaR with its margin, over its limit: 1 is just secure.

        Takes [point] cells and [point, lever] amounts; gives [point, indicator, region].
        """
        (subset, represented), slots, parts = self._subsets[coverage], self.cells.slot[cells], []
        for part, found in self._magnitudes(evaluate, cells, levers, subset, slots, exact):
            parts.append(self._over_limit(slots[part], found, represented))
            if coverage == "all":
                for slot, each, ratios in zip(slots[part], found, parts[-1], strict=True):
                    self._screen_again(slot, each, ratios)
        return np.concatenate(parts)

    def as_it_stands(self, evaluate: Evaluator, cells: Ints, coverage: Coverage) -> Floats:
        """The same at the latest solution."""
        return self.cvar_over_limit(evaluate, cells, self.cells.now[cells], coverage, exact=True)

    def together(self, evaluate: Evaluator, cells: Ints) -> tuple[Floats, Floats]:
        """For some cells of one slot, screened: each one's, and that of each scenario's worst."""
        subset, slots = self._subsets["screened"][0], self.cells.slot[cells]
        parts = self._magnitudes(evaluate, cells, self.cells.now[cells], subset, slots, exact=True)
        found = np.concatenate([each for _, each in parts])
        both = np.concatenate([found, found.max(axis=0, keepdims=True)])
        ratios = self._over_limit(np.append(slots, slots[0]), both, self.count)
        return ratios[:-1], ratios[-1]

    def _over_limit(self, slots: Ints, magnitudes: Floats, represented: float) -> Floats:
        tail = tail_of(magnitudes.swapaxes(0, 1), self.limits.beta, represented)
        with_room = tail.cvar + self.margins.of(slots, tail)
        return np.maximum(with_room / self.limits.values[:, None], 1e-9)

    def _screen_again(self, slot: int, magnitudes: Floats, cvar_over_limit: Floats) -> None:
        """Let the screen take in the tails that broke a limit, since it has just missed them."""
        if cvar_over_limit.max() <= 1:
            return
        screened = self._subsets["screened"][0][slot]
        broken = np.argsort(-cvar_over_limit, axis=None)[: (cvar_over_limit > 1).sum()]
        order = np.argsort(-magnitudes.reshape(self.count, -1)[:, broken], axis=0, kind="stable")
        tails = order[: tail_size(self.count, self.limits.beta) + 1].T.ravel()
        kept = np.array(list(dict.fromkeys([*tails, *screened]))[: len(screened)])
        screened[:] = kept[np.argsort(-self._total_mw[slot, kept], kind="stable")]

    def settled_tail(self, cells: Ints, levers: Floats) -> Tail:
        """Of the fall at equilibrium, scaled to the case's limits, [point, indicator, region]."""

        def evaluate(_: EventInputs, events: EventBatch) -> Floats:
            fall_hz = -simulate_the_equilibrium(self._as_judged(events)).settled_hz
            return fall_hz[:, None] * np.isin(self.limits.indicators, ["nadir", "settled"])[:, None]

        subset = self._subsets["screened"][0]
        parts = self._magnitudes(evaluate, cells, levers, subset, self.cells.slot[cells])
        found = np.concatenate([each for _, each in parts])
        return tail_of(found.swapaxes(0, 1), self.limits.beta, self.count)

    def growth_per_s(self, cells: Ints, levers: Floats) -> Floats:
        """Of the least damped swing, in a middling scenario and in some bad ones, [point]."""
        if not (len(cells) and any(map(can_destabilise, self.system.structure.shapes))):
            return np.zeros(len(cells))

        def evaluate(_: EventInputs, events: EventBatch) -> Floats:
            events = self._as_judged(events)
            return growth_per_s(events, simulate_the_equilibrium(events).settled_hz)

        slots = self.cells.slot[cells]
        screened = self._subsets["screened"][0][slots]
        middling = np.argsort(self._total_mw[slots], axis=1)[:, [self.count // 2]]
        spaced = np.linspace(0, screened.shape[1] - 1, _SWING_SCENARIOS).astype(int)
        picked = np.hstack([middling, screened[:, spaced]])
        parts = self._evaluated(evaluate, cells, levers, picked, np.arange(len(cells)), False)
        return np.concatenate([found.max(axis=1) for _, found in parts])

    def _as_judged(self, events: EventBatch) -> EventBatch:
        return events.unified() if self.system.case.spec.dispatch.security == "unified" else events

    def log_slopes(
        self, evaluate: Evaluator, points: Points, steps: Floats, limits: Ints
    ) -> Floats:
        """The derivatives of some CVaRs' logarithms, [limit, lever].

        `steps` are [point, lever], and each of `limits` is a point, an indicator and a region. Only
        a few scenarios of each CVaR's own tail are simulated again, however many regions there are.
        """
        at, indicator, region = limits.T
        cells, steps = points.cells[at], steps[at]
        movable = np.flatnonzero(self.cells.ranges[cells].any(axis=0))
        moves = np.vstack([np.zeros(steps.shape[1]), np.eye(steps.shape[1])[movable]])
        nudged = points.levers[at, None] + moves * steps[:, None]  # [limit, move, lever]
        rows = np.arange(len(at)).repeat(len(moves))
        picked = self._from_each_tail(evaluate, points, limits)
        parts = self._magnitudes(evaluate, cells[rows], np.vstack(list(nudged)), picked, rows)
        means = np.concatenate([each.mean(axis=1, dtype=float) for _, each in parts])
        own = means[np.arange(len(rows)), indicator[rows], region[rows]].reshape(len(at), -1)
        as_it_is, after_a_step = np.split(own.clip(min=1e-9), [1], axis=1)
        slopes = np.zeros_like(steps)
        slopes[:, movable] = (1 - as_it_is / after_a_step) / steps[:, movable]
        # Support shrinks the margin with the CVaR. A loss's size leaves it, since errors set it.
        with_margin = points.cvar_over_limit[at, indicator, region] * self.limits.values[indicator]
        without_margin = (as_it_is / with_margin[:, None]).clip(_LEAST_CVAR_SHARE, 1)
        slopes[:, -self.system.structure.regions :] *= without_margin
        return slopes

    def _from_each_tail(self, evaluate: Evaluator, points: Points, limits: Ints) -> Ints:
        """Scenarios at even ranks in each limit's tail, [limit, rank]."""
        (subset, represented), slots = self._subsets["thinned"], self.cells.slot[points.cells]
        parts = self._magnitudes(evaluate, points.cells, points.levers, subset, slots)
        found, (at, indicator, region) = np.concatenate([each for _, each in parts]), limits.T
        worst_first = np.argsort(-found[at, :, indicator, region], axis=1, kind="stable")
        tail = min(tail_size(represented, self.limits.beta) + 1, subset.shape[1])
        most_limits = found.shape[2] * regions_to_cut(found.shape[3])
        each = min(tail, max(1, _SLOPE_SCENARIOS // most_limits))
        ranks = ((np.arange(each) + 0.5) * tail / each).astype(int)
        return subset[slots[at, None], worst_first[:, ranks]]

    def _magnitudes(
        self,
        evaluate: Evaluator,
        cells: Ints,
        levers: Floats,
        scenarios: Ints,
        rows: Ints,
        exact: bool = False,
    ) -> Iterator[tuple[slice, Floats]]:
        """On the scale of the case's limits, [point, scenario, indicator, region]."""
        for part, found in self._evaluated(evaluate, cells, levers, scenarios, rows, exact):
            yield part, found * self._scale[cells[part], None, :, : found.shape[-1]]

    def _evaluated(
        self,
        evaluate: Evaluator,
        cells: Ints,
        levers: Floats,
        scenarios: Ints,
        rows: Ints,
        exact: bool,
    ) -> Iterator[tuple[slice, Floats]]:
        """Some points at a time, each on its row of `scenarios`: [point, scenario, ...]."""
        exact &= bool(self.system.case.follows_droop.any())
        points = 1 if exact else max(1, _EVENTS_PER_CALL // scenarios.shape[1])
        losses = self.cells.loss[cells]
        # The events of a batch share their ties, so a loss that opens any stands apart.
        kinds = np.where(self.cells.losses.opens[losses].any(axis=1), cells + 1, 0)
        changes = np.flatnonzero(np.diff(kinds)) + 1
        for start, stop in pairwise(sorted({*range(0, len(cells), points), *changes, len(cells)})):
            part = slice(start, stop)
            picked = scenarios[rows[part]]
            inputs = self.event_inputs(cells[part], levers[part], picked)[0]
            found = evaluate(
                inputs, self._events(cells[start], inputs, picked[0] if exact else None)
            )
            yield part, found.reshape(*picked.shape, *found.shape[1:])
