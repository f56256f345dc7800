"""Count how often `calibrate`'s intervals hold the truth: `python -m validation.calibration`."""

import argparse
import logging

import numpy as np

import testbed
from validation.calibration.events import EVENTS, Noise, trips

STUDIES = {  # the noise, the number of events, and whether they are traced
    "Noise of 5 mHz": (Noise(0.005), EVENTS, False),
    "Losses off by 8%, one doubled": (Noise(0.002, 0.08, 2), EVENTS, False),
    "Response falling 30% a year": (Noise(0.005, 0.03, 1, np.log(0.7)), EVENTS, False),
    "Six traces, losses off by 5%": (Noise(0.002, 0.05), 6, True),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=1000)
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    print(
        "| Events | Damping | Size | Lag | Suspects: wrong; sound | Held out, beyond the margin |"
    )
    print("|---|---|---|---|---|---|")
    for label, (noise, events, traced) in STUDIES.items():
        held, widths, named, beyond = [], [], np.zeros((2, options.seeds), int), []
        for index in range(options.seeds):
            made = trips(options.first_seed + index, noise, events, traced)
            found = testbed.calibrate_case("gb", made.states, trace=made.trace)
            held.append([it.low <= made.truth[it.name] <= it.high for it in found.constants])
            widths.append([(it.high - it.low) / 2 / made.truth[it.name] for it in found.constants])
            for it in found.events:
                is_sound = it.event != events // 2 or noise.wrong_factor == 1
                named[int(is_sound), index] += it.is_suspect
            if found.held_out and found.held_out.beyond_margin is not None:
                beyond.append(found.held_out.beyond_margin / found.held_out.events)
        cells = [
            f"{share:.0%} (±{width:.0%})"
            for share, width in zip(np.mean(held, axis=0), np.median(widths, axis=0), strict=True)
        ]
        wrong = options.seeds * (noise.wrong_factor != 1)
        cells.append(
            f"{named[0].sum()} of {wrong}; {named[1].sum()} of {options.seeds * events - wrong:,}"
        )
        cells.append(f"{np.mean(beyond):.1%}" if beyond else "-")
        print(f"| {label} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
