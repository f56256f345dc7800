"""Time things side by side, on a stated number of cores."""

import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

# A process starts with the peak memory of its parent, so a small one stands in between.
_LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
status = subprocess.call(sys.argv[1:])
print(status, time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


class Row(NamedTuple):
    what: str
    ratio: float
    detail: str
    least: float = 0.0  # the target, if there is one
    most: float = np.inf
    sound: bool = True  # what was timed gave the answer that it should

    def __str__(self) -> str:
        outcome = "met" if self.sound and self.least <= self.ratio <= self.most else "MISSED"
        target = f"at least {self.least:,g}" if self.least else f"at most {self.most:g}"
        judged = f"{target}: {outcome}" if self.least or self.most < np.inf else ""
        ratio = f"{self.ratio:,.{2 * (self.ratio < 100)}f}"
        return f"| {self.what} | {ratio} | {judged} | {self.detail} |"


class CommandError(Exception):
    pass


class Usage(NamedTuple):
    seconds: float
    peak_mb: float
    output: str


@contextmanager
def on_cores(count: int) -> Iterator[None]:
    """Pin this thread, and those that it starts. It needs Linux."""
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(before)[:count])
    try:
        yield
    finally:
        os.sched_setaffinity(0, before)


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def in_turns(rounds: int, *contenders: Callable[[], object]) -> list[float]:
    """Each one's median time. Taking turns lets a busy machine slow them all alike."""
    return np.median([[seconds(work) for work in contenders] for _ in range(rounds)], 0).tolist()


def checked_out(revision: str, folder: Path) -> Path:
    """A copy of that commit from this repository's history, inside `folder`."""
    archive, root = folder / "release.zip", Path(__file__).parents[2]
    subprocess.run(["git", "-C", root, "archive", "-o", archive, revision], check=True)
    shutil.unpack_archive(archive, folder / "release")
    return folder / "release"


def command(*arguments: object, source: Path | None = None) -> Usage:
    """Run `testbed` in a process of its own; with `source`, the copy in that folder."""
    words = list(map(str, arguments))
    line = [sys.executable, "-c", _LAUNCHER, sys.executable, "-P", "-m", "testbed", *words]
    # Without bytecode, each command would spend seconds on compiling what it imports.
    usual = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
    usual |= {"PYTHONPATH": str(source)} if source else {}
    ended = subprocess.run(line, capture_output=True, check=True, encoding="utf-8", env=usual)
    *printed, usage = ended.stdout.splitlines()
    status, elapsed_s, peak_kb = map(float, usage.split())
    if status:
        cause = " ".join([*printed, *ended.stderr.splitlines()[-1:]])
        raise CommandError(f"testbed {' '.join(words)} ended with status {status:g}: {cause}")
    return Usage(elapsed_s, peak_kb / 1024, "\n".join(printed))
