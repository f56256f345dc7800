"""Set `assess` and `requirement` beside SciPy; or, with a table, run the Nordic study."""

import argparse
from pathlib import Path

import pandas as pd

import testbed
from validation.states import nordic, reference

_MOST_HZ, _MOST_MW = 0.001, 1.0
_DURATION_S = 30
_SEARCHED_S = 15  # every nadir near a limit comes sooner
# The product that is sized, the limit either way, and an amount that is enough.
_SIZED = {"gb": ("dynamic_containment", 0.5, 2000), "nordic": ("ffr_b", 1.0, 1000)}


def _agrees(preset: str, count: int) -> bool:
    (product, limit_hz, most_mw), states = _SIZED[preset], reference.random_states(preset, count, 1)
    settings, rows = {"security.zenith_limit_hz": limit_hz}, states.to_dict("records")
    theirs = pd.DataFrame([reference.indicators(row, _DURATION_S) for row in rows])
    off = (testbed.assess_states(preset, states, settings=settings)[list(theirs)] - theirs).abs()
    ours = testbed.find_requirement(preset, product, states, settings=settings).required_mw
    least = [reference.least_mw(row, product, limit_hz, most_mw, _SEARCHED_S) for row in rows]
    off_mw, off_hz = (ours - least).abs().max(skipna=False), off.filter(regex="_hz$").max(axis=None)
    print(
        f"{preset}, {count} states: nadir and zenith within {1000 * off_hz:.2f} mHz, RoCoF within "
        f"{1000 * off.rocof_hz_per_s.max():.2f} mHz/s; {product} within {off_mw:.2f} MW, "
        f"needed in {(ours > 0).sum()}"
    )
    return bool(off_hz <= _MOST_HZ and off_mw <= _MOST_MW)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m validation.states", description=__doc__)
    parser.add_argument("--nordic", type=Path, help="the table of Nordic kinetic energy by hour")
    parser.add_argument("--load-mw", type=float, default=nordic.LOAD_MW, help="for that study")
    parser.add_argument("--states", type=int, default=12, help="for each preset, against SciPy")
    options = parser.parse_args()
    if options.nordic:
        print(*nordic.lines(options.nordic, options.load_mw), sep="\n")
    else:
        agreed = [_agrees(preset, options.states) for preset in _SIZED]
        raise SystemExit(not all(agreed))


if __name__ == "__main__":
    main()
