"""Compare the simulator with SciPy on random systems: `python -m validation.integration`."""

import argparse
from itertools import cycle

import numpy as np

from testbed.dynamics.batch import ACCURACY_HZ
from testbed.dynamics.conversion import to_batch
from testbed.dynamics.event import Event
from testbed.dynamics.simulator import simulate
from validation.integration import stages
from validation.integration.reference import nadir_and_rocof, random_event, with_offset

_OFF_NOMINAL_HZ = 0.001  # the accuracy that is stated for a start at an offset


def stage_error_hz(seed: int, stage: str, duration_s: float = 10, sign: int = 0) -> float:
    """`sign` is that of the starting offset."""
    event = with_offset(stages.random_event(seed, stage, duration_s), seed, sign)
    hz, ours = stages.frequency_hz(event), simulate(to_batch(Event.model_validate(event)))
    return max(abs(ours.nadir_hz.item() - hz.min()), abs(ours.zenith_hz.item() - hz.max()))


def largest_error_hz(systems: int, signs: tuple[int, ...]) -> float:
    """Print both tables, with the systems started on these sides of nominal in turn."""
    starts = list(zip(range(systems), cycle(signs)))
    print("regions  deepest nadir, Hz  largest nadir error, mHz  largest RoCoF error, mHz/s")
    worst_hz = 0.0
    for regions in range(1, 9):
        rows = []
        for seed, sign in starts:
            event = with_offset(random_event(seed, regions), seed, sign)
            nadir_hz, rocof = nadir_and_rocof(event)
            ours = simulate(to_batch(Event.model_validate(event)))
            errors = ours.nadir_hz[0] - nadir_hz, ours.rocof_hz_per_s[0] - rocof
            rows.append(np.abs([nadir_hz, *errors]).max(axis=1))
        depth_hz, nadir_error, rocof_error = np.max(rows, axis=0)
        worst_hz = max(worst_hz, nadir_error)
        print(
            f"{regions:7}  {depth_hz:17.2f}  {1e3 * nadir_error:24.3f}  {1e3 * rocof_error:26.3f}"
        )
    print("\nstage       largest error of nadir or zenith, mHz")
    for stage in stages.STAGES:
        error_hz = max(stage_error_hz(seed, stage, sign=sign) for seed, sign in starts)
        worst_hz = max(worst_hz, error_hz)
        print(f"{stage:10}  {1e3 * error_hz:37.3f}")
    return worst_hz


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--systems", type=int, default=15, help="systems of each size")
    systems = parser.parse_args().systems
    for title, signs, allowed_hz in (
        ("From nominal frequency", (0,), ACCURACY_HZ),
        ("\nFrom an offset, below and above", (-1, 1), _OFF_NOMINAL_HZ),
    ):
        print(title)
        if largest_error_hz(systems, signs) > allowed_hz:
            raise SystemExit(f"a nadir is off by more than {1e3 * allowed_hz} mHz")


if __name__ == "__main__":
    main()
