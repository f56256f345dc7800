"""The CVaR of nadir and RoCoF over each slot's scenarios, as a function of the support."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from testbed.arrays import Floats, Ints
from testbed.dispatch.security.evaluators import Evaluator
from testbed.dynamics.settling import settled_flow_alone_mw
from testbed.dynamics.system import EventInputs, System, availability, with_contingency
from testbed.network.coupling import Coupling, spread
from testbed.network.grid import OperatingPoint, even_point
from testbed.network.linearisation import Linearisations
from testbed.security.cvar import cvar, likely_tail, tail_size
from testbed.uncertainty.model import Draws

# Every scenario; those likely to be in a tail; or an even sample of the latter.
Coverage = Literal["all", "screened", "thinned"]

_THINNED_TAIL = 20
_SLOPE_SCENARIOS = 32
_UNMOVED_MW = 1e-3
_EVENTS_PER_CALL = 60_000  # bounds the memory


class Scenarios:
    def __init__(self, system: System, days: Draws) -> None:
        case = system.case
        self.system, self.count = system, len(days.step_mw)
        security = case.spec.security
        self.limits = np.array([security.nadir_limit_hz, security.rocof_limit_hz_per_s])
        self.limit_factor = np.ones((case.slots, 1, 1))  # a factor on the limits that can't be held
        self.linearisations = Linearisations(case, np.arange(case.slots))
        self.moves = np.zeros(case.slots, int)  # how often each slot's linearisation has moved
        self._linearisation_point_mw = np.zeros(
            (case.slots, 2 * len(case.spec.resources) + case.dc_links.sum())
        )
        everyone = np.ones(len(case.spec.units))
        self.follow([even_point(case, slot, everyone) for slot in range(case.slots * case.reduced)])
        # Both [slot, scenario, source or region].
        self._sizes_mw = with_contingency(case, days.step_mw).astype(np.float32).swapaxes(0, 1)
        available = availability(case.region_forecast_mw, days.error_mw)
        self._availability = available.astype(np.float32).swapaxes(0, 1)
        tail = tail_size(self.count, security.beta) + 1
        shares = self.linearisations.coupling(np.arange(case.slots)).shares
        screened = np.array(
            [likely_tail(spread(*pair), tail) for pair in zip(self._sizes_mw, shares, strict=True)]
        )
        stride = max(1, tail // _THINNED_TAIL)
        everything = np.broadcast_to(np.arange(self.count), (case.slots, self.count))
        self._subsets: dict[Coverage, tuple[Ints, float]] = {
            "all": (everything, self.count),
            "screened": (screened, self.count),
            "thinned": (screened[:, stride // 2 :: stride], self.count / stride),
        }

    def follow(self, points: Sequence[OperatingPoint], tolerance: float = 0.0) -> None:
        """Reduce the network anew in each slot that has moved by more than this share of load."""
        direct = self.system.case.dc_links
        for slot, point in enumerate(points):
            now_mw = np.concatenate([point.output_mw, point.rating_mva, point.flow_mw[direct]])
            moved_mw = np.abs(now_mw - self._linearisation_point_mw[slot]).sum()
            if moved_mw > tolerance * point.load_mw.sum() + _UNMOVED_MW or not self.moves[slot]:
                self.linearisations.move(slot, point)
                self._linearisation_point_mw[slot] = now_mw
                self.moves[slot] += 1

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
        flow_mw = settled_flow_alone_mw(events)
        flow_mw = flow_mw.reshape(len(inertia_and_reserve), len(scenarios), -1)
        if coupling.prompt_flows.size:
            flow_mw += spread(self._sizes_mw[slot, scenarios], coupling.prompt_flows)
        return flow_mw

    def cvar_over_limit(
        self, evaluate: Evaluator, slots: Ints, inertia_and_reserve: Floats, coverage: Coverage
    ) -> Floats:
        """CVaR plus its sampling margin, over the limit: 1 is just secure.

        Takes [point] slots and their [point, lever] support; gives [point, indicator, region].
        """
        spec = self.system.case.spec
        subset, represented = self._subsets[coverage]
        margin = spec.dispatch.margin_standard_errors * np.sqrt(represented / self.count)
        parts = []
        for losses in self._losses(evaluate, slots, inertia_and_reserve, subset, slots):
            found = cvar(losses.swapaxes(0, 1), spec.security.beta, represented)
            parts.append((found.value + margin * found.standard_error) / self.limits[:, None])
        return np.maximum(np.concatenate(parts) / self.limit_factor[slots], 1e-9)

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
        (subset, represented), (points, count) = self._subsets["thinned"], inertia_and_reserve.shape
        losses = np.concatenate(
            list(self._losses(evaluate, slots, inertia_and_reserve, subset, slots))
        )
        order = np.argsort(-np.take_along_axis(losses, regions[:, None], 3), axis=1, kind="stable")
        tail = min(tail_size(represented, self.system.case.spec.security.beta) + 1, order.shape[1])
        each = min(tail, max(1, _SLOPE_SCENARIOS // regions[0].size))
        ranks = ((np.arange(each) + 0.5) * tail / each).astype(int)
        picked = np.take_along_axis(subset[slots], order[:, ranks].reshape(points, -1), axis=1)
        nudged = inertia_and_reserve[:, None] + np.eye(count + 1, count, k=-1) * steps[:, None]
        rows = np.arange(points).repeat(count + 1)
        found = self._losses(evaluate, slots[rows], nudged.reshape(-1, count), picked, rows)
        shape = points, count + 1, each, *regions.shape[1:], *losses.shape[2:]
        means = np.concatenate(list(found)).reshape(shape).mean(axis=2, dtype=float)
        point, indicator, choice = np.indices(regions.shape)
        own = np.moveaxis(means[point, :, indicator, choice, indicator, regions], 3, 1).clip(
            min=1e-9
        )
        return (1 - own[:, :1] / own[:, 1:]) / steps[:, :, None, None]

    def _losses(
        self,
        evaluate: Evaluator,
        slots: Ints,
        inertia_and_reserve: Floats,
        scenarios: Ints,
        rows: Ints,
    ) -> Iterator[Floats]:
        """Each point takes its row of `scenarios`; gives [point, scenario, indicator, region]."""
        points = max(1, _EVENTS_PER_CALL // scenarios.shape[1])
        for start in range(0, len(slots), points):
            part = slice(start, start + points)
            losses = evaluate(
                self.event_inputs(slots[part], inertia_and_reserve[part], scenarios[rows[part]])[0]
            )
            yield losses.reshape(len(slots[part]), scenarios.shape[1], len(self.limits), -1)
