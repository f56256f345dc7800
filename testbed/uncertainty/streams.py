"""Random numbers keyed by seed, purpose and sample."""

import math
from enum import IntEnum

import numpy as np
from scipy.special import ndtri

from testbed.arrays import Floats
from testbed.exceptions import require_within

_WORDS_PER_COUNT = 4  # what Philox gives for each value of its counter
LARGEST_SEED = 2**63 - 1


class Purpose(IntEnum):
    """No two purposes share a draw. Stored runs rely on these numbers: never reuse one."""

    SYNTHETIC_HISTORY = 1
    FIT = 2
    TRAINING = 3
    DISPATCH = 4
    REPLAY = 5
    RARE_EVENTS = 6
    REHEARSAL = 7
    RISK = 8


def check_seed(seed: int) -> None:
    require_within("the seed", seed, 0, LARGEST_SEED)


def bits(seed: int, purpose: Purpose) -> np.random.Philox:
    check_seed(seed)
    return np.random.Philox(key=np.array([seed, purpose], dtype=np.uint64))


def normals(seed: int, purpose: Purpose, samples: range, shape: tuple[int, ...]) -> Floats:
    """Standard normals, [sample, *shape]. Each sample owns a stretch of a counted stream."""
    size = math.prod(shape)
    counts = math.ceil(size / _WORDS_PER_COUNT)
    stream = bits(seed, purpose).advance(samples.start * counts)
    words = stream.random_raw((len(samples), counts * _WORDS_PER_COUNT))[:, :size]
    uniform = ((words >> np.uint64(12)) + 0.5) * 2.0**-52
    return ndtri(uniform).reshape(len(samples), *shape)


def even_normals(seed: int, purpose: Purpose, count: int, shape: tuple[int, int]) -> Floats:
    """Standard normals, [count, time, item], that cover each time's distribution evenly.

    They are scrambled Sobol points, in another order at each time. In a few dimensions a tail's
    mean is then far more exact than from as many random points. Each is moved to the middle of its
    stratum on every axis: the margin hangs on the worst of them, which is then not left to luck.
    """
    from scipy.stats import qmc

    times, items = shape
    if not items:
        return np.zeros((count, *shape))
    draw = np.random.default_rng(bits(seed, purpose).random_raw(4))
    uniform = qmc.Sobol(items, seed=draw).random_base2((count - 1).bit_length())
    points = ndtri((uniform[:count].argsort(axis=0).argsort(axis=0) + 0.5) / count)
    return np.stack([draw.permutation(points) for _ in range(times)], axis=1)
