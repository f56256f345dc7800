"""How often the verdict says "secure" when the true CVaR is 1% over its limit.

    python -m validation.statistics.calibration

Each tail is a quantile function, so its true CVaR is an integral. One slot and region is the
hardest case, since a run is secure only if all of them are. A t-interval stands beside the rule.
"""

import argparse
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import integrate, stats

from testbed.arrays import Floats
from testbed.case.settings import Security
from testbed.security.evidence import weigh_outcomes
from testbed.security.limits import Limits
from testbed.security.statistics import student_factor
from testbed.security.violations import Outcome

# Takes the chance of a deeper fall, and gives the depth in Hz.
Depth = Callable[[Floats], Floats]


def limits_with(**settings: Any) -> Limits:
    return Limits.set_by(Security(rocof_limit_hz_per_s=1.0, **settings), collapse_hz=2.5)


LIMITS = limits_with(nadir_limit_hz=0.5, beta=0.95, confidence=0.95)
OVER, ALLOWED = 1.01, 0.05
DAYS = 200, 1000, 4000, 10_000, 32_000
_TRIALS_AT_ONCE = 100


def _normal(chance: Floats) -> Floats:
    return 0.3 + 0.08 * stats.norm.isf(chance)


def _exhausted(share: float, steeper: float) -> Depth:
    """Reserve runs out on this share of days, and then only the load's damping holds."""
    kink_hz = _normal(np.array(share))
    return lambda chance: _normal(chance) + (steeper - 1) * (_normal(chance) - kink_hz).clip(min=0)


def _collapses(share: float, depth_hz: float) -> Depth:
    return lambda chance: np.where(chance < share, depth_hz, _normal(chance))


TAILS: dict[str, Depth] = {
    "Uniform": lambda chance: 0.5 - 0.4 * chance,
    "Normal": _normal,
    "Exponential": lambda chance: 0.1 - 0.1 * np.log(chance),
    "Lognormal": lambda chance: 0.06 * np.exp(stats.norm.isf(chance)),
    "Pareto, index 3": lambda chance: 0.12 * chance ** (-1 / 3),
    "Pareto, index 1.5": lambda chance: 0.02 * chance ** (-1 / 1.5),
    "Reserve runs out on 1% of days, 15 times steeper": _exhausted(0.01, 15),
    "The same on 0.1%, 100 times steeper": _exhausted(0.001, 100),
    "0.5% of days fall by 2.5 Hz": _collapses(0.005, 2.5),
    "0.05% of days fall by 2.5 Hz": _collapses(0.0005, 2.5),
    "0.1% of days fall by 5 Hz": _collapses(0.001, 5),
    # The added day was sized before these were tried. The last one set the least number of days.
    "Student, 2 degrees of freedom": lambda chance: 0.2 + 0.05 * stats.t.isf(chance, 2),
    "Weibull, shape 0.5": lambda chance: 0.03 * np.log(chance) ** 2,
    "Lognormal, sigma 1.5": lambda chance: 0.02 * np.exp(1.5 * stats.norm.isf(chance)),
    "Reserve runs out on 0.5%, 40 times steeper": _exhausted(0.005, 40),
    "0.5% of days fall by 10 Hz": _collapses(0.005, 10),
}
# No sample can rule out what is this rare and this deep. They show where the rule ends.
BEYOND: dict[str, Depth] = {"0.02% of days fall by 25 Hz": _collapses(0.0002, 25)}


def true_cvar(depth: Depth) -> float:
    tail = 1 - LIMITS.beta
    breaks = [0.0002, 0.0005, 0.001, 0.005, 0.01]
    return integrate.quad(lambda p: float(depth(np.array(p))), 0, tail, points=breaks)[0] / tail


def wrongly_secure(depth: Depth, days: int, trials: int, seed: int = 0) -> tuple[float, float]:
    """The share of trials, by the verdict's rule and by a t-interval."""
    limits = limits_with(nadir_limit_hz=true_cvar(depth) / OVER)
    draw, ours, students = np.random.default_rng([seed, days]), [], []
    for _ in range(-(-trials // _TRIALS_AT_ONCE)):
        nadir_hz = -depth(1 - draw.random((days, _TRIALS_AT_ONCE)))  # a trial in each column
        found = weigh_outcomes([Outcome.estimated(nadir_hz, 0 * nadir_hz)], limits, tests=1)
        factor = student_factor(round(days * (1 - limits.beta)), found.upper_alpha)
        bound_hz = (found.cvar + factor * found.tail.standard_error)[0, :, 0]
        seldom = found.probability_bounds[1][0] <= 1 - limits.beta
        ours.append(found.secure[0])
        students.append(seldom & (bound_hz <= limits.nadir_hz))
    return float(np.mean(ours)), float(np.mean(students))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=2000)
    trials, highest = parser.parse_args().trials, 0.0
    print(f"| Tail | {' | '.join(f'{days:,} days' for days in DAYS)} | A t-interval, at worst |")
    print("|---" * (len(DAYS) + 2) + "|")
    for name, depth in (TAILS | BEYOND).items():
        ours, students = np.transpose([wrongly_secure(depth, days, trials) for days in DAYS])
        highest = max(highest, ours.max() * (name in TAILS))
        cells = " | ".join(f"{100 * share:.1f}" for share in (*ours, students.max()))
        print(f"| {name} | {cells} |", flush=True)
    if highest > ALLOWED:
        raise SystemExit(f'a tail is called "secure" in {highest:.1%} of trials')


if __name__ == "__main__":
    main()
