"""Small probabilities by adaptive importance sampling on one slot's normal scores.

Pilot rounds climb toward the limit, each drawing around the worst points of the last. A mixture of
many centres follows several ways to fail at once, and a wide component bounds the weights. The
estimate uses a last, separate round alone, so it is unbiased whatever the pilots found.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import logsumexp, ndtri

from testbed.analysis.statistics import Estimate
from testbed.arrays import Floats
from testbed.case.base import Record
from testbed.dynamics.finishing import severity, simulate_to_the_end
from testbed.dynamics.system import System
from testbed.replay.setup import SlotSetup, slot_errors, slot_events
from testbed.uncertainty.sampling import CaseErrors, days_from_normals

# Takes [point, score] normals, and gives each point's severity: above 1 is a violation.
Severity = Callable[[Floats], Floats]

_MOST_PILOTS = 8
_PILOT_SHARE = 0.05  # of the simulations, for each pilot
_ELITE_SHARE = 0.1
_CENTRES = 64
_WIDE_SHARE, _WIDE_SCALE = 0.1, 2.5
_POINTS_PER_CALL = 20_000


class RareEvent(Record):
    slot: int
    region: str | None  # None for a violation in any region
    nadir_limit_hz: float
    rocof_limit_hz_per_s: float
    probability: Estimate | None  # None if no draw violated: too rare for the error model to reach
    simulations: int
    plain_simulations: int | None  # what plain sampling would need for an interval as narrow


@dataclass(frozen=True, eq=False)
class SlotProbe:
    """One slot's severity as a function of the scores that drive its errors."""

    system: System
    setup: SlotSetup
    errors: CaseErrors
    error_scale: float
    slot: int
    region: int | None
    draw: np.random.Generator

    def __call__(self, scores: Floats) -> Floats:
        parts = np.array_split(scores, -(-len(scores) // _POINTS_PER_CALL))
        return np.concatenate([self._severity(part) for part in parts])

    def _severity(self, scores: Floats) -> Floats:
        case, model = self.system.case, self.errors.model
        # A whole error has the same distribution whatever came before; a change does not.
        part = case.during(0 if model.innovations else self.slot, self.slot + 1)
        normals = self.draw.standard_normal((len(scores), part.slots + 1, scores.shape[1]))
        normals[:, -1] = scores
        errors = self.errors.model_copy(update={"model": model.without_persistence()})
        days = days_from_normals(part, errors, normals)
        drawn = slot_errors(
            case, self.setup, days.error_mw[:, -1], days.step_mw[:, -1], self.error_scale
        )
        found = simulate_to_the_end(
            slot_events(self.system, self.setup, *drawn).batch, case.spec.security
        )
        worst = severity(case.spec.security, found.nadir_hz, found.settled_hz, found.rocof_hz_per_s)
        return worst.max(axis=1) if self.region is None else worst[:, self.region]


def importance_sample(
    evaluate: Severity, dimensions: int, simulations: int, risk: float, draw: np.random.Generator
) -> tuple[Estimate | None, int | None]:
    """The chance of a severity above 1, and the plain sample that would be as precise."""
    centres: Floats = np.zeros((1, dimensions))
    pilot = int(_PILOT_SHARE * simulations)
    for _ in range(_MOST_PILOTS):
        points, weights = _propose(centres, pilot, draw)
        severities, simulations = evaluate(points), simulations - pilot
        level = min(float(np.quantile(severities, 1 - _ELITE_SHARE, method="higher")), 1.0)
        chances = weights * (severities >= level)
        centres = points[draw.choice(pilot, _CENTRES, p=chances / chances.sum())]
        if level == 1:
            break
    points, weights = _propose(centres, simulations, draw)
    terms = weights * (evaluate(points) > 1)
    if not terms.any():
        return None, None
    mean, error = terms.mean(), terms.std(ddof=1) / np.sqrt(simulations)
    low, high = mean + ndtri(risk) * error, mean - ndtri(risk) * error
    chance = min(mean, 1.0)
    estimate = Estimate(value=chance, low=np.clip(low, 0, 1), high=min(high, 1))
    return estimate, int(chance * (1 - chance) / max(error**2, 1e-300))


def _propose(centres: Floats, count: int, draw: np.random.Generator) -> tuple[Floats, Floats]:
    """Points from the mixture, and each one's standard normal density over the mixture's."""
    dimensions = centres.shape[1]
    noise = draw.standard_normal((count, dimensions))
    wide = draw.random((count, 1)) < _WIDE_SHARE
    points = np.where(
        wide, _WIDE_SCALE * noise, noise + centres[draw.integers(len(centres), size=count)]
    )
    half_square = (points**2).sum(axis=1) / 2
    near = logsumexp(-cdist(points, centres, "sqeuclidean") / 2, axis=1) - np.log(len(centres))
    far = -half_square / _WIDE_SCALE**2 - dimensions * np.log(_WIDE_SCALE)
    mixture = np.logaddexp(near + np.log1p(-_WIDE_SHARE), far + np.log(_WIDE_SHARE))
    return points, np.exp(-half_square - mixture)
