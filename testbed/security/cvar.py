"""The conditional value at risk of a sample, with its standard error."""

import math
from typing import NamedTuple

import numpy as np

from testbed.arrays import Floats, Ints


class Cvar(NamedTuple):
    value: Floats
    standard_error: Floats


def tail_size(samples: float, beta: float) -> int:
    """How many samples lie wholly beyond the value at risk."""
    return math.floor((1 - beta) * samples + 1e-9)


def cvar(losses: Floats, beta: float, samples: float | None = None) -> Cvar:
    """The mean of the worst 1 - beta of the first axis: (34) at its best threshold.

    `losses` may be only the worst part of a larger number of `samples`.
    """
    samples = samples or len(losses)
    rank = max(len(losses) - 1 - tail_size(samples, beta), 0)
    worst = np.partition(losses, rank, axis=0)[rank:].astype(float)
    excess = np.sort(worst - worst[0], axis=0)  # sorted, so that the sums don't depend on the order
    mean = excess.sum(axis=0) / samples
    variance = np.maximum((excess**2).sum(axis=0) / samples - mean**2, 0)
    return Cvar(worst[0] + mean / (1 - beta), np.sqrt(variance / samples) / (1 - beta))


def likely_tail(disturbance_mw: Floats, tail: int) -> Ints:
    """The scenarios that rank worst by the total deficit or a region's own, in order of total."""
    total_mw = disturbance_mw.sum(axis=1, keepdims=True)
    criteria = np.hstack([total_mw, total_mw + 2 * disturbance_mw, disturbance_mw])
    ranks = np.argsort(np.argsort(-criteria, axis=0, kind="stable"), axis=0)
    kept = np.argsort(ranks.min(axis=1), kind="stable")[
        : round(tail * (1.2 + 0.6 * disturbance_mw.shape[1]))
    ]
    return kept[np.argsort(ranks[kept, 0])]
