"""The CVaRs over each slot's scenarios, as a function of inertia and reserve."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from testbed.arrays import Floats, Ints
from testbed.dispatch.security.evaluators import Evaluator
from testbed.dynamics.batch import EventBatch
from testbed.dynamics.settling import settled_flow_mw, simulate_the_equilibrium
from testbed.dynamics.stability import can_destabilise, growth_per_s
from testbed.dynamics.system import EventInputs, System, availability, with_contingency
from testbed.network.coupling import Coupling, spread
from testbed.network.grid import OperatingPoint, even_point
from testbed.network.linearisation import Linearisations
from testbed.security.cvar import Tail, likely_tail, tail_of, tail_size
from testbed.security.limits import Limits
from testbed.security.margin import margin
from testbed.uncertainty.model import Draws

# Every scenario; those likely to be in a tail; or an even sample of the latter.
Coverage = Literal["all", "screened", "thinned"]

_THINNED_TAIL = 20
_SLOPE_SCENARIOS = 32
_SWING_SCENARIOS = 6
_UNMOVED_MW = 1e-3
_EVENTS_PER_CALL = 60_000  # bounds the memory


class Scenarios:
    def __init__(self, system: System, days: Draws) -> None:
        case = system.case
        self.system, self.count = system, len(days.step_mw)
        self.limits = Limits.of(case.spec)
        self.revision = np.zeros(case.slots, int)  # grows when a slot's network or limits change
        self.margin_share = np.ones(case.slots)  # less where the whole margin is out of reach
        self._limit_factor = np.ones((case.slots, len(self.limits.values), len(case.region_names)))
        self.linearisations = Linearisations(case, np.arange(case.slots))
        self._linearisation_point_mw = np.zeros(
            (case.slots, 2 * len(case.spec.resources) + case.dc_links.sum())
        )
        everyone = np.ones(len(case.spec.units))
        self.follow([even_point(case, slot, everyone) for slot in range(case.slots * case.reduced)])
        # Both [slot, scenario, source or region].
        self._sizes_mw = with_contingency(case, days.step_mw).astype(np.float32).swapaxes(0, 1)
        available = availability(case.region_forecast_mw, days.error_mw)
        self._availability = available.astype(np.float32).swapaxes(0, 1)
        tail = tail_size(self.count, self.limits.beta) + 1
        shares = self.linearisations.coupling(np.arange(case.slots)).shares
        felt_mw = [spread(*pair) for pair in zip(self._sizes_mw, shares, strict=True)]
        self._total_mw = np.array([each.sum(axis=1) for each in felt_mw])
        screened = np.array([likely_tail(each, tail) for each in felt_mw])
        stride = max(1, tail // _THINNED_TAIL)
        everything = np.broadcast_to(np.arange(self.count), (case.slots, self.count))
        self._subsets: dict[Coverage, tuple[Ints, float]] = {
            "all": (everything, self.count),
            "screened": (screened, self.count),
            "thinned": (screened[:, stride // 2 :: stride], self.count / stride),  # a view
        }

    def keep_margin(self, slots: Ints, share: float) -> None:
        self.margin_share[slots] = share
        self.revision[slots] += 1

    def widen_limits(self, slots: Ints, factor: Floats) -> None:
        """Where they can't be held. `factor` is [point, indicator, region]."""
        self._limit_factor[slots] *= factor
        self.revision[slots] += (factor > 1).any(axis=(1, 2))

    @property
    def is_widened(self) -> bool:
        return bool((self._limit_factor > 1).any())

    def follow(self, points: Sequence[OperatingPoint], tolerance: float = 0.0) -> None:
        """Reduce the network anew in each slot that has moved by more than this share of load."""
        direct = self.system.case.dc_links
        for slot, point in enumerate(points):
            now_mw = np.concatenate([point.output_mw, point.rating_mva, point.flow_mw[direct]])
            moved_mw = np.abs(now_mw - self._linearisation_point_mw[slot]).sum()
            if moved_mw > tolerance * point.load_mw.sum() + _UNMOVED_MW or not self.revision[slot]:
                self.linearisations.move(slot, point)
                self._linearisation_point_mw[slot] = now_mw
                self.revision[slot] += 1

    def event_inputs(
        self, slots: Ints, inertia_and_reserve: Floats, scenarios: Ints, frozen: bool = False
    ) -> tuple[EventInputs, Coupling]:
        """For [point] slots, [point, lever] support and [point, scenario] indices, by point.

        The coupling follows the inertia, unless it is `frozen` at its linearisation point.
        """
        system, regions = self.system, self.system.structure.regions
        support = system.support(
            slots[:, None],
            inertia_and_reserve[:, None, :regions],
            inertia_and_reserve[:, None, regions:],
        )
        energy_mws = None if frozen else system.forecast_mws(support)[:, 0]
        coupling = self.linearisations.coupling(slots, energy_mws).at(np.s_[:, None])
        picked = slots[:, None], scenarios
        given = self._availability[picked], self._sizes_mw[picked]
        return system.event_inputs(support, coupling, *given), coupling

    def settled_flow_mw(self, slot: int, inertia_and_reserve: Floats, scenarios: Ints) -> Floats:
        """The change of each tie's flow for [point, lever] support, [point, scenario, tie]."""
        event_inputs, coupling = self.event_inputs(
            np.full(len(inertia_and_reserve), slot), inertia_and_reserve, scenarios[None]
        )
        events = self.system.events(event_inputs)
        if coupling.export_shares.size:  # they hardly differ between the points
            lines = replace(events.structure, export_shares=coupling.export_shares[0, 0].T)
            events = replace(events, structure=lines)
        flow_mw = settled_flow_mw(events, simulate_the_equilibrium(events).settled_hz)
        flow_mw = flow_mw.reshape(len(inertia_and_reserve), len(scenarios), -1)
        if coupling.prompt_flows.size:
            flow_mw += spread(self._sizes_mw[slot, scenarios], coupling.prompt_flows)
        return flow_mw

    def cvar_over_limit(
        self, evaluate: Evaluator, slots: Ints, inertia_and_reserve: Floats, coverage: Coverage
    ) -> Floats:
        """Each CVaR with its margin, over its limit: 1 is just secure.

        Takes [point] slots and [point, lever] amounts; gives [point, indicator, region].
        """
        subset, represented = self._subsets[coverage]
        spec, unseen, parts = self.system.case.spec, self.limits.unseen[:, None], []
        for part, found in self._magnitudes(evaluate, slots, inertia_and_reserve, subset, slots):
            tail = tail_of(found.swapaxes(0, 1), self.limits.beta, represented)
            room = self.margin_share[slots[part], None, None] * margin(spec, tail, unseen)
            ceilings = self.limits.values[:, None] * self._limit_factor[slots[part]]
            parts.append((tail.cvar + room) / ceilings[..., : found.shape[-1]])
            if coverage == "all":
                for slot, each, ratios in zip(slots[part], found, parts[-1], strict=True):
                    self._screen_again(slot, each, ratios)
        return np.maximum(np.concatenate(parts), 1e-9)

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

    def settled_tail(self, slots: Ints, inertia_and_reserve: Floats) -> Tail:
        """Of the fall at equilibrium, [point, region]."""

        def evaluate(inputs: EventInputs) -> Floats:
            return -simulate_the_equilibrium(self._events(inputs)).settled_hz[:, None]

        subset = self._subsets["screened"][0]
        parts = self._magnitudes(evaluate, slots, inertia_and_reserve, subset, slots)
        found = np.concatenate([each[:, :, 0] for _, each in parts])
        return tail_of(found.swapaxes(0, 1), self.limits.beta, self.count)

    def growth_per_s(self, slots: Ints, inertia_and_reserve: Floats) -> Floats:
        """Of the least damped swing, in a middling scenario and in some bad ones, [point]."""
        if not (len(slots) and any(map(can_destabilise, self.system.structure.shapes))):
            return np.zeros(len(slots))
        screened = self._subsets["screened"][0][slots]
        middling = np.argsort(self._total_mw[slots], axis=1)[:, [self.count // 2]]
        spaced = np.linspace(0, screened.shape[1] - 1, _SWING_SCENARIOS).astype(int)
        picked = np.hstack([middling, screened[:, spaced]])
        events = self._events(self.event_inputs(slots, inertia_and_reserve, picked)[0])
        settled_hz = simulate_the_equilibrium(events).settled_hz
        return growth_per_s(events, settled_hz).reshape(picked.shape).max(axis=1)

    def _events(self, inputs: EventInputs) -> EventBatch:
        events = self.system.events(inputs)
        return events.unified() if self.system.case.spec.dispatch.security == "unified" else events

    def log_slopes(
        self,
        evaluate: Evaluator,
        slots: Ints,
        inertia_and_reserve: Floats,
        steps: Floats,
        regions: Ints,
    ) -> Floats:
        """The derivatives of some CVaRs' logarithms, [point, lever, indicator, choice].

        `steps` are [point, lever], and `regions` [point, indicator, choice]. Only a few scenarios
        of each CVaR's own tail are simulated again, however many regions there are.
        """
        picked = self._from_each_tail(evaluate, slots, inertia_and_reserve, regions)
        levers = steps.shape[1]
        nudged = inertia_and_reserve[:, None] + np.eye(levers + 1, levers, k=-1) * steps[:, None]
        means = self._own_means(evaluate, slots, nudged, picked, regions).clip(min=1e-9)
        as_it_is, after_a_step = means[:, :1], means[:, 1:]
        return (1 - as_it_is / after_a_step) / steps[:, :, None, None]

    def _from_each_tail(
        self, evaluate: Evaluator, slots: Ints, inertia_and_reserve: Floats, regions: Ints
    ) -> Ints:
        """Scenarios at even ranks in the chosen CVaRs' tails, [point, rank, indicator, choice]."""
        subset, represented = self._subsets["thinned"]
        parts = self._magnitudes(evaluate, slots, inertia_and_reserve, subset, slots)
        chosen = np.take_along_axis(
            np.concatenate([each for _, each in parts]), regions[:, None], 3
        )
        worst_first = np.argsort(-chosen, axis=1, kind="stable")
        tail = min(tail_size(represented, self.limits.beta) + 1, subset.shape[1])
        each = min(tail, max(1, _SLOPE_SCENARIOS // regions[0].size))
        ranks = ((np.arange(each) + 0.5) * tail / each).astype(int)
        return subset[slots[:, None, None, None], worst_first[:, ranks]]

    def _own_means(
        self, evaluate: Evaluator, slots: Ints, nudged: Floats, picked: Ints, regions: Ints
    ) -> Floats:
        """Each chosen CVaR's mean over its own scenarios, [point, nudge, indicator, choice].

        `nudged` is [point, nudge, lever], and `picked` as `_from_each_tail` gives it.
        """
        points, nudges, levers = nudged.shape
        rows = np.arange(points).repeat(nudges)
        parts = self._magnitudes(
            evaluate, slots[rows], nudged.reshape(-1, levers), picked.reshape(points, -1), rows
        )
        found = np.concatenate([each for _, each in parts])
        # [point, nudge, indicator and choice of the scenarios, indicator and region of the result]
        means = found.reshape(points, nudges, *picked.shape[1:], *found.shape[2:]).mean(2, float)
        point, indicator, choice = np.indices(regions.shape)
        return np.moveaxis(means[point, :, indicator, choice, indicator, regions], 3, 1)

    def _magnitudes(
        self,
        evaluate: Evaluator,
        slots: Ints,
        inertia_and_reserve: Floats,
        scenarios: Ints,
        rows: Ints,
    ) -> Iterator[tuple[slice, Floats]]:
        """Each point takes its row of `scenarios`; gives [point, scenario, indicator, region]."""
        points = max(1, _EVENTS_PER_CALL // scenarios.shape[1])
        for start in range(0, len(slots), points):
            part = slice(start, start + points)
            at = slots[part], inertia_and_reserve[part], scenarios[rows[part]]
            found = evaluate(self.event_inputs(*at)[0])
            yield part, found.reshape(-1, scenarios.shape[1], *found.shape[1:])
