"""The margin that each slot keeps under its limits.

Where errors are heavy-tailed, a few events in a million use up the reserve and collapse. A slot's
scenarios seldom hold one, but the replay will meet one in some slot, and it widens that slot's
bound. So the worst event that a replay is likely to meet is allowed for in every slot.
"""

import numpy as np
from scipy.special import ndtri

from testbed.arrays import Floats, Ints
from testbed.case.model import Case
from testbed.security.cvar import Tail
from testbed.security.limits import Limits
from testbed.security.margin import days_planned_for, margin
from testbed.uncertainty.model import Draws, scaled

_REPLAYS_ALLOWED_FOR = 10  # one of so many meets a worse day; the rest of the margin covers most
# Of a limit. The least is as far as a cut aims inside it. The most leaves a slot near enough to
# its limit to be tried again.
_LEAST_WIDENING, _MOST_WIDENING = 0.002, 0.05
_SHRINKAGE = 0.9
_MOST_OF_THE_DAY = 0.75


def extrapolated(case: Case, extremes: Draws) -> Draws:
    """A rehearsal's extremes, which every second replay would pass, enlarged so that few will.

    They grow as the largest of some normal errors does with their number. It is the errors that
    are enlarged and not the falls, since one fall is no guide to the next once reserve runs out.
    """
    events = days_planned_for(case.spec) * case.slots
    factor = (ndtri(1 / (_REPLAYS_ALLOWED_FOR * events)) / ndtri(1 / events)).astype(np.float32)
    step = case.spec.uncertainty.step
    return scaled(extremes.error_mw, extremes.step_mw, factor, case.region_forecast_mw, step)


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
        """Allow for these [indicator] magnitudes, if that matters to any of these tails.

        It goes only a step towards them: the reserve that it buys makes the rarest day far milder.
        """
        further, before = (rarest[:, None] - self._rarest).clip(min=0), self._usage(tail, 0.0)
        while np.median(growth := self._usage(tail, further) - before) > _MOST_WIDENING:
            further *= _SHRINKAGE
        if matters := bool(growth.max() > _LEAST_WIDENING):
            self._rarest = self._rarest + further
            self.taken_by_the_rarest += float(np.median(growth))
        self.is_settled = not matters and len(before) >= _MOST_OF_THE_DAY * len(self.share)
        return matters

    def _usage(self, tail: Tail, further: Floats | float) -> Floats:
        """Of the limit that binds, if the rarest day were so much worse, [point]."""
        with_margin = tail.cvar + self._whole(tail, self._rarest + further)
        return np.asarray((with_margin / self._limits.values[:, None]).max(axis=(1, 2)))

    def _whole(self, tail: Tail, rarest: Floats) -> Floats:
        return margin(self._spec, tail, self._limits.unseen[:, None], rarest)
