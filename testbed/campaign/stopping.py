"""Stop a campaign once its intervals are narrow enough.

It may only stop at a list of sizes that is fixed beforehand, which share the confidence.
The intervals then hold at all those sizes at once, so also at whichever it stops at.
"""

import numpy as np

from testbed.campaign.parts import Values
from testbed.case.model import Case
from testbed.security.evidence import lower_alpha
from testbed.security.limits import Limits
from testbed.security.statistics import binomial_bounds
from testbed.security.violations import Outcome, violation_counts

_FIRST_LOOK = 512


def looks(samples: int, width: float | None) -> list[int]:
    """Doubling sizes, and the last."""
    if width is None:
        return [samples]
    doubling = (_FIRST_LOOK << step for step in range(samples.bit_length()))
    return [size for size in doubling if size < samples] + [samples]


class Tally:
    def __init__(self, case: Case, looks: int) -> None:
        self._limits = Limits.of(case.spec)
        self._violations = np.zeros((case.slots, len(case.region_names)), dtype=int)
        upper = (1 - self._limits.confidence) / looks
        self._alphas = lower_alpha(upper, case.tests, len(self._limits.indicators)), upper
        self.samples = 0

    def add(self, values: Values) -> None:
        severities = Outcome.of(values.get).severity(self._limits)
        self._violations += violation_counts(severities)
        self.samples += severities.shape[1]

    def widest(self) -> float:
        """The widest of the verdict's intervals on a region's violation probability."""
        low, high = binomial_bounds(self._violations, self.samples, *self._alphas)
        return float((high - low).max())
