"""The least of one product that makes each state secure.

More is not always better: a block can overshoot, or end in a second dip, and a delayed response can
feed a swing. So amounts are scanned upwards, the first secure one is refined by bisection, and
every dip in severity below it is scanned again more finely. Each step is one batch for all rows.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from testbed.arrays import Bools, Floats, Ints
from testbed.case.states import FleetlessCase, States
from testbed.security.limits import Limits
from testbed.security.states import judge_states

STEPS_PER_MW = 10  # amounts are whole steps
# As shares of the loss. A curve that gives a twentieth at the limit needs twenty times the loss.
MOST_PER_LOSS = 128
_SCANNED = np.hstack([0, 1 / 64, np.arange(1, 9) / 8, np.geomspace(1, MOST_PER_LOSS, 15)[1:]])
_FINER_POINTS = 9
# A dip is passed over if it would stay insecure even at this many times the slope beside it.
_STEEPER = 2

Severity = Callable[[Ints, Ints], Floats]  # of some rows, each with so many steps


class Requirement(NamedTuple):
    least_mw: Floats  # [row]; NaN where no amount is secure
    short: States  # with one step too little; or, where none is secure, with the best amount
    never_held: Bools  # [row, region, limit], by any amount that was tried


def least_amounts(case: FleetlessCase, states: States, holding: int, down: bool) -> Requirement:
    """Of that holding, or of its own downward part."""
    limits, key = Limits.of(case.spec), "down_mw" if down else "up_mw"
    never_held = np.ones((*states.loss_mw.shape, len(limits.values)), bool)

    def holding_of(rows: Ints, steps: Ints) -> States:
        some = states.at(rows)
        getattr(some, key)[:, holding] = steps / STEPS_PER_MW
        return some

    def severity(rows: Ints, steps: Ints) -> Floats:
        outcome = judge_states(case, holding_of(rows, steps))
        event, *where = np.nonzero(outcome.magnitudes(limits) <= limits.values)
        never_held[rows[event], *where] = False
        return outcome.severity(limits).max(axis=1)

    rows = np.arange(len(states))
    size_mw = (np.abs(states.loss_mw).sum(axis=1) + states.embedded_mw.sum(axis=1)).clip(min=1)
    scanned = np.ceil(size_mw[:, None] * _SCANNED * STEPS_PER_MW).astype(int)
    least, best = _least(severity, rows, scanned)
    is_found = np.isfinite(least)
    short = holding_of(rows, np.where(is_found, least - 1, best).clip(min=0))
    least_mw = np.where(is_found, least / STEPS_PER_MW, np.nan)
    return Requirement(least_mw, short, never_held)


def _least(severity: Severity, rows: Ints, scanned: Ints) -> tuple[Floats, Ints]:
    """Within rising [row, point] steps: the least secure, or infinity; and the best point."""
    found, left = np.full(scanned.shape, np.nan), np.arange(len(rows))
    for point in range(scanned.shape[1]):
        if len(left):
            found[left, point] = severity(rows[left], scanned[left, point])
            left = left[found[left, point] > 1]
    least, (secure, first) = np.full(len(rows), np.inf), np.nonzero(found <= 1)
    low = scanned[secure, (first - 1).clip(min=0)]
    least[secure] = _bisected(severity, rows[secure], low, scanned[secure, first])
    dipping, dip = np.nonzero(_dips(found))
    low, high = scanned[dipping, (dip - 1).clip(min=0)], scanned[dipping, dip + 1]
    if (is_wide := high - low > 2).any():
        finer = np.linspace(low[is_wide], high[is_wide], _FINER_POINTS, axis=1).round().astype(int)
        np.minimum.at(least, dipping[is_wide], _least(severity, rows[dipping[is_wide]], finer)[0])
    return least, scanned[np.arange(len(rows)), np.nanargmin(found, axis=1)]


def _dips(found: Floats) -> np.ndarray:
    """Insecure points that a secure amount may lie beside, [row, point] without the last."""
    here, after = found[:, :-1], found[:, 1:]
    before = np.hstack([here[:, :1], here[:, :-1]])
    is_lowest = (here <= after) & ((here < before) | (np.arange(here.shape[1]) == 0))
    return is_lowest & (here - _STEEPER * (np.maximum(before, after) - here) <= 1)


def _bisected(severity: Severity, rows: Ints, low: Ints, high: Ints) -> Ints:
    """`high` is secure and stays so. The two are changed in place."""
    while len(left := np.flatnonzero(high - low > 1)):
        middle = (low[left] + high[left]) // 2
        is_secure = severity(rows[left], middle) <= 1
        high[left[is_secure]], low[left[~is_secure]] = middle[is_secure], middle[~is_secure]
    return high
