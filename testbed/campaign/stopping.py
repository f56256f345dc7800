"""Stop a campaign once its intervals are narrow enough.

It may only stop at a list of sizes that is fixed beforehand, and the risk is shared among them.
The intervals then hold at all those sizes at once, so also at whichever it stops at.
"""

import numpy as np

from testbed.campaign.parts import Values
from testbed.case.model import Case
from testbed.security.statistics import binomial_bounds
from testbed.security.violations import severity, violation_counts

_FIRST_LOOK = 512


def looks(samples: int, width: float | None) -> list[int]:
    """Doubling sizes, and the last."""
    if width is None:
        return [samples]
    doubling = (_FIRST_LOOK << step for step in range(samples.bit_length()))
    return [size for size in doubling if size < samples] + [samples]


class Tally:
    def __init__(self, case: Case, looks: int) -> None:
        self._limits = case.spec.security
        self._violations = np.zeros((case.slots, len(case.region_names)), dtype=int)
        self._alpha = (1 - self._limits.confidence) / (case.tests * looks)
        self.samples = 0

    def add(self, values: Values) -> None:
        found = values["nadir_hz"], values["settled_hz"], values["rocof_hz_per_s"]
        self._violations += violation_counts(severity(self._limits, *found))
        self.samples += found[0].shape[1]

    def widest(self) -> float:
        """The widest of the verdict's intervals on a region's violation probability."""
        low, high = binomial_bounds(self._violations, self.samples, self._alpha)
        return float((high - low).max())
