"""A whole campaign beside the simulator alone on its events."""

import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import testbed
from testbed.record.reading import open_run
from testbed.security.violations import simulate_to_the_end
from validation.benchmark.measure import Row, on_cores, seconds

DAYS, ROUNDS = 32_768, 2


def _simulator_seconds(path: Path) -> float:
    """Each slot's events are made ready first, and go in one call."""
    with open_run(path) as run:
        batches = (run.events(slice(None), slot).batch for slot in range(run.case.slots))
        limits = run.limits
        return sum(seconds(partial(simulate_to_the_end, batch, limits)) for batch in batches)


def rows(run: Path) -> Iterator[Row]:
    out = run.with_name("campaign.nc")
    for cores in sorted({1, min(len(os.sched_getaffinity(0)), 2)}):
        whole_s = alone_s = 0.0
        with on_cores(cores):
            for seed in range(ROUNDS):
                whole_s += seconds(partial(testbed.run_campaign, run, out, samples=DAYS, seed=seed))
                alone_s += _simulator_seconds(out)
        what = f"Campaign against its simulator alone, {('one core', 'two cores')[cores - 1]}"
        detail = f"{whole_s / ROUNDS:.1f} s against {alone_s / ROUNDS:.1f} s, for {DAYS:,} days"
        yield Row(what, whole_s / alone_s, detail, most=1.5)
