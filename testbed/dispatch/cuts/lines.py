"""Hold the branches' ratings. Few of them bind, so a row is added once a solution breaks it.

These rows are exact. Unlike a cut they are never withdrawn, and each of a day's models has them.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from pyomo.environ import ConcreteModel

from testbed.arrays import Floats
from testbed.case.model import Case
from testbed.dispatch.formulation.balance import outputs_mw
from testbed.dispatch.formulation.extract import read_schedule, values
from testbed.exceptions import some_of
from testbed.network.grid import grid_of
from testbed.network.lines import INTACT, BranchFlows, lines_of

_NEAR = 0.97  # of a rating; such a flow may well be the next to break it
_BROKEN_MW = 1e-4
_MOST_IN_A_SLOT = 8  # in one round, the most loaded first
_LEAST_FACTOR = 1e-8  # a solver drops smaller ones

Limit = tuple[int, int, int, int]  # a slot, a branch, an outage, and the sign of the flow


class LineLimits:
    def __init__(self, case: Case) -> None:
        self._case, self._lines = case, lines_of(case)
        self._ratings_mw = self._lines.ratings_mw(np.arange(case.slots))
        self._held: dict[Limit, None] = {}
        self._factors: dict[tuple[int, int], tuple[Floats, Floats]] = {}

    def known_rows(self, model: ConcreteModel) -> list[Any]:
        """Those that earlier models of the day needed."""
        return self._rows(model, self._held)

    def broken_rows(self, model: ConcreteModel) -> list[Any]:
        """None if the model's solution keeps every rating, as far as its slack asks."""
        flows = self._near(model)
        slack_mw = values(model.overload_mw, self._case.slots)[flows.slot, 0]
        is_new = np.array([limit not in self._held for limit in _limits(flows)], bool)
        if not (is_new & (np.abs(flows.flow_mw) > flows.rating_mw + slack_mw + _BROKEN_MW)).any():
            return []
        flows = flows.at(is_new)
        place = np.arange(len(flows.slot)) - np.searchsorted(flows.slot, flows.slot)
        new = dict.fromkeys(_limits(flows.at(place < _MOST_IN_A_SLOT)))
        self._held |= new
        return self._rows(model, new)

    def overloads(self, model: ConcreteModel, slot: int) -> str:
        """The held ratings that the model's solution breaks in this slot, in words."""
        flows = self._binding(model)
        flows = flows.at((flows.slot == slot) & (flows.loading > 1 + 1e-6))
        return some_of(
            [
                f"{self._lines.in_words(branch, outage)} carries {abs(mw):,.1f} MW on a rating of "
                f"{rating_mw:,.1f}"
                for _, branch, outage, mw, rating_mw in zip(*flows, strict=True)
            ],
            3,
        )

    def as_a_cause(self, model: ConcreteModel) -> str:
        """To end a refusal: the branches that the model's solution takes to their ratings."""
        names = [self._lines.names[branch] for branch in self._binding(model).branch]
        listed = some_of(sorted(dict.fromkeys(names), key=names.count, reverse=True))
        return f". The ratings of these branches bind, and may be the cause: {listed}" * bool(names)

    def _binding(self, model: ConcreteModel) -> BranchFlows:
        flows = self._near(model)
        return flows.at(np.abs(flows.flow_mw) > flows.rating_mw - _BROKEN_MW)

    def _near(self, model: ConcreteModel) -> BranchFlows:
        case, schedule = self._case, read_schedule(model, self._case, whole=False)
        shed_mw = values(model.unserved_mw, case.slots) - values(model.surplus_mw, case.slots)
        powers = schedule.all_output_mw, case.load_mw - shed_mw, schedule.flow_mw
        return self._lines.beyond(_NEAR, case.spec.line_limits == "n-1", *powers)

    def _rows(self, model: ConcreteModel, limits: Iterable[Limit]) -> list[Any]:
        rows, powers = [], dict[int, list[Any]]()
        for slot, branch, outage, sign in limits:
            if slot not in powers:
                powers[slot] = outputs_mw(model, self._case, slot)
                powers[slot] += [model.flow_mw[slot, tie] for tie in model.ties]
            shares, fixed_mw = self._terms(branch, outage)
            pairs = zip((sign * shares).tolist(), powers[slot], strict=True)
            flow_mw = sum(share * mw for share, mw in pairs if abs(share) > _LEAST_FACTOR)
            room_mw = self._ratings_mw[int(outage != INTACT), branch, slot] - sign * fixed_mw[slot]
            rows.append(flow_mw - model.overload_mw[slot] <= float(room_mw))
        return rows

    def _terms(self, branch: int, outage: int) -> tuple[Floats, Floats]:
        """A flow's shares of each output and then each exchange; and the rest of it, [slot].

        A region's load is written as its output less its export. Only its balance then holds the
        load, so the dual of that is the whole price of energy there, congestion included.
        """
        if (branch, outage) not in self._factors:
            case, lines, grid = self._case, self._lines, grid_of(self._case)
            by_bus, idle_mw = lines.factors(branch, outage)
            by_load = grid.spread @ by_bus
            by_output = grid.sites @ by_bus - case.homes @ by_load
            by_exchange = lines.by_link @ by_bus + case.tie_incidence @ by_load
            fixed_mw = idle_mw - lines.moved_load_mw(np.arange(case.slots)) @ by_bus
            self._factors[branch, outage] = np.append(by_output, by_exchange), fixed_mw
        return self._factors[branch, outage]


def _limits(flows: BranchFlows) -> list[Limit]:
    parts = flows.slot, flows.branch, flows.outage, np.sign(flows.flow_mw).astype(int)
    return list(zip(*(part.tolist() for part in parts), strict=True))
