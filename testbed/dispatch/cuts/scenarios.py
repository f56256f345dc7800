"""The CVaRs over each slot's scenarios, as a function of a cell's levers."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Literal

import numpy as np

from testbed.arrays import Floats, Ints
from testbed.dispatch.cuts.contingencies import Points, SlotContingencies
from testbed.dispatch.cuts.couplings import Couplings
from testbed.dispatch.cuts.margins import Margins
from testbed.dispatch.cuts.simulators import Simulator, as_dispatched
from testbed.dynamics.batch import EventBatch
from testbed.dynamics.inertia import least_island_mws
from testbed.dynamics.settling import settled_flow_mw, simulate_the_equilibrium
from testbed.dynamics.stability import can_destabilise, growth_per_s
from testbed.dynamics.system import EventInputs, System, availability
from testbed.dynamics.unpooled import droop_events
from testbed.network.coupling import Coupling, spread
from testbed.operation.aftermath import TakenAlong
from testbed.security.cvar import Tail, likely_tail, tail_of, tail_size
from testbed.security.limits import Limits
from testbed.uncertainty.model import Draws

# Every scenario; those likely to be in a tail; or an even sample of the latter.
Coverage = Literal["all", "screened", "thinned"]

_THINNED_TAIL = 20
_SKETCHED_SCENARIOS = 7
_SWING_SCENARIOS = 6
_EVENTS_PER_CALL, _UNPOOLED_EVENTS_PER_CALL = 60_000, 8192  # these bound the memory
_ROOM_FOR_ROUNDING = 1.00001  # on an event without errors, which the replay works out anew


def _over(with_margin: Floats, calm: Floats, limits: Floats) -> Floats:
    return np.maximum(np.maximum(with_margin, _ROOM_FOR_ROUNDING * calm) / limits, 1e-9)


class Scenarios:
    def __init__(self, system: System, days: Draws, extremes: Draws | None = None) -> None:
        case = system.case
        self.system, self.count = system, len(days.step_mw)
        self.limits = Limits.of(case.spec)
        self.cells = cells = SlotContingencies(system)
        self._network = Couplings(case, cells)
        self.revision = np.zeros(len(cells), int)  # grows when a cell's network or limits change
        self.margins = Margins(case)
        # Puts a cell's magnitudes on the scale of the case's limits, [cell, indicator, region].
        self._scale = cells.losses.limit_scale[cells.loss, :, None].repeat(
            len(case.region_names), 2
        )
        self.is_widened = False
        self.is_certain = self.count == 1 and not np.any([days.error_mw, days.step_mw])
        # The extremes and the day without errors follow the scenarios, and are in no CVaR.
        others = [*filter(None, [extremes]), Draws(0 * days.error_mw[:1], 0 * days.step_mw[:1])]
        days = Draws(
            *(np.vstack([vars(it)[name] for it in (days, *others)]) for name in vars(days))
        )
        self.calm = len(days.step_mw) - 1
        trips_plants = case.by_kind(cells.losses.trips)[1].any()
        self._error_mw = days.error_mw.swapaxes(0, 1) if trips_plants else None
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
        # A margin hangs on the worst few scenarios, so a sketch takes more from that end.
        places = np.arange(min(tail, self.count))
        self._ranks = np.unique(
            np.geomspace(1, len(places), _SKETCHED_SCENARIOS).round() - 1
        ).astype(int)
        weights = [np.interp(places, self._ranks, row) for row in np.eye(len(self._ranks))]
        self._between = np.transpose(weights)  # [place in the tail, rank]
        self._ranked: dict[int, Ints] = {}  # by cell: the scenarios, [rank, indicator, region]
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

    def widen_margin_for_rare_events(self, evaluate: Simulator, cells: Ints) -> bool:
        """Try them on these cells as they stand. Tell whether that has widened the margins."""
        extremes = np.arange(self.count, self.calm)
        if self.margins.is_settled or not (len(extremes) and len(cells)):
            return False
        (subset, represented), slots = self._subsets["thinned"], self.cells.slot[cells]
        tried = np.hstack([subset, np.tile(extremes, (len(subset), 1))])
        parts = self._magnitudes(evaluate, cells, self.cells.now[cells], tried, slots, exact=True)
        usual, rare = np.split(np.concatenate([each for _, each in parts]), [subset.shape[1]], 1)
        tail = tail_of(usual.swapaxes(0, 1), self.limits.beta, represented)
        widened = self.margins.widen(tail, rare.max(axis=(0, 1, 3)))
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
        support = self.cells.support(cells[:, None], energy_mws, reserve_mw)
        expected_mws = None if frozen else system.forecast_mws(support)[:, 0]
        coupling = self._network.coupling(cells, sizes_mw[:, 0], expected_mws).at(np.s_[:, None])
        sizes_mw, from_above_mw = self._steps_mw(cells, scenarios)
        available = self._availability[slots[:, None], scenarios]
        return system.event_inputs(support, coupling, available, sizes_mw, from_above_mw), coupling

    def _steps_mw(self, cells: Ints, scenarios: Ints) -> tuple[Floats, Floats]:
        """At the sources, [point, scenario, source]; and what a start above nominal adds."""
        picked = self.cells.slot[cells, None], scenarios
        sizes_mw, taken = self._sizes_mw[picked], (it[cells, None] for it in self.cells.taken_along)
        error_mw = sizes_mw[..., :-1] if self._error_mw is None else self._error_mw[picked]
        sizes_mw[..., :-1], from_above_mw = TakenAlong(*taken).steps_mw(
            error_mw, sizes_mw[..., :-1]
        )
        return sizes_mw, from_above_mw

    def _events(self, cells: Ints, inputs: EventInputs, own_scenarios: Ints | None) -> EventBatch:
        """With [point, scenario] `own_scenarios`, all is just as the latest solution has it.

        Governors are then not pooled, and a region with little inertia has no floor.
        """
        system, slots = self.system, self.cells.slot[cells]
        structure = system.without(self._network.open_ties(cells[0]))
        if own_scenarios is None or self.cells.schedule is None:
            return system.events(inputs, structure, as_it_is=False)
        is_whole = self.cells.is_whole[slots].repeat(own_scenarios.shape[1])
        events = system.events(inputs, structure, is_whole[:, None])
        if not system.case.follows_droop.any():
            return events
        point, stays = self.cells.after.point, self.cells.after.stays[self.cells.loss[cells]]
        limits_mw = (
            mw[slots] * stays[:, system.case.products.hosts] for mw in (point.up_mw, point.down_mw)
        )
        available = np.vstack(list(self._availability[slots[:, None], own_scenarios]))
        gain = point.gain_mw_per_hz[slots] * stays
        which = np.arange(len(cells)).repeat(own_scenarios.shape[1])
        return droop_events(system, events, available, gain, *limits_mw, which=which)[0]

    def settled_flow_mw(self, cell: int, levers: Floats, scenarios: Ints, exact: bool) -> Floats:
        """Each tie's change of flow for [point, lever] amounts, [start, point, scenario, tie]."""
        cells, picked = np.full(len(levers), cell), np.tile(scenarios, (len(levers), 1))
        inputs, coupling = self.event_inputs(cells, levers, picked)
        events = self._events(cells, inputs, picked if exact else None)
        if coupling.export_shares.size:
            lines = replace(events.structure, line_ties=self.system.line_ties)
            shares = coupling.export_shares.reshape(len(cells), -1).repeat(len(scenarios), axis=0)
            events = replace(events, structure=lines, export_shares=shares[:, : lines.shares])
        else:
            events = replace(events, structure=replace(events.structure, line_ties=None))
        each = [settled_flow_mw(it, simulate_the_equilibrium(it)) for it in events.starts()]
        flow_mw = np.reshape(each, (len(each), *picked.shape, -1))
        if coupling.prompt_flows.size:
            flow_mw += spread(self._steps_mw(cells, picked)[0], coupling.prompt_flows)
        return flow_mw

    def _and_calm(self, subset: Ints) -> Ints:
        """These [row, scenario] ones, and last the day without errors."""
        return subset if self.is_certain else np.insert(subset, subset.shape[1], self.calm, axis=1)

    def _tail_and_calm(self, magnitudes: Floats, represented: float) -> tuple[Tail, Floats]:
        """From [point, scenario, ...] magnitudes on the scenarios of `_and_calm`."""
        sampled = magnitudes if self.is_certain else magnitudes[:, :-1]
        return tail_of(sampled.swapaxes(0, 1), self.limits.beta, represented), magnitudes[:, -1]

    def cvar_over_limit(
        self,
        evaluate: Simulator,
        cells: Ints,
        levers: Floats,
        coverage: Coverage,
        exact: bool = False,
    ) -> Floats:
        """Each CVaR with its margin, or the event without errors, over its limit: 1 is just secure.

        Takes [point] cells and [point, lever] amounts; gives [point, indicator, region].
        """
        subset, represented = self._and_calm(self._subsets[coverage][0]), self._subsets[coverage][1]
        slots, parts = self.cells.slot[cells], []
        for part, found in self._magnitudes(evaluate, cells, levers, subset, slots, exact):
            parts.append(self._over_limit(slots[part], found, represented))
            if coverage != "thinned":
                self._rank(cells[part], subset, found if self.is_certain else found[:, :-1])
            if coverage == "all" and not self.is_certain:
                for slot, each, ratios in zip(slots[part], found, parts[-1], strict=True):
                    self._screen_again(slot, each[:-1], ratios)
        return np.concatenate(parts)

    def together(self, evaluate: Simulator, cells: Ints) -> tuple[Floats, Floats]:
        """For some cells of one slot, screened: each one's, and that of each scenario's worst."""
        subset, slots = self._and_calm(self._subsets["screened"][0]), self.cells.slot[cells]
        parts = self._magnitudes(evaluate, cells, self.cells.now[cells], subset, slots, exact=True)
        found = np.concatenate([each for _, each in parts])
        both = np.concatenate([found, found.max(axis=0, keepdims=True)])
        ratios = self._over_limit(np.append(slots, slots[0]), both, self.count)
        return ratios[:-1], ratios[-1]

    def _over_limit(self, slots: Ints, magnitudes: Floats, represented: float) -> Floats:
        tail, calm = self._tail_and_calm(magnitudes, represented)
        return _over(tail.cvar + self.margins.of(slots, tail), calm, self.limits.values[:, None])

    def _rank(self, cells: Ints, subset: Ints, magnitudes: Floats) -> None:
        """The order hardly changes with the levers, so the last one that was seen will do."""
        order = np.argsort(-magnitudes, axis=1, kind="stable")[:, self._ranks]
        for cell, places in zip(cells.tolist(), order, strict=True):
            self._ranked[cell] = subset[self.cells.slot[cell], places]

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

    def settled_tail(self, cells: Ints, levers: Floats) -> tuple[Tail, Floats]:
        """Of the fall at equilibrium, and that fall with no error; each [point, indicator, region].

        They are scaled to the case's limits.
        """

        def evaluate(_: EventInputs, events: EventBatch) -> Floats:
            fall_hz = -simulate_the_equilibrium(as_dispatched(self.system, events)).settled_hz
            return fall_hz[:, None] * np.isin(self.limits.indicators, ["nadir", "settled"])[:, None]

        subset = self._and_calm(self._subsets["screened"][0])
        parts = self._magnitudes(evaluate, cells, levers, subset, self.cells.slot[cells])
        return self._tail_and_calm(np.concatenate([each for _, each in parts]), self.count)

    def lacking_inertia(self, cell: int, levers: Floats) -> Iterator[tuple[Floats, float]]:
        """Each island with load that has none at the forecast: its regions' weights, and their sum.

        By these weights, the least kinetic energy that is simulated sums to 1.
        """
        system, regions = self.system, self.system.structure.regions
        support = self.cells.support(np.array(cell), levers[:regions], levers[:0])
        online_mws = support.firm_mws + support.renewable_mws + support.load_mws
        if (online_mws >= system.floor_mws).all():
            return
        island = system.without(self._network.open_ties(cell)).island
        least_mws = least_island_mws(system.floor_mws, island)
        for label in np.unique(island[system.has_load]):
            if (strength := float(online_mws @ (weights := (island == label) / least_mws))) < 1:
                yield weights, strength

    def growth_per_s(self, cells: Ints, levers: Floats) -> Floats:
        """Of the least damped swing, in a middling scenario and in some bad ones, [point]."""
        if not (len(cells) and any(map(can_destabilise, self.system.structure.shapes))):
            return np.zeros(len(cells))

        def evaluate(_: EventInputs, events: EventBatch) -> Floats:
            events = as_dispatched(self.system, events)
            return growth_per_s(events, simulate_the_equilibrium(events).settled_hz)

        slots = self.cells.slot[cells]
        screened = self._subsets["screened"][0][slots]
        middling = np.argsort(self._total_mw[slots], axis=1)[:, [self.count // 2]]
        spaced = np.linspace(0, screened.shape[1] - 1, _SWING_SCENARIOS).astype(int)
        picked = np.hstack([middling, screened[:, spaced]])
        parts = self._magnitudes(evaluate, cells, levers, picked, np.arange(len(cells)))
        return np.concatenate([found.max(axis=1) for _, found in parts])

    def rank_once(self, evaluate: Simulator, points: Points) -> None:
        """Any measurement that is not thinned ranks its cells' scenarios, as a sketch needs."""
        new = points.at([cell not in self._ranked for cell in points.cells.tolist()])
        if len(new.cells):
            self.cvar_over_limit(evaluate, new.cells, new.levers, "screened")

    def sketched(
        self, evaluate: Simulator, cells: Ints, levers: Floats, limits: Ints, factors: Floats
    ) -> Floats:
        """One CVaR over its limit at each point, with the disturbance times its factor, [point].

        Each of `limits` is an indicator and a region. Only a few scenarios of that limit's own
        tail are simulated, and the rest of the tail is interpolated between them.
        """
        (indicator, region), rows = limits.T, np.arange(len(cells))
        ranked = np.array([self._ranked[cell] for cell in cells.tolist()])
        picked = self._and_calm(ranked[rows, :, indicator, region])
        parts = self._magnitudes(evaluate, cells, levers, picked, rows, factors=factors)
        found = np.concatenate([each for _, each in parts])[rows, :, indicator, region]
        tail = tail_of(self._between @ found[:, : len(self._ranks)].T, self.limits.beta, self.count)
        margins = self.margins.of(self.cells.slot[cells], tail, indicator)
        return _over(tail.cvar + margins, found[:, -1], self.limits.values[indicator])

    def _magnitudes(
        self,
        evaluate: Simulator,
        cells: Ints,
        levers: Floats,
        scenarios: Ints,
        rows: Ints,
        exact: bool = False,
        factors: Floats | None = None,
    ) -> Iterator[tuple[slice, Floats]]:
        """Some points at a time, each on its row of `scenarios`: [point, scenario, ...].

        What comes by indicator and region is put on the scale of the case's limits.
        """
        case = self.system.case
        most = _UNPOOLED_EVENTS_PER_CALL if exact and case.follows_droop.any() else _EVENTS_PER_CALL
        points, opens = max(1, most // scenarios.shape[1]), self.cells.losses.opens & ~case.dc_links
        # The events of a batch share their AC ties, so a loss that opens any stands apart.
        kinds = np.where(opens[self.cells.loss[cells]].any(axis=1), cells + 1, 0)
        changes = np.flatnonzero(np.diff(kinds)) + 1
        for start, stop in pairwise(sorted({*range(0, len(cells), points), *changes, len(cells)})):
            part = slice(start, stop)
            picked = scenarios[rows[part]]
            inputs = self.event_inputs(cells[part], levers[part], picked)[0]
            if factors is not None:
                scaled = inputs.disturbance_mw * factors[part].repeat(picked.shape[1])[:, None]
                inputs = replace(inputs, disturbance_mw=scaled)
            found = evaluate(inputs, self._events(cells[part], inputs, picked if exact else None))
            found = found.reshape(*picked.shape, *found.shape[1:])
            if found.ndim > 2:
                found = found * self._scale[cells[part], None, :, : found.shape[-1]]
            yield part, found
