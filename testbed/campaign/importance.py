"""Small probabilities by adaptive importance sampling on one slot's normal scores.

Pilot rounds climb toward the limit, each drawing around the worst points of the last. A mixture of
many centres follows several ways to fail at once, and a wide component bounds the weights. The
estimate uses a last, separate round alone, so it is unbiased whatever the pilots found.
"""

from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import logsumexp, ndtri

from testbed.arrays import Floats
from testbed.security.statistics import Estimate

# Takes [point, score] normals, and gives each point's severity: above 1 is a violation.
Severity = Callable[[Floats], Floats]

_MOST_PILOTS = 8
_PILOT_SHARE = 0.05  # of the simulations, for each pilot
_ELITE_SHARE = 0.1
_CENTRES = 64
_WIDE_SHARE, _WIDE_SCALE = 0.1, 2.5


def importance_sample(
    evaluate: Severity, dimensions: int, simulations: int, alpha: float, draw: np.random.Generator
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
    low, high = mean + ndtri(alpha) * error, mean - ndtri(alpha) * error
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
