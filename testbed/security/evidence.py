"""What the sampled days show, and the rule that makes a verdict of it.

"Secure" claims that every test holds, so each upper bound may take the whole allowed chance of
being wrong: if any one test truly fails, only its own bound has to miss. "Not secure" claims that
some test fails, so the lower bounds share that chance.

Beneath those tests lies plain N-1: each loss must keep the limits with no forecast error. Where
nothing is random that is the whole rule, and every bound is the value itself.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from testbed.arrays import Bools, Floats, Ints
from testbed.case.history import LEAST_HISTORY_DAYS
from testbed.case.provenance import Finding
from testbed.exceptions import InputError
from testbed.security.cvar import Tail, tail_of, tail_size
from testbed.security.indicators import Indicator
from testbed.security.limits import UNSEEN_PER_LIMIT, Limits
from testbed.security.statistics import Estimate, binomial_bounds, least_trials, pooled_rate
from testbed.security.violations import Outcome

Answer = Literal["secure", "not secure", "too few samples to tell"]

_MOST_DAYS_ADVISED = 10_000_000
# With fewer days in its tail, a sample can miss even a fall that fills a tenth of that tail.
_LEAST_TAIL = 50


@dataclass(frozen=True, eq=False)
class Evidence:
    """On some items, which are the regions or the rated ties."""

    limits: Limits
    ceilings: Floats  # [indicator]
    unseen: Floats  # [indicator], as in `Limits`
    tests: int  # slots times items, of all kinds
    looks: int  # how often the run could have stopped; every bound allows for that
    violations: Ints  # [slot, item], of any limit
    tail: Tail  # [slot, item, indicator]
    violating_slots: Ints  # [sample, item], on each day
    plain: Floats | None = None  # [slot, item, indicator], with no error; None if it is not known
    is_exact: bool = False  # nothing is random

    @property
    def samples(self) -> int:
        return int(self.tail.samples)

    @property
    def cvar(self) -> Floats:
        return self.tail.cvar

    def cvar_of(self, indicator: Indicator) -> Floats:
        """[slot, region]"""
        return self.cvar[..., self.limits.judged.index(indicator)]

    @property
    def upper_alpha(self) -> float:
        return (1 - self.limits.confidence) / self.looks

    @property
    def pointwise_alpha(self) -> float:
        """For each end of an interval that stands by itself."""
        return self.upper_alpha / 2

    @property
    def _lower_alpha(self) -> float:
        return lower_alpha(self.upper_alpha, self.tests, len(self.ceilings))

    @cached_property
    def probability_bounds(self) -> tuple[Floats, Floats]:
        if self.is_exact:
            return (self.violations / self.samples,) * 2
        return binomial_bounds(self.violations, self.samples, self._lower_alpha, self.upper_alpha)

    def chance(self, days: int) -> Estimate:
        """Of what happened on so many days. Its interval stands by itself."""
        value = days / self.samples
        low, high = binomial_bounds(np.array(days), self.samples, self.pointwise_alpha)
        return (
            Estimate.exactly(value)
            if self.is_exact
            else Estimate(value=value, low=low.item(), high=high.item())
        )

    def violation_rate(self, item: int) -> Estimate:
        """Over all slots."""
        shares = self.violating_slots[:, item] / len(self.violations)
        if self.is_exact:
            return Estimate.exactly(shares.mean())
        return pooled_rate(shares, self.pointwise_alpha)

    @cached_property
    def cvar_interval(self) -> tuple[Floats, Floats]:
        """One that stands by itself, each end [slot, item, indicator]."""
        if self.is_exact:
            return self.cvar, self.cvar
        alpha = self.pointwise_alpha
        return self.tail.lower_bound(alpha), self.tail.upper_bound(alpha, self.unseen)

    @cached_property
    def cvar_bound(self) -> Floats:
        """The upper one, [slot, item, indicator]."""
        return self.cvar if self.is_exact else self.tail.upper_bound(self.upper_alpha, self.unseen)

    @cached_property
    def fails_plainly(self) -> Bools:
        """A loss breaks a limit with no forecast error, [slot, item]."""
        plain = self.cvar if self.is_exact else self.plain
        if plain is None:
            return np.zeros(self.violations.shape, bool)
        return np.asarray((plain > self.ceilings).any(axis=-1))

    @cached_property
    def judged(self) -> Floats:
        """As `cvar`, but with the value under plain N-1 where that fails further."""
        if self.plain is None:
            return self.cvar
        return np.where(self.plain > np.maximum(self.cvar, self.ceilings), self.plain, self.cvar)

    @cached_property
    def too_often(self) -> Bools:
        """[slot, item]"""
        return self.probability_bounds[0] > 1 - self.limits.beta

    @cached_property
    def cvar_too_high(self) -> Bools:
        """[slot, item]"""
        return np.asarray((self.tail.lower_bound(self._lower_alpha) > self.ceilings).any(axis=-1))

    @cached_property
    def insecure(self) -> Bools:
        """Shown to break a limit, [slot, item]."""
        return self.fails_plainly | self.too_often | self.cvar_too_high

    @cached_property
    def secure(self) -> Bools:
        """Shown to hold every limit, [slot, item]."""
        if self.is_exact:
            return ~self.insecure
        seldom = ~self.fails_plainly
        seldom &= self.probability_bounds[1] <= 1 - self.limits.beta
        return seldom & self._enough_days & (self.cvar_bound <= self.ceilings).all(axis=-1)

    @property
    def _enough_days(self) -> Bools:
        """Fewer will do only where the worst days are all alike, [slot, item]."""
        alike = (self.tail.worst == self.tail.value_at_risk).all(axis=-1)
        return alike | (tail_size(self.samples, self.limits.beta) >= _LEAST_TAIL)

    @property
    def within_limits(self) -> bool:
        """Every CVaR is within its limit, and all is secure if there are days enough to show it."""
        if self.is_exact or self.fails_plainly.any():
            return not self.insecure.any()
        provable = self.samples >= least_trials(1 - self.limits.beta, self.upper_alpha)
        provable &= bool(self._enough_days.all())
        return bool((self.cvar <= self.ceilings).all() and (self.secure.all() or not provable))

    def days_needed(self) -> int | None:
        """About how many would show all secure if the estimates held; None if no number would."""
        days = self.samples
        while days < _MOST_DAYS_ADVISED:
            hits = np.ceil(self.violations * (days / self.samples)).astype(int)
            if replace(self, violations=hits, tail=self.tail.with_samples(days)).secure.all():
                return days
            days *= 2
        return None


@dataclass(frozen=True, eq=False)
class RunEvidence:
    """All that a verdict rests on."""

    regions: Evidence
    ties: Evidence | None = None  # their one indicator is the flow over the rating
    unsound_slots: tuple[int, ...] = ()  # their network has no power flow, so nothing is shown
    history_days: float | None = None  # behind the replayed errors, where that is known
    doubts: tuple[str, ...] = ()  # sentences on what the log can't show
    broken_rules: tuple[Finding, ...] = ()  # of the case's standing rules and line limits

    @property
    def parts(self) -> list[Evidence]:
        return [self.regions, self.ties] if self.ties else [self.regions]

    @property
    def plain_n_1_holds(self) -> bool | None:
        """None where those events are not known."""
        if self.regions.plain is None and not self.regions.is_exact:
            return None
        return not any(part.fails_plainly.any() for part in self.parts)

    @property
    def history_too_short(self) -> bool:
        return self.history_days is not None and self.history_days < LEAST_HISTORY_DAYS

    @property
    def answer(self) -> Answer:
        return self.answer_from(0, self.doubts)

    def answer_from(self, first: int, doubts: tuple[str, ...]) -> Answer:
        """On the slots from `first` on, which have these `doubts`."""
        broken = [*self.unsound_slots, *(slot for it in self.broken_rules for slot in it.slots)]
        if any(slot >= first for slot in broken) or any(
            part.insecure[first:].any() for part in self.parts
        ):
            return "not secure"
        if (
            doubts
            or self.history_too_short
            or not all(part.secure[first:].all() for part in self.parts)
        ):
            return "too few samples to tell"
        return "secure"


def lower_alpha(alpha: float, tests: int, indicators: int) -> float:
    """Bonferroni's rule. Each test has a bound on its probability, and one on each CVaR."""
    return alpha / (tests * (1 + indicators))


def weigh_outcomes(
    outcomes: Iterable[Outcome], limits: Limits, tests: int, looks: int = 1, samples: int = 0
) -> Evidence:
    return weigh((it.magnitudes(limits) for it in outcomes), limits, tests, looks, samples)


def weigh(
    slots: Iterable[Floats],
    limits: Limits,
    tests: int,
    looks: int,
    samples: int = 0,
    of_ties: bool = False,
) -> Evidence:
    """Each is one slot's magnitudes, or has a second axis of slots.

    They may be the worst of `samples`. A tie's one indicator is its flow over its rating.
    """
    scales = limits.values, limits.unseen
    if of_ties:
        scales = np.ones(1), np.full(1, UNSEEN_PER_LIMIT)
    violations, tails, by_day = list[Ints](), [], np.zeros((), int)
    for part in slots:
        magnitudes = part if part.ndim == 4 else part[:, None]
        if not (is_finite := np.isfinite(magnitudes)).all():
            slot = sum(map(len, violations)) + is_finite.all(axis=(0, 2, 3)).argmin()
            raise InputError(f"slot {slot} has a result that is not finite, so it can't be judged")
        pairs = zip(np.moveaxis(magnitudes, -1, 0), scales[0], strict=True)
        violated = np.any([size > most for size, most in pairs], axis=0)
        violations.append(violated.sum(axis=0))
        by_day = by_day + violated.sum(axis=1)
        tails.append(tail_of(magnitudes, limits.beta, samples))
    return Evidence(
        limits, *scales, tests, looks, np.concatenate(violations), Tail.stacked(tails), by_day
    )
