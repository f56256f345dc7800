"""Where each slot stands against its limits, as the verdict sees it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from testbed.analysis.reason import slots_marked
from testbed.arrays import Bools, Floats, Ints
from testbed.record.reading import RunFile
from testbed.security.evidence import Evidence, RunEvidence

SECURE, UNDECIDED, INSECURE = range(3)
STATES = "Secure", "Undecided", "Not secure"


@dataclass(frozen=True)
class BindingTest:
    """The test that comes nearest to failing in a slot, or fails furthest."""

    slot: int
    state: int
    place: str  # "in south", or "on the tie north-south"
    region: int | None  # None on a tie
    measure: str
    unit: str
    is_plain: bool  # the test is plain N-1, with no forecast error
    value: float  # of that event; or else the CVaR
    bound: float  # the value's upper one; infinite where the days are too few
    limit: float
    violation_share: float
    collapses: bool  # the value is a deviation whose size is beyond the model

    @property
    def share(self) -> float:
        return self.value / self.limit

    @property
    def bound_share(self) -> float:
        return self.bound / self.limit

    @property
    def margin(self) -> float:
        """The share of the limit that is left; negative where it is broken."""
        return 1 - tightness(self)[1]


class Standing:
    """An item is a region or a rated tie."""

    def __init__(self, run: RunFile, evidence: RunEvidence) -> None:
        self._run, self._evidence = run, evidence
        ties = [f"tie {run.case.spec.ties[index].name}" for index in run.case.rated_ties]
        self.items = run.case.region_names + ties
        self.unsound_slots, self.doubts = evidence.unsound_slots, evidence.doubts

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
    def fails_plainly(self) -> Bools:
        """[slot]"""
        return slots_marked(self._evidence, lambda part: part.fails_plainly)

    @cached_property
    def limit_share(self) -> Floats:
        """Of the indicator that uses most of its limit, [slot, item]."""
        return np.hstack([(it.judged / it.ceilings).max(axis=2) for it in self._evidence.parts])

    @cached_property
    def binding_tests(self) -> list[BindingTest]:
        """One for each slot."""
        if not (ties := self._evidence.ties):
            return self.regions_tests
        of_ties = self._binding_tests(ties, len(self._run.case.region_names))
        return [max(each, key=tightness) for each in zip(self.regions_tests, of_ties, strict=True)]

    @cached_property
    def regions_tests(self) -> list[BindingTest]:
        """The same, without the ties."""
        return list(self._binding_tests(self._evidence.regions, 0))

    @cached_property
    def tightest(self) -> BindingTest:
        return max(self.binding_tests, key=tightness)

    def _binding_tests(self, part: Evidence, first: int) -> Iterator[BindingTest]:
        """Each slot's, among the regions or among the ties."""
        states = self.states[:, first : first + part.cvar.shape[1], None]
        plain = part.cvar if part.plain is None else part.plain
        sampled = np.where(states == SECURE, part.cvar_bound, np.maximum(part.cvar, part.ceilings))
        is_plain = (plain > sampled) | part.is_exact
        values, bounds = (np.where(is_plain, plain, it) for it in (part.cvar, part.cvar_bound))
        shares = np.where(states == SECURE, bounds, values) / part.ceilings
        shares = np.where(states == states.max(axis=1, keepdims=True), shares, -np.inf)
        for slot, flat in enumerate(shares.reshape(len(shares), -1).argmax(axis=1).tolist()):
            index, i = divmod(flat, shares.shape[2])
            item, scale, value = first + index, 1.0, values.item(slot, index, i)
            measure, unit = part.limits.judged[i].measure, part.limits.judged[i].unit
            if on_a_tie := first > 0:
                measure, unit, scale = "flow", "% of its rating", 100.0
            yield BindingTest(
                slot=slot,
                state=self.states.item(slot, item),
                place=("on the " if on_a_tie else "in ") + self.items[item],
                region=None if on_a_tie else item,
                measure=measure,
                unit=unit,
                is_plain=is_plain.item(slot, index, i),
                value=scale * value,
                bound=scale * bounds.item(slot, index, i),
                limit=scale * part.ceilings.item(i),
                violation_share=self.violation_share.item(slot, item),
                collapses=unit == "Hz" and value > part.limits.collapse_hz,
            )


def tightness(test: BindingTest) -> tuple[int, float]:
    """A secure slot's margin is that of its bound. Elsewhere a bound can be merely wide."""
    return test.state, test.bound_share if test.state == SECURE else test.share
