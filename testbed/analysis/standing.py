"""Where each slot stands against its limits, as the verdict sees it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from testbed.arrays import Floats, Ints
from testbed.record.reading import RunFile
from testbed.security.evidence import RunEvidence

SECURE, UNDECIDED, INSECURE = range(3)
STATES = "Secure", "Undecided", "Not secure"

# Each indicator in plain words, with its unit.
MEASURES = {
    "nadir": ("fall in frequency", "Hz"),
    "rocof": ("rate of fall", "Hz/s"),
    "settled": ("settled fall", "Hz"),
    "zenith": ("rise in frequency", "Hz"),
    "rising rocof": ("rate of rise", "Hz/s"),
}


@dataclass(frozen=True)
class Pinch:
    """The test that comes nearest to failing in a slot, or fails furthest."""

    slot: int
    state: int
    place: str  # "in south", or "on the tie north-south"
    region: int | None  # None on a tie
    measure: str
    unit: str
    cvar: float
    bound: float  # the CVaR's upper one; infinite where the days are too few
    limit: float
    violation_share: float
    collapses: bool  # the CVaR is a deviation whose size is beyond the model

    @property
    def share(self) -> float:
        return self.cvar / self.limit

    @property
    def bound_share(self) -> float:
        return self.bound / self.limit


class Standing:
    """An item is a region or a rated tie."""

    def __init__(self, run: RunFile, evidence: RunEvidence) -> None:
        self._run, self._evidence = run, evidence
        ties = [f"tie {run.case.spec.ties[index].name}" for index in run.case.rated_ties]
        self.items = run.case.region_names + ties
        self.unsound_slots = evidence.unsound_slots

    @cached_property
    def violation_share(self) -> Floats:
        """[slot, item]"""
        return np.hstack([part.violations / part.samples for part in self._evidence.parts])

    @cached_property
    def states(self) -> Ints:
        """[slot, item]. What is wrong with a whole slot or run marks each of its items."""
        evidence = self._evidence
        states = np.hstack(
            [np.where(part.insecure, INSECURE, ~part.secure * UNDECIDED) for part in evidence.parts]
        )
        if evidence.doubts or evidence.history_too_short:
            states = np.maximum(states, UNDECIDED)
        broken = [slot for finding in evidence.broken_rules for slot in finding.slots]
        states[[*evidence.unsound_slots, *broken]] = INSECURE
        return states

    @cached_property
    def pinches(self) -> list[Pinch]:
        """One for each slot."""
        return [max(self._tests(slot), key=_tightness) for slot in range(self._run.case.slots)]

    @cached_property
    def tightest_first(self) -> list[Pinch]:
        return sorted(self.pinches, key=_tightness, reverse=True)

    @property
    def tightest(self) -> Pinch:
        return self.tightest_first[0]

    def _tests(self, slot: int) -> list[Pinch]:
        regions, found = len(self._run.case.region_names), []
        for part, first in zip(self._evidence.parts, (0, regions), strict=False):
            for (index, i), cvar in np.ndenumerate(part.cvar[slot]):
                item, scale = first + index, 1.0
                measure, unit = MEASURES[part.limits.indicators[i]]
                if on_a_tie := item >= regions:
                    measure, unit, scale = "flow", "% of its rating", 100.0
                pinch = Pinch(
                    slot=slot,
                    state=int(self.states[slot, item]),
                    place=("on the " if on_a_tie else "in ") + self.items[item],
                    region=None if on_a_tie else item,
                    measure=measure,
                    unit=unit,
                    cvar=scale * float(cvar),
                    bound=scale * float(part.cvar_bound[slot, index, i]),
                    limit=scale * float(part.ceilings[i]),
                    violation_share=float(self.violation_share[slot, item]),
                    collapses=bool(unit == "Hz" and cvar > part.limits.collapse_hz),
                )
                found.append(pinch)
        return found


def _tightness(pinch: Pinch) -> tuple[int, float]:
    """A secure slot's margin is that of its bound. Elsewhere a bound can be merely wide."""
    return pinch.state, pinch.bound_share if pinch.state == SECURE else pinch.share
