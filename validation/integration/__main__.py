"""Compare the simulator with SciPy on random systems: `python -m validation.integration`."""

import argparse

import numpy as np

from testbed.dynamics.batch import ACCURACY_HZ
from testbed.dynamics.conversion import to_batch
from testbed.dynamics.event import Event
from testbed.dynamics.simulator import simulate
from validation.integration import stages
from validation.integration.reference import nadir_and_rocof, random_event


def stage_error_hz(seed: int, stage: str, duration_s: float = 10) -> float:
    event = stages.random_event(seed, stage, duration_s)
    hz, ours = stages.frequency_hz(event), simulate(to_batch(Event.model_validate(event)))
    return max(abs(ours.nadir_hz.item() - hz.min()), abs(ours.zenith_hz.item() - hz.max()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--systems", type=int, default=15, help="systems of each size")
    systems = parser.parse_args().systems
    print("regions  deepest nadir, Hz  largest nadir error, mHz  largest RoCoF error, mHz/s")
    worst_hz = 0.0
    for regions in range(1, 9):
        rows = []
        for seed in range(systems):
            event = random_event(seed, regions)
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
        error_hz = max(stage_error_hz(seed, stage) for seed in range(systems))
        worst_hz = max(worst_hz, error_hz)
        print(f"{stage:10}  {1e3 * error_hz:37.3f}")
    if worst_hz > ACCURACY_HZ:
        raise SystemExit(f"a nadir is off by more than {1e3 * ACCURACY_HZ} mHz")


if __name__ == "__main__":
    main()
