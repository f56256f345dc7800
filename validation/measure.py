"""Run the command line in a process of its own, and measure it."""

import os
import subprocess
import sys
import time
from typing import NamedTuple


class Usage(NamedTuple):
    seconds: float
    peak_mb: float
    output: str


def measure(*arguments: object) -> Usage:
    command = [sys.executable, "-m", "testbed", *map(str, arguments)]
    start = time.perf_counter()
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
    ) as run:
        output = run.stdout.read() if run.stdout else ""
        _, status, resources = os.wait4(run.pid, 0)
        run.returncode = os.waitstatus_to_exitcode(status)
    if run.returncode:
        raise SystemExit(f"testbed {' '.join(command[3:])} ended with status {run.returncode}")
    bytes_per_unit = 1 if sys.platform == "darwin" else 1024
    return Usage(time.perf_counter() - start, resources.ru_maxrss * bytes_per_unit / 2**20, output)
