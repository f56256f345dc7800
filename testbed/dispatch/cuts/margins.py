"""The margin that each slot keeps under its limits.

Where errors are heavy-tailed, a few events in a million use up the reserve and collapse. A slot's
scenarios seldom hold one, but the replay will meet one in some slot, and it widens that slot's
bound. So the worst of as many events as a replay has is allowed for in every slot.
"""

import numpy as np

from testbed.arrays import Floats, Ints
from testbed.case.model import Case
from testbed.security.cvar import Tail
from testbed.security.limits import Limits
from testbed.security.margin import margin

_WORTH_WIDENING = 0.01  # of a limit; a wider margin has every slot measured and cut again
_MOST_OF_THE_DAY = 0.75


class Margins:
    def __init__(self, case: Case) -> None:
        self._spec, self._limits = case.spec, Limits.of(case.spec)
        self.share = np.ones(case.slots)  # less where the whole margin is out of reach
        self._rarest: Floats = np.zeros((len(self._limits.values), 1))  # [indicator, 1]
        self.taken_by_the_rarest = 0.0  # of a limit, in a middling slot
        self.is_settled = False  # it was enough for most of the day

    def of(self, slots: Ints, tail: Tail, indicators: Ints | None = None) -> Floats:
        """For [point] slots, and tails that are [point, indicator, region] or of one indicator."""
        if indicators is None:
            return self.share[slots, None, None] * self._whole(tail, self._rarest)
        unseen, rarest = self._limits.unseen[indicators], self._rarest[indicators, 0]
        return self.share[slots] * margin(self._spec, tail, unseen, rarest)

    def widen(self, tail: Tail, rarest: Floats) -> bool:
        """Allow for these [indicator] magnitudes, if that matters to most of these tails."""
        rarest = np.maximum(self._rarest, rarest[:, None])
        before, after = (
            ((tail.cvar + self._whole(tail, each)) / self._limits.values[:, None]).max(axis=(1, 2))
            for each in (self._rarest, rarest)
        )
        if matters := bool(np.median(after - before) > _WORTH_WIDENING):
            self._rarest = rarest
            self.taken_by_the_rarest += float(np.median(after - before))
        self.is_settled = not matters and len(before) >= _MOST_OF_THE_DAY * len(self.share)
        return matters

    def _whole(self, tail: Tail, rarest: Floats) -> Floats:
        return margin(self._spec, tail, self._limits.unseen[:, None], rarest)
