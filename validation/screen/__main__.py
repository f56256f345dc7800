"""Replay schedules with and without the screen, as planned and with larger errors."""

import argparse
import logging
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from itertools import count, islice
from pathlib import Path

import numpy as np

import testbed
from testbed.readers.case.overrides import apply_settings
from validation.judge.systems import random_system
from validation.judge.trials import case_of
from validation.screen.comparison import HEADING, NOTHING, compare
from validation.search.systems import write_system

_RANDOM_DAYS = 4000
_QUICKLY = {"dispatch.gap": 0.1, "dispatch.time_limit_s": 2, "dispatch.scenarios": 200}


def random_schedule(seed: int, folder: Path) -> Path | None:
    """In turn, of several regions and every kind of limit; and of one with blocks or relays."""
    settings = _QUICKLY | {"security.losses": "n-1", "security.beta": 0.95}
    if seed % 2:
        settings |= {"regions.A.error_std_fraction": 0.1}
        loaded = testbed.load_case(write_system(seed, folder / "case"), settings)
    else:
        system = random_system(
            np.random.default_rng([seed, 26]), ["error", "change"][seed // 2 % 2]
        )
        apply_settings(system.case, settings)
        loaded = case_of(system)
    with suppress(testbed.NoScheduleError):
        if loaded.region_capacity_mw.any():
            testbed.dispatch_day(loaded, folder / "schedule.nc")
            return folder / "schedule.nc"
    return None


def _random_schedules(first_seed: int) -> Iterator[tuple[int, Path]]:
    for seed in count(first_seed):
        with tempfile.TemporaryDirectory() as scratch:
            if schedule := random_schedule(seed, Path(scratch)):
                yield seed, schedule


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m validation.screen", description=__doc__)
    parser.add_argument("runs", type=Path, nargs="*", help="run files with several losses")
    parser.add_argument("--systems", type=int, default=100, help="how many random ones")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--samples", type=int, help="for the run files, in place of their own")
    parser.add_argument("--error-scales", type=float, nargs="+", default=[1, 2])
    options, is_sound = parser.parse_args(), True
    logging.getLogger("testbed").setLevel(logging.ERROR)
    print(f"| Case | Errors times | {HEADING} |\n" + "|---" * 9 + "|")
    with tempfile.TemporaryDirectory() as scratch:
        for run in options.runs:
            for scale in options.error_scales:
                found = compare(run, Path(scratch), samples=options.samples, error_scale=scale)
                print(f"| {run.stem} | {scale:g} | {found} |", flush=True)
                is_sound &= found.is_sound
    totals = dict.fromkeys(options.error_scales, NOTHING)
    for seed, schedule in islice(_random_schedules(options.first_seed), options.systems):
        for scale in totals:
            found = compare(schedule, schedule.parent, samples=_RANDOM_DAYS, error_scale=scale)
            totals[scale] += found
            if not found.is_sound:
                print(f"| system {seed} | {scale:g} | {found} |", flush=True)
    for scale, total in totals.items() if options.systems else ():
        print(f"| {options.systems} random systems | {scale:g} | {total} |")
        is_sound &= total.is_sound
    raise SystemExit(not is_sound)


if __name__ == "__main__":
    main()
