"""The strength of a limit, and its slopes, from a few scenarios of the limit's own tail.

The *strength* is the factor by which the disturbance may grow before the limit is reached. While
responses are linear, that is the limit over the CVaR. Where reserve runs out or a relay fires, the
CVaR jumps, and its differences say nothing of where the limit lies. The factor is then found by
bisection, since it still moves evenly with each lever.
"""

import numpy as np

from testbed.arrays import Floats, Ints
from testbed.dispatch.cuts.contingencies import Points
from testbed.dispatch.cuts.scenarios import Scenarios
from testbed.dispatch.cuts.simulators import Simulator

_STEP = 0.02  # of a range of inertia or reserve, for the finite differences
_NEARLY_LINEAR = 0.06  # how far a CVaR may move in a step, or stray from proportion
# The factor is found roughly, and then for each step near that, to a hundredth of a usual step.
_WIDEST_FACTOR, _ROUGH_BISECTIONS = 8.0, 6
_WIDEST_MOVE, _FINE_BISECTIONS = 1.35, 11


def steps_at(scenarios: Scenarios, points: Points) -> Floats:
    """More support and a smaller loss, [point, lever]. The other way may use up the reserve."""
    most = scenarios.cells.ranges[points.cells]
    steps = np.maximum(_STEP * np.minimum(most, np.abs(points.levers) + most / 4), 1e-3)
    sizes = np.s_[:, -scenarios.system.structure.regions :]
    steps[sizes] *= np.where(points.levers[sizes] > steps[sizes], -1, 1)
    return steps


def linearise(
    scenarios: Scenarios, evaluate: Simulator, points: Points, limits: Ints
) -> tuple[Floats, Floats]:
    """The strength, [limit], and its gradient, [limit, lever].

    Each of `limits` is a point, an indicator and a region.
    """
    scenarios.rank_once(evaluate, points)
    at, indicator, region = limits.T
    cells, steps = points.cells[at], steps_at(scenarios, points)[at]
    movable = np.flatnonzero(scenarios.cells.ranges[cells].any(axis=0))
    moves = np.vstack([np.zeros(steps.shape[1]), np.eye(steps.shape[1])[movable]])
    nudged = points.levers[at, None] + moves * steps[:, None]  # [limit, move, lever]

    def sketched(chosen: Ints, factors: Floats) -> Floats:
        """For some limits and their first moves, with the disturbance scaled: [limit, move]."""
        rows, levers = chosen.repeat(factors.shape[1]), nudged[chosen, : factors.shape[1]]
        return scenarios.sketched(
            evaluate, cells[rows], np.vstack(list(levers)), limits[rows, 1:], factors.ravel()
        ).reshape(factors.shape)

    def bisected(chosen: Ints, middle: Floats, width: float, rounds: int) -> Floats:
        """The largest factors that pass, within `width` times the middle either way."""
        for _ in range(rounds if len(chosen) else 0):
            width **= 0.5
            middle = middle * np.where(
                sketched(chosen, middle) <= allowed[chosen], width, 1 / width
            )
        return middle

    everything = np.arange(len(at))
    found = sketched(everything, np.ones(nudged.shape[:2]))
    # What the limit comes to in the sketch, which is not quite the CVaR.
    allowed = found[:, :1] / points.cvar_over_limit[at, indicator, region, None]
    strengths = allowed / found
    scaled = sketched(everything, strengths[:, :1].clip(1 / _WIDEST_FACTOR, _WIDEST_FACTOR))
    strays = np.abs(np.log(np.hstack([scaled / allowed, found / found[:, :1]])))
    steep = np.flatnonzero(strays.max(axis=1) > _NEARLY_LINEAR)
    rough = bisected(steep, np.ones((len(steep), 1)), _WIDEST_FACTOR, _ROUGH_BISECTIONS)
    is_found = np.abs(np.log(rough[:, 0])) < np.log(_WIDEST_FACTOR) - _NEARLY_LINEAR
    steep, rough = steep[is_found], rough[is_found].repeat(len(moves), axis=1)
    strengths[steep] = bisected(steep, rough, _WIDEST_MOVE, _FINE_BISECTIONS)
    gradient = np.zeros_like(steps)
    gradient[:, movable] = (strengths[:, 1:] - strengths[:, :1]) / steps[:, movable]
    # Strength is the tolerable disturbance over the real one. The cut compares those two instead,
    # since a tangent of their ratio would exclude smaller losses that are secure.
    gradient[:, -scenarios.system.structure.regions :] /= strengths[:, :1]
    return strengths[:, 0], gradient
