"""The encoder inside the model, exactly: (29), (30), (34) and (35)."""

import time
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.environ import (
    Binary,
    ConcreteModel,
    ConstraintList,
    NonNegativeReals,
    Var,
    VarList,
    quicksum,
)

from testbed.case.schedule import Schedule
from testbed.dispatch.cuts.frequency import network_cuts
from testbed.dispatch.problem import SecurityMethod, SecurityProblem
from testbed.exceptions import InputError, NoScheduleError
from testbed.logs import logger
from testbed.security.cvar import tail_size
from testbed.surrogate.layers import Layer, encoder_layers, neuron_bounds, sums
from testbed.uncertainty.model import Draws

log = logger(__name__)

_COMFORTABLE_NEURONS = 1500
_MOST_WEIGHTS = 3_000_000  # Pyomo needs about a kilobyte for each


def embeddable(problem: SecurityProblem) -> SecurityProblem:
    """The same problem with few enough scenarios, and the paper's CVaR without a margin.

    Past `dispatch.embedded_scenarios`, each slot's tail by total deficit is cut into that many
    equal groups. Their means stand for it, so the CVaR is the plain mean over them.
    """
    spec, days = problem.case.spec, problem.days
    changes: dict[str, Any] = {
        "dispatch": spec.dispatch.model_copy(update={"margin_standard_errors": 0})
    }
    if len(days.step_mw) > spec.dispatch.embedded_scenarios:
        tail = max(tail_size(len(days.step_mw), spec.security.beta), 1)
        worst = np.argsort(-days.step_mw.sum(axis=2), axis=0)[:tail, :, None]
        groups = np.array_split(worst, min(spec.dispatch.embedded_scenarios, tail))
        days = Draws(
            *(
                np.array([np.take_along_axis(mw, g, 0).mean(axis=0) for g in groups])
                for mw in (days.error_mw, days.step_mw)
            )
        )
        changes["security"] = spec.security.model_copy(update={"beta": 0.0})
    return replace(
        problem, case=replace(problem.case, spec=spec.model_copy(update=changes)), days=days
    )


class BigM(SecurityMethod):
    def __init__(self, problem: SecurityProblem) -> None:
        super().__init__(problem)
        if problem.surrogate is None:
            raise InputError(
                "dispatch.method big-m embeds the surrogate. Run `testbed train` on this case first"
            )
        self._layers = encoder_layers(problem.surrogate)
        self._deadline = time.monotonic() + problem.case.spec.dispatch.time_limit_s
        self._switches: list[tuple[int, list[Layer], list[list[Any]]]] = []
        self.outputs: dict[tuple[int, int], list[Any]] = {}  # by slot and scenario
        copies = problem.case.slots * len(problem.days.step_mw)
        neurons = copies * sum(len(layer.bias) for layer in self._layers[:-1])
        advice = (
            "Train smaller surrogate.layers, lower dispatch.embedded_scenarios, or use the "
            "default method"
        )
        if neurons > _COMFORTABLE_NEURONS:
            log.warning(
                "big-m embeds %s neurons, and will likely stop at dispatch.time_limit_s. %s",
                f"{neurons:,}",
                advice,
            )
        if copies * sum(layer.weight.size for layer in self._layers) > _MOST_WEIGHTS:
            raise NoScheduleError(f"the big-m model is too large to build in memory. {advice}")

    def build(self, model: ConcreteModel) -> None:
        case, scenarios = self.problem.case, range(len(self.problem.days.step_mw))
        limits, regions = self.problem.scenarios.limits, len(case.region_names)
        outputs = range(2 * regions)
        model.neuron, model.switch = VarList(domain=NonNegativeReals), VarList(domain=Binary)
        model.relu = ConstraintList()
        for slot in model.slots:
            for scenario in scenarios:
                if time.monotonic() > self._deadline:
                    raise NoScheduleError(
                        "dispatch.time_limit_s passed while the big-m model was being built"
                    )
                self.outputs[slot, scenario] = self._embed(model, slot, scenario)
        # The losses are magnitudes, so a threshold of at least 0 also stands for their clip at 0.
        model.threshold = Var(model.slots, outputs, domain=NonNegativeReals)
        model.excess = Var(model.slots, scenarios, outputs, domain=NonNegativeReals)

        @model.Constraint(model.slots, scenarios, outputs)
        def beyond_threshold(m: ConcreteModel, slot: int, scenario: int, output: int) -> Any:
            loss = -self.outputs[slot, scenario][output]
            return m.excess[slot, scenario, output] >= loss - m.threshold[slot, output]

        @model.Constraint(model.slots, outputs)
        def cvar_limit(m: ConcreteModel, slot: int, output: int) -> Any:
            limit = limits.nadir_hz if output < regions else limits.rocof_hz_per_s
            excess = quicksum(m.excess[slot, s, output] for s in scenarios) / len(scenarios)
            return m.threshold[slot, output] + excess / (1 - limits.beta) <= limit * (
                1 + m.insecurity[slot]
            )

    def guide(self) -> SecurityMethod:
        """A solver seldom finds any schedule of an embedded network by itself."""
        return network_cuts(self.problem)

    def start_from(self, schedule: Schedule) -> None:
        """Set every neuron's switch as this schedule would."""
        support = self.problem.system.inertia_and_reserve(schedule)
        for slot, layers, switches in self._switches:
            for totals, layer in zip(sums(layers, support[slot]), switches, strict=False):
                for total, switch in zip(totals, layer, strict=True):
                    if switch is not None:
                        switch.value = int(total > 0)

    def _in_scenario(self, slot: int, scenario: int) -> list[Layer]:
        """The encoder with this scenario's weather and disturbance folded into its first layer."""
        most = np.maximum(self.problem.most_inertia_and_reserve[slot], 1)
        # With the coupling frozen the inputs are affine in the levers, above the floor on inertia.
        probes = most + np.eye(len(most) + 1, len(most), k=-1) * most
        sizes_mw = np.tile(self.problem.case.contingency_mw, (len(probes), 1))
        event_inputs, _ = self.problem.scenarios.event_inputs(
            np.full(len(probes), slot),
            np.hstack([probes, sizes_mw]),
            np.array([[scenario]]),
            frozen=True,
        )
        inputs = event_inputs.matrix(float)
        slopes = (inputs[1:] - inputs[0]).T / most
        (weight, bias), *rest = self._layers
        return [Layer(weight @ slopes, weight @ (inputs[0] - slopes @ most) + bias), *rest]

    def _embed(self, model: ConcreteModel, slot: int, scenario: int) -> list[Any]:
        """Only a neuron that can be both on and off gets a switch."""
        layers, most = (
            self._in_scenario(slot, scenario),
            self.problem.most_inertia_and_reserve[slot],
        )
        signals: list[Any] = [model.inertia_and_reserve[slot, lever] for lever in model.levers]
        switches: list[list[Any]] = []
        for (weight, bias), bounds in zip(
            layers, neuron_bounds(layers, 0 * most, most), strict=True
        ):
            totals = [
                quicksum(
                    w * signal for w, signal in zip(row, signals, strict=True) if signal is not None
                )
                + b
                for row, b in zip(weight.tolist(), bias.tolist(), strict=True)
            ]
            if len(switches) < len(layers) - 1:
                pairs = [
                    _relu(model, *neuron)
                    for neuron in zip(totals, *np.array(bounds).tolist(), strict=True)
                ]
                signals, layer_switches = map(list, zip(*pairs, strict=True))
                switches.append(layer_switches)
        self._switches.append((slot, layers, switches))
        return totals


def _relu(model: ConcreteModel, total: Any, least: float, most: float) -> tuple[Any, Any]:
    """(30), with each big M from the neuron's own bounds. Gives its output and its switch."""
    if most <= 0:
        return None, None
    output = model.neuron.add()
    if least >= 0:
        model.relu.add(output == total)
        return output, None
    switch = model.switch.add()
    model.relu.add(output >= total)
    model.relu.add(output <= total - least * (1 - switch))
    model.relu.add(output <= most * switch)
    return output, switch
