"""The screen's fit beside the surrogate, as a predictor of every loss's nadir and RoCoF."""

import argparse
import time
from pathlib import Path

import numpy as np

from testbed.arrays import Floats
from testbed.record.reading import RunFile, open_run
from testbed.replay.predictor import Band, terms_of
from testbed.replay.probing import Probe
from testbed.replay.setup import slot_events
from testbed.uncertainty.model import Draws

_DAYS, _SLOTS = 4096, 8


def _slot(run: RunFile, slot: int) -> tuple[Floats, Floats]:
    """Each one's errors over the limit, [predictor, value], and seconds for each event.

    The surrogate gets a correction of its own, by the same fit to the same pilot.
    """
    probe, days = Probe(run.system, run.by_loss(slot)), Draws(*run.errors(slice(_DAYS), slot))
    surrogate, (count, regions), losses = run.dispatched.surrogate, days.step_mw.shape, probe.losses
    assert surrogate
    start = time.process_time()
    found = probe.each(
        days, np.tile(np.arange(count), len(losses)), np.arange(len(losses)).repeat(count)
    )
    seconds = [0.0, 0.0, time.process_time() - start]
    truth = np.hstack([found["nadir_hz"], found["rocof_hz_per_s"]]).reshape(len(losses), count, -1)
    start = time.process_time()
    inputs = (slot_events(run.system, it, *vars(days).values()).event_inputs for it in probe.setups)
    guess = np.array(
        [np.hstack([it.nadir_hz, it.rocof_hz_per_s]) for it in map(surrogate.predict, inputs)]
    )
    seconds[1] = time.process_time() - start
    terms, limits = terms_of(probe, days), run.limits.values[:2].repeat(regions)[:, None]
    errors: list[list[Floats]] = [[], []]
    for band in Band.all_of(terms, regions):
        for which, wanted in enumerate(it.swapaxes(1, 2) for it in (truth, truth - guess)):
            band.fit(terms, wanted[..., band.pilot], np.zeros(2 * regions))
            start = time.process_time()
            own, predicted = band.predict(terms)
            seconds[which] += time.process_time() - start
            errors[which].append((np.abs(predicted - wanted[..., own]) / limits).ravel())
    return np.array([np.hstack(each) for each in errors]), np.array(seconds) / (len(losses) * count)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", type=Path, help="a run under N-1, of a case with a surrogate")
    with open_run(parser.parse_args().run) as run:
        slots = np.linspace(0, run.case.slots - 1, _SLOTS).astype(int).tolist()
        errors, seconds = zip(*(_slot(run, slot) for slot in slots), strict=True)
    *times_s, simulator_s = np.mean(seconds, axis=0)
    print("| Predictor | Error over the limit: mean | 99.9% | Time, against the simulator's |")
    print("|---" * 4 + "|")
    for name, own, own_s in zip(
        ("The fit", "The surrogate, corrected"), np.hstack(errors), times_s, strict=True
    ):
        errors_shown = f"{own.mean():.2%} | {np.quantile(own, 0.999):.1%}"
        print(f"| {name} | {errors_shown} | {own_s / simulator_s:.1%} |")


if __name__ == "__main__":
    main()
