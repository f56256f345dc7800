"""What counts as a violation."""

import numpy as np

from testbed.arrays import Floats
from testbed.case.settings import Security
from testbed.dynamics.batch import depth_hz


def severity(limits: Security, nadir_hz: Floats, settled_hz: Floats, rocof: Floats) -> Floats:
    """The larger of depth and steepness, each over its limit. Above 1 is a violation."""
    depth = depth_hz(nadir_hz, settled_hz).astype(float) / limits.nadir_limit_hz
    worst = np.maximum(depth, -rocof.astype(float) / limits.rocof_limit_hz_per_s)
    return np.where(np.isnan(worst), np.inf, worst)  # what is unknown is never called safe
