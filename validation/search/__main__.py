"""Run the search on a spread of cases and seeds, and print a Markdown table."""

import argparse
import json
import logging
import math
import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from validation.benchmark.measure import checked_out
from validation.search.ablations import ABLATIONS
from validation.search.trials import PARTS, Sources, Trial


class Result(NamedTuple):
    status: str
    seconds: float
    cost: float = math.inf
    gap: float = 1.0
    target_gap: float = 0.0
    verdict: str = ""

    def __str__(self) -> str:
        bound = self.cost - self.gap * abs(self.cost)
        figures = f"{self.cost:,.0f} | {bound:,.0f}" if math.isfinite(self.cost) else " | "
        return f"{figures} | {self.status} | {self.verdict} | {self.seconds:.1f}"


class Worker(subprocess.Popen[str]):
    """A process that dispatches with the package in the folder `source`."""

    def __init__(self, source: Path, *ablations: str) -> None:
        super().__init__(
            [sys.executable, "-P", Path(__file__).with_name("worker.py"), *ablations],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            encoding="utf-8",
            env=os.environ | {"PYTHONPATH": str(source)},
        )

    def start(self, trial: Trial, replay: bool) -> None:
        request = trial._asdict() | {"replay": replay}
        print(json.dumps(request), file=self.stdin, flush=True)

    def result(self) -> Result:
        assert self.stdout
        return Result(**json.loads(self.stdout.readline()))


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m validation.search", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; all if none")
    parser.add_argument("--held-out", action="store_true", help="the days and seeds never tuned on")
    other = parser.add_mutually_exclusive_group()
    other.add_argument("--beside", metavar="REVISION", help="also run this commit, at one time")
    other.add_argument("--without", choices=ABLATIONS, help="also run without this heuristic")
    parser.add_argument("--no-replay", action="store_true", help="leave out the verdicts")
    parser.add_argument("--systems", type=int, default=20, help="how many random ones")
    parser.add_argument("--cases", type=Path, nargs="+", default=[], help="folders of cases")
    parser.add_argument("--rts", type=Path, help="the folder of RTS-GMLC")
    parser.add_argument("--pglib", type=Path, nargs="+", default=[], help="instances")
    options = parser.parse_args()
    if unknown := [part for part in options.parts if part not in PARTS]:
        parser.error(f"there is no part {unknown[0]}")
    if lacking := [part for part in options.parts if not vars(options).get(part, True)]:
        parser.error(f"the part {lacking[0]} needs --{lacking[0]}")
    return options


def main() -> None:
    options, results = _options(), list[list[Result]]()
    logging.getLogger("testbed").setLevel(logging.ERROR)
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        release = checked_out(options.beside, scratch) if options.beside else None
        sources = Sources(scratch, release, *(vars(options)[name] for name in Sources._fields[2:]))
        root = Path(__file__).parents[2]
        workers = [stack.enter_context(Worker(root))]
        if release:
            workers.append(stack.enter_context(Worker(release)))
        if options.without:
            workers.append(stack.enter_context(Worker(root, options.without)))
        print("| Case |" + " Cost | Bound | Status | Verdict | Seconds |" * len(workers))
        print("|---" * (1 + 5 * len(workers)) + "|")
        for trial in (trial for part in options.parts or PARTS for trial in PARTS[part](sources)):
            for worker in workers:
                worker.start(trial, not options.no_replay)
            results.append([worker.result() for worker in workers])
            print("", trial.name, *results[-1], "", sep=" | ", flush=True)
    own_s, *other_s = (sum(each.seconds for each in side) for side in zip(*results, strict=True))
    print(f"\n{own_s:,.0f} s in all")
    if other_s:
        costlier = sum(own.cost > other.cost * (1 + own.target_gap) for own, other in results)
        cheaper = sum(other.cost > own.cost * (1 + own.target_gap) for own, other in results)
        print(
            f"{own_s / other_s[0]:.2f} of the other's time. Beyond the gap, "
            f"{costlier} cost more and {cheaper} less"
        )


if __name__ == "__main__":
    main()
