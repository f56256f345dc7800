"""Dispatch the trials that come as lines of JSON, and answer each with a line.

It uses the public API alone, so it runs under any release. An argument is an ablation.
"""

import json
import logging
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import testbed


def answer(
    name: str, case: str, settings: dict[str, Any], seed: int, replay: bool
) -> dict[str, Any]:
    loaded, start = testbed.load_case(case, settings), time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        schedule = Path(folder, "schedule.nc")
        try:
            found = testbed.dispatch_day(loaded, schedule, seed=seed)
        except testbed.NoScheduleError:
            return {"status": "no schedule", "seconds": time.perf_counter() - start}
        result = {
            "status": found.status,
            "seconds": time.perf_counter() - start,
            "cost": found.total_cost,
            "gap": found.gap,
            "target_gap": found.target_gap,
        }
        if replay and loaded.spec.dispatch.security != "none":
            result["verdict"] = testbed.run_campaign(schedule, Path(folder, "run.nc")).verdict
        return result


if __name__ == "__main__":
    logging.getLogger("testbed").setLevel(logging.ERROR)
    for name in sys.argv[1:]:
        from validation.search.ablations import ABLATIONS

        ABLATIONS[name]()
    for line in sys.stdin:
        print(json.dumps(answer(**json.loads(line))), flush=True)
