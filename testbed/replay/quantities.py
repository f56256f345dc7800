"""What a replay keeps of an event, as the rows of one matrix."""

from functools import lru_cache
from itertools import accumulate

import numpy as np

from testbed.arrays import Floats
from testbed.case.model import Case
from testbed.security.indicators import INDICATORS
from testbed.security.limits import Limits


class Quantities:
    """Each is signed so that more is worse, which makes the worst over some losses a maximum."""

    def __init__(self, case: Case) -> None:
        self.limits = Limits.of(case.spec)
        self.regions = regions = len(case.region_names)
        ties = len(case.spec.ties)
        signs_and_widths = {
            "severity": (1, regions),  # this and the next two each name their loss
            **{it.variable: (1 if it.is_rise else -1, regions) for it in INDICATORS},
            "magnitudes": (1, len(self.limits.judged) * regions),  # on the case's limits' scale
            "coi_nadir_hz": (-1, 1),
            "coi_rocof_hz_per_s": (-1, 1),
            "peak_flow_mw": (1, ties),
            "highest_settled_flow_mw": (1, ties),
            "lowest_settled_flow_mw": (-1, ties),
            "shed_mw": (1, regions),
            "swing_growing": (1, regions),
            "nadir_reached": (-1, regions),
        }
        self._signs = {name: np.float32(sign) for name, (sign, _) in signs_and_widths.items()}
        edges = list(accumulate((width for _, width in signs_and_widths.values()), initial=0))
        self.rows = dict(zip(signs_and_widths, map(slice, edges, edges[1:]), strict=True))
        self.count = edges[-1]

    def matrix(self, named: dict[str, np.ndarray]) -> Floats:
        """From [event, ...] arrays to [row, event]. What is not given is 0."""
        events = len(named["severity"])
        matrix = np.zeros((self.count, events), np.float32)
        for name in self.rows.keys() & named.keys():
            own = matrix[self.rows[name]]
            np.multiply(named[name].T.reshape(own.shape), self._signs[name], out=own)
        return matrix

    def named(self, matrix: Floats, name: str) -> Floats:
        """One of them as it was given, [event, item]."""
        return (matrix[self.rows[name]] * self._signs[name]).T

    def magnitudes(self, matrix: np.ndarray) -> np.ndarray:
        """A view, [indicator, region, ...]."""
        return matrix[self.rows["magnitudes"]].reshape(-1, self.regions, *matrix.shape[1:])


quantities_of = lru_cache(maxsize=2)(Quantities)
