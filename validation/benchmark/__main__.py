"""Measure speed and memory side by side, and print a Markdown table. It needs Linux."""

import argparse
import logging
import tempfile
from collections.abc import Callable, Iterator
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import testbed
from validation.benchmark import (
    campaign,
    dispatch,
    long_schedule,
    ranges,
    release,
    runs,
    scaling,
    simulator,
    stages,
    states,
)
from validation.benchmark.measure import CommandError, Row, command, in_turns

PARTS = {
    "simulator": ("jax", "andes"),
    "stages": (),
    "states": (),
    "campaign": (),
    "dispatch": (),
    "ieee118": (),
    "rts": (),
    "rts-n-1": (),
    "lines": (),
    "nem": (),
    "egret": ("egret",),
    "scaling": (),
    "regions": (),
    "ring": (),
    "range": (),
    "range-workers": (),
    "start": (),
}
_DATA = dict.fromkeys(("rts", "rts-n-1", "lines"), "rts")
_DATA |= {"nem": "nem", "states": "nordic", "egret": "pglib", "ring": "ring"}


def _start_rows() -> Iterator[Row]:
    help_s, work_s = in_turns(3, lambda: command("--help"), lambda: command("check", "two-region"))
    yield Row(
        "`--help` against `check two-region`",
        help_s / work_s,
        f"{help_s:.2f} s against {work_s:.1f} s",
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m validation.benchmark", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; all if none")
    parser.add_argument("--pglib", type=Path, nargs="+", default=[], help="instances, for Egret")
    parser.add_argument("--rts", type=Path, help="the folder of RTS-GMLC")
    parser.add_argument("--nem", type=Path, help="the folder of the NEM month's case")
    parser.add_argument("--ring", type=Path, help="a case of twenty regions, with `two` inside")
    parser.add_argument("--nordic", type=Path, help="the table of Nordic kinetic energy by hour")
    options = parser.parse_args()
    parts = options.parts or list(PARTS)
    if unknown := [part for part in parts if part not in PARTS]:
        parser.error(f"there is no part {unknown[0]}")
    if missing := [name for part in parts for name in PARTS[part] if not find_spec(name)]:
        parser.error(f'{missing[0]} is missing: pip install ".[benchmark]"')
    if absent := [
        path
        for path in (*options.pglib, options.rts, options.nem, options.ring, options.nordic)
        if path and not path.exists()
    ]:
        parser.error(f"{absent[0]}: no such file")
    if lacking := [part for part in parts if part in _DATA and not vars(options)[_DATA[part]]]:
        parser.error(f"the part {lacking[0]} needs --{_DATA[lacking[0]]}. Or name the other parts")
    logging.getLogger("testbed").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as scratch:

        @cache
        def run() -> Path:
            testbed.run_day("ieee118", Path(scratch, "run.nc"), samples=simulator.EVENTS)
            return Path(scratch, "run.nc")

        measures: dict[str, Callable[[], Iterator[Row]]] = {
            "simulator": lambda: simulator.rows(run()),
            "stages": lambda: stages.rows(simulator.slot_events(run())),
            "states": lambda: states.rows(options.nordic),
            "campaign": lambda: campaign.rows(run()),
            "dispatch": lambda: dispatch.security_rows(Path(scratch)),
            "ieee118": lambda: release.ieee118_rows(Path(scratch)),
            "rts": lambda: runs.rts_rows(Path(scratch), options.rts),
            "rts-n-1": lambda: release.rts_rows(Path(scratch), options.rts),
            "lines": lambda: runs.line_rows(Path(scratch), options.rts),
            "nem": lambda: long_schedule.rows(Path(scratch), options.nem),
            "regions": lambda: scaling.region_rows(Path(scratch)),
            "ring": lambda: release.twenty_regions_rows(Path(scratch), options.ring),
            "egret": lambda: dispatch.egret_rows(options.pglib),
            "scaling": lambda: scaling.rows(run()),
            "range": lambda: ranges.length_rows(Path(scratch)),
            "range-workers": lambda: ranges.worker_rows(Path(scratch)),
            "start": _start_rows,
        }
        print("| What | Ratio | Target | Measured |\n|---|---|---|---|")
        failed = False
        for part in parts:
            try:
                for row in measures[part]():
                    print(row, flush=True)
            except CommandError as error:  # hours of other parts may be to come
                failed = True
                print(f"| The rest of `{part}` | | FAILED | {error} |", flush=True)
    raise SystemExit(failed)


if __name__ == "__main__":
    main()
