"""Importance sampling against brute force: `python -m validation.statistics.rare_events RUN.nc`.

Brute force simulates plain draws of one slot. Their 1e-5 quantile of depth then sets the limit for
importance sampling, which is repeated with ten seeds.
"""

import argparse

import numpy as np

import testbed
from testbed.record.reading import open_run
from testbed.replay.setup import slot_errors, slot_events
from testbed.security.statistics import binomial_bounds
from testbed.security.violations import Outcome
from testbed.uncertainty.sampling import sample_days
from testbed.uncertainty.streams import Purpose

TARGET = 1e-5
BATCH = 100_000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", help='a run file with uncertainty.step = "error"')
    parser.add_argument("--slot", type=int, default=40)
    parser.add_argument("--millions", type=int, default=20, help="of brute-force simulations")
    options = parser.parse_args()
    total, slot = options.millions * 10**6, options.slot
    hits, deepest_hz = round(TARGET * total), np.zeros(0)
    with open_run(options.run) as run:
        case, setup = run.case, run.setup(slot)
        alone = case.during(slot, slot + 1)
        for start in range(0, total, BATCH):
            days = sample_days(
                alone, run.dispatched.errors, 1, Purpose.REPLAY, range(start, start + BATCH)
            )
            drawn = slot_errors(case, setup, days.error_mw[:, 0], days.step_mw[:, 0], 1)
            outcome = Outcome.simulate(
                slot_events(run.system, setup, *vars(drawn).values()).batch, run.limits
            )
            deepest_hz = np.sort(
                np.append(deepest_hz, outcome.magnitudes(run.limits)[:, :, 0].max(axis=1))
            )[-hits - 1 :]
    low, high = binomial_bounds(np.array(hits), total, 0.025)
    print(
        f"brute force: {hits} of {total:,} pass {deepest_hz[0]:.4f} Hz, so {low:.2e} to {high:.2e}"
    )
    limits = {"security.nadir_limit_hz": float(deepest_hz[0]), "security.rocof_limit_hz_per_s": 100}
    for seed in range(10):
        found = testbed.estimate_rare_event(options.run, slot, seed=seed, settings=limits)
        if chance := found.probability:
            print(
                f"seed {seed}: {chance.value:.3e} ({chance.low:.2e} to {chance.high:.2e}), "
                f"{chance.value / TARGET - 1:+.1%}, from {found.simulations:,} simulations; "
                f"plain sampling needs {found.plain_simulations:,}"
            )
        else:
            print(f"seed {seed}: no failure found")


if __name__ == "__main__":
    main()
